"""What tuning has found for one variant, as frames and a summary."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean
from typing import Any

import pandas as pd

from pycosim.batches.plan import shown
from pycosim.config.schema.requirements import Requirement
from pycosim.runs.judge import Check
from pycosim.tuning.flying import FlyingBench, check_of, margin_checks
from pycosim.tuning.space import Values
from pycosim.tuning.study import Tunable
from pycosim.tuning.tuner import Tuned, Validation


@dataclass(frozen=True)
class VariantResult:
    """Its design is the chosen one, or if it is not feasible, the closest."""

    bench: FlyingBench
    tuned: Tuned

    @property
    def variant(self) -> Tunable:
        return self.bench.variant

    @property
    def feasible(self) -> bool:
        return self.tuned.feasible

    @property
    def values(self) -> dict[str, float]:
        return self.variant.varied.named(self.tuned.values)

    @property
    def effort(self) -> float:
        return self.tuned.effort(self.tuned.values)

    @property
    def effort_untuned(self) -> float:
        return self.tuned.effort(())

    @property
    def fleet_keys(self) -> list[str]:
        return [key for key in self.bench.study.spec.random if key != "seed"]

    @property
    def free_of_noise(self) -> bool:
        """Whether the effort is a rate of the commands, and no sensor's noise adds to it."""
        has_sensors = self.variant.row(self.tuned.values, 0).node.plain_at("sensors") not in (None, False)
        return "_rate_" in self.bench.study.spec.tune.minimize and not has_sensors

    @property
    def validation(self) -> Validation | None:
        return next((each for each in self.tuned.validations[-1:] if each.values == self.tuned.values), None)

    @cached_property
    def flown(self) -> Sequence[int]:
        """The vehicles that show how the design does: those of its validation, or else those of the rehearsal."""
        if self.validation:
            return self.validation.vehicles
        flights = self.tuned.logbook.flights[self.tuned.values]
        return range(next(number for number in range(len(flights) + 1) if number not in flights))

    def checks(self, requirement: Requirement, values: Values, vehicles: Sequence[int]) -> list[Check]:
        return [check_of(requirement, self.bench.answers[values, vehicle]) for vehicle in vehicles]

    def misses(self, requirement: Requirement) -> int:
        return sum(not check.passed for check in self.checks(requirement, self.tuned.values, self.flown))

    def worst(self, requirement: Requirement, values: Values, vehicles: Sequence[int]) -> float | None:
        """The worst value among the flights that have one, whether they oscillate or not."""
        checks = [
            Check(requirement, x.value) for x in self.checks(requirement, values, vehicles) if x.value is not None
        ]
        return max(checks, key=lambda check: check.excess).value if checks else None

    def margin_checks(self, values: Values) -> list[Check]:
        measured = self.bench.margins.get(values)
        return margin_checks(self.bench.study.margins, measured) if measured else []

    def margins(self, values: Values) -> dict[str, Any] | None:
        """As `pycosim margins` gives them."""
        return self.bench.margins[values].measured.get("margins") if values in self.bench.margins else None

    @property
    def blamed(self) -> Requirement | None:
        """The margin that the closest design lacks, or else the requirement that it misses most often for its share."""
        if self.feasible:
            return None
        lacking = (check.requirement for check in self.margin_checks(self.tuned.values) if not check.passed)
        pairs = zip(self.variant.requirements, self.variant.promises, strict=True)
        worst = max(pairs, key=lambda pair: self.misses(pair[0]) / (1 - pair[1].share))[0]
        return next(lacking, worst) if self.simulated else worst

    @property
    def simulated(self) -> bool:
        """Whether any flight ran without a fault. One that diverges says something about its gains."""
        answers = self.bench.answers.values()
        return any(x.status == "ok" or (x.status == "diverged" and "in its design" not in x.cause) for x in answers)

    @cached_property
    def vehicles(self) -> pd.DataFrame:
        rows, flights = [], self.tuned.logbook.flights[self.tuned.values]
        for vehicle in self.flown:
            row, answer = self.variant.row(self.tuned.values, vehicle), self.bench.answers[self.tuned.values, vehicle]
            load = max(flights[vehicle].loads)
            rows.append(
                {"case": row.case, "variant": row.variant, "status": answer.status}
                | {"stage": "validation" if self.validation else "rehearsal", "met": load <= 1, "load": load}
                | {key: shown(value) for key, value in row.settings.items()}
                | answer.measured
                | {"cause": answer.cause}
            )
        return pd.DataFrame(rows)

    @cached_property
    def candidates(self) -> pd.DataFrame:
        """Number 0 is the untuned design."""
        designs = enumerate([(), *self.tuned.search.candidates])
        return pd.DataFrame([{"variant": self.variant.name, "candidate": x} | self._candidate(y) for x, y in designs])

    def _candidate(self, values: Values) -> dict[str, Any]:
        """A candidate flew few vehicles. So its effort is scaled from the chosen design's on the same ones."""
        flights, chosen = (self.tuned.logbook.flights[each] for each in (values, self.tuned.values))
        searched = set().union(*self.tuned.search.vehicles)
        vehicles = sorted(searched & flights.keys() or flights)
        pairs = [(flights[x].effort, chosen[x].effort) for x in flights.keys() & chosen.keys()]
        ratios = [math.log(own / other) for own, other in pairs if 0 < own < math.inf and 0 < other < math.inf]
        effort = self.effort * math.exp(fmean(ratios)) if ratios else fmean(x.effort for x in flights.values())
        ranges = self.variant.varied.ranges
        about: dict[str, Any] = {"outcome": self._outcome(values, vehicles, searched), "flights": len(flights)}
        about |= self.variant.varied.named(values) if values else {each.key: each.untuned for each in ranges}
        about["effort"] = effort if values else self.effort_untuned
        for requirement in self.variant.requirements:
            about.setdefault(requirement.name, self.worst(requirement, values, vehicles))
        return about | {check.requirement.name: check.value for check in self.margin_checks(values)}

    def _outcome(self, values: Values, vehicles: Sequence[int], searched: set[int]) -> str:
        logbook = self.tuned.logbook
        if values in ((), self.tuned.values):
            return ("chosen" if self.feasible else "closest") if values else "untuned"
        if any(each.values == values for each in self.tuned.validations):
            return "failed its validation"
        if any(max(logbook.flights[values][vehicle].loads) > 1 for vehicle in vehicles):
            return "misses"
        if logbook.margin_loads.get(values, 0) > 1:
            return "lacks margins"
        return "within the limits" if searched <= set(vehicles) else "stopped early"

    def warnings(self) -> Iterator[str]:
        """Those of the final design, and not of other candidates."""
        answers = [self.bench.answers[self.tuned.values, vehicle] for vehicle in self.flown]
        hover = self.bench.margins.get(self.tuned.values)
        yield from (warning for answer in (hover, *answers) if answer for warning in answer.warnings)
        errors = [answer.measured["final_error"] for answer in answers if answer.status == "ok"]
        if len(errors) > 1 and len(set(errors)) == 1:
            yield f"{self.variant.name}: its vehicles all fly one and the same flight, so a share of them says nothing"
        efforts = self.candidates["effort"].dropna()
        if len(efforts) > 2 and efforts.nunique() == 1 and self.simulated:
            yield f"{self.variant.name}: every candidate has the same effort, so the varied keys have no effect on it"

    def summary(self) -> dict[str, Any]:
        blamed = self.blamed
        return {
            "feasible": self.feasible,
            "chosen": self.values if self.feasible else None,
            **({"closest": self.values, "blame": blamed.name} if blamed else {}),
            "effort": self.effort,
            "effort_untuned": self.effort_untuned,
            "validation": self.validation and self._summary_of(self.validation),
            "failed_validations": [self._summary_of(each) for each in self.tuned.validations if each.failed],
            "margins": self.margins(self.tuned.values),
            "margins_untuned": self.margins(()),
            "ranges": {each.key: [each.low, each.high] for each in self.variant.varied.ranges},
            "reserves": [1 - target for target in self.tuned.search.targets],
            "candidates": len(self.tuned.search.candidates),
            "flights": len(self.bench.answers),
        }

    def _summary_of(self, validation: Validation) -> dict[str, Any]:
        """`misses`, `share_lower` and `confidence` are those of the requirement with the highest share."""
        terms, flights = validation.terms, self.tuned.logbook.flown(validation.values, validation.vehicles)
        each = [
            {"metric": requirement.name, **requirement.limits.model_dump(by_alias=True), "share": promise.share}
            | {"misses": misses, "share_lower": lower, "confidence": promise.confidence, "risk": terms.risk(promise)}
            for requirement, promise, misses, lower in zip(
                self.variant.requirements, terms.promises, validation.misses, validation.shares_lower, strict=True
            )
        ]
        leading = max(each, key=lambda found: found["share"])
        efforts = [flight.effort for flight in flights if flight.effort < math.inf]
        return {
            "flights": len(flights),
            **{key: leading[key] for key in ("misses", "share_lower", "confidence")},
            "passed": not validation.failed,
            "values": self.variant.varied.named(validation.values),
            "effort": fmean(efforts) if efforts else None,
            "requirements": each,
        }
