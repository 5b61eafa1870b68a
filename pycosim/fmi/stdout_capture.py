"""Keeping what FMUs print off the console.

While an FMU is loaded, the process's standard output goes to a temporary file. Python's own stream is pointed at the
real one meanwhile, so `print`, progress and results still arrive.
"""

import contextlib
import io
import os
import re
import sys
import tempfile
import threading
from collections.abc import Callable
from typing import Any

from pycosim.base.log import log
from pycosim.base.native import libc

STDOUT = 1
MAX_BYTES = 2**16  # only this much is read back, from the end
_LOG_COLUMNS = re.compile(r"^(LOG_\w+ +\| \w+ +|[| ]+)\|")  # the prefix of OpenModelica's log lines


class _Capture:
    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._file: io.FileIO | None = None
        self._undo = contextlib.ExitStack()

    def begin(self) -> None:
        with self._lock:
            self._users += 1
            if self._users == 1:
                with contextlib.suppress(OSError), contextlib.ExitStack() as undo:  # there may be no standard output
                    self._redirect(undo)
                    self._undo = undo.pop_all()

    def end(self) -> None:
        self.drain()
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._file = None
                self._undo.close()

    def _redirect(self, undo: contextlib.ExitStack) -> None:
        libc().fflush(None)
        console = os.dup(STDOUT)
        undo.callback(os.close, console)
        file = undo.enter_context(tempfile.TemporaryFile(buffering=0))  # noqa: SIM115
        for stream in _python_streams():
            # In place, since logging handlers and the like hold on to the stream.
            stream.__init__(console, "w", closefd=False)
            undo.callback(stream.__init__, STDOUT, "w", closefd=False)
        os.dup2(file.fileno(), STDOUT)
        undo.callback(os.dup2, console, STDOUT)
        self._file = file

    def drain(self) -> list[str]:
        """The last lines that FMUs have printed since the previous call. They also go to the debug log."""
        with self._lock:
            if self._file is None:
                return []
            libc().fflush(None)
            self._file.seek(max(0, self._file.seek(0, os.SEEK_END) - MAX_BYTES))
            text = self._file.readall().decode(errors="replace")
            self._file.seek(0)
            self._file.truncate()
        lines = [" ".join(_LOG_COLUMNS.sub("", line).split()) for line in text.splitlines() if line.strip()]
        for line in lines:
            log.debug("an FMU printed: %s", line)
        return lines

    def write(self, text: str) -> int:
        if self._file:
            self._file.write(text.encode(errors="replace"))
        return len(text)

    def flush(self) -> None:
        pass


capture = _Capture()


def capture_prints(method: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a slave's method to capture `print`. An FMU that is written in Python prints through our interpreter."""

    def quiet(*arguments: Any) -> Any:
        with contextlib.redirect_stdout(capture):
            return method(*arguments)

    return quiet


def _python_streams() -> set[Any]:
    """The raw streams through which Python writes to standard output. In a notebook there may be none."""
    found = set()
    for stream in (sys.stdout, sys.__stdout__):
        with contextlib.suppress(AttributeError, OSError, ValueError):
            raw = getattr(stream.buffer, "raw", stream.buffer)  # type: ignore[union-attr]
            if isinstance(raw, io.RawIOBase) and raw.fileno() == STDOUT and not raw.closefd:  # type: ignore[attr-defined]
                found.add(raw)
    return found
