"""What flying one variant gives: its trace, and all that it takes to judge it and to repeat it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pycosim.base.arrays import Array
from pycosim.base.files import file_hash
from pycosim.base.keys import files_in
from pycosim.certificate.account import InForce
from pycosim.config.variants import FlightVariant, Variant
from pycosim.cosim import System, Trace
from pycosim.fmi.fmu_slave import as_fmu
from pycosim.methods.schedulers import Choice
from pycosim.runs.reframing import reframed
from pycosim.runs.statistics import FlightStatistics
from pycosim.stability.oscillation import Oscillation

STRETCH = 12_000  # rows

Columns = dict[str, Array | list[str]]


class FmuUsed(NamedTuple):
    path: str
    sha256: str
    compiler: str | None
    interface: str


@dataclass(frozen=True)
class Layout:
    """A system's slaves and connections, without their state."""

    slaves: dict[str, str]  # what each one is, and its rate
    fmus: dict[str, FmuUsed]
    wires: dict[tuple[str, str], list[tuple[str, str]]]  # from one slave to another: each output, with its input

    @classmethod
    def of(cls, system: System) -> "Layout":
        layout = cls({}, {}, {})
        for name, slave in system.slaves.items():
            what = type(slave).__name__
            if made := as_fmu(slave):
                fmu, what = made.fmu, made.fmu.path.name
                layout.fmus[name] = FmuUsed(str(fmu.path), fmu.sha256, fmu.description.generationTool, made.interface)
            layout.slaves[name] = f"{what}, {system.rates.get(name, system.rate):g} Hz"
        for wire in system.connections:
            (source, _, output), (target, _, input_) = wire.source.partition("."), wire.target.partition(".")
            layout.wires.setdefault((source, target), []).append((output, input_))
        return layout


def provenance(variant: Variant, layout: Layout) -> dict[str, Any]:
    """The scenario and the airframe with every default filled in, and the hash of each file and FMU."""
    found = {"scenario": variant.spec.model_dump(mode="json", by_alias=True)}
    if isinstance(variant, FlightVariant):
        found["airframe"] = variant.plant.spec.model_dump(mode="json", by_alias=True)
    found["files"] = {str(path): file_hash(path) for path in files_in(variant.spec)}
    return found | {"fmus": {name: fmu._asdict() for name, fmu in layout.fmus.items()}}


@dataclass(frozen=True)
class Recording:
    variant: Variant
    trace: Trace  # always in NED and FRD
    layout: Layout
    details: dict[str, Any]  # the entries for summary.json that say how to repeat it
    statistics: FlightStatistics | None = None  # None unless it is a flight
    shown: list[str] | None = None  # the signals under `record`. The trace may have more: it keeps whole vectors
    choice: Choice = field(default_factory=Choice)  # the scheduler's
    certificates: InForce = field(default_factory=list)
    oscillation: Oscillation | None = None  # the self-sustained oscillation in which the flight ends, if any

    @property
    def status(self) -> str:
        return self.trace.failure.status if self.trace.failure else "ok"

    @property
    def metrics(self) -> dict[str, float | None]:
        """Empty unless it is a flight that finished."""
        return self.statistics.metrics() if self.statistics and not self.trace.failure else {}

    def columns(self, rows: slice = slice(None)) -> Columns:
        """The time and each recorded signal, in the user's frames."""
        trace, variant = self.trace.part(rows), self.variant
        if isinstance(variant, FlightVariant):
            trace = reframed(trace, variant.spec.frame.world, variant.spec.frame.body, variant.declared_slaves)
        every: Columns = {**dict(zip(trace.names, trace.values.T, strict=True)), **trace.texts}
        return {"time": trace.time} | {name: every[name] for name in (every if self.shown is None else self.shown)}

    def stretches(self) -> Iterator[Columns]:
        """`columns`, some thousand rows at a time, so that a long record is never copied whole."""
        for first in range(0, max(len(self.trace.time), 1), STRETCH):
            yield self.columns(slice(first, first + STRETCH))
