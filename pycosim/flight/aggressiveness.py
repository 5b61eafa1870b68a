"""Two measures of how hard the feedback reacts to an error."""

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.kernels import kernel
from pycosim.flight.controller import INPUT_SIZE, ROT_SCALE, TRANS_SCALE, Controller, control_law
from pycosim.flight.gains import Gains
from pycosim.flight.signals import STATE_SIZE, displace

_NUDGE = 1e-6
_JUMP = 10.0  # a change over both nudges of this many times that over one is a jump. A smooth law gives 2


def aggressiveness(gains: Gains, trans_scale: Array, rot_scale: Array, q: Array) -> Array:
    """The paper's s(H, x) = ‖h_fb(x) H‖₂ at each sample, where h_fb H = ∂(T, τ)/∂e at a fixed R_d.

    Its first row is ((Kp R e3)ᵀ, (Kv R e3)ᵀ, 0, 0) and the others are (0, 0, −KR, −Kω). They are orthogonal, so the
    induced norm is the length of the longest.
    """
    w, x, y, z = q.T
    thrust_axis = np.column_stack([2 * (x * z + w * y), 2 * (y * z - w * x), 1 - 2 * (x * x + y * y)])
    thrust_row = trans_scale * np.linalg.norm(np.hypot(gains.position, gains.velocity) * thrust_axis, axis=1)
    return np.maximum(thrust_row, rot_scale * np.hypot(gains.attitude, gains.rate).max())


def sensitivity(controller: Controller, inputs: Array) -> Array:
    """‖∂(rotor thrusts)/∂(p, v, θ, ω)‖₂ at each row of the controller's `inputs`, through R_d and before clipping.

    θ is a small rotation about the body's axes. The scaling is SI: newtons per m, m/s, rad and rad/s. The oracle's
    estimate is held, so this measures only the feedback.
    """
    jacobians = _wrench_jacobians(np.ascontiguousarray(inputs), controller.constants)
    of_rotors = controller.airframe.unmixer @ jacobians
    return np.sqrt(np.linalg.eigvalsh(of_rotors @ of_rotors.transpose(0, 2, 1))[:, -1])  # quicker than an SVD


def hover_sensitivity(controller: Controller, trans_scale: float, rot_scale: float) -> float:
    inputs = np.zeros((1, INPUT_SIZE))
    inputs[0, [6, TRANS_SCALE, ROT_SCALE]] = 1.0, trans_scale, rot_scale  # the first is q's w
    return float(sensitivity(controller, inputs)[0])


@kernel
def _wrench_jacobians(inputs: Array, constants: Array) -> Array:
    """By central differences of the control law itself, so that the measure always matches what is flown.

    The law jumps where the heading is 180° off and the direction of the turn flips. There, the smooth side is used.
    """
    jacobians, wrenches, nudge = np.zeros((len(inputs), 4, 12)), np.empty((3, 4)), np.zeros(12)
    below, middle, above = wrenches[0], wrenches[1], wrenches[2]
    for sample, u in enumerate(inputs):
        control_law(u, constants, middle)
        moved = u.copy()
        for column in range(12):
            for side in (0, 2):
                nudge[:] = 0.0
                nudge[column] = (side - 1) * _NUDGE
                displace(u, nudge, moved[:STATE_SIZE])
                control_law(moved, constants, wrenches[side])
            low, high, span = below, above, 2 * _NUDGE
            if _distance(below, above) > _JUMP * min(_distance(below, middle), _distance(middle, above)):
                smooth_below = _distance(below, middle) < _distance(middle, above)
                low, high, span = (below, middle, _NUDGE) if smooth_below else (middle, above, _NUDGE)
            for row in range(4):
                jacobians[sample, row, column] = (high[row] - low[row]) / span
    return jacobians


@kernel
def _distance(a: Array, b: Array) -> float:
    return abs(a[0] - b[0]) + abs(a[1] - b[1]) + abs(a[2] - b[2]) + abs(a[3] - b[3])
