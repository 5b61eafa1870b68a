"""Whether the nominal airframe could follow a reference exactly, in still air.

A multirotor is differentially flat: the path and the yaw fix its attitude, and so the wrench and each rotor's speed.
"""

import math
from collections.abc import Iterator

import numpy as np

from pycosim.base.arrays import Array
from pycosim.flight.airframe import Airframe
from pycosim.flight.controller import MAX_TILT, MIN_LIFT, max_force
from pycosim.flight.reference import Reference

STEP = 0.01  # s
CHUNK = 2000  # samples that are checked at once
MAX_JUMP = 0.02  # m/s in a step, beyond what the acceleration explains


def first_obstacle(reference: Reference, airframe: Airframe, duration: float, limit_demand: bool) -> str | None:
    """The earliest demand of the reference that the airframe cannot meet, as part of a sentence."""
    times = np.linspace(0, duration, max(8, math.ceil(duration / STEP) + 1))
    for chunk in np.array_split(times, math.ceil(len(times) / CHUNK)):
        with np.errstate(all="ignore"):
            found = list(_obstacles(reference.sample(chunk), chunk[1] - chunk[0], airframe, limit_demand))
        if found:
            sample, clause = min(found, key=lambda obstacle: obstacle[0])
            return f"from t = {chunk[sample]:.2f} s {clause}"
    return None


def _obstacles(rows: Array, dt: float, airframe: Airframe, limit_demand: bool) -> Iterator[tuple[int, str]]:
    def beyond(values: Array, limit: float, clause: str, sign: float = 1.0) -> Iterator[tuple[int, str]]:
        if (over := sign * values > sign * limit).any():
            yield int(over.argmax()), clause.format(values[np.nanargmax(sign * values)], limit)

    v, a, yaw = rows[:, 3:6], rows[:, 6:9], rows[:, 15]
    jumps = np.linalg.norm(np.diff(v, axis=0) - dt * (a[1:] + a[:-1]) / 2, axis=1)
    yield from beyond(jumps, MAX_JUMP, "its velocity jumps by {:.2g} m/s")

    force = airframe.mass * ([0, 0, airframe.gravity] - a)
    thrust = np.linalg.norm(force, axis=1)
    if limit_demand:
        tilt, allows = np.degrees(np.arccos(force[:, 2] / thrust)), "and `limit_demand` allows"
        yield from beyond(tilt, math.degrees(MAX_TILT), f"it needs a tilt of up to {{:.0f}}°, {allows} {{:.0f}}°")
        yield from beyond(thrust, max_force(airframe), f"it needs a thrust of up to {{:.3g}} N, {allows} {{:.3g}} N")
        least = MIN_LIFT * airframe.weight
        yield from beyond(force[:, 2], least, f"it needs a lift of down to {{:.3g}} N, {allows} {{:.3g}} N", -1)

    z = force / thrust[:, None]
    y = np.cross(z, np.column_stack([np.cos(yaw), np.sin(yaw), 0 * yaw]))
    y /= np.linalg.norm(y, axis=1, keepdims=True)
    x = np.cross(y, z)
    omega = np.column_stack([(a * np.gradient(b, dt, axis=0)).sum(axis=1) for a, b in ((z, y), (x, z), (y, x))])
    momentum = omega @ airframe.inertia
    torque = np.gradient(momentum, dt, axis=0, edge_order=2) + np.cross(omega, momentum)
    torque[:2], torque[-2:] = torque[2], torque[-3]  # one-sided differences of differences are too rough
    thrusts = np.column_stack([thrust, torque]) @ airframe.unmixer.T
    low, high = airframe.thrust_range
    yield from beyond(thrusts.max(axis=1), high, "a rotor needs up to {:.3g} N, and gives at most {:.3g} N")
    yield from beyond(thrusts.min(axis=1), low, "a rotor needs down to {:.3g} N, and gives at least {:.3g} N", -1)
    if thrusts.min() >= low and thrusts.max() <= high:
        speeds = np.sqrt(thrusts / airframe.thrust_coefficient)
        commands = speeds + airframe.lag * np.gradient(speeds, dt, axis=0)
        lagging = "the rotors' lag calls for a command of {:.0f} rad/s, and the limit is {:.0f} rad/s"
        yield from beyond(commands.max(axis=1), airframe.speed_range[1], lagging)
        yield from beyond(commands.min(axis=1), airframe.speed_range[0], lagging, -1)
