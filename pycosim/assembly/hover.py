"""A flight's vehicle and flight computer at a quiet hover, with a pulse at the plant's input."""

from dataclasses import replace

import numpy as np

from pycosim.assembly.conditions import reference_of, sensors_of, wind_of
from pycosim.assembly.flight import build_flight
from pycosim.base.arrays import Array, Arrays
from pycosim.config.schema.system import EventSpec
from pycosim.config.variants import FlightVariant
from pycosim.cosim import Setup, Signals, Slave, System
from pycosim.flight.gains import Scales
from pycosim.flight.reference import Reference
from pycosim.flight.signals import REFERENCE, offset_of, renamed, size_of
from pycosim.methods.references import Waypoints

CLIMB = 2.0  # s
MOST_CLIMB = 1.5  # m
EVENTS_BY = 0.1  # s
RECORD = ("allocator.thrust", "allocator.torque", "allocator.saturated")


def build_hover(
    variant: FlightVariant, scales: Scales, trained: Arrays, duration: float, first: int, pulse: Array
) -> System:
    """From the tick `first` on, the plant gets the rows of `pulse` on top of the thrust and torque that are commanded.

    All that shapes the loop stays: the mean wind, lasting events, the sensors' timing and the estimator's tuning. The
    noise and the gusts go. So does the monitor, which would take the pulse for a fault.
    """
    spec = variant.spec
    events = tuple(
        event.model_copy(update={"at": EVENTS_BY * event.at / spec.duration, "until": None})
        for event in spec.events
        if lasts(event, spec.duration)
    )
    quiet = replace(variant, spec=spec.model_copy(update={"events": events, "monitor": None}))
    system = build_flight(quiet, scales, trained).system
    slaves = {**system.slaves, "reference": _hover_point(variant)}
    slaves["allocator"] = _Pulsed(slaves["allocator"], first, pulse)
    if spec.wind:
        calm = spec.wind.model_copy(update={"gusts": (), "turbulence": None, "table": None})
        slaves["wind"] = wind_of(variant, calm, 0)
    if spec.sensors:
        slaves |= sensors_of(variant, 0, exact=True)
    connections = [
        replace(wire, source=wire.source.replace(".", ".clean_", 1))
        if wire.source.startswith("allocator.command") and wire.target.partition(".")[0] not in system.plant
        else wire
        for wire in system.connections
    ]
    return replace(system, slaves=slaves, connections=connections, duration=duration, record=RECORD)


def lasts(event: EventSpec, duration: float) -> bool:
    """Whether it is in force as the flight ends."""
    return event.at <= duration and (event.until is None or event.until >= duration)


def _hover_point(variant: FlightVariant) -> Reference:
    """Where the reference begins. If most of the path is higher, as after a take-off, it climbs towards that height."""
    rows = reference_of(variant).sample(np.linspace(0, variant.spec.duration, 21))
    start, yaw = rows[0, :3], float(rows[0, offset_of("yaw", REFERENCE)])
    end = start - [0, 0, np.clip(start[2] - np.median(rows[:, 2]), 0, MOST_CLIMB)]
    return Waypoints(points=(tuple(start), tuple(end)), times=(0, CLIMB), yaw=yaw).slave("NED", CLIMB)


class _Pulsed(Slave):
    """An allocator whose `command` alone has the pulse. An observer reads `speed` or `clean_command`, without it."""

    def __init__(self, allocator: Slave, first: int, pulse: Array) -> None:
        self._allocator, self._first, self._pulse = allocator, first, pulse
        ports = tuple(port for port in allocator.outputs if port.name.startswith("command"))
        self.inputs, self.outputs = allocator.inputs, (*allocator.outputs, *renamed(ports, "clean_{}"))
        begin, self._own = offset_of(ports[0].name, allocator.outputs), size_of(allocator.outputs)
        self._command = slice(begin, begin + len(ports))

    def initialize(self, setup: Setup, u: Signals, y: Signals) -> None:
        ports, self._step = self._allocator.outputs, setup.step
        self._y = Signals(ports, y.array[: self._own])
        self._pulsed = Signals(self.inputs, np.zeros_like(u.array)), Signals(ports, np.zeros(self._own))
        self._allocator.initialize(setup, u, self._y)

    def output(self, time: float, u: Signals, y: Signals) -> None:
        self._allocator.output(time, u, self._y)
        y.array[self._own :] = y.array[self._command]
        if 0 <= (row := round(time / self._step) - self._first) < len(self._pulse):
            np.add(u.array, self._pulse[row], out=self._pulsed[0].array)
            self._allocator.output(time, *self._pulsed)
            y.array[self._command] = self._pulsed[1].array[self._command]
