"""The rows of a batch, the verdict on them, and their files."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from pycosim.base.files import atomic, write_json
from pycosim.base.versions import versions
from pycosim.batches.baseline import Baseline, Comparison
from pycosim.batches.dispatch import Answers
from pycosim.batches.plan import Plan
from pycosim.batches.shares import ShareCheck, check_shares, group_names
from pycosim.methods.metrics import METRICS
from pycosim.runs.csv_files import as_text

FORMAT = 1
MAX_WARNINGS = 20


@dataclass(frozen=True)
class BatchResults:
    """What `batch` returns. `table`, `summary` and `passed` are public."""

    plan: Plan
    table: pd.DataFrame  # a row for each case and variant
    checks: list[ShareCheck]
    comparison: Comparison | None
    designs: list[dict[str, Any]]
    warnings: list[str]
    reused: int

    @classmethod
    def of(cls, plan: Plan, answers: Answers, baseline: Baseline | None, warnings: list[str]) -> "BatchResults":
        first = ["case", "variant", "status", "scenario", *plan.keys, *METRICS]
        order = [
            c for c in dict.fromkeys([*first, *sorted(answers.rows.keys() - {"cause"}), "cause"]) if c in answers.rows
        ]
        table = pd.DataFrame({column: _uniform(answers.rows[column]) for column in order})
        comparison, checks = baseline.compare(table) if baseline else None, list(check_shares(plan, table))
        every = list(dict.fromkeys([*warnings, *_identical_cases(table, checks), *answers.warnings]))
        more = [f"and {len(every) - MAX_WARNINGS:,} more warnings"] if len(every) > MAX_WARNINGS else []
        return cls(plan, table, checks, comparison, answers.designs, every[:MAX_WARNINGS] + more, answers.reused)

    @cached_property
    def groups(self) -> pd.Series:
        """Each row's variant. With several scenarios, it is `scenario: variant`."""
        return group_names(self.table)

    @cached_property
    def unfinished(self) -> pd.DataFrame:
        return self.table[self.table["status"] != "ok"]

    @cached_property
    def fatal(self) -> pd.DataFrame:
        """The rows that did not finish, except in variants whose requirements allow a share of misses."""
        lenient = {check.group for check in self.checks if (check.requirement.limits.share or 1) < 1}
        return self.unfinished[~self.groups[self.unfinished.index].isin(lenient)]

    @property
    def regressed(self) -> bool:
        return bool(self.comparison and self.comparison.regressions)

    @property
    def passed(self) -> bool:
        return self.fatal.empty and not self.regressed and all(check.passed for check in self.checks)

    def label(self, row: int) -> str:
        return f"case {self.table.at[row, 'case']}, {self.groups[row]}" if self.plan.spec else str(self.groups[row])

    def why_unfinished(self, row: int) -> str:
        """The status and the cause of a row that did not finish."""
        status, cause = self.table.loc[row, ["status", "cause"]]
        return f"{status}{' ' if status in ('diverged', 'failed') else ': '}{cause}"

    def replay_command(self, row: int) -> str:
        return self.plan.replay_command(int(self.table.at[row, "case"]), self.table.at[row, "variant"])

    @property
    def summary(self) -> dict[str, Any]:
        comparison = self.comparison
        return {
            "format": FORMAT,
            "passed": self.passed,
            "cases": self.plan.cases,
            "statuses": {status: int(count) for status, count in self.table["status"].value_counts().items()},
            "reused": self.reused,
            "requirements": [check.summary() for check in self.checks],
            "baseline": comparison
            and {"compared": len(comparison.compared), "regressions": len(comparison.regressions)},
            "designs": self.designs,
            "study": self.plan.spec and self.plan.spec.model_dump(mode="json", by_alias=True),
            "warnings": self.warnings,
            "versions": versions(),
        }

    def save(self, folder: Path) -> None:
        with atomic(folder / "results.parquet") as partial:
            self.table.to_parquet(partial, index=False)
        save_csv(self.table, folder / "results.csv")
        write_json(folder / "summary.json", self.summary)


def save_csv(table: pd.DataFrame, path: Path) -> None:
    with atomic(path) as partial:
        safe = table.apply(lambda c: c if pd.api.types.is_numeric_dtype(c) else c.map(_as_cell))
        safe.to_csv(partial, index=False, header=list(map(as_text, safe)), lineterminator="\n")


def _identical_cases(table: pd.DataFrame, checks: list[ShareCheck]) -> Iterator[str]:
    for check in checks if "final_error" in table else ():
        if check.total > 1 and table.loc[list(check.values), "final_error"].value_counts().max() == check.total:
            yield f"{check.group}: its {check.total} cases are one and the same flight, so a share of them says nothing"


def _as_cell(value: Any) -> Any:
    return as_text(value) if isinstance(value, str) else value


def _uniform(values: list[Any]) -> Any:
    """Parquet wants one type in a column."""
    types = {type(value) for value in values if value is not None}
    if len(types) > 1 and not types <= {int, float}:
        return [None if value is None else str(value) for value in values]
    huge = int in types and any(isinstance(value, int) and abs(value) >= 2**63 for value in values)
    return pd.Series(values, dtype=float) if huge or not types else values
