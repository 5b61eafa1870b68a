"""The logger `pycosim`, to which every warning goes."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger("pycosim")


@contextmanager
def each_warning_once(seen: list[str]) -> Iterator[None]:
    """Collect warnings in `seen`, and drop repeats. A sweep, for example, starts the same FMU many times."""

    def is_new(record: logging.LogRecord) -> bool:
        if record.levelno != logging.WARNING:
            return True
        if new := record.getMessage() not in seen:
            seen.append(record.getMessage())
        return new

    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)


@contextmanager
def without_warnings() -> Iterator[list[str]]:
    """Collect warnings in place of logging them. The caller may drop them, or log them later."""
    held: list[str] = []

    def is_minor(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            held.append(record.getMessage())
        return record.levelno < logging.WARNING

    log.filters.insert(0, is_minor)  # before `each_warning_once` can collect them
    try:
        yield held
    finally:
        log.removeFilter(is_minor)
