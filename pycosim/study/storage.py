"""Results on disk. Each file appears whole or not at all."""

import csv
import io
import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from pycosim.base.files import atomic
from pycosim.study.outcome import Outcome
from pycosim.study.results import Results


def save_trace(outcome: Outcome, path: Path) -> None:
    """Arrow writes the shortest digits that read back to the same float, and ten times as fast as pandas does."""
    columns = outcome.columns()
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(columns)
    table = pa.Table.from_arrays([_column(values) for values in columns.values()], list(columns))
    with atomic(path) as partial, partial.open("wb") as file:
        file.write(header.getvalue().encode())
        pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False))


def _column(values: Any) -> Any:
    if isinstance(values, list):  # a spreadsheet would run text that starts like a formula
        return pa.array([f"'{text}" if text[:1] in tuple("=+-@\t\r") else text for text in values], pa.string())
    # From a buffer, because pa.array would first import pandas.
    return pa.Array.from_buffers(pa.float64(), len(values), [None, pa.py_buffer(np.ascontiguousarray(values))])


def save_summary(results: Results, folder: Path) -> None:
    with atomic(folder / "summary.json") as partial:
        partial.write_text(json.dumps(_finite(results.summary), indent=2, ensure_ascii=False) + "\n", encoding="utf-8")


def _finite(value: Any) -> Any:
    """JSON has no NaN and no infinity."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
