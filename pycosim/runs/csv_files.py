"""A trace as a CSV file, which appears whole or not at all."""

import csv
import io
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from pycosim.base.files import atomic
from pycosim.runs.recording import Recording

THREADS, ROWS = 4, 1000  # each thread formats this many rows at a time


def save_trace(recording: Recording, path: Path) -> None:
    """Arrow writes the shortest digits that read back to the same float, and ten times as fast as pandas does."""
    with atomic(path) as partial, partial.open("wb") as file, ThreadPoolExecutor(THREADS) as threads:
        for number, columns in enumerate(recording.stretches()):
            if number == 0:
                header = io.StringIO()
                csv.writer(header, lineterminator="\n").writerow(map(as_text, columns))
                file.write(header.getvalue().encode())
            table = pa.Table.from_arrays([_column(values) for values in columns.values()], list(columns))
            file.writelines(threads.map(_formatted, table.to_batches(max_chunksize=ROWS)))


def _formatted(rows: Any) -> Any:
    pyarrow.csv.write_csv(rows, text := pa.BufferOutputStream(), pyarrow.csv.WriteOptions(include_header=False))
    return text.getvalue()


def as_text(text: str) -> str:
    """Put an apostrophe before text that starts like a formula, so that a spreadsheet does not run it."""
    return f"'{text}" if text[:1] in tuple("=+-@\t\r") else text


def _column(values: Any) -> Any:
    if isinstance(values, list):
        return pa.array(list(map(as_text, values)), pa.string())
    # From a buffer, because pa.array would first import pandas.
    return pa.Array.from_buffers(pa.float64(), len(values), [None, pa.py_buffer(np.ascontiguousarray(values))])
