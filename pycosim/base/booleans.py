"""True and false, as every kind of file writes them."""

from typing import Any


def boolean(value: Any) -> bool | None:
    """Read a bool, or the word `true` or `false` in upper or lower case. None for anything else."""
    return {"true": True, "false": False}.get(str(value).strip().lower())


def is_set(attribute: str | None) -> bool:
    """Whether an XML attribute is true, which may also be written as 1."""
    return bool(boolean(attribute)) or (attribute or "").strip() == "1"


def number(value: Any) -> float:
    """Like `float`, but it also reads true as 1 and false as 0."""
    return float(value if (truth := boolean(value)) is None else truth)
