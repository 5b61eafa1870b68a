"""Two coupled FMUs and one Python slave, under three masters. Each records the slave's and the FMUs' outputs."""

import tempfile
import time
from collections.abc import Iterator, Sequence

import fmpy
import numpy as np
from fmpy.fmi2 import FMU2Slave
from libcosimpy.CosimExecution import CosimExecution
from libcosimpy.CosimLogging import CosimLogLevel, log_output_level
from libcosimpy.CosimManipulator import CosimManipulator
from libcosimpy.CosimObserver import CosimObserver
from libcosimpy.CosimSlave import CosimLocalSlave

from benchmarks.measuring import Row, faster, medians
from pycosim import Port, Signals, Slave
from pycosim.cosim import Connection, System, simulate
from pycosim.fmi.archive import open_fmu
from pycosim.fmi.fmu_slave import FmuSlave
from pycosim.modelica import cached_fmu, shipped_models

STEPS, STEP, HEIGHT = 10_000, 0.002, -1.0
# The embedded compiler's builds, which every master steps as Co-Simulation, so that all do the same work.
PATHS = {
    name: cached_fmu(shipped_models(), f"Multirotor.{model}", "embedded")
    for name, model in (("body", "RigidBody"), ("rotors", "Rotors"))
}
DESCRIPTIONS = {name: fmpy.read_model_description(path) for name, path in PATHS.items()}


def references(slave: str, *names: str) -> list[int]:
    variables = DESCRIPTIONS[slave].modelVariables
    return [v.valueReference for name in names for v in variables if v.name.partition("[")[0] == name]


STATE, LOAD = references("body", "p", "v", "q", "omega"), references("body", "thrust", "torque")
WRENCH, COMMAND = references("rotors", "thrust", "torque", "speed"), references("rotors", "command")


def law(z: float, sinking: float) -> float:
    """The rotors' speed that holds a height."""
    return float(((9.81 + 9 * (z - HEIGHT) + 6 * sinking) / 4.8e-5) ** 0.5)


def arrived(state: Sequence[float]) -> bool:
    return abs(state[2] - HEIGHT) < 1e-6


class Pilot(Slave):
    inputs, outputs = (Port("z"), Port("sinking")), (Port("command", 4),)

    def output(self, time: float, u: Signals, y: Signals) -> None:
        y["command"] = law(u["z"], u["sinking"])


def ours() -> float:
    slaves = {name: FmuSlave(open_fmu(path)) for name, path in PATHS.items()}
    wires = ["body.p[3] pilot.z", "body.v[3] pilot.sinking", "pilot.command rotors.command"]
    wires += ["rotors.thrust body.thrust", "rotors.torque body.torque"]
    connections = [Connection(*wire.split()) for wire in wires]
    trace = simulate(System({**slaves, "pilot": Pilot()}, connections, STEPS * STEP, 1 / STEP, algorithm="jacobi"))
    assert arrived(trace["body.p"][-1])
    return trace.stepping_seconds / STEPS


def plain_fmpy() -> float:
    with tempfile.TemporaryDirectory() as folder:
        body, rotors = both = [
            FMU2Slave(
                guid=description.guid,
                unzipDirectory=fmpy.extract(PATHS[name], f"{folder}/{name}"),
                modelIdentifier=description.coSimulation.modelIdentifier,
            )
            for name, description in DESCRIPTIONS.items()
        ]
        for fmu in both:
            fmu.instantiate(), fmu.setupExperiment(), fmu.enterInitializationMode(), fmu.exitInitializationMode()
        record, began = [], time.perf_counter()
        for step in range(STEPS):
            state, wrench = body.getReal(STATE), rotors.getReal(WRENCH)
            command = [law(state[2], state[5])] * 4
            record.append(state + wrench + command)
            rotors.setReal(COMMAND, command)
            body.setReal(LOAD, wrench[:4])
            rotors.doStep(step * STEP, STEP)
            body.doStep(step * STEP, STEP)
        table = np.array(record)
        seconds = time.perf_counter() - began
        for fmu in both:
            fmu.terminate(), fmu.freeInstance()
    assert arrived(table[-1])
    return seconds / STEPS


def libcosim() -> float:
    """It has no Python slave. The law runs between its steps, reading an observer and writing an override."""
    log_output_level(CosimLogLevel.FATAL)
    execution = CosimExecution.from_step_size(round(STEP * 1e9))
    slaves = [CosimLocalSlave(str(path), name) for name, path in PATHS.items()]
    body, rotors = map(execution.add_local_slave, slaves)
    for source, target in zip(WRENCH, LOAD, strict=False):
        execution.connect_real_variables(rotors, source, body, target)
    observer, override = CosimObserver.create_last_value(), CosimManipulator.create_override()
    execution.add_observer(observer), execution.add_manipulator(override)
    execution.step()
    record, began = [], time.perf_counter()
    for _ in range(STEPS):
        state, wrench = observer.last_real_values(body, STATE), observer.last_real_values(rotors, WRENCH)
        command = [law(state[2], state[5])] * 4
        record.append(state + wrench + command)
        override.slave_real_values(rotors, COMMAND, command)
        execution.step()
    table = np.array(record)
    seconds = time.perf_counter() - began
    assert arrived(table[-1])
    return seconds / STEPS


def rows() -> Iterator[Row]:
    times = medians({"ours": ours, "a plain FMPy loop": plain_fmpy, "libcosimpy": libcosim}, 7)
    for peer in list(times)[1:]:
        yield faster("A step of two FMUs and a Python slave, recorded", times["ours"], peer, times[peer])
