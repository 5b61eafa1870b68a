"""Plotly figures as plain data, small enough to put in a page. Plotly's Python package is not imported."""

import base64
import html
from typing import Any

import numpy as np

from pycosim.base.arrays import Array, downsample_indices

Figure = dict[str, Any]
Line = dict[str, Any]

POINTS = 2500  # the most points of one line
PAGE_POINTS = 150_000  # the most of all the lines of a page, which come to about 1.6 MB


def label(text: object) -> str:
    """Escape users' text, since Plotly reads HTML tags in names."""
    return html.escape(str(text), quote=False)


def packed(values: Any) -> dict[str, str]:
    """Single precision, in base 64. Values too large for it are left out of the plot."""
    with np.errstate(all="ignore"):
        numbers = np.asarray(values, dtype="<f4")
    return {
        "dtype": "f4",
        "bdata": base64.b64encode(np.where(np.isfinite(numbers), numbers, np.nan).tobytes()).decode(),
    }


def line(time: Array, values: Array, name: str, ink: str, points: int = POINTS, **style: Any) -> Line:
    kept = downsample_indices(values, points)
    pen = {"color": ink, "width": 1.5} | style
    return {"x": packed(time[kept]), "y": packed(values[kept]), "name": label(name), "mode": "lines", "line": pen}


def axis(title: str, **options: Any) -> dict[str, Any]:
    return {"title": {"text": label(title)}, "gridcolor": "#e8e8e8", "zeroline": False, "automargin": True} | options


def level(value: float, name: str, along: str = "y") -> dict[str, Any]:
    """A dashed line across a figure, at a value of one axis."""
    across = "x" if along == "y" else "y"
    place = {f"{across}ref": "paper", f"{across}0": 0, f"{across}1": 1, f"{along}0": value, f"{along}1": value}
    pen = {"color": "#333", "width": 1, "dash": "dash"}
    return {"type": "line", "line": pen, "name": label(name), "showlegend": True} | place


def figure(title: str, lines: list[Line], x: dict[str, Any], y: dict[str, Any], **layout: Any) -> Figure:
    legend = {"orientation": "h", "yanchor": "bottom", "y": 1.01, "x": 0}
    frame = {"margin": {"l": 10, "r": 35, "t": 30, "b": 10}, "height": 340, "legend": legend, "showlegend": True}
    return {"title": title, "data": lines, "layout": frame | {"xaxis": x, "yaxis": y} | layout}
