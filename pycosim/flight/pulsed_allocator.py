"""An allocator that adds a test pulse at the plant's input."""

from typing import Any

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.kernels import inner_kernel
from pycosim.cosim import Setup
from pycosim.cosim.compiled import CompiledSlave, Kernels
from pycosim.flight.allocation import Allocator, allocate
from pycosim.flight.signals import WRENCH, renamed, size_of

# The allocator's memory; the pulse, its first tick and the step; scratch arrays for a second wrench and its outputs.
_Memory = tuple[Any, Array, int, float, Array, Array]


@inner_kernel
def _output(time: float, u: Array, y: Array, memory: _Memory) -> None:
    arguments, pulse, first, step, wrench, pulsed = memory
    allocate(u, y, *arguments)
    rotors, commands, row = len(arguments[0]), len(arguments[1]), int(time / step + 0.5) - first
    for i in range(commands):
        y[len(pulsed) + i] = y[rotors + i]
    if 0 <= row < len(pulse):
        for i in range(len(wrench)):
            wrench[i] = u[i] + pulse[row, i]
        allocate(wrench, pulsed, *arguments)
        for i in range(commands):
            y[rotors + i] = pulsed[rotors + i]


class PulsedAllocator(CompiledSlave):
    """Only `command` includes the pulse. An observer reads `speed` or `clean_command`, and so does not know of it."""

    inputs = WRENCH
    kernels = Kernels(_output)

    def __init__(self, allocator: Allocator, first: int, pulse: Array) -> None:
        """`pulse` has a row of thrust and torque for each tick from `first` on."""
        self._allocator, self._first, self._pulse = allocator, first, pulse
        commands = tuple(port for port in allocator.outputs if port.name.startswith("command"))
        self.outputs = (*allocator.outputs, *renamed(commands, "clean_{}"))

    def prepare(self, setup: Setup) -> _Memory:
        wrench, outputs = (np.zeros(size_of(ports)) for ports in (WRENCH, self._allocator.outputs))
        return self._allocator.prepare(setup), self._pulse, self._first, setup.step, wrench, outputs
