"""The Bode and Nyquist plots of each loop: as PNG files, and in report.html."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from pycosim.base.arrays import Array
from pycosim.base.files import atomic
from pycosim.base.output_folder import MARK
from pycosim.report import margin_verdict, plotly_data
from pycosim.report.charts import colour
from pycosim.report.images import STYLE
from pycosim.report.page import save_page
from pycosim.report.plotly_data import axis, figure, label, level, packed
from pycosim.runs.margin_results import MarginResults
from pycosim.stability.pulses import LOOPS

IMAGES = ("bode.png", "nyquist.png")
REAL, IMAGINARY = (-4.0, 1.5), (-2.5, 2.0)  # what a Nyquist plot shows
PHASES = (-360, 0)
_CIRCLE = np.exp(1j * np.linspace(0, 2 * np.pi, 100))


class _Curve(NamedTuple):
    name: str
    colour: str
    hertz: Array
    response: Array  # NaN where it is too faint to measure
    decibels: Array
    degrees: Array


def _curves(results: MarginResults, loop_name: str) -> Iterator[_Curve]:
    for number, (name, margins) in enumerate(results.variants.items()):
        if loop := margins.responses.get(loop_name):
            response = np.where(loop.measured, loop.response, np.nan)
            degrees = np.degrees(np.angle(-response)) - 180
            degrees[1:][np.abs(np.diff(degrees)) > 180] = np.nan  # no line across the plot where it wraps
            yield _Curve(name, colour(number), loop.hertz, response, 20 * np.log10(np.abs(response)), degrees)


def save_margin_images(results: MarginResults, folder: Path) -> tuple[str, ...]:
    """Gives the names of the files. There are none if no variant is stable."""
    if not any(margins.stable for margins in results.variants.values()):
        return ()
    with mpl.rc_context(STYLE):  # type: ignore[arg-type]
        bode, nyquist = Figure((13, 6), layout="constrained"), Figure((9, 8), layout="constrained")
        panels = zip(LOOPS, *bode.subplots(2, 4, sharex=True, sharey="row"), nyquist.subplots(2, 2).flat, strict=True)
        for loop, gain, phase, plane in panels:
            for curve in _curves(results, loop):
                gain.semilogx(curve.hertz, curve.decibels, color=curve.colour)
                phase.semilogx(curve.hertz, curve.degrees, color=curve.colour)
                plane.plot(curve.response.real, curve.response.imag, color=curve.colour)
            for panel, value in ((gain, 0), (phase, -180)):
                panel.axhline(value, color="black", linestyle="--", linewidth=1)
            gain.set(title=loop, ylabel="gain (dB)")
            phase.set(xlabel="frequency (Hz)", ylabel="phase (°)", ylim=PHASES, yticks=range(-360, 1, 90))
            phase.xaxis.set_major_formatter("{x:g}")
            gain.label_outer()
            phase.label_outer()
            plane.plot(_CIRCLE.real, _CIRCLE.imag, ":", color="0.5", linewidth=1)
            plane.plot(-1, 0, "k+", markersize=10)
            plane.set(title=loop, xlabel="real", ylabel="imaginary", xlim=REAL, ylim=IMAGINARY, aspect="equal")
        names = [curve.name for curve in _curves(results, LOOPS[0])]
        for file, image in zip(IMAGES, (bode, nyquist), strict=True):
            image.suptitle(f"{results.scenario.path.stem}: each loop, broken at the plant's input")
            image.legend(image.axes[0].lines[: len(names)], names, loc="outside lower center", ncols=6)
            with atomic(folder / file) as scratch:
                image.savefig(scratch, dpi=110, metadata={"Software": MARK}, pil_kwargs={"compress_level": 3})
    return IMAGES


def save_margin_page(results: MarginResults, path: Path) -> None:
    stable = sum(bool(margins.stable) for margins in results.variants.values())
    stride = 1 + stable * 12_000 // plotly_data.PAGE_POINTS
    save_page(
        "margins.html",
        path,
        name=f"{results.scenario.path.stem}: margins",
        headline=margin_verdict.headline(results),
        remarks=margin_verdict.remarks(results),
        columns=margin_verdict.COLUMNS.values(),
        rows=margin_verdict.rows(results),
        sections={loop: _figures(list(_curves(results, loop)), stride) for loop in LOOPS if stable},
        warnings=results.warnings,
    )


def _figures(curves: list[_Curve], stride: int) -> list[plotly_data.Figure]:
    def line(name: str, x: Array, y: Array, ink: str, **more: Any) -> plotly_data.Line:
        place = {"x": packed(x[::stride]), "y": packed(y[::stride]), "mode": "lines"}
        return place | {"name": label(name), "legendgroup": label(name), "line": {"color": ink, "width": 1.5}} | more

    bode = figure(
        "Bode plot",
        [line(c.name, c.hertz, c.decibels, c.colour, yaxis="y2") for c in curves]
        + [line(c.name, c.hertz, c.degrees, c.colour, showlegend=False) for c in curves],
        axis("frequency (Hz)", type="log", dtick=1),
        axis("phase (°)", domain=[0, 0.46], range=PHASES, dtick=90),
        yaxis2=axis("gain (dB)", domain=[0.54, 1]),
        shapes=[level(value, "") | {"yref": y, "showlegend": False} for value, y in ((0, "y2"), (-180, "y"))],
        height=440,
    )
    marks = [
        line("unit circle", _CIRCLE.real, _CIRCLE.imag, "#bbb", showlegend=False, hoverinfo="skip"),
        {"x": [-1], "y": [0], "name": "−1", "mode": "markers", "marker": {"symbol": "cross", "color": "black"}},
    ]
    hover = {"hovertemplate": "%{customdata:.3g} Hz"}
    nyquist = figure(
        "Nyquist plot",
        [
            line(c.name, c.response.real, c.response.imag, c.colour, customdata=packed(c.hertz[::stride]), **hover)
            for c in curves
        ]
        + marks,
        axis("real", range=REAL),
        axis("imaginary", range=IMAGINARY, scaleanchor="x"),
        height=440,
    )
    return [bode, nyquist]
