"""The geometric tracking controller on SE(3) of Lee, Leok and McClamroch, with compensation of a disturbance."""

import math
from typing import Any

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.kernels import inner_kernel, kernel
from pycosim.cosim import Port, Setup
from pycosim.cosim.compiled import CompiledSlave, Kernels
from pycosim.flight.airframe import Airframe
from pycosim.flight.gains import Gains
from pycosim.flight.signals import (
    DISTURBANCE,
    REFERENCE,
    SCALES,
    STATE,
    STATE_SIZE,
    WRENCH,
    offset_of,
    renamed,
    size_of,
    unpack_state,
)
from pycosim.flight.vectors import DOWN, ZERO, Mat, Vec, compose, cross, dot, each, put, skew_part, transpose, vec

# The limits of `limit_demand`.
MAX_TILT = math.radians(60)
MAX_HEADING_ERROR = math.radians(30)
MIN_LIFT = 0.2  # of the weight
MAX_THRUST = 0.8  # of the way from hover to full thrust; the rest is for torque

INPUTS = (*STATE, *renamed(REFERENCE, "{}_d"), *DISTURBANCE, *SCALES)
INPUT_SIZE = size_of(INPUTS)
ESTIMATE, TRANS_SCALE, ROT_SCALE = (offset_of(name, INPUTS) for name in ("force", "trans_scale", "rot_scale"))
KP = 4  # where the gains begin among the controller's constants

Jet = tuple[Vec, Vec, Vec]  # a vector with its first two derivatives


def max_force(airframe: Airframe) -> float:
    return airframe.weight + MAX_THRUST * (airframe.lift_range[1] - airframe.weight)


@inner_kernel
def _output(time: float, u: Array, y: Array, constants: Array) -> None:
    control_law(u, constants, y)


class Controller(CompiledSlave):
    """From the state, the reference, the oracle's estimate and the scheduler's scales to thrust and torque."""

    inputs = INPUTS
    outputs: tuple[Port, ...] = WRENCH
    kernels = Kernels(_output)

    def __init__(self, airframe: Airframe, gains: Gains, rate_feedforward: bool, limit_demand: bool) -> None:
        self.airframe, self.gains, self.rate_feedforward = airframe, gains, rate_feedforward
        scalars = [airframe.mass, airframe.gravity, max_force(airframe) if limit_demand else math.inf, rate_feedforward]
        self.constants = np.concatenate([scalars, gains.diagonal, airframe.inertia.ravel()])

    def prepare(self, setup: Setup) -> Any:
        return self.constants


@kernel
def control_law(u: Array, constants: Array, wrench: Array) -> None:
    """`u` and `wrench` are the `Controller`'s inputs and outputs. F is the force that the rotors should oppose."""
    m, g, most, feedforward = constants[0], constants[1], constants[2], constants[3]
    J = transpose(Mat(vec(constants, KP + 12), vec(constants, KP + 15), vec(constants, KP + 18)))
    p, v, R, omega = unpack_state(u)
    reference = u[STATE_SIZE:]
    p_d, v_d, a_d = vec(reference, 0), vec(reference, 3), vec(reference, 6)
    jerk_d, snap_d = vec(reference, 9), vec(reference, 12)
    yaw, yaw_rate, yaw_acceleration = vec(reference, 15)
    force, moment, trans_scale, rot_scale = vec(u, ESTIMATE), vec(u, ESTIMATE + 3), u[TRANS_SCALE], u[ROT_SCALE]
    Kp, Kv = trans_scale * vec(constants, KP), trans_scale * vec(constants, KP + 3)
    KR, Kw = rot_scale * vec(constants, KP + 6), rot_scale * vec(constants, KP + 9)

    # The estimated force enters before the attitude is chosen: leaning is the only way to cancel its lateral part.
    F = each(Kp, p - p_d) + each(Kv, v - v_d) + m * (g * DOWN - a_d) + force
    if most < math.inf:
        F, yaw = _limit_force(F, m * g, most), _limit_heading(yaw, R)

    # F's derivatives come only from the reference. Those of its feedback terms would need the acceleration, and taking
    # that from the nominal model turns every unknown force into a bias in ω_d.
    R_d, omega_d, alpha_d = _desired_attitude((F, -m * jerk_d, -m * snap_d), yaw, yaw_rate, yaw_acceleration)
    if not feedforward:
        omega_d = alpha_d = ZERO

    desired_to_body = compose(transpose(R), R_d)
    omega_d, alpha_d = desired_to_body @ omega_d, desired_to_body @ alpha_d
    e_R, e_omega = skew_part(transpose(desired_to_body)), omega - omega_d
    inertial = cross(omega, J @ omega) - J @ (cross(omega, omega_d) - alpha_d)
    torque = inertial - each(KR, e_R) - each(Kw, e_omega) - moment

    wrench[0] = dot(F, R.z)
    put(wrench, 1, torque)


@kernel
def _desired_attitude(F: Jet, yaw: float, yaw_rate: float, yaw_acceleration: float) -> tuple[Mat, Vec, Vec]:
    """R_d, which has its z axis along F and its nose towards `yaw`, with ω_d and ω̇_d in its own frame."""
    nose, wing = Vec(math.cos(yaw), math.sin(yaw), 0.0), Vec(-math.sin(yaw), math.cos(yaw), 0.0)
    z = _unit(F)
    y = _unit(_cross(z, (nose, yaw_rate * wing, yaw_acceleration * wing - yaw_rate**2 * nose)))
    x = _cross(y, z)
    # ω̂ = RᵀṘ, whose elements are products of one axis with the rate of another.
    omega = Vec(dot(z[0], y[1]), dot(x[0], z[1]), dot(y[0], x[1]))
    alpha = Vec(dot(z[1], y[1]) + dot(z[0], y[2]), dot(x[1], z[1]) + dot(x[0], z[2]), dot(y[1], x[1]) + dot(y[0], x[2]))
    return Mat(x[0], y[0], z[0]), omega, alpha


@kernel
def _unit(a: Jet) -> Jet:
    """a/‖a‖, from differentiating a = ‖a‖ n twice."""
    inverse = 1 / math.sqrt(dot(a[0], a[0]))
    n = inverse * a[0]
    growth = dot(n, a[1])
    n_dot = inverse * (a[1] - growth * n)
    return n, n_dot, inverse * (a[2] - 2 * growth * n_dot - (dot(n_dot, a[1]) + dot(n, a[2])) * n)


@kernel
def _cross(a: Jet, b: Jet) -> Jet:
    second = cross(a[2], b[0]) + 2.0 * cross(a[1], b[1]) + cross(a[0], b[2])
    return cross(a[0], b[0]), cross(a[1], b[0]) + cross(a[0], b[1]), second


@kernel
def _limit_force(F: Vec, weight: float, most: float) -> Vec:
    """Lift has priority. The lateral force is then limited by the largest tilt and the largest thrust."""
    lift = min(max(F.z, MIN_LIFT * weight), most)
    allowed = min(lift * math.tan(MAX_TILT), math.sqrt(most**2 - lift**2))
    lateral = math.hypot(F.x, F.y)
    share = allowed / lateral if lateral > allowed else 1.0
    return Vec(share * F.x, share * F.y, lift)


@kernel
def _limit_heading(yaw: float, R: Mat) -> float:
    """A heading on the way to `yaw`. A large error in heading would saturate the rotors and distort e_R's tilt."""
    heading = math.atan2(-R.y.x, R.y.y)
    turn = (yaw - heading + math.pi) % math.tau - math.pi
    return yaw if abs(turn) <= MAX_HEADING_ERROR else heading + math.copysign(MAX_HEADING_ERROR, turn)
