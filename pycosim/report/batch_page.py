"""report.html of a batch."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pycosim.batches.results import BatchResults
from pycosim.config.schema.requirements import Requirement
from pycosim.methods.metrics import METRICS
from pycosim.report import charts, findings, plotly_data
from pycosim.report.influence import Influence, influence
from pycosim.report.page import save_page
from pycosim.report.plotly_data import Figure, axis, figure, label, packed

MAX_DOTS = 4000  # in one figure
MAX_DISTRIBUTIONS = 4
MAX_KEYS = 4

Groups = list[tuple[str, pd.DataFrame, str]]  # each variant's name, rows and colour


def save_batch_page(results: BatchResults, path: Path) -> None:
    grouped = results.table.groupby(results.groups, sort=False)
    groups = [(name, rows, charts.colour(i)) for i, (name, rows) in enumerate(grouped)]
    columns, rows = findings.overview(results)
    sections: dict[str, list[Figure]] = {}
    if metric := findings.leading_metric(results):
        sections["Distributions"] = (
            list(_distributions(results, groups, metric)) if len(results.table) > len(groups) else []
        )
        sections["Error against aggressiveness"] = [
            _dots(results, groups, measure, metric, title)
            for measure, title in (("aggressiveness", "By the gains"), ("torque_rate_steady", "By the torque's rate"))
            if measure in results.table
        ]
        sections["Which parameters matter"] = list(_influences(results, groups, metric))
    save_page(
        "batch.html",
        path,
        name=results.plan.name,
        description=results.plan.spec.description if results.plan.spec else "",
        headline=findings.headline(results),
        remarks=findings.remarks(results),
        columns=columns,
        rows=rows,
        sections={title: figures for title, figures in sections.items() if figures},
        worst_cases=findings.worst_cases(results, also_worst=True),
        warnings=results.warnings,
    )


def scale(table: pd.DataFrame, column: str) -> dict[str, Any]:
    """The axis for a column. It is logarithmic if the values span decades."""
    unit, values = METRICS[column].unit if column in METRICS else "", table[column]
    title = f"{column} ({unit})" if unit else column.removeprefix("parameters.")
    if not pd.api.types.is_numeric_dtype(values):
        return axis(title, type="category")
    if not (column != "seed" and values.min() > 0 and values.max() > 20 * values.min()):
        return axis(title)
    decades = math.ceil(math.log10(values.max() / values.min()))
    return axis(title, type="log", dtick="D2" if decades < 3 else -(-decades // 6), tickformat="~g")


def limit_lines(requirements: list[Requirement], along: str) -> list[dict[str, Any]]:
    values = sorted({x for each in requirements for x in (each.limits.min, each.limits.max) if x is not None})
    return [plotly_data.level(value, f"limit, {value:g}", along) for value in values]


def _limits(results: BatchResults, metric: str, along: str) -> list[dict[str, Any]]:
    return limit_lines([check.requirement for check in results.checks if check.requirement.name == metric], along)


def _distributions(results: BatchResults, groups: Groups, leading: str) -> Iterator[Figure]:
    required = [check.requirement.name for check in results.checks if check.requirement.kind != "signal"]
    names = dict.fromkeys([leading, *required, "rms_error_steady", "torque_rate_steady", "thrust_rate_steady"])
    for metric in [name for name in names if name in results.table][:MAX_DISTRIBUTIONS]:
        yield distribution(groups, metric, scale(results.table, metric), _limits(results, metric, "x"))


def distribution(groups: Groups, metric: str, across: dict[str, Any], limits: list[dict[str, Any]]) -> Figure:
    """A flight that did not finish has no value, so its variant's curve stops short of 100%."""
    lines = []
    for name, rows, ink in groups:
        values = np.sort(rows[metric].dropna().to_numpy(float))
        steps, shares = np.append(values[:1], values), np.arange(len(values) + 1.0)[: 2 * len(values)] / len(rows)
        lines.append(plotly_data.line(steps, shares, name, ink, MAX_DOTS // len(groups) + 4, shape="hv", width=2))
    share = axis("share of cases below", tickformat=".0%", range=[0, 1.02])
    return figure(metric, lines, across, share, shapes=limits)


def _dots(results: BatchResults, groups: Groups, across: str, metric: str, title: str) -> Figure:
    """A scatter plot. With many cases it shows the worst, and an even sample of the rest."""
    lines, most = [], max(20, MAX_DOTS // len(groups))
    for name, rows, ink in groups:
        rows = rows.dropna(subset=[across, metric])
        if len(rows) > most:
            rows = rows.loc[rows[metric].nlargest(most // 10).index.union(rows.index[:: len(rows) // most + 1])]
        x = (
            packed(rows[across])
            if pd.api.types.is_numeric_dtype(rows[across])
            else [label(x)[:40] for x in rows[across]]
        )
        crowded = len(rows) > 100
        marker = {"color": ink, "size": 4 if crowded else 8, "opacity": 0.5 if crowded else 0.8}
        hover = {"customdata": rows["case"].tolist(), "hovertemplate": "case %{customdata}: %{x}, %{y:.4g}"}
        lines.append(
            {"x": x, "y": packed(rows[metric]), "name": label(name), "mode": "markers", "marker": marker} | hover
        )
    scales = (scale(results.table, column) for column in (across, metric))
    return figure(title, lines, *scales, shapes=_limits(results, metric, "y"))


def _share(found: Influence | None) -> float:
    return found.share if found else 0.0


def _in_words(found: Influence | None) -> str:
    if found is None:
        return "too few cases to tell"
    return {1: "raises it", -1: "lowers it", 0: "" if found.share > 0.01 else "no effect seen"}[found.direction]


def _influences(results: BatchResults, groups: Groups, metric: str) -> Iterator[Figure]:
    keys = [key for key in results.plan.keys if key != "seed" and results.table[key].nunique() > 1]
    if not keys:
        return
    bars, keys = influence_bars(groups, keys, metric)
    yield bars | {"wide": True}
    for key in keys[:MAX_KEYS]:
        yield _dots(results, groups, key, metric, key)


def influence_bars(groups: Groups, keys: list[str], metric: str) -> tuple[Figure, list[str]]:
    """Also gives the keys in the figure's order, with the one that matters most first."""
    found = {name: {key: influence(rows[key], rows[metric]) for key in keys} for name, rows, _ in groups}
    keys = sorted(keys, key=lambda key: -max(_share(shares[key]) for shares in found.values()))
    bars = [
        {
            "type": "bar",
            "orientation": "h",
            "name": label(name),
            "y": [label(key.removeprefix("parameters.")) for key in keys],
            "x": [_share(found[name][key]) for key in keys],
            "text": [_in_words(found[name][key]) for key in keys],
            "textposition": "outside",
            "marker": {"color": ink},
        }
        for name, _, ink in groups
    ]
    share = axis(f"share of the variance of {metric} that the key explains alone", tickformat=".0%", range=[0, 1.1])
    height = min(900, 120 + len(keys) * (14 + 16 * len(groups)))
    return figure(f"What moves {metric}", bars, share, axis("", autorange="reversed"), height=height), keys
