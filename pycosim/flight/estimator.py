"""An error-state Kalman filter on the IMU and the position fix.

The nominal state is p, v, q and the two biases, at the instant of the IMU's latest sample. Its error has 15 elements:
δp, δv, a small rotation δθ about the world's axes, and the accelerometer's and the gyro's δb.

A fix describes the past. Rather than going back, the filter predicts it from the present:

    p(t − d) = p − d v + ∫ (d − age) a(t − age) d age,

where the accelerations are remembered. A correction then leaves that memory valid, to second order in d.
"""

import math
from typing import NamedTuple

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.kernels import inner_kernel
from pycosim.base.pointers import Struct, struct
from pycosim.cosim import Port, Setup
from pycosim.cosim.compiled import CompiledSlave, Kernels, assign
from pycosim.flight.sensors import FIX, IMU, Quality, heading_of
from pycosim.flight.signals import STATE, renamed, size_of, unpack_state
from pycosim.flight.vectors import DOWN, Mat, Vec, compose, cross, euler_rotation, put, quaternion, rotation, vec

# Standard deviations of the initial state. The sensors give those of the position, the heading and the biases.
START_VELOCITY = 0.5  # m/s
START_TILT = 0.05  # rad
# The least noise that the filter assumes. It covers the errors of holding samples and of discrete time steps.
LEAST_IMU_NOISE = np.repeat([2e-3, 2e-4], 3)  # m/s² and rad/s, over √Hz
LEAST_FIX_NOISE = 1e-3  # m and rad

_P, _V, _THETA, _FORCE_BIAS, _RATE_BIAS = range(0, 15, 3)  # in the error
_BIASES = 13  # in the nominal state, which begins as `STATE`


@struct
class _Count(Struct):
    tick: int
    fixes: float


class _Memory(NamedTuple):
    seen: _Count
    x: Array
    covariance: Array
    growth: Array  # what the process noise adds to the covariance's diagonal in a step
    fix_variance: Array
    past: Array  # a ring buffer of accelerations and changes of heading
    scratch: Array
    fix_lag: int  # how many ticks older the fix is than the IMU's sample
    imu_age: float
    dt: float
    gravity: float


@inner_kernel
def _output(time: float, u: Array, y: Array, m: _Memory) -> None:
    if m.seen.tick == 0:
        _align(u, y)
    else:
        _present(m.x, u, m.dt, m.imu_age, m.gravity, y)


@inner_kernel
def _step(time: float, dt: float, u: Array, y: Array, m: _Memory) -> None:
    tick = m.seen.tick
    if tick == 0:
        _align(u, m.x)
    else:
        _predict(m.x, m.covariance, u, dt, m.gravity, m.growth, m.past[tick % len(m.past)])
    if u[-1] != m.seen.fixes:
        m.seen.fixes = u[-1]
        _correct(m.x, m.covariance, u, m.fix_variance, m.past, tick, m.fix_lag, dt, m.scratch)
    m.seen.tick += 1


class Estimator(CompiledSlave):
    """`v_correction` is the part of v that is not the IMU's integral. So v minus it does not jump at a fix."""

    inputs = (*renamed(IMU, "imu_{}"), *renamed(FIX, "fix_{}"))
    outputs = (*STATE, Port("accelerometer_bias", 3, "m/s2"), Port("gyro_bias", 3, "rad/s"), Port("v_correction", 3))
    kernels = Kernels(_output, _step)

    def __init__(self, imu: Quality, fix: Quality, gravity: float) -> None:
        self._imu, self._fix, self._gravity = imu, fix, gravity

    def prepare(self, setup: Setup) -> _Memory:
        imu, fix, dt = self._imu, self._fix, setup.step
        fix_variance, fix_lag = np.maximum(fix.noise, LEAST_FIX_NOISE) ** 2, fix.delay - imu.delay
        white = np.maximum(imu.noise / math.sqrt(imu.rate), LEAST_IMU_NOISE)
        biases = np.hypot(imu.bias, np.abs(imu.offset).reshape(2, 3).max(axis=1).repeat(3))
        unknown = np.array([*[START_VELOCITY] * 3, START_TILT, START_TILT]) ** 2
        return _Memory(
            _Count(),
            x=np.zeros(size_of(self.outputs)),
            covariance=np.diag([*fix_variance[:3], *unknown, fix_variance[3], *biases**2]),
            growth=dt * np.concatenate([np.zeros(3), white, imu.drift]) ** 2,
            fix_variance=fix_variance,
            past=np.zeros((max(fix_lag, 0) + 1, 4)),
            scratch=np.zeros((7, 15)),
            fix_lag=fix_lag,
            imu_age=imu.delay * dt,
            dt=dt,
            gravity=self._gravity,
        )


@inner_kernel
def _set_attitude(x: Array, R: Mat) -> None:
    x[6], axis = quaternion(R)
    put(x, 7, axis)


@inner_kernel
def _turn(angle: Vec) -> Mat:
    """The rotation by a small vector, exact to second order."""
    return rotation(1.0, 0.5 * angle)


@inner_kernel
def _align(u: Array, x: Array) -> None:
    """The initial state: at rest at the first fix, with the tilt that the accelerometer shows."""
    f = vec(u, 0)
    roll, pitch, heading = math.atan2(-f.y, -f.z), math.atan2(f.x, math.hypot(f.y, f.z)), u[10]
    _set_attitude(x, euler_rotation(roll, pitch, heading))
    put(x, 0, vec(u, 7))
    put(x, 10, vec(u, 3))


@inner_kernel
def _integrate(x: Array, u: Array, dt: float, g: float) -> tuple[Vec, Mat]:
    """Advance the nominal state to the IMU's sample. Returns the acceleration and the attitude on the way."""
    p, v, R, omega_before = unpack_state(x)
    omega = vec(u, 3) - vec(x, _BIASES + 3)
    half = _turn(dt / 4 * (omega + omega_before))
    middle = compose(R, half)
    a = middle @ (vec(u, 0) - vec(x, _BIASES)) + g * DOWN
    put(x, 0, p + dt * v + dt**2 / 2 * a)
    put(x, 3, v + dt * a)
    _set_attitude(x, compose(middle, half))
    put(x, 10, omega)
    return a, middle


@inner_kernel
def _present(x: Array, u: Array, dt: float, age: float, g: float, y: Array) -> None:
    """The estimate with this tick's sample. The position and the velocity are extrapolated over the IMU's delay."""
    assign(y, x)
    a, _ = _integrate(y, u, dt, g)
    put(y, 0, vec(y, 0) + age * vec(y, 3))
    put(y, 3, vec(y, 3) + age * a)
    put(y, _BIASES + 6, vec(y, _BIASES + 6) + age * a)


@inner_kernel
def _predict(x: Array, P: Array, u: Array, dt: float, g: float, growth: Array, memory: Array) -> None:
    before = heading_of(x)
    a, R = _integrate(x, u, dt, g)
    put(memory, 0, a)
    memory[3] = heading_of(x) - before
    for _ in range(2):  # (P Fᵀ)ᵀ, twice, is F P Fᵀ
        for i in range(15):
            _propagate(P[i], a - g * DOWN, R, dt)
        for i in range(15):
            for j in range(i):
                P[i, j], P[j, i] = P[j, i], P[i, j]
    for i in range(15):
        P[i, i] += growth[i]


@inner_kernel
def _propagate(e: Array, f: Vec, R: Mat, dt: float) -> None:
    """Multiply an error by F, its transition over a step. f is the specific force in the world frame."""
    put(e, _P, vec(e, _P) + dt * vec(e, _V))
    put(e, _V, vec(e, _V) + dt * (cross(vec(e, _THETA), f) - R @ vec(e, _FORCE_BIAS)))
    put(e, _THETA, vec(e, _THETA) - dt * (R @ vec(e, _RATE_BIAS)))


@inner_kernel
def _correct(
    x: Array, P: Array, u: Array, variances: Array, past: Array, tick: int, lag: int, dt: float, scratch: Array
) -> None:
    p, v, R, _ = unpack_state(x)
    d, f = lag * dt, R @ (vec(u, 0) - vec(x, _BIASES))
    then, heading = p - d * v, heading_of(x)
    for age in range(lag):
        memory = past[(tick - age) % len(past)]
        then, heading = then + (lag - age - 0.5) * dt**2 * vec(memory, 0), heading - memory[3]
    H, residuals, error, spread = scratch, scratch[4], scratch[5], scratch[6]  # H's zeros are never overwritten
    put(residuals, 0, vec(u, 7) - then)
    residuals[3] = (u[10] - heading + math.pi) % math.tau - math.pi

    level = R.x.x**2 + R.x.y**2
    for axis, unit in enumerate((Vec(1.0, 0.0, 0.0), Vec(0.0, 1.0, 0.0), DOWN)):
        H[axis, _P + axis], H[axis, _V + axis] = 1.0, -d
        put(H[axis], _THETA, d**2 / 2 * cross(f, unit))
        put(H[axis], _FORCE_BIAS, -(d**2) / 2 * Vec(R.x[axis], R.y[axis], R.z[axis]))
    put(H[3], _THETA, Vec(-R.x.z * R.x.x / level, -R.x.z * R.x.y / level, 1.0))

    for i in range(15):
        error[i] = 0.0
    for row in range(4):  # their noises are independent, so one at a time is exact
        variance, residual = variances[row], residuals[row]
        for i in range(15):
            spread[i] = 0.0
            for j in range(15):
                spread[i] += P[i, j] * H[row, j]
            variance += H[row, i] * spread[i]
            residual -= H[row, i] * error[i]
        for i in range(15):
            error[i] += spread[i] * residual / variance
            for j in range(15):
                P[i, j] -= spread[i] * spread[j] / variance
    _set_attitude(x, compose(_turn(vec(error, _THETA)), R))
    for i in range(6):
        x[i] += error[_P + i]
        x[_BIASES + i] += error[_FORCE_BIAS + i]
    put(x, _BIASES + 6, vec(x, _BIASES + 6) + vec(error, _V))
