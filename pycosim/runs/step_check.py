"""Checking the communication step: how far the results move when it is halved."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pycosim.cosim import System
from pycosim.cosim.table_slave import TableSlave
from pycosim.runs.recording import Recording


def at_half_step(system: System) -> System:
    """Double the rates of continuous slaves and tables. A controller keeps its rate, which is not a numerical error."""
    sampled = [name for name, slave in system.slaves.items() if slave.continuous or isinstance(slave, TableSlave)]
    return replace(system, rates={**system.rates, **{n: 2 * system.rates.get(n, system.rate) for n in sampled}})


class Move(NamedTuple):
    change: float  # of a signal, the largest at any sample
    size: float  # the largest magnitude in either run

    @property
    def share(self) -> float:
        return self.change / self.size if self.size else 0.0


@dataclass(frozen=True)
class StepCheck:
    problem: str | None = None  # why the two runs cannot be compared in full
    signals: dict[str, Move] = field(default_factory=dict)
    metrics: dict[str, Move] = field(default_factory=dict)
    undecided: Sequence[str] = ()  # the requirements that only one of the two runs meets

    def summary(self) -> dict[str, Any]:
        moves = {"signals": self.signals, "metrics": self.metrics}
        listed = {key: {name: move._asdict() for name, move in found.items()} for key, found in moves.items()}
        return {"problem": self.problem, **listed, "undecided_requirements": list(self.undecided)}


def compare(whole: Recording, half: Recording, undecided: Sequence[str]) -> StepCheck:
    if half.trace.failure:
        return StepCheck(f"at half the step it {half.trace.failure}", undecided=undecided)
    signals: dict[str, Move] = {}
    for first, second in zip(whole.stretches(), half.stretches(), strict=False):
        rows = min(len(first["time"]), len(second["time"]))
        together = np.isclose(first["time"][:rows], second["time"][:rows], rtol=1e-12, atol=0)
        for name in (name for name in first if name != "time" and not isinstance(first[name], list)):
            move = _move(np.asarray(first[name])[:rows][together], np.asarray(second[name])[:rows][together])
            signals[name] = Move(*map(max, move, signals.get(name, move)))
    pairs = ((name, value, half.metrics.get(name)) for name, value in whole.metrics.items())
    metrics = {name: _move(np.array([a]), np.array([b])) for name, a, b in pairs if a is not None and b is not None}
    ends = whole.trace.time[-1], half.trace.time[-1]
    problem = None if math.isclose(*ends) else f"it ends at {ends[0]:g} s, and at half the step at {ends[1]:g} s"
    return StepCheck(problem, signals, metrics, undecided)


def _move(a: Any, b: Any) -> Move:
    finite = np.isfinite(a) & np.isfinite(b)
    a, b = a[finite], b[finite]
    return Move(float(np.abs(a - b).max(initial=0)), float(np.abs([a, b]).max(initial=0)))
