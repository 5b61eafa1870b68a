"""report.html of a run."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pycosim.base.arrays import Array
from pycosim.report import plots, verdict
from pycosim.report.page import save_page
from pycosim.report.plots import Figure, axis, figure, label, packed
from pycosim.report.verdict import Said
from pycosim.runs.digest import RATE_WINDOW
from pycosim.runs.outcome import Outcome
from pycosim.runs.results import Results

MAX_SIGNALS = 12
MAX_DIAGRAMS = 8
LINES_PER_VARIANT = 8

Series = list[tuple[str, Outcome, str]]  # each variant's name, outcome and colour


def save_run_page(results: Results, path: Path) -> None:
    everyone = [(name, outcome, plots.colour(i)) for i, (name, outcome) in enumerate(results.outcomes.items())]
    everyone = [entry for entry in everyone if len(entry[1].trace.time) > 1]
    flights = [entry for entry in everyone if entry[1].tolerance is not None]
    systems = [entry for entry in everyone if entry[1].tolerance is None]
    points = min(plots.POINTS, plots.PAGE_POINTS // (LINES_PER_VARIANT * max(len(everyone), 1)))
    with np.errstate(all="ignore"):
        figures = [*_flight_figures(flights, points), *_signal_figures(systems, points)]
    certificates = {name: outcome.certificate for name, outcome in results.outcomes.items() if outcome.certificate}
    save_page(
        "run.html",
        path,
        name=results.scenario.path.stem,
        headline=_headline(results),
        remarks=[*map(verdict.requirement_line, results.checks), *verdict.remarks(results)],
        columns=list(results.outcomes),
        rows=verdict.comparison(results),
        figures=[figure for figure in figures if figure["data"]],
        certificates=[(verdict.certificate_line(name, c), c) for name, c in certificates.items()],
        diagrams=_diagrams(results),
        fmus={fmu["sha256"]: fmu for outcome in results.outcomes.values() for fmu in outcome.details["fmus"].values()},
        warnings=results.warnings,
    )


def _headline(results: Results) -> Said:
    unfinished = [name for name, outcome in results.outcomes.items() if outcome.status != "ok"]
    failed, gentlest = sum(not check.passed for check in results.checks), verdict.gentlest(results)
    faults = [f"{', '.join(unfinished)} did not finish"] * bool(unfinished)
    faults += [f"{failed} of {len(results.checks)} requirements failed"] * bool(failed)
    if faults:
        return Said(f"FAILED: {', and '.join(faults)}. {gentlest.text if gentlest else ''}", "bad")
    gentlest = gentlest or Said("Verdict: every variant ran to its end.")
    return gentlest._replace(tone="good") if gentlest.tone == "plain" else gentlest


def _flight_figures(flights: Series, points: int) -> Iterator[Figure]:
    def against_time(title: str, unit: str, name: str, **scale: Any) -> Figure:
        having = [entry for entry in flights if entry[1].digest and name in entry[1].digest.whole]
        lines = [plots.line(*outcome.line(name), variant, ink, points) for variant, outcome, ink in having]
        return figure(title, lines, axis("time (s)"), axis(unit, **scale or {"rangemode": "tozero"}), hovermode="x")

    if not (digests := [outcome.digest for _, outcome, _ in flights if outcome.digest]):
        return
    error = against_time("Position error", "‖p − p_d‖ (m)", "error")
    for name, outcome, ink in flights:
        if outcome.envelope is not None and outcome.certificate:
            times, bounds = outcome.envelope[
                outcome.envelope[:, 0] <= (outcome.certificate["withdrawn_at"] or np.inf)
            ].T
            error["data"].append(plots.line(times, bounds, f"{name}, certified envelope", ink, points, dash="dot"))
    tolerances = sorted({outcome.tolerance or 0.0 for _, outcome, _ in flights})
    error["layout"]["shapes"] = [plots.level(value, f"tolerance, {value:g} m") for value in tolerances]
    yield error | {"wide": True}
    yield _paths(flights, points // 3) | {"wide": True}
    for name, unit in (("thrust", "N/s"), ("torque", "N·m/s")):
        rates = np.concatenate([digest.line(f"{name}_rate")[1] for digest in digests])
        span = np.log10(plots.rate_limits(rates.min(), rates.max()))
        scale = (
            {"type": "log", "tickformat": "~g", "dtick": 1, "range": span.tolist()} if np.isfinite(span).all() else {}
        )
        title = f"Rate of the {name} command, RMS over {RATE_WINDOW:g} s"
        yield against_time(title, unit, f"{name}_rate", **scale)
    yield against_time("The GP's gate", "gate", "gate", range=[0, 1.05])
    yield against_time("The GP's uncertainty", "ρ = ‖σ‖", "rho")
    if any(digest.whole["trans_scale"].least < digest.whole["trans_scale"].most for digest in digests):
        yield against_time("The gains in flight", "trans_scale", "trans_scale")
    yield against_time("Wind speed", "m/s", "wind")


def _paths(flights: Series, points: int) -> Figure:
    def path(positions: Array, name: str, **pen: Any) -> plots.Line:
        north, east, down = positions[:: -(-len(positions) // points)].T
        place = {"x": packed(east), "y": packed(north), "z": packed(-down)}
        return {"type": "scatter3d", "mode": "lines", "name": label(name), "line": {"width": 3} | pen} | place

    paths = [(name, ink, *outcome.digest.paths) for name, outcome, ink in flights if outcome.digest]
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


def _signal_figures(systems: Series, points: int) -> Iterator[Figure]:
    names = dict.fromkeys(name for _, o, _ in systems for name in o.trace.names if name not in o.trace.texts)
    for name in list(names)[:MAX_SIGNALS]:
        lines = [plots.line(o.trace.time, o.trace[name], v, ink, points) for v, o, ink in systems if name in o.trace]
        yield figure(name, lines, axis("time (s)"), axis(""), height=260)


def _diagrams(results: Results) -> list[dict[str, Any]]:
    """An N² chart for each distinct wiring, with the variants that have it."""
    diagrams: dict[str, dict[str, Any]] = {}
    for name, outcome in results.outcomes.items():
        slaves = [source for source, target in outcome.wiring if source == target]
        diagram = diagrams.setdefault(repr(outcome.wiring), {"variants": [], "slaves": slaves, "wires": outcome.wiring})
        diagram["variants"].append(name)
    return list(diagrams.values())[:MAX_DIAGRAMS]
