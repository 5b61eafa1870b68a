"""Plot the predicted and the measured forces of the test flights."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pycosim.logs.scoring import AXES, Forecast

MAX_FLIGHTS = 6
MAX_POINTS = 4000  # in a panel


def draw(forecasts: Sequence[Forecast]) -> Figure:
    """A row for each flight, and a column for each axis that has labels."""
    shown = forecasts[:MAX_FLIGHTS]
    axes = [j for j in range(3) if any(np.isfinite(forecast.measured[0, j]) for forecast in shown)]
    figure = Figure(figsize=(6 * len(axes), 0.9 + 2.6 * len(shown)), layout="constrained")
    grid = figure.subplots(len(shown), len(axes), squeeze=False, sharex="row")
    for panels, forecast in zip(grid, shown, strict=True):
        for panel, j in zip(panels, axes, strict=True):
            _panel(panel, forecast, j)
        path = forecast.flight.path
        title = f"{path.parent.name}/{path.name}".lstrip("/").encode(errors="replace").decode()
        panels[0].set_title(title, loc="left", fontsize="medium", parse_math=False)
    for panel in grid[-1]:
        panel.set_xlabel("time in the log (s)")
    rest = f" (the first {len(shown)} of {len(forecasts)})" if len(forecasts) > len(shown) else ""
    figure.suptitle(f"What the nominal airframe lacks, on the test flights{rest}")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def _panel(panel: Axes, forecast: Forecast, j: int) -> None:
    windows, stride = forecast.flight.windows, 1 + len(forecast.measured) // MAX_POINTS
    series = (forecast.measured, forecast.means["gp"], forecast.bands["gp"], forecast.means["linear"])
    rows = np.column_stack([windows.middle, *(values[:, j] for values in series)])[::stride]
    breaks = np.flatnonzero(np.diff(rows[:, 0]) > 1.5 * stride * windows.length) + 1  # no line across what was dropped
    time, measured, gp, band, linear = np.insert(rows, breaks, np.nan, axis=0).T
    panel.plot(time, measured, ".", color="0.35", markersize=1.5, label="measured")
    panel.plot(time, gp, color="#0072B2", linewidth=1.3, label="gp")
    panel.fill_between(time, gp - band, gp + band, color="#0072B2", alpha=0.18, linewidth=0, label="its 95% band")
    panel.plot(time, linear, "--", color="#E69F00", linewidth=1.1, label="linear")
    panel.set_ylabel(f"body {AXES[j]} (m/s²)")
    panel.margins(x=0)
    panel.grid(alpha=0.25)
    panel.spines[["top", "right"]].set_visible(False)
