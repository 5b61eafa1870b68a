"""What tuning has found, as frames and a summary."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from statistics import fmean
from typing import Any

import pandas as pd

from pycosim.base.files import write_json
from pycosim.base.log import log
from pycosim.base.versions import versions
from pycosim.batches.plan import shown
from pycosim.batches.results import FORMAT, MAX_WARNINGS, save_csv
from pycosim.config.schema.requirements import Requirement
from pycosim.runs.judge import Check
from pycosim.tuning.flying import FlyingBench, check_of, margin_checks
from pycosim.tuning.procedure import Tuned, Validation
from pycosim.tuning.space import Values
from pycosim.tuning.study import Tunable, TuningStudy

TABLES = ("candidates.csv", "vehicles.csv")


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
        return pd.DataFrame([{"variant": self.variant.name, "candidate": x} | self._about(y) for x, y in designs])

    def _about(self, values: Values) -> dict[str, Any]:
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
            checks = [Check(requirement, x.value) for x in self.checks(requirement, values, vehicles)]
            about.setdefault(requirement.name, max(checks, key=lambda check: check.excess).value)
        return about | {check.requirement.name: check.value for check in self.margin_checks(values)}

    def _outcome(self, values: Values, vehicles: Sequence[int], searched: set[int]) -> str:
        logbook = self.tuned.logbook
        if values in ((), self.tuned.values):
            return "untuned" if not values else "chosen" if self.feasible else "closest"
        if any(each.values == values for each in self.tuned.validations):
            return "failed its validation"
        if any(max(logbook.flights[values][vehicle].loads) > 1 for vehicle in vehicles):
            return "misses"
        if logbook.margin_loads.get(values, 0) > 1:
            return "lacks margins"
        return "within the limits" if searched <= set(vehicles) else "stopped early"

    def warnings(self) -> Iterator[str]:
        """Those of its design. What other candidates ran into is of no concern."""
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
            "reserves": [1 - bar for bar in self.tuned.search.bars],
            "candidates": len(self.tuned.search.candidates),
            "flights": len(self.bench.answers),
        }

    def _summary_of(self, validation: Validation) -> dict[str, Any]:
        """At its top stand the figures of the requirement with the highest share."""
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


@dataclass(frozen=True)
class TuneResults:
    """What `tune` returns. `best`, `table`, `candidates`, `vehicles`, `summary` and `passed` are public."""

    study: TuningStudy
    variants: dict[str, VariantResult]  # the feasible ones first, and among those the least effort first
    reused: int
    warnings: list[str]

    @classmethod
    def of(
        cls, study: TuningStudy, flown: Sequence[tuple[FlyingBench, Tuned]], reused: int, warnings: list[str]
    ) -> "TuneResults":
        """`warnings` collects what is logged."""
        variants = {bench.variant.name: VariantResult(bench, tuned) for bench, tuned in flown}
        for warning in list(dict.fromkeys(x for each in variants.values() for x in each.warnings()))[:MAX_WARNINGS]:
            log.warning("%s", warning)
        return cls(study, variants, reused, warnings)

    @property
    def best(self) -> str | None:
        return next((name for name, result in self.variants.items() if result.feasible), None)

    @property
    def passed(self) -> bool:
        return self.best is not None

    @property
    def simulated(self) -> bool:
        return any(result.simulated for result in self.variants.values())

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each variant."""
        rows = {
            name: {"feasible": result.feasible, **result.values}
            | {key: found[key] for key in ("effort", "effort_untuned")}
            | {key: (found["validation"] or {}).get(key) for key in ("flights", "misses", "share_lower", "confidence")}
            for (name, result), found in zip(self.variants.items(), self.summary["variants"].values(), strict=True)
        }
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="variant"))

    @cached_property
    def candidates(self) -> pd.DataFrame:
        return pd.concat([result.candidates for result in self.variants.values()], ignore_index=True)

    @cached_property
    def vehicles(self) -> pd.DataFrame:
        return pd.concat([result.vehicles for result in self.variants.values()], ignore_index=True)

    def promise(self, name: str) -> str:
        """Of a feasible variant, in one sentence."""
        variant = self.variants[name].variant
        claims: dict[float, list[str]] = {}
        for requirement, promise in zip(variant.requirements, variant.promises, strict=True):
            claim = f"at least {100 * promise.share:.10g}% of the fleet keeps {requirement}"
            claims.setdefault(promise.confidence, []).append(claim)
        text = "; ".join(f"with {100 * sure:.10g}% confidence, {' and '.join(each)}" for sure, each in claims.items())
        return f"{text[0].upper()}{text[1:]}, for the fleet and the model that the study states."

    @cached_property
    def summary(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "passed": self.passed,
            "best": self.best,
            "promise": self.best and self.promise(self.best),
            "minimize": self.study.spec.tune.minimize,
            "variants": {name: result.summary() for name, result in self.variants.items()},
            "reused": self.reused,
            "study": self.study.spec.model_dump(mode="json", by_alias=True),
            "warnings": self.warnings,
            "versions": versions(),
        }

    def save(self, folder: Path) -> None:
        for name, table in zip(TABLES, (self.candidates, self.vehicles), strict=True):
            save_csv(table, folder / name)
        write_json(folder / "summary.json", self.summary)
