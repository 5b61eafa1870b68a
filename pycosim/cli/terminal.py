"""Writing to the terminal. Results go to standard output; progress, warnings and errors to standard error."""

import logging
from enum import IntEnum

from rich.console import Console
from rich.text import Text

# Neither reads markup, since users' names pass through them, and neither breaks a line, since scripts search them.
out = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)
err = Console(markup=False, emoji=False, highlight=False, soft_wrap=True, stderr=True)


class Exit(IntEnum):
    DONE = 0
    CHECK_FAILED = 1
    BAD_INPUT = 2
    SIMULATION_FAILED = 3
    INTERRUPTED = 130

    @classmethod
    def of(cls, passed: bool, finished: bool) -> "Exit":
        if passed:
            return cls.DONE
        return cls.CHECK_FAILED if finished else cls.SIMULATION_FAILED


class LogHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        err.print(Text.assemble((f"{record.levelname.lower()}: ", "yellow"), self.format(record)))


RESUMES = "Stopped. What has finished is kept, and the same command resumes."
