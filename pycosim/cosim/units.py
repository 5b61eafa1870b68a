"""Converting values between units."""

import functools
import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from pycosim.base.log import log

BASE_UNITS = ("kg", "m", "s", "A", "K", "mol", "cd")
_DIMENSIONS = ("[mass]", "[length]", "[time]", "[current]", "[temperature]", "[substance]", "[luminosity]")
# Spellings that FMUs use and Pint reads differently, or not at all.
_ALIASES = {"rev": "revolution", "r": "revolution", "RPM": "rpm", "dps": "(deg/s)", "mdps": "(mdeg/s)"}
_ALIASES |= {"degRk": "degR", "degK": "K", "Celsius": "degC", "Fahrenheit": "degF", "Kelvin": "K"}
_ALIASES |= {f"{p}{a}": b.format(p) for p in ("", *"mkM") for a, b in (("Nm", "({}N*m)"), ("Ohm", "{}ohm"))}
# Names with one meaning only. A ton, a gallon or a horsepower has several, and nm may be a nautical mile.
_WELL_KNOWN = re.compile(
    r"(?!nm$)[numcdhkMG]?(m|g|s|A|K|mol|N|Pa|J|W|Wh|V|ohm|l|L|bar|rad|deg)|deg[CFR]|celsius|fahrenheit|kelvin"
    r"|min|h|rpm|revolution|ft|in|mph|psi|lbf"
)
_TURNS = re.compile(r"rp[ms]|RPM|(r|rev)/(s|min)")
_PER_SECOND = re.compile(r"1/s|s\^?-1")
_FREQUENCY = re.compile(r"[mkM]?Hz|1/min")


@dataclass(frozen=True)
class DisplayUnit:
    """Its value is factor × value + offset, or factor / value if it is `inverse`."""

    name: str
    factor: float = 1.0
    offset: float = 0.0
    inverse: bool = False


@dataclass(frozen=True)
class Unit:
    """A unit with its definition: SI value = factor × value + offset. Angles have no dimension."""

    name: str
    exponents: tuple[float, ...] | None = None  # of the BASE_UNITS; None if only the name is given
    factor: float = 1.0
    offset: float = 0.0
    relative: bool | None = None  # whether the value is a difference; None if its file has no way to say
    guessed: bool = False  # the exporter derived the definition from the name
    displays: tuple[DisplayUnit, ...] = ()

    def __str__(self) -> str:
        return self.name

    def display(self, name: str) -> DisplayUnit | None:
        return next((display for display in self.displays if display.name == name != self.name), None)


class UnknownUnit(ValueError):
    """A unit's name cannot be parsed."""


def _as_unit(unit: str | Unit) -> Unit:
    return Unit(unit) if isinstance(unit, str) else unit


def conversion(source: str | Unit, target: str | Unit, where: str = "") -> tuple[float, float]:
    """The scale and the offset that take a value from `source` to `target`. ValueError if they are incompatible.

    `where` begins any warning.
    """
    a, b = _as_unit(source), _as_unit(target)
    if a.name == b.name and (None in (a.exponents, b.exponents) or _agree(a, b, 1e-12)):
        return 1.0, 0.0
    if a.exponents is None and (display := b.display(a.name)):
        scale, offset = _to_display(b, display, where)
        return 1 / scale, 0.0 if a.relative else -offset / scale
    if b.exponents is None and (display := a.display(b.name)):
        scale, offset = _to_display(a, display, where)
        return scale, 0.0 if b.relative else offset
    a, b = _resolved(_beside(a, b), where), _resolved(_beside(b, a), where)
    if a.exponents != b.exponents:
        raise ValueError(f"the units {a} and {b} are incompatible{' as they are defined' if a.name == b.name else ''}")
    scale, offset = a.factor / b.factor, (a.offset - b.offset) / b.factor
    if offset and (a.relative or b.relative):
        if False in (a.relative, b.relative):
            _warn(where, f"only one end is marked as a difference, and {a} is converted to {b} without the offset")
        offset = 0.0
    return scale * _radians_per_cycle(a, b, where) / _radians_per_cycle(b, a, where), offset


def convert(value: float, source: str | Unit, target: str | Unit, where: str = "") -> float:
    """Unlike a signal, a single value can also come from an inverse display unit."""
    if (display := _as_unit(target).display(str(source))) and display.inverse:
        if value == 0:
            raise ValueError(f"0 {source} is infinite in {target}")
        return display.factor / value
    scale, offset = conversion(source, target, where)
    return scale * value + offset


def _warn(where: str, message: str) -> None:
    log.warning("%s", f"{where}: {message}" if where else message)


def _agree(a: Unit, b: Unit, tolerance: float) -> bool:
    return a.exponents == b.exponents and _close((a.factor, a.offset), (b.factor, b.offset), tolerance)


def _close(a: tuple[float, float], b: tuple[float, float], tolerance: float) -> bool:
    return all(math.isclose(x, y, rel_tol=tolerance) for x, y in zip(a, b, strict=True))


def _is_well_known(name: str) -> bool:
    return all(map(_WELL_KNOWN.fullmatch, re.findall(r"[A-Za-z]+", _spelled(name))))


def _beside(unit: Unit, other: Unit) -> Unit:
    """Beside 1/s, an rpm that is defined with the factor 1/60 is taken as defined. Both then count turns."""
    if not (_PER_SECOND.fullmatch(other.name) and _TURNS.fullmatch(unit.name) and unit.exponents) or unit.guessed:
        return unit
    without_radians = math.isclose(math.tau * unit.factor, parse(unit.name).factor, rel_tol=1e-4)
    return replace(unit, name="1/min" if unit.factor < 0.5 else "1/s") if without_radians else unit


def _resolved(unit: Unit, where: str) -> Unit:
    """The unit with the definition to use: its own, or that of its name where the two contradict each other."""
    if unit.exponents is not None and not (unit.factor and math.isfinite(unit.factor + unit.offset)):
        raise ValueError(f"the unit {unit} is defined with the factor {unit.factor:g} and the offset {unit.offset:g}")
    try:
        named = parse(unit.name)
    except UnknownUnit:
        if unit.exponents is None:
            raise
        return unit
    named = replace(named, relative=named.relative or unit.relative)
    if unit.exponents is None or unit.guessed:  # OpenModelica omits offsets, and reads mph as milli-pico-hours
        return named
    well_known = _is_well_known(unit.name)
    if _agree(unit, named, 1e-4 if well_known else 1e-6):
        return named
    if unit.exponents != named.exponents:  # another quantity, such as g for an acceleration or C for a temperature
        return unit
    if _FREQUENCY.fullmatch(unit.name) and math.isclose(unit.factor, math.tau * named.factor, rel_tol=1e-4):
        return replace(named, factor=math.tau * named.factor)  # a cycle is defined as 2π rad
    by_name = bool(named.offset) or (well_known and not unit.offset)  # a gauge pressure keeps its own offset
    if not (unit.relative and math.isclose(unit.factor, named.factor, rel_tol=1e-4)):
        ours, usual = (f"the factor {u.factor:g} and the offset {u.offset:g}" for u in (unit, named))
        used = "name" if by_name else "definition"
        _warn(where, f"the unit {unit} is defined with {ours}, but its name means {usual}. The {used} is used")
    return named if by_name else unit


def _to_display(unit: Unit, display: DisplayUnit, where: str) -> tuple[float, float]:
    if display.inverse or not display.factor:
        raise ValueError(f"{display.name} is not a linear function of {unit}, so only a parameter can be converted")
    given = display.factor, 0.0 if unit.relative else display.offset
    if _is_well_known(display.name) and _is_well_known(unit.name):
        with suppress(ValueError):
            named = conversion(replace(unit, displays=()), display.name, where)
            counts_turns = math.isclose(given[0], named[0] * math.tau, rel_tol=1e-3)  # as rpm for 1/s does
            if not (_close(given, named, 1e-3) or counts_turns or (given[1] and not named[1])):
                _warn(where, f"the display unit {display.name} is defined against its name. The name is used")
                return named
    return given


def _counts_turns(unit: Unit) -> bool:
    """Whether its factor holds the 2π of a turn: rpm, or a frequency that is defined in rad/s."""
    if _FREQUENCY.fullmatch(unit.name):
        return math.isclose(unit.factor, math.tau * parse(unit.name).factor)
    return bool(_TURNS.fullmatch(unit.name))


def _radians_per_cycle(unit: Unit, other: Unit, where: str) -> float:
    """2π if `unit` is a frequency and `other` counts turns, so that 1 Hz is 60 rpm. Otherwise 1."""
    if _FREQUENCY.fullmatch(unit.name):
        if not math.isclose(unit.factor, parse(unit.name).factor):
            return 1.0
        if _counts_turns(other):
            return math.tau
    if _PER_SECOND.fullmatch(unit.name) and _counts_turns(other):
        _warn(where, f"between {unit} and {other}, {unit} is taken as rad/s. For one turn a second, write Hz or rev/s")
    elif ("Hz" in unit.name or _FREQUENCY.fullmatch(unit.name)) and re.search("rad|deg|°|rpm|rev", other.name):
        _warn(where, f"between {unit} and {other}, 1 Hz is taken as 1 rad/s. For one turn a second, write rev/s")
    return 1.0


def as_rotational_speed(unit: str) -> str:
    """The unit as a rotational speed: a rotor at 1 Hz makes one turn a second, although in SI 1 Hz is 1 rad/s."""
    return {"Hz": "rev/s", "1/min": "rpm"}.get(unit, unit)


def _spelled(name: str) -> str:
    """The unit's name in Pint's spelling."""
    spelled = name.strip(" []").replace("℃", "degC").replace("℉", "degF")
    spelled = re.sub(r"(?:\b[Dd]eg(?:rees?)?|[°º])[ _]?([CFK])\b", r"deg\1", spelled)
    spelled = re.sub(r"(?<=[A-Za-z])([-+]?\d+)", r"**\1", spelled)
    spelled = re.sub(r"\.(?=\D)", "*", spelled)
    return re.sub(r"[A-Za-z]+", lambda word: _ALIASES.get(word[0], word[0]), spelled)


@functools.cache
def parse(name: str) -> Unit:
    """Read a unit in Modelica's spelling (kg.m2, m.s-1) or in the usual ones (kg*m^2, m/s², deg/s)."""
    spelled = _spelled(name)
    if len(name) > 60 or re.search(r"\d\)*\s*(\*\*|\^)", spelled):  # Pint would try to compute m^9^9^9
        raise UnknownUnit(f"'{name}' is not a known unit")
    registry = _registry()
    try:
        zero, one, two = (registry.Quantity(x, spelled) for x in (0.0, 1.0, 2.0))
        step, offset, far = (q.to_base_units() for q in (one - zero, zero, two))
    except Exception as error:  # Pint's parser raises errors of many types
        raise UnknownUnit(f"'{name}' is not a known unit") from error
    if not math.isclose(far.magnitude, 2 * step.magnitude + offset.magnitude):
        raise UnknownUnit(f"'{name}' is a logarithmic unit")
    exponents = tuple(step.dimensionality[dimension] for dimension in _DIMENSIONS)
    relative = str(one.units).startswith("delta_") or None
    return Unit(name, exponents, float(step.magnitude), float(offset.magnitude), relative)


@functools.cache
def _registry() -> Any:
    import pint  # slow to load, and needed only where two units differ

    return pint.UnitRegistry()
