"""A slave in a process of its own, so that a crash or a hang only fails the run."""

import logging
import sys
from collections.abc import Sequence
from contextlib import closing
from logging.handlers import BufferingHandler
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from pycosim.base.errors import InputError, SimulationError
from pycosim.base.log import log
from pycosim.base.processes import LAUNCH_LIMIT, Child, ChildExited
from pycosim.cosim import text
from pycosim.cosim.slave import Finished, HybridSlave, Port, Setup, Signals, SlaveProxy

START_FACTOR = 6  # on the timeout, since initialising may check a licence or solve for a steady state
LONGEST_WAIT = 2e6  # s, about the most that the system's `poll` accepts

Packed = tuple[bytes, dict[int, str]]


class _SignalPacker:
    """Packs signals for another process. Text is sent as strings, since each process has its own codes for it."""

    def __init__(self, ports: Sequence[Port], signals: Signals) -> None:
        self.signals = signals
        kinds = [port.kind for port in ports for _ in port.elements]
        self._texts = [place for place, kind in enumerate(kinds) if kind == "text"]

    def pack(self) -> Packed:
        array = self.signals.array
        return array.tobytes(), {place: text.decode(array[place]) for place in self._texts}

    def unpack(self, packed: Packed) -> None:
        self.signals.array[:] = np.frombuffer(packed[0])
        for place, string in packed[1].items():
            self.signals.array[place] = text.encode(string)


class Isolated(SlaveProxy):
    """Runs a slave in a child process. The slave must be picklable. Each call has `timeout` seconds, if given."""

    def __init__(self, slave: HybridSlave, timeout: float | None = None) -> None:
        super().__init__(slave)
        self._timeout = timeout or LONGEST_WAIT
        self._child: Child | None = None

    def initialize(self, setup: Setup, u: Signals, y: Signals) -> None:
        self._u, self._y = _SignalPacker(self.inputs, u), _SignalPacker(self.outputs, y)
        self._child = Child(serve)
        self._exchange(self.slave, "starting", LAUNCH_LIMIT)
        self._call("initialize", START_FACTOR, setup)

    def start(self, u: Signals, y: Signals) -> None:
        self._call("start", START_FACTOR)

    def output(self, time: float, u: Signals, y: Signals) -> None:
        self._call("output", 1, time)

    def handle_events(self, time: float, u: Signals, y: Signals) -> bool:
        before = y.array.tobytes()
        self._call("handle_events", 1, time)
        return y.array.tobytes() != before

    def step(self, time: float, dt: float, u: Signals, y: Signals) -> None:
        self._call("step", 1, time, dt)

    def tune(self, name: str, value: Any) -> None:
        self._call("tune", 1, name, value)

    def close(self) -> None:
        if self._child and not self._child.closed:
            with closing(self._child):
                self._call("close", 1)

    def _call(self, method: str, factor: int, *arguments: object) -> None:
        request = (method, arguments, self._u.pack())
        outputs, self.step_result, messages, error = self._exchange(request, f"in {method}", factor * self._timeout)
        for level, message in messages:
            log.log(level, "%s", message)
        if error:
            raise error
        if method in ("output", "handle_events"):
            self._y.unpack(outputs)

    def _exchange(self, request: object, doing: str, limit: float) -> Any:
        assert self._child is not None
        try:
            self._child.send(request)
            return self._child.receive(min(limit, LONGEST_WAIT))
        except ChildExited as ended:
            raise SimulationError(f"its process {ended} {doing}") from None
        except TimeoutError:
            raise SimulationError(
                f"it hung {doing}: no answer within {limit:g} s. If it is only slow, raise its `timeout`."
            ) from None


def serve(pipe: Connection) -> None:
    """The child's side: make each call that arrives, and answer with the outputs, the log and any error."""
    logged = BufferingHandler(capacity=sys.maxsize)
    log.addHandler(logged)
    log.setLevel(logging.DEBUG)
    slave = pipe.recv()
    u, y = (
        _SignalPacker(ports, Signals(ports, np.zeros(sum(len(port.elements) for port in ports))))
        for ports in (slave.inputs, slave.outputs)
    )
    pipe.send(None)
    while True:
        method, arguments, inputs = pipe.recv()
        u.unpack(inputs)
        error: Exception | None = None
        try:
            getattr(slave, method)(*arguments, *(() if method in ("close", "tune") else (u.signals, y.signals)))
        except Finished as finished:
            error = finished
        except Exception as raised:
            error = (InputError if isinstance(raised, InputError) else SimulationError)(str(raised))
        messages = [(record.levelno, record.getMessage()) for record in logged.buffer]
        pipe.send((y.pack(), slave.step_result, messages, error))
        logged.flush()
