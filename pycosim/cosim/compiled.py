"""A slave whose `output` and `step` are kernels, as all of pycosim's own are."""

from collections.abc import Callable
from typing import Any, ClassVar

from pycosim.base.arrays import Array, Indices
from pycosim.base.kernels import inner_kernel
from pycosim.base.pointers import Entry
from pycosim.cosim.slave import ATTEND, DONE, OUTPUT, STEP, NativeSlave, Setup, Signals


@inner_kernel
def assign(target: Array, source: Array) -> None:
    """Replaces `target[:] = source[: len(target)]`, which takes Numba a second to compile, and may allocate."""
    for i in range(len(target)):
        target[i] = source[i]


@inner_kernel
def count_up_to(ascending: Array, limit: float) -> int:
    """How many of the sorted values are at most `limit`. Found by bisection."""
    low, high = 0, len(ascending)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ascending[middle] <= limit else (low, middle)
    return low


@inner_kernel
def _no_step(time: float, dt: float, u: Array, y: Array, memory: Any) -> None:
    pass


class Kernels:
    """`output(time, u, y, memory)` and `step(time, dt, u, y, memory)`, with `u` and `y` as flat arrays.

    The step returns True if it needs the slave's `attend`, such as to draw more random numbers.
    """

    def __init__(self, output: Callable[..., None], step: Callable[..., bool | None] = _no_step) -> None:
        def methods(arguments: tuple[Array, Array, Any], method: int, time: float, dt: float) -> int:
            u, y, memory = arguments
            if method == OUTPUT:
                output(time, u, y, memory)
                return DONE
            return ATTEND if step(time, dt, u, y, memory) else DONE

        source = output.py_func  # type: ignore[attr-defined]
        methods.__module__, methods.__qualname__ = source.__module__, f"{source.__qualname__}_and_step"
        self.output, self.step, self.methods = output, step, inner_kernel(methods)
        self.methods.source = source  # type: ignore[attr-defined]


class CompiledSlave(NativeSlave):
    """A subclass sets `kernels`, and returns their memory from `prepare`. An overridden `step` runs in Python."""

    kernels: ClassVar[Kernels]

    def prepare(self, setup: Setup) -> Any:
        """The constants and the state of one run: a tuple of arrays, numbers, structs and such tuples."""
        raise NotImplementedError

    def initialize(self, setup: Setup, u: Signals, y: Signals) -> None:
        self._entry, self._signals = Entry(self.kernels.methods), (u.array, y.array)
        self.remember(self.prepare(setup))

    def remember(self, memory: Any) -> None:
        self.memory = memory
        self._entry.bind((*self._signals, memory))

    @property
    def steps(self) -> bool:
        return self.kernels.step is not _no_step or type(self).step is not CompiledSlave.step

    def entry(self, method: int) -> Indices | None:
        return None if method == STEP and type(self).step is not CompiledSlave.step else self._entry.words

    def output(self, time: float, u: Signals, y: Signals) -> None:
        self._entry.call(OUTPUT, time, 0.0)

    def step(self, time: float, dt: float, u: Signals, y: Signals) -> None:
        if self._entry.call(STEP, time, dt) == ATTEND:
            self.attend(STEP, time, dt, u, y)
