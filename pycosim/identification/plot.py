"""Plot the predicted and the measured motion."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import uniform_filter1d

from pycosim.identification.prediction import AXES, Prediction

MAX_PIECES = 3
CLOSE_UP = 4.0  # s
_LINES = {
    "measured": {"color": "0.6", "linewidth": 2.0},
    "given": {"color": "#E69F00", "linewidth": 0.8, "linestyle": "--"},
    "identified": {"color": "#0072B2", "linewidth": 1.0},
}


def draw(predictions: Sequence[Prediction], title: str) -> Figure:
    """Two rows for each piece: all of its specific force, and the liveliest seconds of its angular acceleration."""
    shown = predictions[:MAX_PIECES]
    figure = Figure(figsize=(15, 0.9 + 4.4 * len(shown)), layout="constrained")
    grid = figure.subplots(2 * len(shown), 3, squeeze=False).reshape(-1, 6)
    for panels, prediction in zip(grid, shown, strict=True):
        piece, series = prediction.piece, {"measured": prediction.measured, **prediction.by_airframe}
        time = piece.time[piece.usable]
        breaks = np.flatnonzero(np.diff(time) > 1.5 * piece.step) + 1  # no line across what was dropped
        for j, panel in enumerate(panels):
            for name, style in _LINES.items():
                panel.plot(*(np.insert(x, breaks, np.nan) for x in (time, series[name][:, j])), label=name, **style)
            panel.margins(x=0)
            if j >= 3:
                middle = time[uniform_filter1d(prediction.measured[:, j] ** 2, round(CLOSE_UP / piece.step)).argmax()]
                start = max(min(middle - CLOSE_UP / 2, time[-1] - CLOSE_UP), time[0])
                panel.set_xlim(start, min(start + CLOSE_UP, time[-1]))
                panel.set_xlabel("time in the log (s)")
            both = np.append(prediction.measured[:, j], series["identified"][:, j])  # the given may be far off
            room = 0.25 * np.ptp(both) + 1e-3
            panel.set_ylim(both.min() - room, both.max() + room)
            panel.set_ylabel(f"body {AXES[j]} (m/s²)" if j < 3 else f"{AXES[j]} (rad/s²)")
            panel.grid(alpha=0.25)
            panel.spines[["top", "right"]].set_visible(False)
        name = f"{piece.path.parent.name}/{piece.path.name}".lstrip("/").encode(errors="replace").decode()
        panels[0].set_title(name, loc="left", fontsize="medium", parse_math=False)
    figure.suptitle(
        title + (f" (the first {len(shown)} of {len(predictions)} pieces)" * (len(predictions) > len(shown)))
    )
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure
