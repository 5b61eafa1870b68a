"""The closed loop as the certificate models it: the real control law, sampled, on the nominal airframe.

A state is (p, v, q, ω, the rotors' speeds, the oracle's filter). A deviation has a rotation vector in place of q.
"""

import math
from dataclasses import dataclass

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.kernels import kernel
from pycosim.flight.allocation import allocate
from pycosim.flight.controller import ESTIMATE, INPUT_SIZE, ROT_SCALE, TRANS_SCALE, Controller, control_law
from pycosim.flight.gains import Scales
from pycosim.flight.scheduler import HANDOVER, eased
from pycosim.flight.signals import REFERENCE_SIZE, STATE_SIZE, displace
from pycosim.flight.vectors import DOWN, Mat, Vec, cross, dot, mat, put, rotation, vec

Rigid = tuple[Vec, Vec, float, Vec, Vec]  # p, v, q's w, q's vector part, ω


@dataclass(frozen=True)
class Drive:
    """What acts on the loop from outside, with a row for each tick."""

    reference: Array
    disturbance: Array  # on the body, as its mean over the tick
    estimate: Array  # into the oracle's filter


class ClosedLoop:
    def __init__(
        self, controller: Controller, scales: Scales, dt: float, smoothing: float, before: Scales | None = None
    ) -> None:
        """If `before` is given, the gains change smoothly from it to `scales`."""
        airframe = controller.airframe
        scalars = [dt, smoothing, airframe.mass, airframe.gravity, airframe.lag, airframe.thrust_coefficient]
        self._constants = (
            np.array([*scalars, *airframe.thrust_range, *scales, *(before or scales)]),
            controller.constants,
            airframe.mixer,
            airframe.unmixer,
            np.array([airframe.inertia, np.linalg.inv(airframe.inertia)]),
        )
        self.rotors = airframe.rotor_count
        self.size = 18 + self.rotors  # of a deviation

    def path(self, start: Array, drive: Drive) -> tuple[Array, Array]:
        """The state at each tick, and the thrusts that were asked of the rotors before any clipping."""
        states, asked = np.empty((len(drive.reference), len(start))), np.zeros((len(drive.reference), self.rotors))
        states[0] = start
        pushes = np.zeros((len(states), 12))
        _fly(states, asked, 0, drive.reference, drive.disturbance, drive.estimate, pushes, *self._constants)
        return states, asked[:-1]

    def is_stable_at_hover(self, speeds: Array) -> bool:
        """`speeds` are the rotors'. A mode that neither grows nor fades, as with a gain of zero, counts as stable."""
        drive = Drive(np.zeros((2, REFERENCE_SIZE)), np.zeros((2, 6)), np.zeros((2, 6)))
        path, _ = self.path(np.concatenate([np.eye(STATE_SIZE)[6], speeds, np.zeros(6)]), drive)
        ends, _ = self.deviate(path, 0, drive, 1e-7 * np.eye(self.size), np.zeros((self.size, 1, 12)))
        return bool(np.abs(np.linalg.eigvals(ends / 1e-7)).max() < 1 + 1e-5)

    def deviate(self, path: Array, first: int, drive: Drive, deviations: Array, pushes: Array) -> tuple[Array, Array]:
        """Fly a stretch of `path` from each of `deviations`. Returns the final deviations, and the thrusts.

        `pushes[i, tick]` is added to the disturbance and to the estimate, six numbers to each.
        """
        runs, ticks, _ = pushes.shape
        ends, asked = np.empty((runs, self.size)), np.empty((runs, ticks, self.rotors))
        states, outside = np.empty((ticks + 1, path.shape[1])), (drive.reference, drive.disturbance, drive.estimate)
        for run in range(runs):
            displace(path[first], deviations[run], states[0])
            _fly(states, asked[run], first, *outside, pushes[run], *self._constants)
            _deviation(path[first + ticks], states[-1], ends[run])
        return ends, asked


@kernel
def _deviation(x: Array, other: Array, out: Array) -> None:
    """The exact inverse of `displace`."""
    for i in range(6):
        out[i] = other[i] - x[i]
    for i in range(10, len(x)):
        out[i - 1] = other[i] - x[i]
    w, axis, w2, axis2 = x[6], vec(x, 7), other[6], vec(other, 7)
    put(out, 6, 2 / (w * w2 + dot(axis, axis2)) * (w * axis2 - w2 * axis - cross(axis, axis2)))


@kernel
def _fly(
    states: Array,
    asked: Array,
    first: int,
    reference: Array,
    disturbance: Array,
    estimate: Array,
    pushes: Array,
    scalars: Array,
    gains: Array,
    mixer: Array,
    unmixer: Array,
    inertias: Array,
) -> None:
    dt, smoothing, m, g, lag, coefficient, low, high, trans_scale, rot_scale, trans_before, rot_before = scalars
    n, J, inverse = len(unmixer), mat(inertias[0]), mat(inertias[1])
    commands, no_command = np.empty(n + 1), np.empty((0, 0))  # only the speeds are wanted
    u, wrench, wrenches = np.empty(INPUT_SIZE), np.empty(4), np.empty((3, 4))
    decay = math.exp(-dt / 2 / lag)
    for i in range(len(states) - 1):
        x, after, tick = states[i], states[i + 1], first + i
        for j in range(STATE_SIZE):
            u[j] = x[j]
        for j in range(REFERENCE_SIZE):
            u[STATE_SIZE + j] = reference[tick, j]
        for j in range(6):
            held = x[STATE_SIZE + n + j]
            held += (smoothing if tick else 1.0) * (estimate[tick, j] + pushes[i, 6 + j] - held)
            u[ESTIMATE + j] = after[STATE_SIZE + n + j] = held
        share = eased(tick * dt / HANDOVER)
        u[TRANS_SCALE] = trans_before + share * (trans_scale - trans_before)
        u[ROT_SCALE] = rot_before + share * (rot_scale - rot_before)
        control_law(u, gains, wrench)

        allocate(wrench, commands, unmixer, no_command, coefficient, low, high, no_command)
        wrenches[:] = 0.0  # of the rotors at the start, the middle and the end of the tick
        for rotor in range(n):
            asked[i, rotor] = unmixer[rotor, 0] * wrench[0] + dot(vec(unmixer[rotor], 1), vec(wrench, 1))
            command = commands[rotor]
            gap = x[STATE_SIZE + rotor] - command if lag else 0.0
            for stage in range(3):
                after[STATE_SIZE + rotor] = speed = command + gap * decay**stage
                for row in range(4):
                    wrenches[stage, row] += mixer[row, rotor] * coefficient * speed**2

        force = m * g * DOWN + vec(disturbance[tick], 0) + vec(pushes[i], 0)
        moment = vec(disturbance[tick], 3) + vec(pushes[i], 3)
        y = (vec(x, 0), vec(x, 3), x[6], vec(x, 7), vec(x, 10))
        k1 = _rates(y, wrenches[0], force, moment, m, J, inverse)
        k2 = _rates(_moved(y, dt / 2, k1), wrenches[1], force, moment, m, J, inverse)
        k3 = _rates(_moved(y, dt / 2, k2), wrenches[1], force, moment, m, J, inverse)
        k4 = _rates(_moved(y, dt, k3), wrenches[2], force, moment, m, J, inverse)
        p, v, after[6], axis, omega = _moved(_moved(y, dt / 6, _moved(k1, 1.0, k4)), dt / 3, _moved(k2, 1.0, k3))
        for place, part in ((0, p), (3, v), (7, axis), (10, omega)):
            put(after, place, part)


@kernel
def _rates(y: Rigid, wrench: Array, force: Vec, moment: Vec, m: float, J: Mat, inverse: Mat) -> Rigid:
    _, v, w, axis, omega = y
    return (
        v,
        1 / m * (force - wrench[0] * rotation(w, axis).z),
        -0.5 * dot(axis, omega),
        0.5 * (w * omega + cross(axis, omega)),
        inverse @ (vec(wrench, 1) + moment - cross(omega, J @ omega)),
    )


@kernel
def _moved(y: Rigid, h: float, rate: Rigid) -> Rigid:
    return y[0] + h * rate[0], y[1] + h * rate[1], y[2] + h * rate[2], y[3] + h * rate[3], y[4] + h * rate[4]
