"""What `tune` returns: all the variants, the best of them, and the promise."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from pycosim.base.files import write_json
from pycosim.base.log import log
from pycosim.base.versions import versions
from pycosim.batches.results import FORMAT, MAX_WARNINGS, save_csv
from pycosim.tuning.flying import FlyingBench
from pycosim.tuning.study import TuningStudy
from pycosim.tuning.tuner import Tuned
from pycosim.tuning.variant_result import VariantResult

TABLES = ("candidates.csv", "vehicles.csv")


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
