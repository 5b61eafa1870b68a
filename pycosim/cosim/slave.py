"""The interface between the master and a slave."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any, Literal

import numpy as np

from pycosim.base.arrays import Array, Indices
from pycosim.base.errors import SimulationError
from pycosim.cosim import text
from pycosim.cosim.units import Unit


@dataclass(frozen=True)
class Port:
    """A named input or output: a scalar, or with `size` a vector whose elements are `name[1]`, `name[2]`, …

    An input must be connected unless it has a `start`, which it then keeps. Where both ends of a connection have a
    `unit`, the master converts.
    """

    name: str
    size: int | None = None
    unit: str | Unit | None = None
    start: float | Sequence[float] | str | None = None
    kind: Literal["real", "integer", "text"] = "real"

    def __post_init__(self) -> None:
        if self.size is not None and (not isinstance(self.size, Integral) or self.size < 1):
            raise ValueError(f"the size of the port {self.name} must be a whole number from 1, not {self.size!r}")
        if self.start is not None and np.size(self.start) not in (1, self.size):
            raise ValueError(f"the start of the port {self.name} must be one value, or one for each element")

    @property
    def starts(self) -> list[float]:
        if isinstance(self.start, str):
            return [text.encode(self.start)] * len(self.elements)
        if self.start is None or isinstance(self.start, int | float):
            return [float(self.start or 0.0)] * len(self.elements)
        return list(np.resize(np.array(self.start, dtype=float), len(self.elements)))

    @cached_property
    def elements(self) -> list[str]:
        return [self.name] if self.size is None else [f"{self.name}[{i}]" for i in range(1, self.size + 1)]


class Signals:
    """The values of a slave's inputs or outputs: by port, as in `y["force"] = -k * u["x"]`, or as one flat `array`.

    A vector is read as a view that the master overwrites, so copy what you keep.
    """

    __slots__ = ("_places", "_texts", "array")

    def __init__(self, ports: Sequence[Port], array: Array) -> None:
        self.array = array
        self._texts = {port.name for port in ports if port.kind == "text"}
        self._places: dict[str, int | slice] = {}
        first = 0
        for port in ports:
            self._places[port.name] = first if port.size is None else slice(first, first + port.size)
            first += len(port.elements)

    def __getitem__(self, name: str) -> Any:
        value = self.array[self._places[name]]
        return text.decode(float(value)) if name in self._texts else value

    def __setitem__(self, name: str, value: Any) -> None:
        self.array[self._places[name]] = text.encode(value) if name in self._texts else value


@dataclass(frozen=True)
class Setup:
    """What a slave is told about the run. Times are in seconds."""

    name: str
    step: float  # this slave's communication step
    duration: float
    seed: int
    start_time: float = 0.0

    #: The scalars among its ports that connections use, and those that events change, parameters included.
    in_use: Collection[str] = ()


class Slave:
    """A part of a system. Declare the ports, and override the methods that you need.

    The master calls them in this order, always with the same `u` (inputs) and `y` (outputs):

        initialize,  output…,  start,  { tune…,  output…,  step }…,  output…,  close

    `output` may be called several times at one instant, while the inputs settle, so it must not change the slave's
    state. That is the job of `step`. `close` is called even after a failure. An exception stops the run, and the
    trace up to then is kept.
    """

    inputs: Sequence[Port] = ()
    outputs: Sequence[Port] = ()

    #: Whether `output` reads `u`. A mapping gives, for each output, the inputs that it reads.
    feedthrough: bool | Mapping[str, Collection[str]] = True

    #: True if the outputs move during a step, as a plant's do. False if they are held, as a controller's are.
    continuous: bool = False

    #: The attributes that an event may set during a run.
    tunable: Collection[str] = ()

    def initialize(self, setup: Setup, u: Signals, y: Signals) -> None:
        """Acquire what the run needs. A slave serves one run, so its state may be set here or when it is made."""

    def start(self, u: Signals, y: Signals) -> None:
        """The inputs now have their values for the start."""

    def output(self, time: float, u: Signals, y: Signals) -> None:
        """Compute `y` from the state and `u`."""

    def step(self, time: float, dt: float, u: Signals, y: Signals) -> None:
        """Advance the state from `time` to `time + dt`, with `u` held."""

    def tune(self, name: str, value: Any) -> None:
        """An event sets one of the `tunable` parameters."""
        setattr(self, name, value)

    def close(self) -> None:
        """Release what `initialize` acquired."""


class Finished(SimulationError):
    """A slave's `step` raises this to end the run normally. From then on it does nothing but give its last outputs."""

    def __init__(self, message: str, time: float) -> None:
        super().__init__(message, time)
        self.time = time

    def __str__(self) -> str:
        return str(self.args[0])


#: The methods that the master calls at each tick.
OUTPUT, STEP, HANDLE_EVENTS = range(3)

#: What a compiled method returns. The first three mean that it is done, and tell whether a continuous output has jumped
#: in this step. After `DEFER` the master calls the Python method in its place, and after `ATTEND` it calls `attend`.
DONE, MAY_HAVE_JUMPED, JUMPED, DEFER, ATTEND = range(5)


class NativeSlave(Slave):
    """A slave whose methods the master can call without returning to Python."""

    @property
    def steps(self) -> bool:
        """False if its `step` does nothing."""
        return True

    def entry(self, method: int) -> Indices | None:
        """The compiled method's addresses (`Entry.words`). If they are None or zero, the Python method runs."""
        return None

    def attend(self, method: int, time: float, dt: float, u: Signals, y: Signals) -> object:
        """Finish what the compiled method has begun, and return what the Python method would."""
        raise NotImplementedError


class HybridSlave(NativeSlave):
    """A continuous slave that may also have events, as an FMU has."""

    continuous = True

    #: The outputs that change only at events.
    discrete: Collection[str] = ()

    #: Whether one of the other outputs has jumped during the last step: `DONE`, `MAY_HAVE_JUMPED` or `JUMPED`.
    step_result: int = DONE

    #: Whether a change of its inputs can cause an event.
    has_events: bool = False

    def handle_events(self, time: float, u: Signals, y: Signals) -> bool:
        """The inputs are final, and not a solver's trial values. Handle their events, and say whether `y` changed."""
        return False


class SlaveProxy(HybridSlave):
    """Has the ports of another slave, and forwards calls to it or to a replacement."""

    def __init__(self, slave: HybridSlave) -> None:
        self.slave = slave
        self.inputs, self.outputs, self.feedthrough = slave.inputs, slave.outputs, slave.feedthrough
        self.discrete, self.has_events = slave.discrete, slave.has_events
