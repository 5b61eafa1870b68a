"""The kinds of scheduler: the ways to choose the gains before a flight."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, Protocol, Self

import numpy as np
from pydantic import Field, model_validator

from pycosim.base.keys import Number, Positive, Range, problem
from pycosim.base.kinds import Kind, Kinds
from pycosim.flight.aggressiveness import hover_sensitivity
from pycosim.flight.controller import Controller
from pycosim.flight.gains import Scales
from pycosim.methods.facts import Facts

MAX_SWEEP = 200

#: The factors that `optimal` tries on each of the two scales: from a tenth to two and a half, in steps of 26%.
FACTORS = tuple(float(f"{factor:.3g}") for factor in 10 ** (np.arange(-10, 5) / 10))


class Bench(Protocol):
    """Where a scheduler tries out gains."""

    given: Scales  # those of the flight's `controller`
    tolerance: float

    def error_at(self, scales: Scales) -> float | None:
        """The scheduler's `metric` in a flight at these gains. None if it does not finish, and ∞ if it oscillates."""

    def first_certified(self) -> Scales:
        """The first of the scheduler's `candidates` that gets a certificate, or else the given gains."""


@dataclass(frozen=True)
class Choice:
    """The gains that a scheduler chose. For a scale that is None, the value under `controller` applies."""

    trans_scale: float | None = None
    rot_scale: float | None = None
    trials: Sequence[tuple[float, float | None]] = ()  # each trans_scale that was flown, with its error
    feasible: bool | None = None  # whether the chosen trial kept the tolerance

    def scales(self, given: Scales) -> Scales:
        return self.trans_scale or given[0], self.rot_scale or given[1]


class SchedulerMethod(Kind):
    metric: Literal["final_error", "max_error_steady", "rms_error_steady"] = "final_error"
    dwell: Annotated[Number, Field(ge=1)] = 3.0

    #: What it bases its choice on. None if it chooses nothing.
    goes_by: ClassVar[Literal["trial", "certificate"] | None] = None

    def check(self, facts: Facts) -> None:
        """Raise `facts.error` if a key does not suit the flight."""
        if self.goes_by == "trial" and self.metric != "final_error" and facts.duration <= facts.transient:
            raise facts.error(["scheduler", "metric"], f"the flight ends within its transient of {facts.transient:g} s")

    def candidates(self, given: Scales, controller: Controller) -> list[Scales]:
        """The gains to try to certify, before the flight and during it. The least aggressive come first."""
        return [given]

    def choose(self, bench: Bench) -> Choice:
        return Choice()


SCHEDULERS = Kinds[SchedulerMethod]("scheduler", default="fixed")


@SCHEDULERS.register
class Fixed(SchedulerMethod):
    kind: str = "fixed"


class OnGrid(SchedulerMethod):
    """A scheduler that tries values of `trans_scale` in turn. It cannot bisect: the error need not fall with gain."""

    range: Range = (1.0, 2.5)
    step: Positive = 0.1

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if self.range[0] == 0:
            raise problem("expected a lower limit above 0", "range")
        if (self.range[1] - self.range[0]) / self.step >= MAX_SWEEP:
            raise problem(f"the sweep would take more than the limit of {MAX_SWEEP} flights", "step")
        return self

    @property
    def grid(self) -> list[float]:
        """The values to try, ending at the upper limit. Rounded, so that 1 + 2 × 0.1 is 1.2."""
        (low, high), step = self.range, self.step
        return [round(low + i * step, 10) for i in range(math.ceil((high - low) / step - 1e-9))] + [high]


@SCHEDULERS.register
class Sweep(OnGrid):
    """The smallest scale whose error is within tolerance. Otherwise the one with the least error, marked infeasible."""

    kind: str = "sweep"
    goes_by = "trial"

    def choose(self, bench: Bench) -> Choice:
        errors: dict[float, float | None] = {}
        for scale in self.grid:
            error = errors[scale] = bench.error_at((scale, bench.given[1]))
            if error is not None and error <= bench.tolerance:
                return Choice(scale, trials=tuple(errors.items()), feasible=True)
        best = min(errors, key=lambda scale: (errors[scale] is None, errors[scale] or 0))
        return Choice(best, trials=tuple(errors.items()), feasible=False)


@SCHEDULERS.register
class Certified(OnGrid):
    """The smallest scale that gets a certificate."""

    kind: str = "certified"
    goes_by = "certificate"

    def candidates(self, given: Scales, controller: Controller) -> list[Scales]:
        return [(scale, given[1]) for scale in self.grid]

    def choose(self, bench: Bench) -> Choice:
        return Choice(trans_scale=bench.first_certified()[0])


@SCHEDULERS.register
class Optimal(SchedulerMethod):
    """Of all pairs of scales that get a certificate, the one with the least sensitivity."""

    kind: str = "optimal"
    goes_by = "certificate"

    def candidates(self, given: Scales, controller: Controller) -> list[Scales]:
        return sorted(itertools.product(FACTORS, FACTORS), key=lambda scales: hover_sensitivity(controller, *scales))

    def choose(self, bench: Bench) -> Choice:
        return Choice(*bench.first_certified())
