"""Check that the vehicle in the logs turns as the rotors' layout says."""

import numpy as np

from pycosim.identification.model import TURNS
from pycosim.identification.parameters import yaw_sign
from pycosim.identification.regression import Fit, coefficient

MAX_CROSS = 0.35  # of an axis's answer to its own torque: its answer to another, beyond what products of inertia give


def layout_fault(fit: Fit) -> str | None:
    """How the vehicle's turning contradicts the rotors' layout, if it clearly does."""
    model, shared = fit.model, fit.split(fit.values)[0]
    sizes = np.linalg.norm([*model.levers[1:3], model.yaw_arm * model.reactions], axis=1)

    def surely(name: str, above: float) -> bool:
        return abs(shared[name]) > max(above, 2 * fit.uncertainty(coefficient(name)).half_width)

    for axis, size in zip(TURNS[:2], sizes, strict=False):
        own = shared[f"{axis}_by_{axis}"]
        for other, other_size in zip(TURNS, sizes, strict=True):
            if other != axis and surely(f"{axis}_by_{other}", max(MAX_CROSS * abs(own), 0.15) * size / other_size):
                return f"in the logs, the commands that should give {other} give {axis}"
        if own < 0 and surely(f"{axis}_by_{axis}", 0.15):
            return f"in the logs, the vehicle turns against the commands in {axis}"
    if shared["yaw_by_yaw"] * yaw_sign(model) < 0 and surely("yaw_by_yaw", 0.1):
        return "in the logs, the vehicle turns against the commands in yaw, as if every `spin` were the other"
    return None
