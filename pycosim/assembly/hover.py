"""A flight's vehicle and flight computer at a quiet hover, with a pulse at the plant's input."""

from dataclasses import replace

import numpy as np

from pycosim.assembly.conditions import reference_of, sensors_of, wind_of
from pycosim.assembly.flight import build_flight
from pycosim.base.arrays import Array, Arrays
from pycosim.config.schema.system import EventSpec
from pycosim.config.variants import FlightVariant
from pycosim.cosim import System
from pycosim.flight.gains import Scales
from pycosim.flight.pulsed_allocator import PulsedAllocator
from pycosim.flight.reference import Reference
from pycosim.flight.relays import AllocatorRelay
from pycosim.flight.signals import REFERENCE, offset_of
from pycosim.methods.references import Waypoints

CLIMB = 2.0  # s
MOST_CLIMB = 1.5  # m
EVENTS_BY = 0.1  # s
RECORD = ("allocator.thrust", "allocator.torque", "allocator.saturated", "state.v")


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
    slaves["allocator"] = (AllocatorRelay if spec.computer else PulsedAllocator)(
        variant.plant.allocator(), first, pulse
    )
    if spec.wind:
        calm = spec.wind.model_copy(update={"gusts": (), "turbulence": None, "table": None})
        slaves["wind"] = wind_of(variant, calm, 0)
    if spec.sensors:
        slaves |= sensors_of(variant, 0, exact=True)
    connections = [
        replace(wire, source=wire.source.replace(".", ".clean_", 1))
        if wire.source.startswith("allocator.command")
        and wire.target.partition(".")[0] not in system.plant
        and not spec.computer  # which has its observer inside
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
