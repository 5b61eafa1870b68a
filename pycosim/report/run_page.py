"""report.html of a run."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pycosim.base.arrays import Array
from pycosim.report import plotly_data, verdict
from pycosim.report.charts import Chart, PlottedFlight, flight_charts, flights_of, signal_charts
from pycosim.report.page import save_page
from pycosim.report.plotly_data import Figure, axis, figure, label, packed
from pycosim.report.verdict import Remark
from pycosim.runs.results import Results

MAX_DIAGRAMS = 8
LINES_PER_VARIANT = 8


def save_run_page(results: Results, path: Path) -> None:
    points = min(plotly_data.POINTS, plotly_data.PAGE_POINTS // (LINES_PER_VARIANT * max(len(results.outcomes), 1)))
    with np.errstate(all="ignore"):
        figures = list(_figures(results, points))
    outcomes = results.outcomes.items()
    save_page(
        "run.html",
        path,
        name=results.scenario.path.stem,
        headline=_headline(results),
        remarks=[*verdict.requirement_lines(results), *verdict.remarks(results)],
        columns=list(results.outcomes),
        rows=verdict.comparison(results),
        figures=figures,
        certificates=[(verdict.certificate_line(name, o.account), o.account) for name, o in outcomes if o.account],
        step_checks={name: outcome.step_check for name, outcome in outcomes if outcome.step_check},
        diagrams=_diagrams(results),
        fmus={fmu.sha256: fmu for _, outcome in outcomes for fmu in outcome.recording.layout.fmus.values()},
        warnings=results.warnings,
    )


def _headline(results: Results) -> Remark:
    unfinished = [name for name, outcome in results.outcomes.items() if outcome.status != "ok"]
    failed, gentlest = sum(not check.passed for _, check in results.checks), verdict.gentlest(results)
    faults = [f"{', '.join(unfinished)} did not finish"] * bool(unfinished)
    faults += [f"{failed} of {len(results.checks)} requirements failed"] * bool(failed)
    if faults:
        return Remark(f"FAILED: {', and '.join(faults)}. {gentlest.text if gentlest else ''}", "bad")
    gentlest = gentlest or Remark("Verdict: every variant ran to its end.")
    return gentlest._replace(tone="good") if gentlest.tone == "plain" else gentlest


def _figures(results: Results, points: int) -> Iterator[Figure]:
    flights = flights_of(results)
    if charts := flight_charts(flights):
        yield _against_time(charts.pop("error"), points) | {"wide": True}
        yield _paths(flights, points // 3) | {"wide": True}
        if not any(np.ptp(curve.values) for curve in charts["trans_scale"].curves):
            del charts["trans_scale"]  # the table gives gains that are constant
        yield from (_against_time(chart, points) for chart in charts.values())
    for chart in signal_charts(results)[0]:
        if all(curve.values.dtype == float for curve in chart.curves):
            yield _against_time(chart, points, height=260)


def _against_time(chart: Chart, points: int, **layout: Any) -> Figure:
    lines = [
        plotly_data.line(c.time, c.values, c.name, c.colour, points, dash="dot" if c.dotted else "solid")
        for c in chart.curves
    ]
    scale: dict[str, Any] = {"rangemode": "tozero"} if chart.limits[0] == 0 else {}
    if None not in chart.limits:
        limits = np.array(chart.limits)
        scale["range"] = (np.log10(limits) if chart.log else limits).tolist()
    if chart.log:
        scale |= {"type": "log", "tickformat": "~g", "dtick": 1}
    layout |= {"hovermode": "x", "shapes": [plotly_data.level(value, name) for name, value in chart.levels.items()]}
    return figure(chart.title, lines, axis("time (s)"), axis(chart.label, **scale), **layout)


def _paths(flights: list[PlottedFlight], points: int) -> Figure:
    def path(positions: Array, name: str, **pen: Any) -> plotly_data.Line:
        north, east, down = positions[:: -(-len(positions) // points)].T
        place = {"x": packed(east), "y": packed(north), "z": packed(-down)}
        return {"type": "scatter3d", "mode": "lines", "name": label(name), "line": {"width": 3} | pen} | place

    paths = [(flight.name, flight.colour, *flight.statistics.paths) for flight in flights]
    references = {wanted.tobytes(): (name, wanted) for name, _, wanted, _ in reversed(paths)}.values()
    lines = [
        path(wanted, "reference" + f" of {name}" * (len(references) > 1), color="#777", dash="dash")
        for name, wanted in references
    ]
    lines += [path(flown, name, color=ink) for name, ink, _, flown in paths]
    scene: dict[str, Any] = {
        f"{a}axis": {"title": {"text": f"{name} (m)"}} for a, name in zip("xyz", ("east", "north", "up"), strict=True)
    }
    # One scale on all axes, in a box whose longest side is the same for any path, so that the camera sees it whole.
    every = np.nan_to_num(np.vstack([part for *_, wanted, flown in paths for part in (wanted, flown)])).clip(-1e9, 1e9)
    places, ratios = (every[:, 1], every[:, 0], -every[:, 2]), {}
    longest = max(*map(np.ptp, places), 0.1)
    for name, values in zip("xyz", places, strict=True):
        middle, side = (values.max() + values.min()) / 2, 1.05 * max(np.ptp(values), longest / 4)
        scene[f"{name}axis"]["range"], ratios[name] = [middle - side / 2, middle + side / 2], 1.3 * side / longest
    view = {"aspectmode": "manual", "aspectratio": ratios, "camera": {"eye": {"x": 1.7, "y": -1.2, "z": 1.0}}}
    return figure("The path", lines, {}, {}, scene=scene | view, height=540)


def _diagrams(results: Results) -> list[dict[str, Any]]:
    """An N² chart for each distinct wiring, with the variants that have it."""
    diagrams: dict[str, dict[str, Any]] = {}
    for name, outcome in results.outcomes.items():
        parts = {"slaves": outcome.recording.layout.slaves, "wires": outcome.recording.layout.wires}
        diagrams.setdefault(repr(parts), parts | {"variants": []})["variants"].append(name)
    return list(diagrams.values())[:MAX_DIAGRAMS]
