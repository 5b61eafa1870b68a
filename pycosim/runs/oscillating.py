"""Flying a flight, and finding out whether it ends in an oscillation of its own."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from pycosim.assembly.conditions import reference_of
from pycosim.assembly.flight import WiredFlight, build_flight
from pycosim.base.arrays import Array, Arrays
from pycosim.base.log import without_warnings
from pycosim.base.progress import Meter
from pycosim.config.variants import FlightVariant
from pycosim.cosim import Failure, Trace
from pycosim.cosim.system import Alteration
from pycosim.flight.feasibility import first_obstacle
from pycosim.flight.gains import Scales
from pycosim.runs.hovering import margins_at
from pycosim.runs.recording import Recording
from pycosim.runs.simulating import RunInterrupted, full_wrench, record, trace_of
from pycosim.runs.statistics import FlightStatistics
from pycosim.runs.step_check import at_half_step
from pycosim.stability.kicks import Fate, Trial, brief_trial, fate, forgotten, full_trial
from pycosim.stability.oscillation import Ending, Oscillation, suspects

KICK, KICK_LENGTH = 0.01, 0.02  # as a share of a rotor's thrust at hover, on each axis; s
# How long the command is held at a kick: in cycles, and at most in s. Saturated rotors would swallow the kick alone.
HOLD, LONGER_HOLDS = (0.5, 0.02), ((0.85, 0.04), (2.3, 0.06))
SATURATED = 0.05  # of the flight


def record_flight(
    variant: FlightVariant,
    scales: Scales,
    trained: Arrays,
    meter: Meter,
    teardown: ExitStack | None,
    half_step: bool = False,
    build: Callable[[], WiredFlight] | None = None,
) -> Recording:
    """Like `record`. If the flight may be oscillating, it is built and flown again, with a kick."""
    build = build or partial(build_flight, variant, scales, trained)
    recording = record(variant, build(), meter, teardown, half_step)
    if recording.status != "ok" or not (statistics := recording.statistics):
        return recording
    test = _KickTest(variant, scales, trained, build, meter, teardown, half_step, statistics, statistics.ending)
    try:
        with without_warnings():
            return replace(recording, oscillation=test.own_oscillation())
    except KeyboardInterrupt:  # the flight is whole, but cannot be judged
        failure = Failure("interrupted", variant.spec.duration, "by Ctrl-C, during the check for an oscillation")
        raise RunInterrupted(replace(recording, trace=replace(recording.trace, failure=failure))) from None


@dataclass(frozen=True)
class _KickTest:
    """A flight that has finished, and all that it takes to fly it again."""

    variant: FlightVariant
    scales: Scales
    trained: Arrays
    build: Callable[[], WiredFlight]
    meter: Meter
    teardown: ExitStack | None
    half_step: bool
    statistics: FlightStatistics
    ending: Ending

    def own_oscillation(self) -> Oscillation | None:
        if not (found := suspects(self.ending)) or self._cleared_early(found):
            return None
        largest, trial, step = found[0], full_trial(found[0], self.ending), self.ending.step
        if (difference := self._difference(trial, largest)) is None:
            return largest
        # A driven line in the velocity may be larger than an own one in the rates, or the other way round.
        others = [line for line in found if line.channels != largest.channels][:1]
        fates = {line: fate(line, difference, step) for line in (largest, *others)}
        for line, what in fates.items():
            if what == "lasting" and not self._saturated:
                return line

        # Noise or a path may pull a wide swing back to its old phase. And saturated rotors open the loop, so that
        # even a stable one may keep a kick.
        in_doubt = self._saturated or any(fates[line] == "fading" and line.dominates(self.ending) for line in fates)
        if in_doubt and self._hover_is_unstable():
            return largest
        if self._saturated and self._is_a_limit_cycle(largest, trial, fates[largest]):
            return largest
        return None

    def _is_a_limit_cycle(self, line: Oscillation, trial: Trial, first_fate: Fate) -> bool:
        """Of a loop that is stable for small motions, but swings against its rotors' limits."""
        variant = self.variant
        if not line.dominates(self.ending):
            return False
        if first_obstacle(reference_of(variant), variant.plant.airframe, variant.spec.duration, limit_demand=False):
            return False  # the path alone explains the saturation
        # Such a cycle may lock to the ticks, and so return to its phase after a short hold.
        differences = (self._difference(trial, line, hold) for hold in LONGER_HOLDS)
        fates = ("lasting" if x is None else fate(line, x, self.ending.step) for x in differences)
        return first_fate == "lasting" or "lasting" in fates

    @cached_property
    def _saturated(self) -> bool:
        return (self.statistics.metrics()["saturated_fraction"] or 0) > SATURATED

    def _cleared_early(self, found: list[Oscillation]) -> bool:
        """Whether a brief trial shows that all are driven. That needs a loop which is already as it is at the end."""
        spec = self.variant.spec
        if spec.oracle.learns_in_flight or self._saturated:
            return False
        changes = [self.statistics.withdrawn_at, *(time for event in spec.events for time in (event.at, event.until))]
        trial = brief_trial(found, self.ending, max(time or 0.0 for time in changes))
        difference = self._difference(trial, found[0]) if trial else None
        return difference is not None and all(forgotten(line, difference, self.ending.step) for line in found)

    def _hover_is_unstable(self) -> bool:
        if self.statistics.withdrawn_at is not None:  # the flight ended with other gains, and without its GP
            return False
        return margins_at(self.variant, self.scales, self.trained, self.meter, self.teardown).stable is False

    def _difference(self, trial: Trial, line: Oscillation, hold: tuple[float, float] = HOLD) -> Array | None:
        """What a kick changes in the motion. None if the kicked flight does not finish."""
        rows = (self.ending.time >= trial.kick_at) & (self.ending.time <= trial.until)
        time, motion = self.ending.time[rows], self.ending.motion[rows]
        kicked = np.full_like(motion, np.nan)

        def listen(chunk: Trace) -> None:
            _, wanted, given = np.intersect1d(time, chunk.time, assume_unique=True, return_indices=True)
            kicked[wanted] = np.hstack([chunk["state.omega"], chunk["state.v"] - chunk["reference.v"]])[given]

        system, (cycles, longest) = self.build().system, hold
        kicks = _kicks(self.variant, trial.kick_at, min(longest, cycles / line.hertz))
        system = replace(
            at_half_step(system) if self.half_step else system,
            duration=system.duration if rows[-1] else float(time[-1]),
            alterations=[*system.alterations, *kicks],
            record=["allocator.saturated"],
            streamed=["state.omega", "state.v", "reference.v"],
            listener=listen,
        )
        return None if trace_of(system, self.meter, self.teardown).failure else kicked - motion


def _kicks(variant: FlightVariant, at: float, hold: float) -> list[Alteration]:
    """They enter before the allocator. So an oracle takes them for a command, and learns nothing from them."""
    thrust, *torque = KICK * full_wrench(variant)
    tick = 1 / variant.spec.rate
    until, held_until = at + max(KICK_LENGTH, 2 * tick), at + tick + hold
    return [
        *(Alteration("freeze", f"allocator.{name}", at, held_until) for name in ("thrust", "torque")),
        Alteration("bias", "allocator.thrust", at, until, [thrust]),
        Alteration("bias", "allocator.torque", at, until, torque),
    ]
