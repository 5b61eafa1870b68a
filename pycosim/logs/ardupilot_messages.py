"""Read the messages of an ArduPilot log, binary or text, into arrays. pymavlink parses the file."""

import io
import re
import tempfile
from array import array
from collections.abc import Iterator, Mapping
from contextlib import closing, redirect_stderr, redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.errors import InputError
from pycosim.base.files import read_text

MAX_BYTES = 2**30
Fields = dict[str, Array]  # of one type of message. `time` is in s since the autopilot started


@dataclass
class Messages:
    by_type: dict[str, Fields] = field(default_factory=dict)
    parameters: dict[str, float] = field(default_factory=dict)
    texts: list[str] = field(default_factory=list)
    damaged: bool = False


def read_messages(path: Path, binary: bool, wanted: Mapping[str, str]) -> Messages:
    """`wanted` has, for each type of message, a pattern for the names of the fields to keep."""
    try:
        from pymavlink import DFReader
    except ImportError as error:
        advice = "Install it with: pip install pymavlink"
        raise InputError(f"{path}: reading an ArduPilot log needs pymavlink. {advice}") from error
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_BYTES / 2**20:g} MiB")
    printed = io.StringIO()  # pymavlink prints what it skips
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(printed), redirect_stderr(printed):
        source = path if binary else _with_only(path, [*wanted, "FMT", "PARM", "MSG"], Path(folder))
        try:
            with closing(_sequential(DFReader.DFReader_binary if binary else DFReader.DFReader_text, source)) as reader:
                messages = _collected(iter(reader.recv_msg, None), wanted)
        except Exception as error:  # its parser raises errors of many types
            raise InputError(f"{path}: not a readable ArduPilot log: {error}") from error
    messages.damaged |= "Skipped" in printed.getvalue() or "Failed" in printed.getvalue()
    return messages


def _sequential(reader: type, path: Path) -> Any:
    """A reader with no index, which would end at the first damaged message, and with no clock or flight mode."""
    unused = ("init_arrays", "init_arrays_fast", "init_clock", "_add_msg")
    return type("Sequential", (reader,), dict.fromkeys(unused, lambda *args, **kwargs: None))(str(path))


def _with_only(path: Path, types: list[str], folder: Path) -> Path:
    """A copy of a text log in ASCII with only these messages. pymavlink stops at other encodings and stray lines."""
    lines = re.finditer(rf"^(?:{'|'.join(types)}),.*\n", read_text(path, MAX_BYTES), re.MULTILINE)
    with (copy := folder / "copy.log").open("w", encoding="ascii", errors="replace") as file:
        file.writelines(re.sub(r",\s*", ",", line[0].rstrip()) + "\n" for line in lines)
    return copy


def _collected(source: Iterator[Any], wanted: Mapping[str, str]) -> Messages:
    messages, now = Messages(), 0.0
    names, rows = dict[str, list[str]](), dict[str, "array[float]"]()
    for message in source:
        kind, columns = message.fmt.name, message.fmt.columns
        try:
            if kind == "PARM":
                messages.parameters[message.Name] = float(message.Value)
            elif kind == "MSG":
                messages.texts.append(message.Message)
            elif kind in wanted:
                if kind not in names:
                    names[kind], rows[kind] = [c for c in columns if re.fullmatch(wanted[kind], c)], array("d")
                if "TimeUS" in columns:
                    now = message.TimeUS * 1e-6
                elif "TimeMS" in columns:
                    now = message.TimeMS * 1e-3
                elif kind != "EV":  # an old log's events have no time, and take that of the message before
                    continue
                rows[kind].extend([now, *(float(getattr(message, name)) for name in names[kind])])
        except (ValueError, AttributeError, IndexError):
            messages.damaged = True
    for kind, numbers in rows.items():
        if numbers:
            table = np.array(numbers).reshape(-1, 1 + len(names[kind]))
            table[np.isinf(table)] = np.nan
            messages.by_type[kind] = dict(zip(["time", *names[kind]], table.T, strict=True))
    return messages
