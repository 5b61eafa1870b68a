"""Figures after the paper's: the error, the rates of the command, and the gate."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from pycosim.base.arrays import thinned
from pycosim.base.files import atomic
from pycosim.report import plots
from pycosim.runs.digest import RATE_WINDOW
from pycosim.runs.outcome import Outcome
from pycosim.runs.results import Results

_STYLE = {
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.xmargin": 0,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "text.parse_math": False,  # a $ in a user's name is a dollar sign
}
MAX_PANELS = 12
POINTS = 12_000

Series = list[tuple[str, Outcome, str]]  # each variant's name, outcome and colour


def save_figures(results: Results, folder: Path) -> list[Path]:
    """Write the figures that these results have, and remove those of an earlier run that they do not."""
    everyone = [(name, outcome, plots.colour(i)) for i, (name, outcome) in enumerate(results.outcomes.items())]
    everyone = [entry for entry in everyone if len(entry[1].trace.time) > 1]
    flights = [entry for entry in everyone if entry[1].tolerance is not None]
    plans = {
        "error.png": (_error, flights),
        "rates.png": (_rates, flights),
        "gate.png": (_gate, [entry for entry in flights if "features" in entry[1].details]),
        "signals.png": (_signals, [entry for entry in everyone if entry[1].tolerance is None and entry[1].trace.names]),
    }
    with mpl.rc_context(_STYLE), np.errstate(all="ignore"):  # type: ignore[arg-type]
        for name, (draw, series) in plans.items():
            if series:
                with atomic(folder / name) as partial:
                    draw(series, results.scenario.path.stem).savefig(partial, dpi=130, pil_kwargs={"compress_level": 3})
            else:
                (folder / name).unlink(missing_ok=True)
    return [folder / name for name, (_, series) in plans.items() if series]


def _panels(title: str, *labels: str, height: float = 2.6) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(9, 1.2 + height * len(labels)))
    panels = list(figure.subplots(len(labels), sharex=True, squeeze=False)[:, 0])
    for panel, label in zip(panels, labels, strict=True):
        panel.set_ylabel(label)
    panels[0].set_title(title)
    panels[-1].set_xlabel("time (s)")
    return figure, panels


def _legend(figure: Figure, panel: Axes) -> Figure:
    artists = [*panel.lines, *panel.patches]
    labels = [str(artist.get_label()) for artist in artists]
    columns = max(1, len(labels)) if sum(len(label) + 8 for label in labels) <= 120 else 3
    figure.legend(artists, labels, loc="lower center", ncols=columns)
    # Margins in inches. A layout engine would measure every label, which doubles the time that a figure takes.
    below = 0.62 + 0.22 * math.ceil(len(labels) / columns)
    figure.set_figheight(height := figure.get_figheight() + below - 0.84)
    figure.subplots_adjust(left=0.09, right=0.975, top=1 - 0.32 / height, bottom=below / height, hspace=0.1)
    return figure


def _labelled(series: Series) -> Iterator[tuple[Outcome, dict[str, Any]]]:
    for name, outcome, colour in series:
        note = f"×{outcome.metrics['trans_scale']:g}" if outcome.metrics else outcome.status
        yield outcome, {"label": f"{name} ({note})", "color": colour}


def _error(series: Series, scenario: str) -> Figure:
    figure, (panel,) = _panels(f"{scenario}: position error", "‖p − p_d‖ (m)", height=3.0)
    for outcome, style in _labelled(series):
        panel.plot(*outcome.line("error"), **style)
        if outcome.envelope is not None and outcome.certificate:
            times, bounds = outcome.envelope.T
            end = outcome.certificate["withdrawn_at"] or outcome.trace.time[-1]
            label = f"{style['label'].rpartition(' (')[0]}, its envelope"
            panel.plot(times[times <= end], bounds[times <= end], color=style["color"], linestyle=":", label=label)
    for tolerance in sorted({outcome.tolerance or 0.0 for _, outcome, _ in series}):
        panel.axhline(tolerance, color="black", linestyle="--", linewidth=1, label=f"tolerance ({tolerance:g} m)")
    panel.set_ylim(bottom=0)
    return _legend(figure, panel)


def _rates(series: Series, scenario: str) -> Figure:
    title = f"{scenario}: how fast the command changes, as the RMS over {RATE_WINDOW:g} s"
    figure, panels = _panels(title, "|dT/dt| (N/s)", "‖dτ/dt‖ (N·m/s)")
    for outcome, style in _labelled(series):
        for panel, rate in zip(panels, ("thrust_rate", "torque_rate"), strict=True):
            panel.plot(*outcome.line(rate), **style)
    first = series[0][1]
    for panel in panels:
        # The first instants are a hundred times the steady rates, and in a still hover those fall to zero.
        if 0 < (peak := panel.dataLim.ymax) < np.inf:
            panel.set_yscale("log")
            panel.set_ylim(plots.rate_limits(panel.dataLim.ymin, peak))
            panel.yaxis.set_major_locator(LogLocator(subs=(1, 3), numticks=20))
            panel.yaxis.set_major_formatter("{x:g}")
            panel.minorticks_off()
        panel.axvspan(0, min(first.transient, panel.get_xlim()[1]), color="0.9", zorder=0, label="transient")
    return _legend(figure, panels[0])


def _gate(series: Series, scenario: str) -> Figure:
    title = f"{scenario}: the oracle's gate, its uncertainty, and the gains"
    figure, (gate, rho, gains) = _panels(title, "gate", "ρ = ‖σ‖", "trans_scale", height=1.7)
    for i, (name, outcome, colour) in enumerate(series):
        width = 3.5 if i < len(series) - 1 else 1.4  # variants with one model coincide
        gate.plot(*outcome.line("gate"), color=colour, linewidth=width, label=name)
        rho.plot(*outcome.line("rho"), color=colour, linewidth=width)
        gains.plot(*outcome.line("trans_scale"), color=colour, linewidth=width)
        if "online_gate_mean_steady" in outcome.metrics:
            gate.plot(*outcome.line("online_gate"), color=colour, linestyle=":", label=f"{name}, online gate")
    gate.set_ylim(0, 1.05)
    rho.set_ylim(bottom=0)
    gains.set_ylim(0, 1.1 * gains.get_ylim()[1])
    return _legend(figure, gate)


def _signals(series: Series, scenario: str) -> Figure:
    names = list(dict.fromkeys(name for _, outcome, _ in series for name in outcome.trace.names))
    some = f"the first {MAX_PANELS} of {len(names)} " if len(names) > MAX_PANELS else ""
    figure, panels = _panels(f"{scenario}: {some}recorded signals", *names[:MAX_PANELS], height=1.4)
    for variant, outcome, colour in series:
        for panel, name in zip(panels, names, strict=False):
            if name in outcome.trace:
                kept = thinned(outcome.trace[name], POINTS)
                numbers, texts = outcome.trace[name][kept], outcome.trace.texts.get(name)
                # The last of a run that diverged may be too large to draw.
                values = [texts[i] for i in kept] if texts else np.where(np.abs(numbers) < 1e300, numbers, np.nan)
                panel.plot(outcome.trace.time[kept], values, color=colour, label=variant)
    return _legend(figure, panels[0])
