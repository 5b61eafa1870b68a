"""Turn an autopilot's motor outputs into the rotors' speeds, in the order of the airframe's layout."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from pycosim.base.arrays import Array, Indices
from pycosim.flight.airframe import Airframe
from pycosim.logs.config import Config
from pycosim.logs.flight_log import Log, Stream
from pycosim.logs.plausibility import MAX_INTERVAL

RPM = np.pi / 30  # rad/s
FAST_ENOUGH = 0.025  # s between samples. Measured speeds at this rate are preferred even to faster commands
MAX_TURN = 0.3  # of the angle between two arms, by which a motor may be off its rotor


class UnusableMotors(Exception):
    """The reason why a log's motor outputs are left out. The rest of the log is still of use."""


@dataclass(frozen=True)
class Geometry:
    """Where the autopilot believes its motors to be, in its own order."""

    positions: Array  # forward and right, in any unit
    spins: Array  # 1 for counter-clockwise seen from above, else −1

    @classmethod
    def of(cls, arms: str) -> "Geometry":
        """From text such as "45+ -45-": each arm's angle in degrees, clockwise from the nose, and its spin."""
        angles = np.radians([float(arm[:-1]) for arm in arms.split()])
        spins = [1 if arm[-1] == "+" else -1 for arm in arms.split()]
        return cls(np.column_stack([np.cos(angles), np.sin(angles)]), np.array(spins))


# PX4 and ArduPilot number the motors of these frames alike.
QUAD_PLUS = "90+ -90+ 0- 180-"
QUAD_X = "45+ -135+ -45- 135-"
HEXA_PLUS = "0- 180+ -120- 60+ -60+ 120-"
HEXA_X = "90- -90+ -30- 150+ 30+ -150-"
OCTA_PLUS = "0- 180- 45+ 135+ -45+ -135+ -90- 90-"
OCTA_X = "22.5- -157.5- 67.5+ 157.5+ -22.5+ -112.5+ -67.5- 112.5-"


@dataclass(frozen=True)
class Motors:
    """What a log says of its motors. A stream has a column for each, in the autopilot's order."""

    throttles: Callable[[], Stream | None]  # from 0 to 1. It may raise UnusableMotors
    speeds: Stream | None  # in rad/s
    geometry: Geometry | None


def with_rotors(log: Log, motors: Motors, config: Config) -> Log:
    """The log with its `rotors`, or else with a warning that says why the motor outputs cannot be used."""
    spec, airframe, warnings = config.spec.motors, config.airframe, list(log.warnings)
    try:
        stream, commanded = _chosen(motors, spec.source)
        if stream is None:
            return log
        if (count := stream.values.shape[1]) != airframe.rotor_count:
            raise UnusableMotors(f"it has {count} motors, and the airframe has {airframe.rotor_count} rotors")
        if stream.present.interval > MAX_INTERVAL:
            raise UnusableMotors(f"they need a sample every {MAX_INTERVAL:g} s")
        if spec.order:
            order = np.array(spec.order) - 1
        elif motors.geometry and len(motors.geometry.spins) == count:
            order = _matched(motors.geometry, airframe)
        else:
            order = np.arange(count)
            warnings.append(
                f"{log.path}: it does not say where its motors are, so motor 1 is taken as the layout's first rotor, "
                "and so on. Confirm or correct that with `motors.order`."
            )
    except UnusableMotors as reason:
        warnings.append(f"{log.path}: its motor outputs are not used: {reason}")
        return replace(log, warnings=warnings, unused_motors=str(reason))
    values = stream.values[:, order]
    rotors = Stream(stream.time, config.speeds_at(np.clip(values, 0, 1)) if commanded else values)
    commands = None
    with suppress(UnusableMotors):
        if not commanded and (throttles := motors.throttles()) and throttles.values.shape[1] == count:
            commands = Stream(throttles.time, np.clip(throttles.values[:, order], 0, 1))
    return replace(
        log,
        streams=log.streams | {"rotors": rotors},
        rotors_are_commands=commanded,
        rotors_from_throttle=commanded,
        warnings=warnings,
        commands=commands,
    )


def throttles_of(outputs: Stream, low: Array | float, high: Array | float) -> Stream:
    """From pulse widths, or other outputs that go from `low` to `high`. A stopped motor's is below `low`."""
    if np.any(np.asarray(high) <= low):
        raise UnusableMotors("its parameters give no range for them. Give `motors.range`")
    throttles = (outputs.values - low) / (high - low)
    if np.mean(throttles > 1.05) > 0.01 or (np.nanmax(throttles) <= 0 and varies(outputs.values).all()):
        found = f"{np.nanmin(outputs.values):g} to {np.nanmax(outputs.values):g}"
        raise UnusableMotors(f"they go from {found}, not {np.min(low):g} to {np.max(high):g}. Give `motors.range`")
    return Stream(outputs.time, throttles)


def speeds_of(reports: list[Stream]) -> Stream | None:
    """From each ESC's reports in rpm, at the times of the first one's. None if an ESC never reports a speed."""
    reports = [report.present for report in reports]
    if not reports or not all(len(report.time) > 1 and report.values.any() for report in reports):
        return None
    time = reports[0].time
    rpm = np.abs([np.where(r.covers(time, time, None), r.at(time)[:, 0], np.nan) for r in reports]).T
    rpm[(rpm == 0) & (rpm > 0).any(axis=1, keepdims=True)] = np.nan  # an ESC whose report was lost gives 0
    return Stream(time, rpm * RPM)


def varies(values: Array) -> Array:
    """For each column, whether it has two different values."""
    return np.fmax.reduce(values, axis=0, initial=-np.inf) > np.fmin.reduce(values, axis=0, initial=np.inf)


def _chosen(motors: Motors, source: str) -> tuple[Stream | None, bool]:
    """The stream to use, and whether it holds commands."""
    if source == "none":
        return None, False
    if source != "auto":
        stream = motors.speeds if source == "speeds" else motors.throttles()
        if stream is None:
            raise UnusableMotors(f"it does not have the {source} of every motor")
        return stream, source == "commands"
    speeds = motors.speeds
    if speeds and speeds.present.interval <= FAST_ENOUGH:
        return speeds, False
    try:
        throttles = motors.throttles()
    except UnusableMotors:
        if speeds is None:
            raise
        return speeds, False
    if speeds and (throttles is None or speeds.present.interval <= 1.5 * throttles.interval):
        return speeds, False
    return throttles, True


def _matched(geometry: Geometry, airframe: Airframe) -> Indices:
    """For each rotor of the layout, the motor that is in the same direction and spins the same way."""
    turns = np.abs(np.angle(_directions(airframe.positions)[:, None] * _directions(geometry.positions).conj()))
    opposed = airframe.spins[:, None] != geometry.spins
    rotors, order = linear_sum_assignment(turns + 1e-3 * opposed)  # the spin tells two coaxial rotors apart
    advice = "Correct the layout, or give `motors.order`"
    if turns[rotors, order].max() > MAX_TURN * 2 * np.pi / len(order):
        raise UnusableMotors(f"its parameters put the motors in other places than the airframe's layout. {advice}")
    for rotor in np.flatnonzero(opposed[rotors, order]):
        problem = f"its motor {order[rotor] + 1} spins the other way than rotor {rotor + 1} of the airframe"
        raise UnusableMotors(f"{problem}, which is in the same place. {advice}")
    return order


def _directions(positions: Array) -> Array:
    """As complex numbers. A long or a wide frame is first made square."""
    centred = positions[:, :2] - positions[:, :2].mean(axis=0)
    return centred / np.maximum(centred.std(axis=0), 1e-9) @ np.array([1, 1j])
