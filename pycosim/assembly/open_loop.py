"""An airframe with no controller, which gets its commands from a list."""

from collections.abc import Sequence

import numpy as np

from pycosim.assembly.plant import connect_plant
from pycosim.assembly.system import Assembly
from pycosim.base.arrays import Array
from pycosim.config.plant import Plant
from pycosim.config.variants import FlightVariant
from pycosim.cosim import Signals, Slave, System
from pycosim.flight.signals import STATE

Segment = tuple[float, Array]  # a duration in s, and the rotors' thrusts during it


class Player(Slave):
    """Replaces the allocator. It sends the commands that give each segment's thrusts, according to the file."""

    def __init__(self, plant: Plant, segments: Sequence[Segment], rate: float) -> None:
        self.outputs = plant.spec.command.ports(plant.airframe)
        self._commands = [plant.command_for(np.maximum(thrusts, 0)) for _, thrusts in segments]
        self._ends = np.cumsum([seconds for seconds, _ in segments])[:-1] - 0.5 / rate

    def output(self, time: float, u: Signals, y: Signals) -> None:
        y.array[:] = self._commands[int(self._ends.searchsorted(time))]


def open_loop(variant: FlightVariant, thrusts: Array) -> System:
    """A flight's plant alone, with its `parameters` and in still air. `thrusts` has a row for each tick."""
    plant, rate = variant.plant, variant.spec.rate
    parameters = {key: x for key, x in variant.spec.parameters.items() if key.partition(".")[0] in plant.spec.slaves}
    alone = {"slaves": {}, "connections": (), "events": (), "record": None, "parameters": parameters}
    spec = variant.spec.model_copy(update=alone | {"duration": len(thrusts) / rate, "algorithm": "midpoint"})
    assembly = Assembly(variant.node, spec, [(plant.node, plant.spec)], plant.source_names)
    connect_plant(plant, assembly)
    assembly.add({"allocator": Player(plant, [(1 / rate, row) for row in thrusts], rate)})
    return assembly.system([f"state.{port.name}" for port in STATE], plant=list(plant.spec.slaves), may_end_early=False)
