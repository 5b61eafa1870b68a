"""Two measures of how hard the feedback reacts to an error."""

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.kernels import kernel
from pycosim.flight.controller import INPUT_SIZE, ROT_SCALE, TRANS_SCALE, Controller, control_law
from pycosim.flight.gains import Gains
from pycosim.flight.signals import STATE_SIZE, displace

_NUDGE = 1e-6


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
    return np.linalg.norm(controller.airframe.unmixer @ jacobians, ord=2, axis=(1, 2))


def hover_sensitivity(controller: Controller, trans_scale: float, rot_scale: float) -> float:
    inputs = np.zeros((1, INPUT_SIZE))
    inputs[0, [6, TRANS_SCALE, ROT_SCALE]] = 1.0, trans_scale, rot_scale  # the first is q's w
    return float(sensitivity(controller, inputs)[0])


@kernel
def _wrench_jacobians(inputs: Array, constants: Array) -> Array:
    """By central differences of the control law itself, so that the measure always matches what is flown."""
    jacobians, wrench, nudge = np.zeros((len(inputs), 4, 12)), np.empty(4), np.zeros(12)
    for sample, u in enumerate(inputs):
        for column in range(12):
            for sign in (-1.0, 1.0):
                nudge[:] = 0.0
                nudge[column] = sign * _NUDGE
                moved = u.copy()
                displace(u, nudge, moved[:STATE_SIZE])
                control_law(moved, constants, wrench)
                for row in range(4):
                    jacobians[sample, row, column] += sign * wrench[row] / (2 * _NUDGE)
    return jacobians
