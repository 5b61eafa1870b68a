"""The kinds of reference: the paths that a flight may follow, and its heading along them."""

import itertools
import math
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from pycosim.base.arrays import Array
from pycosim.base.errors import InputError
from pycosim.base.keys import NonNegative, Number, Positive, Section, Vector, existing_file, problem
from pycosim.base.kinds import Kind, Kinds
from pycosim.base.log import log
from pycosim.cosim.series import read_series
from pycosim.flight import curves
from pycosim.flight.frames import INTO_OURS, World, heading_into_ours
from pycosim.flight.reference import Reference

LEAST_ROWS = 6  # for a quintic spline
MOST_OVERSHOOT = 0.1  # of the path's size


class YawSpec(Section):
    start: Number = 0.0
    rate: Number = 0.0
    amplitude: Number = 0.0
    frequency: Number = 0.0


def _one_form(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    """Give one error for a bad `yaw`. Pydantic would give one for each form that it accepts."""
    if isinstance(value, dict):
        return YawSpec.model_validate(value)
    try:
        return handler(value)
    except ValueError:
        forms = "a number, `tangent`, a list of numbers, or a mapping of start, rate, amplitude and frequency"
        raise problem(f"expected {forms}; found {value!r}") from None


class ReferenceMethod(Kind):
    yaw: Annotated[Number | Literal["tangent"] | tuple[Number, ...] | YawSpec, WrapValidator(_one_form)] = 0.0

    #: What may help if the airframe cannot follow it.
    advice: ClassVar[str] = ""

    @model_validator(mode="after")
    def _a_value_for_each_point(self) -> Self:
        count = len(getattr(self, "points", ()))
        for key in ("times", "yaw"):
            if isinstance(values := getattr(self, key, None), tuple) and len(values) != count:
                raise problem(f"expected one for each of the {count} waypoints, found {len(values)}", key)
        return self

    def resolved(self) -> dict[str, Any]:
        return self.model_dump(mode="json")

    def path(self, world: World, duration: float) -> Reference:
        """The position, in our frame. The keys are in the frame `world`."""
        raise NotImplementedError

    def slave(self, world: World, duration: float) -> Reference:
        """The path, with the heading that `yaw` asks for unless the path has its own."""
        path, yaw, up = self.path(world, duration), self.yaw, INTO_OURS[world][2, 2]
        if path.has_heading or isinstance(yaw, tuple):
            return path
        if isinstance(yaw, YawSpec):
            turning = path.plus(curve=curves.steady_turn(up * yaw.rate, duration))
            return turning.facing(heading_into_ours(world, yaw.start), up * yaw.amplitude, yaw.frequency)
        if yaw != "tangent":
            return path.facing(heading_into_ours(world, yaw))
        if (tangent := curves.along_the_path(path, duration)) is None:
            raise InputError("`yaw: tangent` needs a path that moves sideways")
        return path.plus(curve=tangent)


REFERENCES = Kinds[ReferenceMethod]("reference", default="lissajous", strict=True)


def _waves(world: World, center: Any, amplitude: Any, frequency: Any, phase: Any) -> Reference:
    turn = INTO_OURS[world]
    wave = np.pad([turn @ amplitude, np.abs(turn) @ frequency, np.abs(turn) @ phase], ((0, 0), (0, 1)))
    return Reference(np.append(turn @ center, 0), wave)


@REFERENCES.register
class Lissajous(ReferenceMethod):
    kind: str = "lissajous"
    center: Vector
    amplitude: Vector = (0, 0, 0)
    frequency: Vector = (0, 0, 0)
    phase: Vector = (0, 0, 0)

    def path(self, world: World, duration: float) -> Reference:
        return _waves(world, self.center, self.amplitude, self.frequency, self.phase)


@REFERENCES.register
class Hover(ReferenceMethod):
    kind: str = "hover"
    center: Vector

    def path(self, world: World, duration: float) -> Reference:
        return _waves(world, self.center, *np.zeros((3, 3)))


@REFERENCES.register
class Circle(ReferenceMethod):
    kind: str = "circle"
    center: Vector
    radius: NonNegative
    period: Positive

    def path(self, world: World, duration: float) -> Reference:
        frequency = [math.tau / self.period] * 3
        return _waves(world, self.center, [self.radius, self.radius, 0], frequency, [math.pi / 2, 0, 0])


@REFERENCES.register
class Waypoints(ReferenceMethod):
    kind: str = "waypoints"
    points: Annotated[tuple[Vector, ...], Field(max_length=10_000)]
    times: tuple[NonNegative, ...] | None = None
    speed: Positive = 1.0

    @model_validator(mode="after")
    def _makes_a_path(self) -> Self:
        if len(self.points) < 2:
            raise problem("expected at least 2 points. For one, use `kind: hover`.", "points")
        for i, (before, after) in enumerate(itertools.pairwise(self.times or ()), start=1):
            if after <= before:
                raise problem(f"expected times that rise, found {after:g} after {before:g}", "times", i)
        for i, (first, second) in enumerate(itertools.pairwise(self.points), start=1):
            if first == second and self.times is None:
                raise problem("this point repeats the one before it. To stay there, give `times`.", "points", i)
        return self

    def path(self, world: World, duration: float) -> Reference:
        points = np.array(self.points) @ INTO_OURS[world].T
        times = np.array(self.times) if self.times else self._times_from_speed(points)
        if isinstance(self.yaw, tuple):
            points = np.column_stack([points, heading_into_ours(world, np.array(self.yaw))])
        return Reference.along(curves.minimum_snap(times, points))

    def _times_from_speed(self, points: Array) -> Array:
        """Times at which the mean speed along the straight lines is `speed`.

        A leg's time grows with the square root of its length, as at a constant acceleration. If it grew in proportion,
        a short leg beside a long one would make the spline swing far out.
        """
        lengths = np.linalg.norm(np.diff(points, axis=0), axis=1)
        shares = np.sqrt(lengths)
        shares[[0, -1]] *= 1.5  # these two begin or end at rest
        return np.append(0, np.cumsum(shares)) / shares.sum() * lengths.sum() / self.speed


@REFERENCES.register
class Table(ReferenceMethod):
    kind: str = "table"
    table: Annotated[Path, existing_file()]
    smoothing: NonNegative | None = None
    advice = "If the table is noisy, set `smoothing`"

    def path(self, world: World, duration: float) -> Reference:
        series = read_series(self.table, duration, dict.fromkeys("xyz", "m"), {"yaw": "rad"}, steps=False)
        if len(series) < LEAST_ROWS:
            raise InputError(
                f"{self.table}: expected at least {LEAST_ROWS} rows. For a few points, use `kind: waypoints`."
            )
        times, points = series[:, 0], series[:, 1:4] @ INTO_OURS[world].T
        yaws = [heading_into_ours(world, np.unwrap(yaw)) for yaw in series.T[4:]]
        if yaws and "yaw" in self.model_fields_set:
            raise InputError(f"{self.table} has a column of yaw, and the key `yaw` is given too. Drop one.")
        columns = enumerate([*points.T, *yaws])
        path = Reference.along(*(curves.through_samples(times, x, axis, self.smoothing) for axis, x in columns))
        self._warn_if_it_overshoots(path, times, points)
        return path

    def _warn_if_it_overshoots(self, path: Reference, times: Array, points: Array) -> None:
        """A spline swings out across a gap that is much longer than its neighbours."""
        middle, halves = (points[1:] + points[:-1]) / 2, np.abs(np.diff(points, axis=0)) / 2
        beyond = (np.abs(path.sample((times[1:] + times[:-1]) / 2)[:, :3] - middle) - halves).max(axis=1)
        if beyond[row := beyond.argmax()] > MOST_OVERSHOOT * max(np.ptp(points, axis=0).max(), 0.5):
            log.warning(
                "%s: the curve swings %.2g m beyond the rows at %g s and %g s. Add rows between them.",
                *(self.table, beyond[row], times[row], times[row + 1]),
            )
