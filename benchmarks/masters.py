"""Two coupled FMUs under several masters: alone, and with a control law in Python."""

import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import fmpy
import numpy as np
from fmpy.fmi2 import FMU2Slave

from benchmarks.measuring import ROOT, Row, faster, medians, require
from pycosim import Port, Signals, Slave
from pycosim.cosim import Connection, System, simulate
from pycosim.fmi.archive import open_fmu
from pycosim.fmi.fmu_slave import FmuSlave
from pycosim.fmi.stdout_capture import capture
from pycosim.modelica import cached_fmu, shipped_models

STEPS, STEP, HEIGHT, ROUNDS = 10_000, 0.002, -1.0, 5
# The embedded compiler's builds, which every master steps as Co-Simulation, so that all do the same work.
PATHS = {
    name: cached_fmu(shipped_models(), f"Multirotor.{model}", "embedded")
    for name, model in (("body", "RigidBody"), ("rotors", "Rotors"))
}
SHIPPED = {"body": ROOT / "fmus" / "RigidBody.fmu", "rotors": ROOT / "fmus" / "Rotors.fmu"}
SPEED = 455.0  # of each rotor when there is no law, in rad/s: a slow climb
WIRES = [(f"rotors.{name}", f"body.{name}") for name in ("thrust", "torque[1]", "torque[2]", "torque[3]")]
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
    require("libcosimpy.CosimExecution")
    from libcosimpy.CosimExecution import CosimExecution
    from libcosimpy.CosimLogging import CosimLogLevel, log_output_level
    from libcosimpy.CosimManipulator import CosimManipulator
    from libcosimpy.CosimObserver import CosimObserver
    from libcosimpy.CosimSlave import CosimLocalSlave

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


@contextmanager
def ecos_simulation(paths: Mapping[str, Path]) -> Iterator[Any]:
    require("ecospy")
    from ecospy import EcosLib, EcosSimulation, EcosSimulationStructure

    EcosLib.set_log_level("off")
    with ExitStack() as stack, EcosSimulationStructure() as structure:
        capture.begin()  # OpenModelica's Co-Simulation prints its solver's settings
        stack.callback(capture.end)
        for name, path in paths.items():
            structure.add_model(name, path)
        for wire in WIRES:
            structure.make_real_connection(*(end.replace(".", "::") for end in wire))
        with EcosSimulation(STEP, structure=structure) as simulation:
            assert simulation.init()
            yield simulation
            simulation.terminate()


def ecos() -> float:
    """It has no Python slave either. It reads one scalar at a call, so it records only the law's inputs and output."""
    commands = [f"rotors::command[{i}]" for i in range(1, 5)]
    with ecos_simulation(PATHS) as simulation:
        record, began = [], time.perf_counter()
        for _ in range(STEPS):
            z, sinking = simulation.get_real("body::p[3]"), simulation.get_real("body::v[3]")
            record.append((sinking, speed := law(z, sinking), z))
            for command in commands:
                simulation.set_real(command, speed)
            simulation.step()
        table = np.array(record)
        seconds = time.perf_counter() - began
    assert arrived(table[-1])
    return seconds / STEPS


def ours_alone(paths: Mapping[str, Path], heights: list[float]) -> float:
    rotors = FmuSlave(open_fmu(paths["rotors"]), {"command": [SPEED] * 4})
    slaves = {"body": FmuSlave(open_fmu(paths["body"])), "rotors": rotors}
    trace = simulate(System(slaves, [Connection(*wire) for wire in WIRES], STEPS * STEP, 1 / STEP, algorithm="jacobi"))
    assert trace.failure is None
    heights.append(trace["body.p"][-1, 2])
    return trace.stepping_seconds / STEPS


def ecos_alone(paths: Mapping[str, Path], heights: list[float]) -> float:
    """Its native loop: all the steps in one call, with nothing recorded."""
    with ecos_simulation(paths) as simulation:
        for i in range(1, 5):
            simulation.set_real(f"rotors::command[{i}]", SPEED)
        began = time.perf_counter()
        simulation.step(STEPS)
        seconds = time.perf_counter() - began
        heights.append(simulation.get_real("body::p[3]"))
    return seconds / STEPS


def rows() -> Iterator[Row]:
    for build, paths, target in (("OpenModelica", SHIPPED, 1), ("embedded", PATHS, 2)):
        heights: list[float] = []
        times = medians({master: partial(master, paths, heights) for master in (ours_alone, ecos_alone)}, ROUNDS)
        assert np.allclose(heights, heights[0], rtol=0.01), heights
        yield faster(f"Two FMUs; {build}", times[ours_alone], "ecospy's native loop", times[ecos_alone], target)
    times = medians({"ours": ours, "a plain FMPy loop": plain_fmpy, "libcosimpy": libcosim, "ecospy": ecos}, ROUNDS)
    for peer in list(times)[1:]:
        yield faster("Two FMUs and a Python slave, recorded; embedded", times["ours"], peer, times[peer])
