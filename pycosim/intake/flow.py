"""Values as they would be written on one line of YAML."""

import json
import re
from typing import Any

from pycosim.config.document import parse


def flow(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{flow(key)}: {flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(flow, value)) + "]"
    if isinstance(value, float):
        return repr(float(value) + 0.0).removesuffix(".0")
    plain = (
        isinstance(value, str) and re.fullmatch(r"[A-Za-z_][\w./-]*", value) and isinstance(parse(value, "").value, str)
    )
    return str(value) if plain else json.dumps(value, ensure_ascii=False)


def rounded(number: float) -> float:
    """To the four digits that a measurement or a guess deserves."""
    return float(f"{number:.4g}")
