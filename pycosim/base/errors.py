"""The errors for bad input and for a failed simulation, and helpers for writing their messages."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A file, an argument or an FMU cannot be used as given. The command line exits with 2."""


class Incomplete(InputError):
    """A file only lacks some keys. Another file that extends it could still give them."""


class SimulationError(RuntimeError):
    """A slave failed, or the system diverged, while it ran. The command line exits with 3."""


def listing(names: Iterable[str], most: int = 12) -> str:
    """Join names for a message, cutting a long list short."""
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def near_miss(word: str, known: Iterable[str]) -> str | None:
    """The known name that `word` is probably a misspelling of."""
    by_lower = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=0.7)
    return by_lower[close[0]] if close else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that suggests the known name closest to `word`, or else lists all the known names."""
    names = list(dict.fromkeys(known))
    if meant := near_miss(word, names):
        return f"Did you mean '{meant}'?"
    return f"Expected one of: {listing(names, 24)}." if names else "There are none."


def is_interrupt(error: BaseException | None) -> bool:
    """Whether this is Ctrl-C. If it arrives during a call to a kernel, Numba wraps it in a SystemError."""
    return isinstance(error, KeyboardInterrupt) or (isinstance(error, SystemError) and is_interrupt(error.__cause__))
