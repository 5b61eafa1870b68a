"""A run's charts as PNG files, laid out like the paper's figures."""

import math
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from pycosim.base.files import atomic
from pycosim.base.output_folder import MARK
from pycosim.methods.quantities import RATE_WINDOW
from pycosim.report.charts import Chart, flight_charts, flights_of, signal_charts
from pycosim.runs.results import Results

STYLE = {
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # else every label is measured to find room
    "axes.xmargin": 0,
    "axes.ymargin": 0.08,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "text.parse_math": False,  # a $ in a user's name is a dollar sign
}


def save_figures(results: Results, folder: Path) -> list[Path]:
    """Write the figures that these results have."""
    with mpl.rc_context(STYLE), np.errstate(all="ignore"):  # type: ignore[arg-type]
        figures = _figures(results)
        for name, figure in figures.items():
            with atomic(folder / name) as scratch:
                figure.savefig(scratch, dpi=130, metadata={"Software": MARK}, pil_kwargs={"compress_level": 3})
    return [folder / name for name in figures]


def _figures(results: Results) -> dict[str, Figure]:
    figures, name, flights = {}, results.scenario.path.stem, flights_of(results)
    if charts := flight_charts(flights):
        figures["error.png"] = _figure(f"{name}: position error", [charts["error"]], 3.0)
        title = f"{name}: how fast the command changes, as the RMS over {RATE_WINDOW:g} s"
        rates = [charts["thrust_rate"], charts["torque_rate"]]
        figures["rates.png"] = _figure(title, rates, 2.6, transient=flights[0].variant.spec.transient)
    if charts := flight_charts([flight for flight in flights if {"gate", "rho"} <= flight.statistics.tallies.keys()]):
        title = f"{name}: the oracle's gate, its uncertainty, and the gains"
        figures["gate.png"] = _figure(title, [charts[key] for key in ("gate", "rho", "trans_scale")], 1.7, nested=True)
    signals, count = signal_charts(results)
    if signals:
        some = f"the first {len(signals)} of {count} " if count > len(signals) else ""
        figures["signals.png"] = _figure(f"{name}: {some}recorded signals", signals, 1.4)
    return figures


def _figure(title: str, charts: list[Chart], height: float, transient: float = 0.0, nested: bool = False) -> Figure:
    """A panel of this height, in inches, for each chart, and the first one's legend below them."""
    figure = Figure(figsize=(9, 1.2 + height * len(charts)))
    panels = list(figure.subplots(len(charts), sharex=True, squeeze=False)[:, 0])
    for panel, chart in zip(panels, charts, strict=True):
        _draw(panel, chart, nested)
        if transient:
            panel.axvspan(0, min(transient, panel.get_xlim()[1]), color="0.9", zorder=0, label="transient")
    panels[0].set_title(title)
    panels[-1].set_xlabel("time (s)")
    artists = [*panels[0].lines, *panels[0].patches]
    labels = [str(artist.get_label()) for artist in artists]
    columns = max(1, len(labels)) if sum(len(label) + 8 for label in labels) <= 120 else 3
    figure.legend(artists, labels, loc="lower center", ncols=columns)
    # Margins in inches. A layout engine would measure every label, which doubles the time that a figure takes.
    below = 0.62 + 0.22 * math.ceil(len(labels) / columns)
    figure.set_figheight(height := figure.get_figheight() + below - 0.84)
    figure.subplots_adjust(left=0.09, right=0.975, top=1 - 0.32 / height, bottom=below / height, hspace=0.1)
    return figure


def _draw(panel: Axes, chart: Chart, nested: bool) -> None:
    """With `nested`, all curves but the last are wider, so that curves which coincide can be seen."""
    wide = sum(not curve.dotted for curve in chart.curves) - 1 if nested else 0
    for number, curve in enumerate(chart.curves):
        style, width = ":" if curve.dotted else "-", 3.5 if number < wide else None
        panel.plot(curve.time, curve.values, style, color=curve.colour, linewidth=width, label=curve.name)
    for name, value in chart.levels.items():
        panel.axhline(value, color="black", linestyle="--", linewidth=1, label=name)
    if chart.log:
        panel.set_yscale("log")
        panel.yaxis.set_major_locator(LogLocator(subs=(1, 3), numticks=20))
        panel.yaxis.set_major_formatter("{x:g}")
        panel.minorticks_off()
    if chart.limits[0] == 0:
        panel.update_datalim([(0, 0)])  # so that the margin above a flat curve is a share of its height
        panel.autoscale_view()
    panel.set_ylim(*chart.limits)
    panel.set_ylabel(chart.label)
