"""report.html of tuning."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from pycosim.config.schema.requirements import Requirement
from pycosim.methods.metrics import METRICS
from pycosim.report import charts, margin_verdict, tune_verdict
from pycosim.report.batch_page import Groups, distribution, influence_bars, limit_lines, scale
from pycosim.report.page import save_page
from pycosim.report.plotly_data import Figure, Line, axis, figure, label, packed
from pycosim.tuning.results import TuneResults
from pycosim.tuning.variant_result import VariantResult

MAX_DISTRIBUTIONS = 3

# By a candidate's outcome. Later ones are drawn on top.
_MARKERS: dict[str, dict[str, Any]] = {
    "stopped early": {"symbol": "circle-open", "color": "#888"},
    "misses": {"symbol": "x-thin-open", "color": "#D55E00"},
    "lacks margins": {"symbol": "triangle-up-open", "color": "#CC79A7", "size": 9},
    "within the limits": {"symbol": "circle", "color": "#0072B2"},
    "failed its validation": {"symbol": "x", "color": "#D55E00", "size": 11},
    "untuned": {"symbol": "diamond", "color": "#000", "size": 12},
    "closest": {"symbol": "star", "color": "#E69F00", "size": 17, "line": {"width": 1, "color": "#000"}},
    "chosen": {"symbol": "star", "color": "#009E73", "size": 17, "line": {"width": 1, "color": "#000"}},
}


def save_tune_page(results: TuneResults, path: Path) -> None:
    variants = list(results.variants.values())
    groups = [(result.variant.name, result.vehicles, charts.colour(place)) for place, result in enumerate(variants)]
    columns, rows = tune_verdict.overview(results)
    save_page(
        "tune.html",
        path,
        name=results.study.plan.name,
        description=results.study.spec.description,
        headline=tune_verdict.headline(results),
        remarks=tune_verdict.remarks(results),
        columns=columns,
        rows=rows,
        candidates=[each for result in variants for each in _candidates(result)],
        distributions=list(_distributions(results, groups)),
        margin_columns=margin_verdict.COLUMNS.values(),
        margins=tune_verdict.margin_rows(results, list(margin_verdict.COLUMNS)),
        influences=list(_influences(results, groups)),
        worst_cases=list(tune_verdict.hardest(results)),
        warnings=results.warnings,
    )


def _leading(result: VariantResult) -> Requirement:
    return min(result.variant.requirements, key=lambda requirement: requirement.kind != "metric")


def _candidates(result: VariantResult) -> Iterator[Figure]:
    name, error, effort = result.variant.name, _leading(result), METRICS[result.bench.study.spec.tune.minimize]
    rows = result.candidates.replace(math.inf, math.nan)
    if len(shown := rows.dropna(subset=[error.name, "effort"])):
        across = _wide(
            shown[error.name], f"worst {error.name}", METRICS[error.name].unit if error.name in METRICS else ""
        )
        up = _wide(shown["effort"], effort.name, effort.unit)
        dots = _dots(result, shown, error.name, "effort")
        yield figure(f"{name}: effort against error", dots, across, up, shapes=limit_lines([error], "x"), height=400)
    first, *others = result.variant.varied.ranges
    axes = [_axis(each.key, each.logarithmic) for each in (first, *others[:1])] + [
        _wide(rows["effort"], effort.name, effort.unit)
    ]
    dots = _dots(result, rows, first.key, others[0].key if others else "effort")
    yield figure(f"{name}: where the candidates lie", dots, *axes[:2], height=400)


def _axis(title: str, logarithmic: bool, decades: float = 1) -> dict[str, Any]:
    ticks = "D2" if decades < 3 else math.ceil(decades / 6)
    return axis(title, type="log", dtick=ticks, tickformat="~g") if logarithmic else axis(title)


def _wide(values: pd.Series, title: str, unit: str) -> dict[str, Any]:
    decades = math.log10(values.max() / values.min()) if values.min() > 0 else 0
    return _axis(f"{title} ({unit})" if unit else title, decades > 0.7, decades)


def _dots(result: VariantResult, table: pd.DataFrame, across: str, up: str) -> list[Line]:
    lines = []
    for outcome, marker in _MARKERS.items():
        if len(rows := table[table["outcome"] == outcome].dropna(subset=[across, up])):
            keys = [*result.values, "effort", "flights"]
            notes = [
                "<br>".join(label(f"{key} = {row[key]}") for key in keys)
                for _, row in rows.round({"effort": 3}).iterrows()
            ]
            lines.append(
                {"x": packed(rows[across]), "y": packed(rows[up]), "name": outcome, "mode": "markers"}
                | {"marker": {"size": 7} | marker, "text": notes, "hovertemplate": "%{text}"}
            )
    return lines


def _distributions(results: TuneResults, groups: Groups) -> Iterator[Figure]:
    required = [each for result in results.variants.values() for each in result.variant.requirements]
    columns = [column for each in required for column in each.columns]
    for column in dict.fromkeys([*list(dict.fromkeys(columns))[:MAX_DISTRIBUTIONS], results.study.spec.tune.minimize]):
        if having := [group for group in groups if column in group[1] and group[1][column].notna().any()]:
            limits = limit_lines([each for each in required if column in each.columns], "x")
            yield distribution(having, column, scale(results.vehicles, column), limits)


def _influences(results: TuneResults, groups: Groups) -> Iterator[Figure]:
    first = next(iter(results.variants.values()))
    keys = [key for key in first.fleet_keys if results.vehicles[key].nunique() > 1]
    column = _leading(first).columns[-1]
    if keys and (having := [group for group in groups if column in group[1] and group[1][column].notna().any()]):
        yield influence_bars(having, keys, column)[0] | {"wide": True}
