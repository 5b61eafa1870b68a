"""The stability margins of a variant with a design, measured by flying it at a hover.

It flies once undisturbed, and then again with a small pulse on each loop. The differences are the responses, so the
start and any disturbance drop out, and no slave has to save its state.
"""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pycosim.assembly.hover import RECORD, build_hover, lasts
from pycosim.base.arrays import Array, Arrays
from pycosim.base.log import log
from pycosim.base.progress import Meter, Progress, Stage, silent
from pycosim.config.schema.requirements import MARGINS
from pycosim.config.variants import FlightVariant
from pycosim.cosim import Failure
from pycosim.flight.gains import Scales
from pycosim.runs.simulating import full_wrench, trace_of
from pycosim.stability.loop import Loop, LoopMargins
from pycosim.stability.pulses import LOOPS, PulseResponses, pulse

if TYPE_CHECKING:  # designing flies trials, which may need a hover
    from pycosim.runs.design import Design

MEASURING = Stage("measuring margins")
GOOD_ENOUGH = 0.05  # the relative error of a loop's response; 0.4 dB or 3°
USABLE = 0.15  # beyond this error the margins get a warning
WORTHLESS = 0.5  # and beyond this they meet no requirement
DEAF = 1e-4  # of the pulse: a response that stays below this is none
SHIFT = 0.006  # s by which the repeated pulses are later
LONG_WATCH = 30.0  # s, for a slow loop. Its pulse is smaller, since the vehicle strays further
WILD = 0.1  # of a rotor's thrust at hover: a response that ends as large as this has not died away


class Experiment(NamedTuple):
    size: float  # the pulse, as a share of a rotor's thrust at hover
    settle: float  # s before it
    watch: float  # s after it
    phases: int = 1  # each response is the mean of so many, whose pulses are `PHASE_STEP` apart


# Each is flown only if those before leave a doubt.
EXPERIMENTS = (
    Experiment(0.001, 3.0, 5.0),
    Experiment(0.0001, 3.0, 5.0),  # for soft gains, with which the vehicle strays too far to be linear
    Experiment(0.01, 8.0, 12.0),  # for a slow start, or noise
    Experiment(0.1, 8.0, 8.0),  # for a command in coarse steps
)
# An oracle that learns takes a point about every 50 ms, and its response to one pulse depends on when that comes.
WHILE_LEARNING, PHASE_STEP = (Experiment(0.003, 3.0, 5.0, phases=5),), 0.01


@dataclass(frozen=True)
class Margins:
    """An unstable hover has no margin, so each is 0. If a slave failed, nothing is known, and there are no `loops`."""

    stable: bool | None
    cause: str = ""  # why it is not stable
    responses: Mapping[str, Loop] = field(default_factory=dict)  # only if it is stable
    failure: Failure | None = None

    @property
    def loops(self) -> dict[str, LoopMargins]:
        return {n: self.responses[n].margins if self.stable else LoopMargins() for n in LOOPS if not self.failure}

    @property
    def error(self) -> float:
        """The relative error of the responses where they set a margin, as a repeated measurement shows it."""
        return max((loop.worst_error for loop in self.responses.values()), default=0.0)

    def least(self, margin: str) -> float:
        """Over the four loops. `margin` is one of `MARGINS`, such as `gain_db`."""
        return min((getattr(loop, margin) for loop in self.loops.values()), default=math.nan)

    @property
    def measured(self) -> dict[str, float]:
        """What requirements are judged by, and a batch's columns."""
        found = {"stable": float(bool(self.stable))}
        found |= {margin: self.least(margin) for margin in MARGINS if self.error <= WORTHLESS}
        return {} if self.failure else {f"margins.{name}": value for name, value in found.items()}

    def summary(self) -> dict[str, Any]:
        summary = {"stable": self.stable, "loops": {name: loop.summary() for name, loop in self.loops.items()}}
        if self.failure:
            return summary | {"error": {"time": self.failure.time, "cause": self.failure.cause}}
        return summary | ({"relative_error": self.error} if self.stable else {"cause": self.cause})


class _Stopped(Exception):
    """A hover has settled the matter before all were flown."""

    def __init__(self, margins: Margins, certain: bool = True) -> None:
        self.margins, self.certain = margins, certain


def margins_of(
    variant: FlightVariant, design: "Design", progress: Progress = silent, teardown: ExitStack | None = None
) -> Margins:
    """The design may be another variant's."""
    if design.made_on is not variant:
        variant = replace(variant, trained_with=design.beyond_the_analysis)
    for number, event in enumerate(variant.spec.events):
        if not lasts(event, variant.spec.duration):
            origin = variant.node.origin("events", number)
            log.warning("%s: the margins leave it out, since it is not in force as the flight ends", origin)
    scales = design.choice.scales(variant.spec.controller.scales)
    margins = margins_at(variant, scales, design.trained, partial(progress, MEASURING), teardown)
    if margins.error > USABLE:
        log.warning(
            "the margins are rough: two measurements of a loop differ by %.0f%%. Something in it is noisy, is not "
            "linear, as a command in coarse steps, or changes with time.",
            100 * margins.error,
        )
    return margins


def margins_at(
    variant: FlightVariant, scales: Scales, trained: Arrays, meter: Meter, teardown: ExitStack | None
) -> Margins:
    """It takes six hovers of 8 s: fewer if one of them is clearly unstable, and more if they leave a doubt."""
    rough: list[Margins] = []  # the stable results so far
    experiments = WHILE_LEARNING if variant.spec.oracle.learns_in_flight else EXPERIMENTS
    for experiment in experiments:
        try:
            responses = _responses(variant, scales, trained, experiment, meter, teardown)
            if responses.cut_short and experiment.phases == 1:
                longer = experiment._replace(size=experiment.size / 10, watch=LONG_WATCH)
                responses = _responses(variant, scales, trained, longer, meter, teardown)
            margins, certain = _interpreted(responses, last_try=experiment is experiments[-1])
        except _Stopped as stop:
            margins, certain = stop.margins, stop.certain
        if certain:
            break
        if margins.stable:
            rough.append(margins)
            margins = min(reversed(rough), key=lambda found: min(found.error, WORTHLESS))
            if len(rough) > 1 and experiment.size > experiments[0].size and margins.error < USABLE:
                break
    return margins


def _interpreted(responses: PulseResponses, last_try: bool) -> tuple[Margins, bool]:
    """Also says whether the answer is certain."""
    if (growth := responses.growth) and (growth.clear or not last_try):
        what = f"an oscillation at {growth.hertz:.2g} Hz" if growth.hertz else "a drift"
        fate = f"doubles every {math.log(2) / growth.rate:.2g} s" if growth.rate > 0.01 else "does not die away"
        return Margins(False, f"{what}, mostly in {growth.where}, {fate}"), growth.clear and responses.linear
    margins = Margins(True, responses=dict(zip(LOOPS, responses.loops(), strict=True)))
    return margins, margins.error <= GOOD_ENOUGH


def _responses(
    variant: FlightVariant,
    scales: Scales,
    trained: Arrays,
    experiment: Experiment,
    meter: Meter,
    teardown: ExitStack | None,
) -> PulseResponses:
    rate = variant.spec.rate
    first, count, shift = round(experiment.settle * rate), round(experiment.watch * rate), round(SHIFT * rate) | 1
    sizes, shape = experiment.size * full_wrench(variant), pulse(1 / rate)
    delays = [round(phase * PHASE_STEP * rate) for phase in range(experiment.phases)]
    flights = iter(range(total := 1 + (len(LOOPS) + 1) * len(delays)))

    def hover(axes: Array, delay: int = 0) -> Array:
        """From the tick `first` on: the commands in the units of the pulses, and then the velocity."""
        duration, number = (first + count + shift + delays[-1]) / rate, next(flights)
        system = build_hover(variant, scales, trained, duration, first + delay, np.outer(shape, axes * sizes))
        trace = trace_of(system, lambda share: meter((number + share) / total), teardown)
        if trace.failure and trace.failure.status == "diverged":
            raise _Stopped(Margins(False, f"the hover {trace.failure}"))
        if trace.failure:
            raise _Stopped(Margins(None, failure=trace.failure))
        thrust, torque, saturated, velocity = (trace[name][first:] for name in RECORD)
        if number == 0 and saturated.any():  # it may only be slow to settle
            cause = f"a rotor is at its limit {saturated.mean():.0%} of the time, even at a quiet hover"
            raise _Stopped(Margins(False, cause), certain=False)
        return np.hstack([np.column_stack([thrust, torque]) / sizes, velocity])

    quiet, responses = hover(np.zeros(len(LOOPS))), []

    def response(axes: Array, later: int = 0) -> Array:
        return np.mean([(hover(axes, later + x) - quiet)[later + x :][:count] for x in delays], axis=0)

    for axis, axes in enumerate(np.eye(len(LOOPS))):
        responses.append(response(axes))
        if np.abs(responses[-1][:, axis]).max() < DEAF:  # or the pulse was lost in rounding
            raise _Stopped(Margins(False, f"the {LOOPS[axis]} loop has no feedback"), certain=False)
        if np.abs(responses[-1][-count // 4 :, : len(LOOPS)]).max() * experiment.size > WILD:
            raise _Stopped(Margins(False, "a small pulse sets it swinging widely"))
    repeat = -response(-np.ones(len(LOOPS)), shift)[:, : len(LOOPS)]
    commands, velocities = np.split(np.dstack(responses), [len(LOOPS)], axis=1)
    return PulseResponses(1 / rate, commands, repeat, velocities)
