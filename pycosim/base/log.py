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
def without_warnings() -> Iterator[None]:
    """Drop all warnings, for internal work whose warnings would only confuse the user."""

    def is_minor(record: logging.LogRecord) -> bool:
        return record.levelno < logging.WARNING

    log.filters.insert(0, is_minor)  # before `each_warning_once` can collect them
    try:
        yield
    finally:
        log.removeFilter(is_minor)
