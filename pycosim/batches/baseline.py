"""Comparing a batch with an earlier one, case by case."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any

import pandas as pd

from pycosim.base.errors import InputError
from pycosim.base.log import log
from pycosim.batches.plan import Plan, shown
from pycosim.config.schema.study import ToleranceSpec
from pycosim.methods.metrics import METRICS

DEFAULT_TOLERANCES = {
    metric.name: ToleranceSpec(relative=0.05, absolute=metric.regression_floor)
    for metric in METRICS.values()
    if metric.regression_floor is not None
}


@dataclass(frozen=True)
class Regression:
    row: int
    what: str
    before: Any
    after: Any

    def __str__(self) -> str:
        before, after = (
            "none" if pd.isna(x) else x if isinstance(x, str) else f"{x:.4g}" for x in (self.before, self.after)
        )
        return f"{self.what} went from {before} to {after}"


@dataclass(frozen=True)
class Comparison:
    folder: Path
    compared: list[int]  # rows
    regressions: list[Regression]

    @cached_property
    def by_row(self) -> dict[int, str]:
        """For each row, everything that got worse."""
        return {row: "; ".join(map(str, its)) for row, its in groupby(self.regressions, lambda change: change.row)}


class Baseline:
    """An earlier batch. Two rows match if they agree in the variant, the scenario and every varied key."""

    def __init__(self, folder: Path, plan: Plan, out: Path) -> None:
        if folder.resolve() == out.resolve():
            raise InputError(
                f"--baseline {folder}: the results would replace it, and hide any regression. Give another --out."
            )
        self._folder, self._plan = folder, plan
        self._columns = ["variant", *(plan.keys if plan.spec else ["scenario"])]
        try:
            self._table = pd.read_parquet(folder / "results.parquet")
        except (OSError, ValueError) as error:
            reason = "there is none" if isinstance(error, FileNotFoundError) else error
            raise InputError(f"--baseline {folder}: expected a batch's results.parquet there: {reason}") from error
        if missing := [column for column in ("status", *self._columns) if column not in self._table]:
            raise InputError(f"--baseline {folder}: it comes from a different batch, which has no column {missing[0]}")
        if self._table.drop(columns="case").drop_duplicates().duplicated(self._columns).any():
            raise InputError(
                f"--baseline {folder}: it varies a key that this batch does not, so a flight has several matches"
            )
        self._rows = dict(zip(_identities(self._table[self._columns].values.tolist()), self._table.index, strict=True))
        ours = ([f.variant, *(map(shown, f.settings.values()) if plan.spec else [f.scenario])] for f in plan.rows())
        if not any(identity in self._rows for identity in _identities(ours)):
            raise InputError(
                f"--baseline {folder}: it has no case in common with this batch. "
                "Are the seeds, the ranges and the grid the same? A changed study needs a new baseline."
            )

    def compare(self, table: pd.DataFrame) -> Comparison:
        given: Mapping[Any, ToleranceSpec | None] = self._plan.spec.regression if self._plan.spec else {}
        tolerances = {name: tolerance for name, tolerance in {**DEFAULT_TOLERANCES, **given}.items() if tolerance}
        if not any(name in table for name in tolerances):
            log.warning("the baseline is compared by the flights' status alone, since they have no metric to compare")
        identities = _identities(table[self._columns].values.tolist())
        pairs = [(row, self._rows[key]) for row, key in zip(table.index, identities, strict=True) if key in self._rows]
        if len(pairs) < len(table):
            log.warning(
                "%d of %d rows are not in the baseline, and are not compared", len(table) - len(pairs), len(table)
            )
        if gone := len(self._rows) - len({old for _, old in pairs}):
            log.warning("%d of the baseline's %d flights are no longer flown", gone, len(self._rows))
        regressions = [
            Regression(row, *change)
            for row, old in pairs
            for change in _changes(self._table.loc[old], table.loc[row], tolerances)
        ]
        return Comparison(self._folder, [row for row, _ in pairs], regressions)


def _identities(rows: Iterable[list[Any]]) -> Iterable[str]:
    """A key for each row that survives Parquet, where whole numbers may become floats and mixed types become text."""

    def plain(value: Any) -> Any:
        try:
            return None if pd.isna(value) else float(value)
        except ValueError:
            return value

    return (json.dumps(list(map(plain, row))) for row in rows)


def _changes(
    before: pd.Series, after: pd.Series, tolerances: Mapping[str, ToleranceSpec]
) -> list[tuple[str, Any, Any]]:
    if before["status"] != "ok" or after["status"] != "ok":
        return [("status", "ok", after["status"])] if before["status"] == "ok" else []
    changes = []
    if before.get("oscillating") == 0 and after.get("oscillating") == 1:
        changes.append(("the flight", "steady", "oscillating"))
    if before.get("certificate_status") == "holds" and after.get("certificate_status") != "holds":
        changes.append(("the certificate", "holds", after.get("certificate_status")))
    for metric, tolerance in tolerances.items():
        old, new = before.get(metric), after.get(metric)
        if pd.notna(old):
            allowed = max(tolerance.absolute, tolerance.relative * abs(old))
            if pd.isna(new) or (old - new if METRICS[metric].more_is_better else new - old) > allowed:
                changes.append((metric, old, new))
    return changes
