"""A test rig: fly an airframe open loop, and convert the recorded signals with any version of its file."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pycosim.assembly.open_loop import Player, Segment
from pycosim.assembly.plant import connect_plant, state_links
from pycosim.assembly.system import Assembly
from pycosim.base.arrays import Array
from pycosim.base.errors import SimulationError
from pycosim.config.plant import Plant
from pycosim.config.schema.system import SystemSpec
from pycosim.cosim import Setup, Signals, Trace, simulate
from pycosim.cosim.units import Unit
from pycosim.cosim.wiring import Wiring
from pycosim.flight.signals import STATE_SIZE
from pycosim.fmi.fmu_slave import as_fmu
from pycosim.fmi.variables import attribute

RATE = 500  # Hz
STRIDE = 5  # one sample in this many is read
STEP = STRIDE / RATE

MAX_LAG = 0.4  # s; no multirotor flies with more


def whole_steps(seconds: float) -> float:
    return max(1, round(seconds / STEP)) * STEP


@dataclass(frozen=True)
class Motion:
    """The state every `STEP`, as one version of the airframe file reads it."""

    p: Array
    v: Array
    q: Array
    omega: Array

    def until(self, sample: int) -> "Motion":
        return Motion(self.p[:sample], self.v[:sample], self.q[:sample], self.omega[:sample])


class Rig:
    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self._assembly = self._assemble(1.0)
        self._slaves = dict(self._assembly.slaves)  # never run; they give the ports and their units
        connect_plant(plant, self._assembly)

    def _assemble(self, duration: float) -> Assembly:
        spec = SystemSpec(duration=duration, rate=RATE, algorithm="midpoint")
        return Assembly(self.plant.node, spec, [(self.plant.node, self.plant.spec)], self.plant.source_names)

    def scalars(self, names: Sequence[str]) -> list[str]:
        return self._assembly.scalars(names, self.plant.node.where)

    def declared_unit(self, names: Sequence[str]) -> str | Unit | None:
        wiring = Wiring(self._slaves)
        return wiring.ports[wiring.find(names[0])[0]].unit

    def command_limits(self) -> tuple[float, float] | None:
        """The minimum and the maximum of the command, if an FMU declares both."""
        slave, _, name = self.plant.spec.command.to[0].partition(".")
        inputs = fmu.variables.named([name]) if (fmu := as_fmu(self._slaves[slave])) else []
        limits = [attribute(variable, limit) for variable in inputs[:1] for limit in ("min", "max")]
        return (float(limits[0]), float(limits[1])) if limits and all(limits) else None

    def fly(self, segments: Sequence[Segment]) -> Trace:
        """Fly from the airframe's initial state. The trace has the raw signals, with no conversion applied."""
        assembly = self._assemble(sum(seconds for seconds, _ in segments))
        connect_plant(self.plant, assembly)
        assembly.keep_python_in_process()
        assembly.add({"allocator": Player(self.plant, segments, RATE)})
        trace = simulate(
            assembly.system(
                self.scalars(self.plant.source_names), plant=list(self.plant.spec.slaves), may_end_early=False
            )
        )
        if trace.failure:
            raise SimulationError(f"an open-loop test {trace.failure}")
        return trace

    def rotation_change(self, trace: Trace) -> Array:
        """The change of the raw rate over a flight, or of the raw attitude if the airframe gives no rate."""
        state, changes = self.plant.spec.state, []
        for name in self.scalars((state.rate or state.attitude).from_):
            values = trace[name]
            if state.rate is None and abs(values[0]) > 3:  # an angle that starts near ±180° may wrap around
                values = np.unwrap(values, period=360 if np.ptp(values) > 180 else 2 * np.pi)
            changes.append(values[-1] - values[0])
        return np.array(changes)

    @property
    def settling(self) -> float:
        return whole_steps(0.05 + 5 * min(self.plant.airframe.lag, MAX_LAG))

    @property
    def headroom(self) -> float:
        """How far the rotors' thrust can rise above hover, as a share of the hover thrust. At most 0.5."""
        return min(0.5, self.plant.airframe.thrust_range[1] / self.hover.max() - 1)

    @cached_property
    def hover(self) -> Array:
        """Thrusts that add up to the weight and do not turn the vehicle. Found by trial, as the layout may be wrong."""
        airframe = self.plant.airframe
        even = airframe.weight / airframe.mixer[0].sum()
        thrusts, nudge, most = np.full(airframe.rotor_count, even), 0.02 * even, airframe.thrust_range[1]
        boost = min(1.2, (1 + most / even) / 2)

        def rotation_with(trial: Array) -> Array:
            return self.rotation_change(self.fly([(self.settling + 0.1, boost * trial)]))

        if np.abs(drift := rotation_with(thrusts)).max() < 1e-9:
            return thrusts
        changes = [rotation_with(thrusts + raised) - drift for raised in nudge * np.eye(len(thrusts))]
        effect = np.column_stack(changes) / nudge
        inverse = np.linalg.pinv(effect - effect.mean(axis=1, keepdims=True), rcond=2e-3)
        for _ in range(3):  # Newton's method with a fixed Jacobian
            thrusts = np.clip(thrusts - inverse @ drift, 0.3 * even, 0.95 * most)
            drift = rotation_with(thrusts)
        return thrusts * airframe.weight / (airframe.mixer[0] @ thrusts)

    def read(self, trace: Trace, plant: Plant) -> Motion:
        """Convert raw signals to the state, with the same wiring and reader as a closed-loop flight uses."""
        reader = plant.reader()
        connections = [c for link in state_links(plant) for c in link.connections(self.scalars(link.theirs))]
        wiring = Wiring({**self._slaves, "state": reader}, connections)
        places, samples = wiring.inputs["state"], len(trace.time[::STRIDE])
        sources = [wiring.names.all[source] for source in wiring.source[places]]
        raw = np.column_stack([trace[name][::STRIDE] if name in trace else np.zeros(samples) for name in sources])
        # An airframe may hold its outputs between its own samples. Interpolate, since the position is differentiated.
        position = np.column_stack([trace[name] for name in sources[:3]])
        fresh = np.flatnonzero(np.diff(position, axis=0, prepend=np.nan).any(axis=1))
        raw[:, :3] = np.column_stack([np.interp(trace.time[::STRIDE], trace.time[fresh], x[fresh]) for x in position.T])
        u, y = Signals(reader.inputs, np.zeros(len(sources))), Signals(reader.outputs, np.zeros(STATE_SIZE))
        reader.initialize(Setup("state", STEP, 0.0, 0), u, y)
        states = np.empty((samples, STATE_SIZE))
        for inputs, state in zip(raw * wiring.scale[places] + wiring.offset[places], states, strict=True):
            u.array[:] = inputs
            reader.output(0.0, u, y)
            reader.step(0.0, STEP, u, y)
            state[:] = y.array
        return Motion(*np.split(states, [3, 6, 10], axis=1))
