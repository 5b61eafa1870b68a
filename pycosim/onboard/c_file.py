"""What a C file declares: its arrays, structs and functions, each under a name of its own."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np

from pycosim.onboard.c_values import INT, REAL, Code, Storage, Type, Untranslatable, View, as_code, is_number

STATE = "kept"  # the parameter that points to the controller_state. Kernels use `state` for the vehicle's

HELPERS = {
    "square": "real square(real x) { return x * x; }",
    "smaller": "real smaller(real a, real b) { return b < a ? b : a; }",
    "larger": "real larger(real a, real b) { return b > a ? b : a; }",
    "modulo": "real modulo(real a, real b) { return a - b * floor{f}(a / b); }",
    "wrapped": "int32_t wrapped(int32_t i, int32_t size) { return i % size < 0 ? i % size + size : i % size; }",
}


class CFile:
    """`state` names the arrays that some kernel writes. A first translation finds them."""

    def __init__(self, single: bool, state: Collection[str] = ()) -> None:
        self.single, self._state = single, state
        self.arrays: list[Storage] = []
        self.structs: dict[Type, None] = {}
        self.functions: dict[str, str] = {}  # their text, by name

    def memory(self, value: Any, name: str) -> Any:
        """A slave's memory, or a part of it, as an argument of a kernel."""
        if isinstance(value, np.ndarray):
            name = unique(name, [array.name for array in self.arrays])
            self.arrays.append(storage := Storage(name, REAL if value.dtype.kind == "f" else INT, value))
            return View(f"{STATE}->{name}" if name in self._state else name, (storage,), value.shape)
        if isinstance(value, tuple):
            fields = getattr(value, "_fields", None)
            parts = [self.memory(x, f"{name}_{fields[i] if fields else i}") for i, x in enumerate(value)]
            return type(value)(*parts) if fields else tuple(parts)
        if isinstance(value, np.generic):
            return value.item()
        if not is_number(value):
            raise Untranslatable(f"{name} is a {type(value).__name__}")
        return value

    def address(self, view: View) -> str:
        return view.pointer if view.offset == 0 else f"&{view.pointer}[{self.code(view.offset, INT).text}]"

    def code(self, value: Any, wanted: Type | None = None) -> Code:
        code = as_code(value, self.single, wanted)
        self._declare(code.type)
        return code

    def _declare(self, kind: Type) -> None:
        for _, field in kind.fields:
            self._declare(field)
        if kind.fields:
            self.structs.setdefault(kind)

    def define(self, name: str, text: str) -> str:
        """`text` has `@` for the function's name. Returns that name, which is shared if the text is the same."""
        for known, other in self.functions.items():
            if re.fullmatch(rf"{name}(_\d+)?", known) and other == text.replace("@", known):
                return known
        name = unique(name, self.functions)
        self.functions[name] = text.replace("@", name)
        return name

    def library_call(self, name: str, *arguments: Any, kind: Type = REAL) -> Code:
        suffix = "f" * self.single
        if name in HELPERS:
            self.functions.setdefault(name, f"static inline {HELPERS[name].replace('{f}', suffix)}")
        listed = ", ".join(self.code(argument, kind).text for argument in arguments)
        return Code(f"{name if name in HELPERS else name + suffix}({listed})", kind)


def unique(name: str, taken: Collection[str]) -> str:
    """The first of name, name_2, name_3, … that is not taken."""
    return next(free for n in range(1, len(taken) + 2) if (free := name if n == 1 else f"{name}_{n}") not in taken)
