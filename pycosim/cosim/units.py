"""Converting between the units at the two ends of a connection."""

import functools
import re
from dataclasses import dataclass
from typing import Any

_DIMENSIONS = ("[mass]", "[length]", "[time]", "[current]", "[temperature]", "[substance]", "[luminosity]")
# Spellings that FMUs use and Pint reads differently, or not at all.
_ALIASES = {"rev": "revolution", "r": "revolution", "RPM": "rpm", "dps": "(deg/s)", "mdps": "(mdeg/s)", "Nm": "(N*m)"}


@dataclass(frozen=True)
class Unit:
    """A unit with its definition: SI value = factor × value + offset. Angles have no dimension."""

    name: str
    exponents: tuple[float, ...]  # of kg, m, s, A, K, mol, cd
    factor: float = 1.0
    offset: float = 0.0

    def __str__(self) -> str:
        return self.name


class UnknownUnit(ValueError):
    """A unit's name cannot be parsed."""


def conversion(source: str | Unit, target: str | Unit) -> tuple[float, float]:
    """The scale and the offset that take a value from `source` to `target`. ValueError if they are incompatible."""
    if str(source) == str(target):
        return 1.0, 0.0
    a, b = (parse(unit) if isinstance(unit, str) else unit for unit in (source, target))
    if a.exponents != b.exponents:
        raise ValueError(f"the units {a} and {b} are incompatible")
    return a.factor / b.factor, (a.offset - b.offset) / b.factor


def as_rotational_speed(unit: str) -> str:
    """The unit as a rotational speed: a rotor at 1 Hz makes one turn a second, although in SI 1 Hz is 1 rad/s."""
    return {"Hz": "rev/s", "1/min": "rpm"}.get(unit, unit)


@functools.cache
def parse(name: str) -> Unit:
    """Read a unit in Modelica's spelling (kg.m2, m.s-1) or in the usual ones (kg*m^2, m/s², deg/s)."""
    spelled = re.sub(r"(?<=[A-Za-z])([-+]?\d+)", r"**\1", name.strip())
    spelled = re.sub(r"\.(?=\D)", "*", spelled)
    spelled = re.sub(r"[A-Za-z]+", lambda word: _ALIASES.get(word[0], word[0]), spelled)
    if len(name) > 60 or re.search(r"\d\)*\s*(\*\*|\^)", spelled):  # Pint would try to compute m^9^9^9
        raise UnknownUnit(f"'{name}' is not a known unit")
    registry = _registry()
    try:
        zero, one = (registry.Quantity(x, spelled).to_base_units() for x in (0.0, 1.0))
    except Exception as error:  # Pint's parser raises errors of many types
        raise UnknownUnit(f"'{name}' is not a known unit") from error
    exponents = tuple(one.dimensionality[dimension] for dimension in _DIMENSIONS)
    return Unit(name, exponents, float(one.magnitude - zero.magnitude), float(zero.magnitude))


@functools.cache
def _registry() -> Any:
    import pint  # slow to load, and needed only where two names differ

    return pint.UnitRegistry()
