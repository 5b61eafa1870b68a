"""The vehicle's state in our conventions, from an airframe's outputs in its own."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.kernels import inner_kernel, kernel
from pycosim.cosim import Port, Setup
from pycosim.cosim.compiled import CompiledSlave, Kernels, assign
from pycosim.flight.frames import INTO_OURS, Body, World
from pycosim.flight.signals import STATE, STATE_SIZE, unpack_state
from pycosim.flight.vectors import (
    ZERO,
    Mat,
    compose,
    euler_rotation,
    mat,
    put,
    quaternion,
    rotation,
    skew_part,
    transpose,
    vec,
)

AttitudeForm = Literal["wxyz", "xyzw", "euler-zyx", "matrix"]
Axes = Literal["world", "body"]

ATTITUDE_SIZES: dict[AttitudeForm, int] = {"wxyz": 4, "xyzw": 4, "euler-zyx": 3, "matrix": 9}
_WXYZ, _XYZW, _EULER, _MATRIX = range(4)
_DERIVED, _IN_WORLD, _IN_BODY = range(3)


@dataclass(frozen=True)
class Convention:
    """How one of an airframe's signals is expressed."""

    world: World
    body: Body
    axes: Axes = "world"

    @property
    def into_ours(self) -> Array:
        return INTO_OURS[self.world if self.axes == "world" else self.body]


class _Memory(NamedTuple):
    frames: Array  # into ours: of the position, the velocity, the rate, and the attitude's world and body
    form: int
    velocity: int
    rate: int
    previous: Array
    inverse_step: Array  # 0 until there is a previous state


@inner_kernel
def _output(time: float, u: Array, y: Array, m: _Memory) -> None:
    frames, inverse_step = m.frames, m.inverse_step[0]
    p, v, omega = mat(frames[0]) @ vec(u, 0), mat(frames[1]) @ vec(u, 3), mat(frames[2]) @ vec(u, 6)
    R = compose(mat(frames[3]), compose(_attitude(u[9:], m.form), transpose(mat(frames[4]))))
    if m.velocity == _IN_BODY:
        v = R @ v
    elif m.velocity == _DERIVED:
        v = inverse_step * (p - vec(m.previous, 0))
    if m.rate == _IN_WORLD:
        omega = transpose(R) @ omega
    elif m.rate == _DERIVED:
        _, _, R_before, _ = unpack_state(m.previous)
        omega = inverse_step * skew_part(compose(transpose(R_before), R)) if inverse_step else ZERO
    y[6], axis = quaternion(R)
    for first, part in ((0, p), (3, v), (7, axis), (10, omega)):
        put(y, first, part)


@inner_kernel
def _step(time: float, dt: float, u: Array, y: Array, m: _Memory) -> None:
    assign(m.previous, y)
    m.inverse_step[0] = 1 / dt


class StateReader(CompiledSlave):
    """Gives p, v, q and ω. A velocity or a rate that the airframe lacks is a backward difference over one step."""

    outputs = STATE
    kernels = Kernels(_output, _step)

    def __init__(
        self,
        position: Convention,
        velocity: Convention | None,
        attitude: Convention,
        form: AttitudeForm,
        rate: Convention | None,
    ) -> None:
        self.inputs = (
            Port("position", 3, "m"),
            Port("velocity", 3, "m/s", start=0.0),
            Port("rate", 3, "rad/s", start=0.0),
            Port("attitude", ATTITUDE_SIZES[form], "rad" if form == "euler-zyx" else None),
        )
        frames = [(signal or position).into_ours for signal in (position, velocity, rate)]
        self._frames = np.array([*frames, INTO_OURS[attitude.world], INTO_OURS[attitude.body]])
        axes = [_DERIVED if s is None else _IN_WORLD if s.axes == "world" else _IN_BODY for s in (velocity, rate)]
        self._modes = (list(ATTITUDE_SIZES).index(form), axes[0], axes[1])

    def prepare(self, setup: Setup) -> _Memory:
        return _Memory(self._frames, *self._modes, np.zeros(STATE_SIZE), np.zeros(1))


@kernel
def _attitude(a: Array, form: int) -> Mat:
    """Body to world. Euler angles come as roll, pitch, yaw, and a matrix row by row."""
    if form == _WXYZ:
        return rotation(a[0], vec(a, 1))
    if form == _XYZW:
        return rotation(a[3], vec(a, 0))
    if form == _MATRIX:
        return transpose(Mat(vec(a, 0), vec(a, 3), vec(a, 6)))
    return euler_rotation(a[0], a[1], a[2])
