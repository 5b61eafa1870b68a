"""Format values for the lines of an airframe file."""

import json
import re
from typing import Any

from pycosim.config.document import parse


def inline_yaml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{inline_yaml(key)}: {inline_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(inline_yaml, value)) + "]"
    if isinstance(value, float):
        return repr(float(value) + 0.0).removesuffix(".0")
    if isinstance(value, str) and re.fullmatch(r"[A-Za-z_][\w./-]*", value) and isinstance(parse(value, "").value, str):
        return str(value)  # it needs no quotes
    return json.dumps(value, ensure_ascii=False)


def rounded(number: float) -> float:
    """Round to four significant digits, which is enough for a measurement or a guess."""
    return float(f"{number:.4g}")
