"""What the figures of a run show. `images` draws them with Matplotlib, and `run_page` with Plotly."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pycosim.base.arrays import Array, downsample_indices
from pycosim.config.variants import FlightVariant
from pycosim.methods.quantities import QUANTITIES, Plot
from pycosim.runs.judge import Outcome
from pycosim.runs.results import Results
from pycosim.runs.statistics import POINTS, FlightStatistics

# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#CC79A7", "#009E73", "#D55E00", "#56B4E9", "#000000")
RATE_SPAN = 3e4  # the most that a rate's axis shows below its peak
MAX_SIGNALS = 12


class Curve(NamedTuple):
    name: str
    colour: str
    time: Array
    values: Array  # or strings
    dotted: bool = False


@dataclass
class Chart:
    """Curves against time."""

    title: str
    label: str
    curves: list[Curve]
    log: bool = False
    limits: tuple[float | None, float | None] = (None, None)
    levels: dict[str, float] = field(default_factory=dict)  # horizontal lines, by their names


class PlottedFlight(NamedTuple):
    name: str
    colour: str
    outcome: Outcome
    variant: FlightVariant
    statistics: FlightStatistics


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def _plottable(results: Results) -> Iterator[tuple[str, str, Outcome]]:
    for number, (name, outcome) in enumerate(results.outcomes.items()):
        if len(outcome.recording.trace.time) > 1:
            yield name, colour(number), outcome


def flights_of(results: Results) -> list[PlottedFlight]:
    return [
        PlottedFlight(name, ink, outcome, variant, statistics)
        for name, ink, outcome in _plottable(results)
        if isinstance(variant := outcome.recording.variant, FlightVariant)
        and (statistics := outcome.recording.statistics)
    ]


def flight_charts(flights: list[PlottedFlight]) -> dict[str, Chart]:
    """A chart for each plotted quantity that some flight has, by the quantity's name."""
    charts = {}
    for name, quantity in QUANTITIES.items():
        if quantity.plot and (having := [flight for flight in flights if name in flight.statistics.tallies]):
            charts[name] = _chart(quantity.plot, [Curve(_label(f), f.colour, *f.statistics.line(name)) for f in having])
    charts.pop("online_gate", None)  # it goes into the gate's chart
    for name, ink, outcome, variant, statistics in flights:
        charts["error"].levels[f"tolerance ({variant.spec.tolerance:g} m)"] = variant.spec.tolerance
        if outcome.account and (envelope := outcome.account.certificate.envelope) is not None:
            end = outcome.account.withdrawn_at or outcome.recording.trace.time[-1]
            times, bounds = envelope[envelope[:, 0] <= end].T
            charts["error"].curves.append(Curve(f"{name}, certified envelope", ink, times, bounds, dotted=True))
        if "online_gate_mean_steady" in outcome.metrics:
            charts["gate"].curves.append(Curve(f"{name}, online gate", ink, *statistics.line("online_gate"), True))
    return charts


def _label(flight: PlottedFlight) -> str:
    metrics = flight.outcome.metrics
    note = f"×{metrics['trans_scale']:g}" if metrics else flight.outcome.status
    return f"{flight.name} ({note})"


def _chart(plot: Plot, curves: list[Curve]) -> Chart:
    values = np.concatenate([curve.values for curve in curves])
    values = values[np.isfinite(values)]
    if plot.axis == "rate" and (peak := values.max(initial=0)) > 0:
        # The rates at the start are a hundred times the steady ones, which fall to zero in a still hover.
        return Chart(plot.title, plot.label, curves, True, (max(values.min(), peak / RATE_SPAN) / 1.3, peak * 1.3))
    return Chart(plot.title, plot.label, curves, limits=(0, 1.05 if plot.axis == "share" else None))


def signal_charts(results: Results) -> tuple[list[Chart], int]:
    """Charts of the first signals of the variants that are not flights, and their total number of signals."""
    traces = [(name, ink, o.recording.trace) for name, ink, o in _plottable(results) if not o.recording.statistics]
    signals = list(dict.fromkeys(signal for *_, trace in traces for signal in trace.names))
    charts = [Chart(signal, signal, []) for signal in signals[:MAX_SIGNALS]]
    for name, ink, trace in traces:
        for chart in (chart for chart in charts if chart.title in trace):
            kept = downsample_indices(numbers := trace[chart.title], POINTS)
            texts = trace.texts.get(chart.title)
            # The last values of a run that diverged may be too large to draw.
            values = np.array(texts) if texts else np.where(np.abs(numbers) < 1e300, numbers, np.nan)
            chart.curves.append(Curve(name, ink, trace.time[kept], values[kept]))
    return charts, len(signals)
