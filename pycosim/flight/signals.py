"""The groups of ports that the slaves of a flight pass to each other, in the order of their flat arrays."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import takewhile

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.kernels import kernel
from pycosim.cosim import Port
from pycosim.flight.vectors import Mat, Vec, cross, dot, put, rotation, vec


def size_of(ports: Iterable[Port]) -> int:
    return sum(len(port.elements) for port in ports)


def offset_of(name: str, ports: Iterable[Port]) -> int:
    """Where a port begins in the flat array of these ports."""
    return size_of(takewhile(lambda port: port.name != name, ports))


STATE = (Port("p", 3, "m"), Port("v", 3, "m/s"), Port("q", 4), Port("omega", 3, "rad/s"))
STATE_SIZE = size_of(STATE)

REFERENCE = (
    Port("p", 3, "m"),
    Port("v", 3, "m/s"),
    Port("a", 3, "m/s2"),
    Port("jerk", 3, "m/s3"),
    Port("snap", 3, "m/s4"),
    Port("yaw", unit="rad"),
    Port("yaw_rate", unit="rad/s"),
    Port("yaw_acceleration", unit="rad/s2"),
)
REFERENCE_SIZE = size_of(REFERENCE)

#: What the nominal model lacks: a force in the world frame and a moment in the body frame.
DISTURBANCE = (Port("force", 3, "N", start=0.0), Port("moment", 3, "N.m", start=0.0))

#: The factors on Kp and Kv, and on KR and Kω.
SCALES = (Port("trans_scale", start=1.0), Port("rot_scale", start=1.0))

WRENCH = (Port("thrust", unit="N"), Port("torque", 3, "N.m"))


def renamed(ports: tuple[Port, ...], pattern: str) -> tuple[Port, ...]:
    return tuple(replace(port, name=pattern.format(port.name)) for port in ports)


def along_body(states: Array, vectors: Array) -> Array:
    """Rᵀ times a vector of the world, for each row of `STATE`s. The quaternions have unit length."""
    w, axis = states[:, 6:7], states[:, 7:10]
    return vectors + 2 * np.cross(axis, np.cross(axis, vectors) - w * vectors)


@kernel
def unpack_state(x: Array) -> tuple[Vec, Vec, Mat, Vec]:
    """p, v, R and ω from an array that begins with `STATE`."""
    return vec(x, 0), vec(x, 3), rotation(x[6], vec(x, 7)), vec(x, 10)


@kernel
def displace(x: Array, deviation: Array, out: Array) -> None:
    """Write x + deviation to `out`. In place of q, the deviation has a rotation vector: twice the Gibbs vector."""
    for i in range(6):
        out[i] = x[i] + deviation[i]
    for i in range(10, len(out)):
        out[i] = x[i] + deviation[i - 1]
    w, axis, half = x[6], vec(x, 7), 0.5 * vec(deviation, 6)
    shrink = 1 / math.sqrt(1 + dot(half, half))
    out[6] = shrink * (w - dot(axis, half))
    put(out, 7, shrink * (axis + w * half + cross(axis, half)))
