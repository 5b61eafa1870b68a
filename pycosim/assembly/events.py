"""A file's `events`, as the tunings and alterations of a system."""

import contextlib
import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from pycosim.assembly.python_slaves import as_declared
from pycosim.base.errors import InputError, listing
from pycosim.config.document import Node
from pycosim.config.schema.system import EventSpec, SystemSpec
from pycosim.cosim import Slave
from pycosim.cosim.system import ORIGINAL_VALUE, Alteration, Tuning
from pycosim.cosim.units import Unit
from pycosim.cosim.wiring import Wiring
from pycosim.fmi.declared_units import from_quantity
from pycosim.fmi.fmu_slave import as_fmu
from pycosim.fmi.restart import why_not_restartable

Span = tuple[float, float, Any]  # from when, until when, and the value


def resolve_events(
    node: Node, spec: SystemSpec, slaves: Mapping[str, Slave], absent: Collection[str] = ()
) -> tuple[list[Tuning], list[Alteration]]:
    """Events on the `absent` slaves, which only other variants have, are ignored."""
    alterations: list[Alteration] = []
    spans: dict[tuple[str, str], list[Span]] = {}
    for number, event in enumerate(spec.events):
        for kind, name, value in _actions(event):
            origin, (slave, _, variable) = node.origin("events", number, kind, name), name.partition(".")
            if slave in absent:
                continue
            try:
                tuned = _tunings(slaves, slave, variable, value) if kind == "set" and slave in slaves else None
                if tuned is None:
                    numbers = _numbers(_in_its_unit(value, name, slaves))
                    alterations.append(Alteration(kind, name, event.at, event.until, numbers, origin))
            except InputError as error:
                raise InputError(f"{origin}: {error}") from error
            for parameter, (first, new) in (tuned or {}).items():
                history = spans.setdefault((slave, parameter), [(-math.inf, math.inf, first)])
                history.append((event.at, math.inf if event.until is None else event.until, new))
    return [Tuning(time, *key, x) for key, history in spans.items() for time, x in _changes(history)], alterations


def _actions(event: EventSpec) -> Iterator[tuple[Any, str, Any]]:
    for kind in ("set", "scale", "bias", "delay"):
        yield from ((kind, name, value) for name, value in getattr(event, kind).items())
    yield from (("freeze", name, 0.0) for name in event.freeze)


def _tunings(slaves: Mapping[str, Slave], owner: str, name: str, value: Any) -> dict[str, tuple[Any, Any]] | None:
    """Each parameter's first value and its new one. None if the name is a signal's."""
    slave = slaves[owner]
    fmu = as_fmu(slave)
    if name in slave.tunable:
        return {name: (ORIGINAL_VALUE, as_declared(value, type(slave), name))}
    if f"{owner}.{name}" in Wiring({owner: slave}).names and not (fmu and fmu.variables.is_parameter(name)):
        return None
    if fmu:
        tunings = fmu.variables.tunings(name, value)
        needs_restart = not all(map(fmu.variables.is_tunable, tunings))
        if needs_restart and (why := why_not_restartable(fmu.fmu, fmu.options.interface)):
            raise fmu.variables.not_tunable_error(name, why)
        return tunings
    if slave.tunable or hasattr(slave, name):
        raise InputError(f"{owner} has no such signal, and its `tunable` lists {listing(slave.tunable) or 'nothing'}")
    return None


def _in_its_unit(value: Any, signal: str, slaves: Mapping[str, Slave]) -> Any:
    """Convert texts such as `20 degC` to the unit of each element of the signal."""
    values = value if isinstance(value, list | tuple) else [value]
    if not any(isinstance(x, str) for x in values):
        return value
    wiring = Wiring(slaves)
    try:
        declared = (wiring.ports[place].unit for place in wiring.find(signal))
        units = [Unit(unit) if isinstance(unit, str) else unit for unit in declared]
        if len(values) not in (1, len(units)):
            raise ValueError(f"expected one number or a list of {len(units)}, found {len(values)}")
        values = list(values) * (len(units) // len(values))
        converted = [from_quantity(x, unit, signal, "slave") for x, unit in zip(values, units, strict=True)]
    except ValueError as error:
        raise InputError(str(error)) from error
    return [x if new is None else new for x, new in zip(values, converted, strict=True)]


def _numbers(value: Any) -> list[float]:
    with contextlib.suppress(TypeError, ValueError):
        numbers = [float(x) for x in (value if isinstance(value, list | tuple) else [value])]
        if all(map(math.isfinite, numbers)):
            return numbers
    raise InputError(f"expected a number or a list of numbers, found {value!r}")


def _changes(history: list[Span]) -> Iterator[tuple[float, Any]]:
    """Each time at which the value changes, with the new value. Where spans overlap, the one that began last wins."""
    history = sorted(history, key=lambda span: span[0])
    for time in sorted({time for span in history for time in span[:2] if math.isfinite(time)}):
        yield time, next(value for start, end, value in reversed(history) if start <= time < end)
