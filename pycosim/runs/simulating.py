"""Simulating one wired system, which both designing and flying do.

Some FMUs crash when they are unloaded. So a simulation is left open on the caller's `teardown` until the next one
begins, and the caller can save its results first. Without a `teardown` it is closed at once.
"""

from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from pycosim.assembly.flight import WiredFlight
from pycosim.base.arrays import Array
from pycosim.base.progress import Meter
from pycosim.config.variants import FlightVariant, Variant
from pycosim.cosim import Failure, Simulation, System, Trace
from pycosim.cosim.trace import Interrupted
from pycosim.runs.recording import Layout, Recording, provenance
from pycosim.runs.statistics import FlightStatistics
from pycosim.runs.step_check import at_half_step


class FlightFailed(Exception):
    """A flight that had to come first, such as a training flight, did not finish."""

    def __init__(self, recording: Recording, failure: Failure) -> None:
        self.recording = replace(recording, trace=replace(recording.trace, failure=failure))


class RunInterrupted(KeyboardInterrupt):
    """Ctrl-C, with the recording so far."""

    def __init__(self, recording: Recording) -> None:
        super().__init__()  # else its message would be the whole recording
        self.recording = recording


def full_wrench(variant: FlightVariant) -> Array:
    """For the thrust and each torque alone, the amount that changes some rotor's thrust by all that it has at hover."""
    airframe = variant.plant.airframe
    return 1 / np.abs(airframe.unmixer / airframe.hover_thrusts[:, None]).max(axis=0)


def trace_of(system: System, meter: Meter, teardown: ExitStack | None) -> Trace:
    with ExitStack() as at_once:
        (stack := teardown or at_once).close()
        simulation = stack.enter_context(Simulation(system))
        meter(0.0)
        return simulation.run(meter)


def record(
    variant: Variant, wired: System | WiredFlight, meter: Meter, teardown: ExitStack | None, half_step: bool = False
) -> Recording:
    system = wired.system if isinstance(wired, WiredFlight) else wired
    system = at_half_step(system) if half_step else system
    layout, statistics, shown = Layout.of(system), None, None
    details = provenance(variant, layout)
    if isinstance(wired, WiredFlight) and isinstance(variant, FlightVariant):
        statistics, shown = FlightStatistics(variant, wired), wired.record
        system = statistics.listening_to(system)
        if not variant.brings("controller"):
            details["gains"] = {name: gains.tolist() for name, gains in vars(wired.controller.gains).items()}
    try:
        return Recording(variant, trace_of(system, meter, teardown), layout, details, statistics, shown)
    except Interrupted as stop:
        raise RunInterrupted(Recording(variant, stop.trace, layout, details, statistics, shown)) from None
