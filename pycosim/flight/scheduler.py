"""The slaves that give the controller its gains in flight."""

import math

from pycosim.base.arrays import Array
from pycosim.base.kernels import inner_kernel, kernel
from pycosim.base.pointers import Struct, struct
from pycosim.cosim import Port, Setup, Signals, Slave
from pycosim.cosim.compiled import CompiledSlave, Kernels
from pycosim.flight.gains import Scales
from pycosim.flight.signals import SCALES

HANDOVER = 0.5  # s over which new gains, or a new model, take over


@kernel
def eased(share: float) -> float:
    """From 0 to 1 as `share` goes from 0 to 1, with no jump in the slope."""
    share = min(max(share, 0.0), 1.0)
    return share**2 * (3 - 2 * share)


class Scheduler(Slave):
    """Gives the controller its two scales."""

    outputs = SCALES

    def __init__(self, scales: Scales) -> None:
        self._scales = scales

    def initialize(self, setup: Setup, u: Signals, y: Signals) -> None:
        y.array[:] = self._scales


@struct
class _Ramp(Struct):
    since: float
    trans_before: float
    rot_before: float
    trans_scale: float
    rot_scale: float
    trans_safe: float
    rot_safe: float
    fell_back: bool


@inner_kernel
def _output(time: float, u: Array, y: Array, ramp: _Ramp) -> None:
    share = eased((time - ramp.since) / HANDOVER)
    y[0] = (1 - share) * ramp.trans_before + share * ramp.trans_scale
    y[1] = (1 - share) * ramp.rot_before + share * ramp.rot_scale


@inner_kernel
def _step(time: float, dt: float, u: Array, y: Array, ramp: _Ramp) -> None:
    if u[0] and not ramp.fell_back:
        ramp.since, ramp.trans_before, ramp.rot_before, ramp.fell_back = time, y[0], y[1], True
        ramp.trans_scale, ramp.rot_scale = max(y[0], ramp.trans_safe), max(y[1], ramp.rot_safe)


class FallbackScheduler(CompiledSlave):
    """Once the oracle is `withdrawn`, it raises the scales to at least `safe`, smoothly so that nothing jumps."""

    inputs: tuple[Port, ...] = (Port("withdrawn", kind="integer"),)
    outputs = SCALES
    feedthrough = False
    kernels = Kernels(_output, _step)

    def __init__(self, scales: Scales, safe: Scales) -> None:
        self._ramp = _Ramp(-math.inf, *scales, *scales, *safe)

    def prepare(self, setup: Setup) -> _Ramp:
        return self._ramp

    def _ease_to(self, scales: Scales, time: float, now: Scales) -> None:
        ramp = self._ramp
        ramp.since, (ramp.trans_before, ramp.rot_before), (ramp.trans_scale, ramp.rot_scale) = time, now, scales
