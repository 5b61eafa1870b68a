"""Telling the caller how far long work has come."""

from collections.abc import Callable
from typing import NamedTuple

#: Is called with the share of one piece of work that is done, from 0 to 1.
Meter = Callable[[float], object]


class Stage(NamedTuple):
    """A piece of the work on one variant."""

    name: str
    detail: str = ""
    slow: bool = False  # it is normal for it to report no progress for minutes, as in fitting
    final: bool = False  # the variant has ended, and `name` is its status

    def __str__(self) -> str:
        return f"{self.name}, {self.detail}" if self.detail else self.name


#: Is called with the current stage, and the share of it that is done.
Progress = Callable[[Stage, float], object]


def silent(*_: object) -> None:
    """A progress callback that does nothing."""
