"""What the nominal rotors give, from the speeds in a log."""

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.kernels import kernel
from pycosim.flight.airframe import Airframe
from pycosim.flight.lag import lagged
from pycosim.logs.log import Stream


def nominal_wrench(speeds: Stream, commanded: bool, airframe: Airframe, start: Array, end: Array) -> Array:
    """The mean thrust and torque over each span. A command is held until the next, and the rotors lag behind it."""
    if commanded:
        integral = _integral_of_squares(
            speeds.time, np.ascontiguousarray(speeds.values), airframe.hover_speeds, airframe.lag
        )
        squares = Stream(speeds.time, integral).slope(start, end)
    else:
        squares = Stream(speeds.time, speeds.values**2).mean(start, end)
    return airframe.thrust_coefficient * squares @ airframe.mixer.T


@kernel
def _integral_of_squares(time: Array, commands: Array, first: Array, lag: float) -> Array:
    """The rotors start at the speeds `first`."""
    integral, speeds = np.zeros_like(commands), first.copy()
    for i in range(len(time) - 1):
        dt = time[i + 1] - time[i]
        for rotor, command in enumerate(commands[i]):
            speeds[rotor], square = lagged(speeds[rotor], command, lag, dt)
            integral[i + 1, rotor] = integral[i, rotor] + square * dt
    return integral
