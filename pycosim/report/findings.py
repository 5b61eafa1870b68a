"""A batch's verdict, as lines and table cells that a terminal, Markdown and a page can all show."""

from typing import NamedTuple

from pycosim.batches.results import BatchResults
from pycosim.batches.shares import ShareCheck
from pycosim.methods.metrics import METRICS
from pycosim.report.verdict import Remark, Tone, number

MOST_LISTED = 10
NOTABLE: tuple[tuple[str, str, Tone], ...] = (
    ("oscillating", "it ends in an oscillation of its own", "doubtful"),
    ("clipped_fraction", "the oracle's clip was active", "aside"),
    ("saturated_fraction", "a rotor was at its limit", "aside"),
)


class ListedCase(NamedTuple):
    label: str
    what: str
    settings: str
    command: str


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def headline(results: BatchResults) -> Remark:
    failed, checks, flights = sum(not check.passed for check in results.checks), len(results.checks), len(results.table)
    parts = [f"{failed} of {counted(checks, 'requirement')} failed"] if failed else []
    if results.comparison and results.regressed:
        parts.append(f"{counted(len(results.comparison.by_row), 'flight')} regressed")
    if unfinished := len(results.unfinished):
        parts.append(f"{unfinished:,} of {counted(flights, 'flight')} did not finish")
    if not results.passed:
        return Remark(f"FAILED: {', and '.join(parts)}.", "bad")
    met = f"{counted(checks, 'requirement')} met" if checks else "nothing was required of these variants"
    return Remark(f"Passed: {met}, and {parts[0] if parts else counted(flights, 'flight') + ' finished'}.", "good")


def check_line(check: ShareCheck) -> Remark:
    text = f"Requirement {'met' if check.passed else 'FAILED'}: {check.group} {check.demand}: {check.finding}"
    return Remark(text, "good" if check.passed else "bad")


def remarks(results: BatchResults) -> list[Remark]:
    lines = list(map(check_line, results.checks))
    if comparison := results.comparison:
        found = f"{len(comparison.by_row):,} of {counted(len(comparison.compared), 'flight')} regressed"
        lines.append(
            Remark(f"Against the baseline {comparison.folder}: {found}", "bad" if results.regressed else "good")
        )
    for design in results.designs:
        if design.get("feasible") is False:
            text = f"{design['variant']}: its sweep was infeasible, so it flew the best gain, {design['trans_scale']:g}"
            lines.append(Remark(text, "doubtful"))
    for group, rows in results.table.groupby(results.groups, sort=False):
        for column, what, tone in NOTABLE:
            if column in rows and (count := int((rows[column].astype(float) > 0).sum())):
                lines.append(Remark(f"{group}: {what} in {count:,} of {counted(len(rows), 'flight')}", tone))
    return list(dict.fromkeys(lines))


def leading_metric(results: BatchResults, group: str | None = None) -> str | None:
    """The metric that ranks the cases: the first that is required, or else the steady or the final error."""
    checks = (g for g in results.checks if group in (None, g.group) and g.requirement.kind == "metric")
    names = (
        *(check.requirement.name for check in checks if check.requirement.limits.min is None),
        "rms_error_steady",
        "final_error",
    )
    return next((name for name in names if name in results.table and results.table[name].notna().any()), None)


def overview(results: BatchResults) -> tuple[list[str], list[tuple[str, str, list[Remark]]]]:
    """Columns, and rows of a name, a unit and cells: each variant's median and worst."""
    groups = dict(iter(results.table.groupby(results.groups, sort=False)))
    finished = [((rows["status"] == "ok").sum(), len(rows)) for rows in groups.values()]
    lines = [
        ("finished", "", [Remark(f"{ok:,} of {total:,}", "plain" if ok == total else "bad") for ok, total in finished])
    ]
    repeated = max(map(len, groups.values())) > 1
    for metric in ("trans_scale", *(metric.name for metric in METRICS.values() if metric.in_batch_table)):
        if metric in results.table and results.table[metric].notna().any():
            for statistic in ("median", "max") if repeated and metric != "trans_scale" else ("median",):
                cells = [Remark(number(rows[metric].dropna().agg(statistic))) for rows in groups.values()]
                lines.append((f"{metric}, {statistic}" if repeated else metric, METRICS[metric].unit, cells))
    return list(groups), lines


def worst_cases(results: BatchResults, also_worst: bool = False) -> list[ListedCase]:
    """Some flights that did not finish, missed a requirement or regressed. `also_worst` adds each variant's worst."""
    table, reasons = results.table, []
    for _, rows in results.unfinished.groupby("status"):
        reasons.append([(row, results.why_unfinished(row)) for row in rows.index])
    for check in results.checks:
        finished = (row for row in check.misses if table.at[row, "status"] == "ok")
        reasons.append([(row, f"misses {check.requirement}: {check.shown(row)}") for row in finished])
    reasons.append(list(results.comparison.by_row.items()) if results.comparison else [])
    if also_worst and "oscillating" in table:
        reasons.append([(row, "oscillates") for row in table.index[table["oscillating"] == 1]])
    for group, rows in table.groupby(results.groups, sort=False) if also_worst else ():
        if metric := leading_metric(results, group):
            reasons.append([(row, f"{metric} {number(x)}") for row, x in rows[metric].dropna().nlargest(3).items()])
    found: dict[int, str] = {}
    for listed in filter(None, reasons):
        for row, what in listed[: max(3, MOST_LISTED // sum(map(bool, reasons)))]:
            found.setdefault(row, what)
    return [
        ListedCase(results.label(row), what, _settings(results, row), results.replay_command(row))
        for row, what in found.items()
    ]


def _settings(results: BatchResults, row: int) -> str:
    values = ((key, results.table.at[row, key]) for key in results.plan.keys)
    return ", ".join(
        f"{key.removeprefix('parameters.')} = {number(x) if isinstance(x, float) else x}" for key, x in values
    )
