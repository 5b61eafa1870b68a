"""Simulating one wired system, which both designing and flying do.

Some FMUs crash when they are unloaded. So a simulation is left open on the caller's `teardown` until the next one
begins, and the caller can save its results first. Without a `teardown` it is closed at once.
"""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace

from pycosim.assembly.flight import WiredFlight
from pycosim.base.progress import Meter
from pycosim.config.variants import FlightVariant, Variant
from pycosim.cosim import Failure, Simulation, System, Trace
from pycosim.cosim.trace import Interrupted
from pycosim.runs.recording import Layout, Recording, provenance
from pycosim.runs.statistics import FlightStatistics


class FlightFailed(Exception):
    """A flight that had to come first, such as a training flight, did not finish."""

    def __init__(self, recording: Recording, failure: Failure) -> None:
        self.recording = replace(recording, trace=replace(recording.trace, failure=failure))


class RunInterrupted(KeyboardInterrupt):
    """Ctrl-C, with the recording so far."""

    def __init__(self, recording: Recording) -> None:
        self.recording = recording


def trace_of(system: System, meter: Meter, teardown: ExitStack | None) -> Trace:
    with ExitStack() as at_once:
        (stack := teardown or at_once).close()
        simulation = stack.enter_context(Simulation(system))
        meter(0.0)
        return simulation.run(meter)


def record_system(variant: Variant, system: System, meter: Meter, teardown: ExitStack | None) -> Recording:
    layout = Layout.of(system)
    details = provenance(variant, layout)
    return _recorded(system, meter, teardown, lambda trace: Recording(variant, trace, layout, details))


def record_flight(variant: FlightVariant, flight: WiredFlight, meter: Meter, teardown: ExitStack | None) -> Recording:
    layout, statistics = Layout.of(flight.system), FlightStatistics(variant, flight)
    details = provenance(variant, layout)
    if not variant.brings("controller"):
        details["gains"] = {name: gains.tolist() for name, gains in vars(flight.controller.gains).items()}

    def recording(trace: Trace) -> Recording:
        return Recording(variant, trace, layout, details, statistics, flight.record)

    return _recorded(statistics.observing(flight.system), meter, teardown, recording)


def _recorded(
    system: System, meter: Meter, teardown: ExitStack | None, recording: Callable[[Trace], Recording]
) -> Recording:
    try:
        return recording(trace_of(system, meter, teardown))
    except Interrupted as stop:
        raise RunInterrupted(recording(stop.trace)) from None
