"""The result of a run: its recorded signals, and its failure if it had one."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from pycosim.base.arrays import Array
from pycosim.cosim.names import Names


@dataclass(frozen=True)
class Failure:
    """Why a run stopped early."""

    status: Literal["diverged", "failed", "interrupted"]
    time: float
    cause: str

    def __str__(self) -> str:
        return f"{self.status} at t = {self.time:.6g} s: {self.cause}"


@dataclass(frozen=True)
class Trace:
    """The recorded signals, a row for each sample, up to the end of the run or its failure."""

    time: Array
    names: list[str]
    values: Array
    texts: dict[str, list[str]]  # the signals that are strings
    failure: Failure | None
    stepping_seconds: float
    ending: tuple[float, str] | None = None  # when and why, if a slave ended the run normally

    @cached_property
    def _columns(self) -> Names:
        return Names(self.names)

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def __getitem__(self, name: str) -> Array:
        """A scalar's samples, or a vector's with a column for each element."""
        columns = self._columns[name]
        return self.values[:, columns[0] if self.names[columns[0]] == name else columns]

    def part(self, rows: slice) -> "Trace":
        """Some of the samples, with no copy of their numbers."""
        texts = {name: strings[rows] for name, strings in self.texts.items()}
        return replace(self, time=self.time[rows], values=self.values[rows], texts=texts)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run, with the trace so far."""

    def __init__(self, trace: Trace) -> None:
        self.trace = trace
