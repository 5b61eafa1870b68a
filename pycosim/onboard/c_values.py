"""What a kernel's expression is while it is translated: a piece of C, a part of an array, or a plain Python value."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pycosim.flight.vectors import Mat, Vec

CHOICE, LOGIC, COMPARISON, SUM, PRODUCT, UNARY, ATOM = range(7)  # how tightly an expression binds


class Untranslatable(Exception):
    """A kernel uses Python that has no counterpart here."""


@dataclass(frozen=True)
class Type:
    name: str
    fields: tuple[tuple[str, "Type"], ...] = ()


REAL, INT = Type("real"), Type("int32_t")
VEC = Type("Vec", tuple((name, REAL) for name in Vec._fields))
MAT = Type("Mat", tuple((name, VEC) for name in Mat._fields))
CLASSES: dict[Type, type] = {VEC: Vec, MAT: Mat}


@dataclass(frozen=True)
class Code:
    text: str
    type: Type
    binding: int = ATOM

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


@dataclass(eq=False)
class Storage:
    """An array of a slave's memory, or else a function's parameter."""

    name: str
    type: Type
    values: np.ndarray = field(default_factory=lambda: np.empty(0))
    written: bool = False
    used: bool = False


@dataclass(frozen=True)
class View:
    """Contiguous elements. A length of None is not known until the code runs."""

    pointer: str
    storages: tuple[Storage, ...]  # those that it may point into
    shape: tuple[Any, ...]
    offset: Any = 0

    @property
    def type(self) -> Type:
        return self.storages[0].type

    def touch(self, write: bool = False) -> None:
        for storage in self.storages:
            storage.used, storage.written = True, storage.written or write


def is_number(value: Any) -> bool:
    return isinstance(value, int | float)


def type_of(value: Any) -> Type | None:
    """None for what C does not pass by value, such as a slave's memory."""
    if isinstance(value, Code):
        return value.type
    if is_number(value):
        return REAL if isinstance(value, float) else INT
    if isinstance(value, Vec | Mat):
        return VEC if isinstance(value, Vec) else MAT
    if type(value) is tuple and value and all(types := [type_of(part) for part in value]):
        fields = tuple((f"e{i}", kind) for i, kind in enumerate(types) if kind)
        return Type("_".join(kind.name for _, kind in fields) + f"_{len(fields)}", fields)
    return None


def literal(number: float, single: bool) -> str:
    if math.isnan(number):
        raise Untranslatable("a constant is not a number")
    with np.errstate(over="ignore"):
        rounded = np.float32(number) if single else float(number)
    if math.isinf(rounded):
        return "-" * (number < 0) + ("INFINITY" if single else "HUGE_VAL")
    return f"{rounded!s}f" if single else repr(rounded)


def as_code(value: Any, single: bool, wanted: Type | None = None) -> Code:
    """The C of a value. A whole number becomes real if that is `wanted`."""
    found = type_of(value)
    kind = wanted or found
    if kind is None or (found != kind and (found, kind) != (INT, REAL) and not isinstance(value, tuple)):
        raise Untranslatable(f"expected {kind.name if kind else 'a number or a vector'}, found {value!r:.60}")
    if isinstance(value, Code):
        return value if found == kind else Code(f"(real){value.within(UNARY)}", REAL, UNARY)
    if isinstance(value, tuple):
        parts = (as_code(part, single, inner).text for part, (_, inner) in zip(value, kind.fields, strict=True))
        return Code(f"({kind.name}){{{', '.join(parts)}}}", kind)
    text = literal(value, single) if kind == REAL else str(int(value))
    return Code(text, kind, UNARY if text.startswith("-") else ATOM)
