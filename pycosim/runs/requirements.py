"""What a requirement reads from an outcome, and whether that meets it."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pycosim.config.document import Node
from pycosim.config.schema.requirements import Requirement, during
from pycosim.cosim.names import Names
from pycosim.runs.digest import Tally
from pycosim.runs.outcome import Outcome

Watched = tuple[str, float, float | None]  # a signal, from when and until when


def watched(requirements: Iterable[Requirement]) -> list[Watched]:
    return [(requirement.name, *requirement.window) for requirement in requirements if requirement.kind == "signal"]


def check_recorded(requirements: Iterable[Requirement], recorded: Collection[str], node: Node, variant: str) -> None:
    """`node` is the file that has the requirements."""
    names = Names(recorded)
    for name, _, _ in watched(requirements):
        if name not in names:
            hint = f"{names.hint(name)} An input or a local variable must be listed under `record`."
            raise node.error(["require", variant, "signals", name], f"no such signal is recorded. {hint}")


def measurements(outcome: Outcome, signals: Iterable[Watched]) -> dict[str, Any]:
    """The metrics, what became of the certificate, and the extremes of the signals. A failed run has none."""
    if outcome.status != "ok":
        return {}
    found: dict[str, Any] = dict(outcome.metrics)
    if certificate := outcome.certificate:
        fate = "holds" if certificate["holds"] else "none" if certificate["withdrawn_at"] is None else "withdrawn"
        found["certificate_status"] = "exceeded" if fate == "holds" and certificate["exceeded_at"] is not None else fate
        found["certified_bound"] = certificate["bound"] if found["certificate_status"] == "holds" else None
    tallies = {signal: Tally() for signal in signals}
    for columns in outcome.stretches() if tallies else ():
        names, time = Names(columns), np.asarray(columns["time"])
        for (name, start, end), tally in tallies.items():
            for column in (columns[names.all[place]] for place in names[name]):
                if not isinstance(column, list):
                    tally.add(column[(time >= start) & (time <= (math.inf if end is None else end))])
    for signal, tally in tallies.items():
        found |= zip(_extremes(*signal), (tally.least, tally.most) if tally.count else (None, None), strict=True)
    return found


def _extremes(name: str, start: float, end: float | None) -> list[str]:
    return [f"{name} {extreme}{during(start, end)}" for extreme in ("min", "max")]


@dataclass(frozen=True)
class Check:
    """One requirement on one run. With no value it fails."""

    variant: str
    requirement: Requirement
    value: float | None  # of a signal, the extreme that is nearest to a limit, or furthest beyond one

    @classmethod
    def of(cls, variant: str, requirement: Requirement, measured: Mapping[str, Any]) -> "Check":
        name = requirement.name
        values = map(measured.get, _extremes(name, *requirement.window) if requirement.kind == "signal" else [name])
        checks = [cls(variant, requirement, None if x is None or math.isnan(x) else x) for x in values]
        return max(checks, key=lambda check: check.excess)

    @property
    def excess(self) -> float:
        """How far the value is beyond its limits; negative within them."""
        if self.value is None:
            return math.inf
        low, high = self.requirement.limits.min, self.requirement.limits.max
        return max(-math.inf if low is None else low - self.value, -math.inf if high is None else self.value - high)

    @property
    def passed(self) -> bool:
        return self.excess <= 0

    def summary(self) -> dict[str, Any]:
        name, limits = self.requirement.name, self.requirement.limits
        found = {"value": self.value, "passed": self.passed}
        window = limits.model_dump(by_alias=True, include={"from_", "until"})
        return {"variant": self.variant, "metric": name, "min": limits.min, "max": limits.max} | window | found
