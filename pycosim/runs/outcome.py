"""What running one variant gave."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from pycosim.base.arrays import Array
from pycosim.base.files import file_hash
from pycosim.config.validation import files_in
from pycosim.config.variants import FlightVariant, Variant
from pycosim.cosim import System, Trace
from pycosim.flight.frames import Body, World
from pycosim.fmi.slave import as_fmu
from pycosim.methods.sweep import Sweep
from pycosim.runs.digest import Digest
from pycosim.runs.metrics import Metrics
from pycosim.runs.reframing import reframed

STRETCH = 12_000  # rows

#: By the slaves at their two ends, the connections between them. A slave's own entry says what it is.
Wires = dict[tuple[str, str], list[str]]


@dataclass(frozen=True)
class Outcome:
    trace: Trace
    details: dict[str, Any]  # what it takes to repeat the run
    metrics: Metrics = field(default_factory=dict)  # empty unless it is a flight that finished
    digest: Digest | None = None  # this and the next are None unless it is a flight
    tolerance: float | None = None
    transient: float = 0.0
    shown: list[str] | None = None  # the user's `record`; the trace has the whole of any vector that it names a part of
    frame: tuple[World, Body] = ("NED", "FRD")  # that the user wants; the trace is always in these two
    wiring: Wires = field(default_factory=dict)
    sweep: Sweep | None = None
    certificate: dict[str, Any] | None = None  # as in summary.json
    envelope: Array | None = None  # rows of a time and the certified error

    @property
    def status(self) -> str:
        return self.trace.failure.status if self.trace.failure else "ok"

    def line(self, name: str) -> tuple[Array, Array]:
        """A flight's quantity against time, as `Digest` names it."""
        assert self.digest is not None
        return self.digest.line(name)

    def columns(self, rows: slice = slice(None)) -> dict[str, Array | list[str]]:
        """The time and each recorded signal, in the user's frames."""
        theirs = [name for key in ("scenario", "airframe") for name in self.details.get(key, {}).get("slaves", ())]
        trace = reframed(self.trace.part(rows), *self.frame, theirs)
        every: dict[str, Array | list[str]] = {**dict(zip(trace.names, trace.values.T, strict=True)), **trace.texts}
        return {"time": trace.time} | {name: every[name] for name in (every if self.shown is None else self.shown)}

    def stretches(self) -> Iterator[dict[str, Array | list[str]]]:
        """`columns`, some thousand rows at a time, so that a long record is never copied whole."""
        for first in range(0, max(len(self.trace.time), 1), STRETCH):
            yield self.columns(slice(first, first + STRETCH))

    def summary(self) -> dict[str, Any]:
        summary: dict[str, Any] = {
            "status": self.status,
            "stepping_seconds": self.trace.stepping_seconds,
            "metrics": self.metrics,
            "certificate": self.certificate,
        }
        if failure := self.trace.failure:
            summary["error"] = {"time": failure.time, "cause": failure.cause}
        if self.sweep:
            trials = [{"trans_scale": scale, "error": error} for scale, error in self.sweep.errors.items()]
            summary["sweep"] = {"feasible": self.sweep.feasible, "trials": trials}
        return summary | self.details


def wiring_of(system: System) -> Wires:
    wires: Wires = {}
    for name, slave in system.slaves.items():
        what = made.fmu.path.name if (made := as_fmu(slave)) else type(slave).__name__
        wires[name, name] = [f"{what}, {system.rates.get(name, system.rate):g} Hz"]
    for connection in system.connections:
        (source, _, output), (target, _, input_) = connection.source.partition("."), connection.target.partition(".")
        wires.setdefault((source, target), []).append(output if output == input_ else f"{output} → {input_}")
    return wires


def provenance(variant: Variant, system: System) -> dict[str, Any]:
    """The scenario and the airframe with every default filled in, and each file's and FMU's identity."""
    details = {"scenario": variant.spec.model_dump(mode="json", by_alias=True)}
    if isinstance(variant, FlightVariant):
        details["airframe"] = variant.plant.spec.model_dump(mode="json", by_alias=True)
    details["files"] = {str(path): file_hash(path) for path in files_in(variant.spec)}
    fmus = {name: made for name, slave in system.slaves.items() if (made := as_fmu(slave))}
    details["fmus"] = {
        name: {
            "path": str(made.fmu.path),
            "sha256": made.fmu.sha256,
            "compiler": made.fmu.description.generationTool,
            "interface": made.interface,
        }
        for name, made in fmus.items()
    }
    return details
