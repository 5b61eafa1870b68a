"""The nominal rotor, whose speed follows a held command with a first-order lag."""

import math

from pycosim.base.kernels import kernel


@kernel
def lagged(speed: float, command: float, lag: float, dt: float) -> tuple[float, float]:
    """The speed after `dt`, and the mean of its square until then, which is what gives thrust. Both are exact."""
    gap, decay = speed - command, math.exp(-dt / lag) if lag else 0.0
    fading = gap * (2 * command * (1 - decay) + gap * (1 - decay**2) / 2)
    return command + gap * decay, command**2 + lag / dt * fading
