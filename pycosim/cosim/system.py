"""The description of a co-simulation, before any name in it is resolved."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from pycosim.base.arrays import Array
from pycosim.cosim.slave import Slave
from pycosim.cosim.trace import Trace

#: Which value of another slave's output a continuous slave gets for its step. `jacobi`: the value at the step's start.
#: `gauss-seidel`: the value at its end, if the other slave has already stepped. `midpoint`: the mean of those two,
#: which makes a one-way coupling accurate to second order.
Algorithm = Literal["jacobi", "gauss-seidel", "midpoint"]

#: A divergence check. It reads a block of samples by signal name, and returns the first diverged row and the cause.
DivergenceCheck = Callable[[Callable[[str], Array]], tuple[int, str] | None]


@dataclass(frozen=True)
class Connection:
    """From an output to an input, each `slave.variable`. A vector's name stands for all its elements."""

    source: str
    target: str
    before: tuple[float, float] = (1.0, 0.0)  # a scale and an offset, in the source's unit
    after: tuple[float, float] = (1.0, 0.0)  # the same, in the target's unit
    source_unit: str | None = None  # in place of the units that the ends declare
    target_unit: str | None = None
    origin: str = ""  # where the user wrote it, for messages

    def __str__(self) -> str:
        return f"{self.source} -> {self.target}"


#: Stands for an attribute's value before its first tuning, which may be unknown until the slave is initialised.
ORIGINAL_VALUE = object()


@dataclass(frozen=True)
class Tuning:
    """At the first tick on or after `time`, a slave's parameter takes a value."""

    time: float
    slave: str
    parameter: str
    value: Any  # or `ORIGINAL_VALUE`


@dataclass(frozen=True)
class Alteration:
    """From `start` until `end`, alters an input, or every input that reads a given output."""

    kind: Literal["set", "bias", "scale", "freeze", "delay"]
    signal: str  # to freeze or delay, it may be a slave, which stands for all its outputs
    start: float
    end: float | None = None
    values: Sequence[float] = (0.0,)  # one, or one for each element, in the signal's unit; a delay is in s
    origin: str = ""


@dataclass(frozen=True)
class System:
    slaves: Mapping[str, Slave]
    connections: Sequence[Connection]
    duration: float  # s
    rate: float  # Hz, of the record and of every slave that is not in `rates`
    rates: Mapping[str, float] = field(default_factory=dict)
    algorithm: Algorithm = "gauss-seidel"
    record: Sequence[str] | None = None  # by default every output
    seed: int = 0
    loop_tolerance: float = 1e-9
    start_time: float = 0.0
    may_end_early: bool = True  # else it is a failure if a slave ends the run before its duration
    divergence_checks: Sequence[DivergenceCheck] = ()
    tunings: Sequence[Tuning] = ()
    alterations: Sequence[Alteration] = ()
    unaltered_readers: Collection[str] = ()  # slaves that read other slaves' outputs unaltered

    #: Called with the `streamed` signals, which need not be recorded, in chunks of some thousand samples. Each later
    #: chunk begins with the last sample of the chunk before. The listener must copy what it keeps.
    listener: Callable[[Trace], object] | None = None
    streamed: Sequence[str] = ()

    #: Slaves that are measured before the others' new outputs reach them, as a controller samples its plant before
    #: it acts. No algebraic loop then runs through both groups, whatever feedthrough the plant declares.
    plant: Collection[str] = ()
