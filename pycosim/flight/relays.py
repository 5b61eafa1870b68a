"""Stand-ins for the slaves that an exported flight computer replaces. They give its signals their usual names."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.kernels import inner_kernel
from pycosim.cosim import Port, Setup
from pycosim.cosim.compiled import CompiledSlave, Kernels, assign
from pycosim.flight.allocation import Allocator, allocate
from pycosim.flight.signals import WRENCH, renamed, size_of

EXPORTED = "exported_{}"

# The allocator's memory; the pulse, its first tick and the step; scratch arrays for a wrench and two sets of outputs.
_Memory = tuple[Any, Array, int, float, Array, Array, Array]


@inner_kernel
def _copy(time: float, u: Array, y: Array, memory: int) -> None:
    assign(y, u)


class Relay(CompiledSlave):
    """Copies `exported_x` to `x`. Only the metrics read its other inputs."""

    kernels = Kernels(_copy)

    def __init__(self, outputs: Sequence[Port], others: Sequence[Port] = ()) -> None:
        self.inputs, self.outputs = (*renamed(tuple(outputs), EXPORTED), *others), outputs

    def prepare(self, setup: Setup) -> int:
        return 0


@inner_kernel
def _output(time: float, u: Array, y: Array, memory: _Memory) -> None:
    arguments, pulse, first, step, wrench, plain, changed = memory
    assign(y, u)
    row, rotors, differs = int(time / step + 0.5) - first, len(arguments[0]), False
    for i in range(4):
        wrench[i] = u[len(y) + 4 + i] + (pulse[row, i] if 0 <= row < len(pulse) else 0.0)
        differs |= wrench[i] != u[len(y) + i]
    if differs:
        allocate(u[len(y) :], plain, *arguments)
        allocate(wrench, changed, *arguments)
        for i in range(rotors, len(y) - 1):
            y[i] += changed[i] - plain[i]


class AllocatorRelay(CompiledSlave):
    """Passes on the exported command. If a test alters `thrust` or `torque`, it adds the effect on the command."""

    kernels = Kernels(_output)

    def __init__(self, allocator: Allocator, first: int = 0, pulse: Array | None = None) -> None:
        """`pulse` has a row of thrust and torque for each tick from `first` on."""
        self._allocator, self._first, self._pulse = allocator, first, np.zeros((0, 4)) if pulse is None else pulse
        self.outputs = allocator.outputs
        self.inputs = (*renamed((*allocator.outputs, *WRENCH), EXPORTED), *WRENCH)

    def prepare(self, setup: Setup) -> _Memory:
        wrench, plain, changed = (np.zeros(size_of(ports)) for ports in (WRENCH, self.outputs, self.outputs))
        return self._allocator.prepare(setup), self._pulse, self._first, setup.step, wrench, plain, changed
