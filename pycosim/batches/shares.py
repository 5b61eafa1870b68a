"""A requirement over all the cases of a variant."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from pycosim.batches.plan import Plan
from pycosim.config.schema.requirements import Requirement
from pycosim.runs.judge import Check

CONFIDENCE = 0.95  # of the interval that is reported


@dataclass(frozen=True)
class ShareCheck:
    group: str  # the variant. With several scenarios, it is `scenario: variant`
    requirement: Requirement
    total: int
    misses: list[int]  # the table's rows that miss it or did not finish, the worst first
    values: dict[int, float | None]  # by row, the worst first
    findings: Mapping[int, str] = field(default_factory=dict)  # by row
    oscillating: int = 0  # how many miss it because they oscillate

    @property
    def worst(self) -> float | None:
        """The value that is nearest to a limit, or furthest beyond one."""
        checks = [Check(self.requirement, value) for value in self.values.values() if value is not None]
        return max(checks, key=lambda check: check.excess).value if checks else None

    def shown(self, row: int) -> str:
        return (
            "it has no value" if (value := self.values[row]) is None else self.findings.get(row, f"it is {value:.4g}")
        )

    @property
    def met(self) -> int:
        return self.total - len(self.misses)

    @property
    def interval(self) -> tuple[float, float]:
        """The Clopper–Pearson interval for the share of all such cases that would meet the requirement."""
        tail = (1 - CONFIDENCE) / 2
        return least_share(self.met, self.total, tail), 1 - least_share(len(self.misses), self.total, tail)

    @property
    def passed(self) -> bool:
        limits = self.requirement.limits
        if limits.confidence:
            return least_share(self.met, self.total, 1 - limits.confidence) >= (limits.share or 1)
        return self.met >= (limits.share or 1) * self.total - 1e-9

    @property
    def demand(self) -> str:
        limits = self.requirement.limits
        if limits.share is None:
            return f"{self.requirement}{' in every case' if self.total > 1 else ''}"
        sure = f", with confidence {limits.confidence:g}" if limits.confidence else ""
        return f"{self.requirement} in {100 * limits.share:g}% of cases{sure}"

    @property
    def finding(self) -> str:
        if self.total == 1:
            return self.shown(*self.values)
        low, high = self.interval
        share = f"{self.met / self.total:.1%}; {CONFIDENCE:.0%} interval {low:.1%} to {high:.1%}"
        notes = [] if self.worst is None else [f"the worst {self.worst:.4g}"]
        if valueless := sum(value is None for value in self.values.values()):
            notes.append(f"{valueless:,} with no value")
        if self.oscillating:
            notes.append(f"{self.oscillating:,} oscillating")
        if not (self.misses or self.passed):
            notes.append(f"but that confidence takes {self.requirement.limits.least_cases} cases")
        return ", ".join([f"{self.met:,} of {self.total:,} ({share})", *notes])

    def summary(self) -> dict[str, Any]:
        limits = self.requirement.limits.model_dump(by_alias=True)
        found = {"cases": self.total, "met": self.met, "interval": list(self.interval), "worst": self.worst}
        return {"variant": self.group, "metric": self.requirement.name, **limits, **found, "passed": self.passed}


def least_share(successes: int, trials: int, risk: float) -> float:
    """The lower confidence limit: the share at which at least `successes` have the probability `risk`."""
    from scipy.special import betaincinv

    return float(betaincinv(successes, trials - successes + 1, risk)) if successes else 0.0


def group_names(table: pd.DataFrame) -> pd.Series:
    return table["scenario"] + ": " + table["variant"] if "scenario" in table else table["variant"]


def check_shares(plan: Plan, table: pd.DataFrame) -> Iterator[ShareCheck]:
    for group, rows in table.groupby(group_names(table), sort=False):
        variant = rows["variant"].iloc[0]
        for requirement in plan.part(rows["case"].iloc[0]).requirements.get(variant, ()):
            columns = [column for column in (*requirement.columns, "oscillating") if column in rows]
            measured = rows[columns].to_dict("index")
            checks = {row: Check.of(requirement, measured.get(row, {})) for row in rows.index}
            ranked = sorted(checks, key=lambda row: -checks[row].excess)
            misses = [row for row in ranked if not checks[row].passed]
            values, findings = {row: checks[row].value for row in ranked}, {r: c.finding for r, c in checks.items()}
            oscillating = sum(check.oscillating for check in checks.values())
            yield ShareCheck(group, requirement, len(rows), misses, values, findings, oscillating)
