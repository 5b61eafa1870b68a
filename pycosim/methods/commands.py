"""The kinds of command that an airframe may take: each rotor's speed, thrust or throttle, or a wrench."""

import itertools
from typing import Annotated, Any, ClassVar, Self, get_args

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pycosim.base.arrays import Array
from pycosim.base.keys import Names, NonNegative, Number, Numbers, Section, distinct, problem, sized
from pycosim.base.kinds import Kind, Kinds
from pycosim.cosim import Port
from pycosim.flight.airframe import Airframe
from pycosim.flight.frames import INTO_OURS, Body, World
from pycosim.flight.state import Axes


class SignalFrameSpec(Section):
    """The frames of one of an airframe's signals, where they differ from the file's."""

    world: World | None = None
    body: Body | None = None

    def require_axes(self, axes: Axes, *path: str) -> None:
        """Refuse a world frame alone for a vector that must be along the body's axes, and the reverse."""
        if (named := self.world or self.body) and not getattr(self, axes):
            choices = ", ".join(get_args(World if axes == "world" else Body))
            raise problem(f"this must be along the {axes}'s axes ({choices}), and {named} is not", *path, "frame")


def _single_frame(value: Any) -> Any:
    return {"body" if value in get_args(Body) else "world": value} if isinstance(value, str) else value


SignalFrame = Annotated[SignalFrameSpec, BeforeValidator(_single_frame)]


class Scaled(Section):
    """One of the airframe's signals, converted by a scale and an offset."""

    scale: Numbers = (1.0,)
    offset: Numbers = (0.0,)


class CommandMethod(Kind, Scaled):
    to: Names

    per_rotor: ClassVar[bool] = True  # False if it is the total thrust and torque
    sets_speed: ClassVar[bool] = False  # if so, the thrust that it gives depends on the thrust coefficient
    spans_speed_range: ClassVar[bool] = False  # if so, it is relative to the rotors' `speed_range`
    si_unit: ClassVar[str | None] = None

    def matrix(self, airframe: Airframe, body: Body) -> Array:
        """M in command = M (speeds, thrusts, 1). `body` is the airframe file's body frame."""
        raise NotImplementedError

    def meaning(self, airframe: Airframe, body: Body) -> str:
        """What the command means, in ASCII, for the C header of an export."""
        return f"each rotor's {self.kind}"

    def bends(self) -> Array:
        """Each row (s, c) adds c·max(speed − s, 0) to every rotor's command."""
        return np.zeros((0, 2))

    def reach(self, speed_range: tuple[float, float]) -> tuple[float, float]:
        """The part of the rotors' speed range that can be commanded."""
        return speed_range

    def unit_curve(self) -> Array | None:
        """Rows of a throttle from 0 to 1 and the speed that it gives, or None for a straight line."""
        return None

    def ports(self, airframe: Airframe) -> list[Port]:
        return [Port(f"command[{i + 1}]", unit=self.si_unit) for i in range(airframe.rotor_count)]


COMMANDS = Kinds[CommandMethod]("command", strict=True)


@COMMANDS.register
class Speed(CommandMethod):
    kind: str = "speed"
    unit: str | None = None
    sets_speed, si_unit = True, "rad/s"

    def matrix(self, airframe: Airframe, body: Body) -> Array:
        return np.eye(n := airframe.rotor_count, 2 * n + 1)


@COMMANDS.register
class Thrust(CommandMethod):
    kind: str = "thrust"
    unit: str | None = None
    si_unit = "N"

    def matrix(self, airframe: Airframe, body: Body) -> Array:
        return np.eye(n := airframe.rotor_count, 2 * n + 1, k=n)


Curve = tuple[Annotated[tuple[Number, NonNegative], sized(2)], ...]


def _invertible(curve: Curve) -> Curve:
    """Check that the curve is monotonic, and sort it by speed. The throttle may fall as the speed rises."""
    points = sorted(enumerate(curve), key=lambda item: item[1][1])
    rising = curve[points[-1][0]][0] > curve[points[0][0]][0]
    for (_, (before, slower)), (number, (throttle, speed)) in itertools.pairwise(points):
        if speed == slower:
            raise problem(f"two points have the speed {speed:g}. Of a level part, keep only its inner end", number)
        if throttle == before or (throttle > before) != rising:
            found = f"[{before:g}, {slower:g}] and [{throttle:g}, {speed:g}]"
            raise problem(f"expected a curve that only rises or only falls, found {found}", number)
    return tuple(point for _, point in points)


@COMMANDS.register
class Throttle(CommandMethod):
    """Its `range` maps linearly onto the rotors' speed range, unless a `curve` gives the speed at each throttle."""

    kind: str = "throttle"
    range: Annotated[tuple[Number, Number], sized(2), AfterValidator(distinct)] = (0.0, 1.0)
    curve: Annotated[Curve, Field(min_length=2, max_length=256), AfterValidator(_invertible)] | None = None
    sets_speed = spans_speed_range = True

    @model_validator(mode="after")
    def _curve_within_range(self) -> Self:
        low, high = sorted(self.range)
        if self.curve and "range" in self.model_fields_set:
            throttles = [throttle for throttle, _ in self.curve]
            if min(throttles) < low or max(throttles) > high:
                found = f"{min(throttles):g} to {max(throttles):g}"
                raise problem(f"expected [throttle, speed] with throttles in `range`, found {found}", "curve")
        return self

    def matrix(self, airframe: Airframe, body: Body) -> Array:
        (start, low), (end, high) = (self.curve or tuple(zip(self.range, airframe.speed_range, strict=True)))[:2]
        slope, n = (end - start) / (high - low), airframe.rotor_count
        return np.column_stack([slope * np.eye(n, 2 * n), np.full(n, start - slope * low)])

    def meaning(self, airframe: Airframe, body: Body) -> str:
        points = self.curve or tuple(zip(self.range, airframe.speed_range, strict=True))
        ends = " to ".join(f"{throttle:g} at {speed:g} rad/s" for throttle, speed in (points[0], points[-1]))
        return f"each rotor's throttle, {'curved' if self.curve else 'linear'} from {ends}"

    def bends(self) -> Array:
        if self.curve is None:
            return super().bends()
        throttles, speeds = np.transpose(self.curve)
        return np.column_stack([speeds[1:-1], np.diff(np.diff(throttles) / np.diff(speeds))])

    def unit_curve(self) -> Array | None:
        if self.curve is None:
            return None
        throttles, speeds = np.transpose(self.curve)
        spanned = "range" in self.model_fields_set or 0 <= throttles[0] < throttles[-1] <= 1
        start, end = self.range if spanned else throttles[[0, -1]]
        return np.array(sorted(zip((throttles - start) / (end - start), speeds, strict=True)))

    def reach(self, speed_range: tuple[float, float]) -> tuple[float, float]:
        if self.curve is None:
            return speed_range
        return max(speed_range[0], self.curve[0][1]), min(speed_range[1], self.curve[-1][1])


@COMMANDS.register
class Wrench(CommandMethod):
    kind: str = "wrench"
    frame: SignalFrame = Field(default_factory=SignalFrameSpec)
    per_rotor = False

    @model_validator(mode="after")
    def _along_the_body(self) -> Self:
        self.frame.require_axes("body")
        return self

    def matrix(self, airframe: Airframe, body: Body) -> Array:
        wrench = np.vstack([airframe.mixer[0], INTO_OURS[self.frame.body or body].T @ airframe.mixer[1:]])
        return np.pad(wrench, ((0, 0), (airframe.rotor_count, 1)))

    def meaning(self, airframe: Airframe, body: Body) -> str:
        return f"the thrust (N, upwards) and the torque (N.m, {self.frame.body or body}) within the rotors' limits"

    def ports(self, airframe: Airframe) -> list[Port]:
        return [Port(f"command[{i}]", unit=unit) for i, unit in enumerate(("N", "N.m", "N.m", "N.m"), start=1)]
