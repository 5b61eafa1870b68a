"""Ctrl-C while C code runs. Python raises it in the next callback, such as an FMU's logger, where ctypes drops it."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def keeping_interrupts() -> Iterator[Callable[[], None]]:
    """Keep any dropped Ctrl-C. It is raised by the function that this yields, or else at the end of the block."""
    if threading.current_thread() is not threading.main_thread():  # no other thread sees signals
        yield lambda: None
        return
    usual, dropped = sys.unraisablehook, list[BaseException]()

    def keep(unraisable: Any) -> None:
        if isinstance(unraisable.exc_value, KeyboardInterrupt):
            dropped.append(unraisable.exc_value)
        else:
            usual(unraisable)

    def raise_dropped() -> None:
        if dropped:
            raise dropped.pop()

    sys.unraisablehook = keep
    try:
        yield raise_dropped
    finally:
        sys.unraisablehook = usual
    raise_dropped()
