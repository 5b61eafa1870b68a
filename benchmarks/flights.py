"""A flight's loop on each compiler's FMUs, beside RotorPy's and crazyflow's."""

import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

import pycosim
from benchmarks.measuring import BUILDS, ROOT, Row, Unavailable, faster, flight, medians, require, server
from pycosim.base.arrays import Arrays
from pycosim.config.variants import FlightVariant
from pycosim.runs.design import Design
from pycosim.runs.fly import fly

STEPS, STEP, ROUNDS = 10_000, 0.002, 5
ROTORPY_STEPS = 1000

# The scenario, its variant, its settings, and for each compiler how many times faster than RotorPy it should be.
PLAIN = "The benchmark flight, recorded"
WORK = {
    PLAIN: ("severe", "fixed-low", {}, (250, 600)),
    "The same with the GP's mean and σ at every tick": ("online", "gp-offline", {}, (150, 220)),
    "Our Hummingbird with drag, in wind": ("realistic", "plain", {"sensors": False}, (0, 0)),
    "The same with sensors, the estimator and the GP": ("realistic", "gp", {}, (60, 100)),
}
# The vehicles, the integrator and the steps, and the targets likewise.
CRAZYFLOW = {
    "crazyflow, Euler": ((1, "euler", STEPS), (0, 2)),
    "crazyflow, RK4": ((1, "rk4", STEPS), (0, 0)),
    "crazyflow, Euler, for each of 1,024 vehicles": ((1024, "euler", 1000), (0, 0)),
}


def rotorpy_flight() -> Iterator[float]:
    """The time of a step in each part of one flight of its Hummingbird on our figure-eight. Nothing is recorded."""
    require("rotorpy.vehicles.multirotor")
    from rotorpy.controllers.quadrotor_control import SE3Control
    from rotorpy.trajectories.lissajous_traj import TwoDLissajous
    from rotorpy.vehicles.hummingbird_params import quad_params
    from rotorpy.vehicles.multirotor import Multirotor

    vehicle, controller = Multirotor(quad_params), SE3Control(quad_params)
    path = TwoDLissajous(A=1, B=0.5, a=0.55, b=1.1, height=1.1)
    hover = (quad_params["mass"] * 9.81 / 4 / quad_params["k_eta"]) ** 0.5
    state = dict(vehicle.initial_state) | {"x": np.array([0.05, 0.03, 0.56]), "rotor_speeds": np.full(4, hover)}
    for first in range(0, STEPS, ROTORPY_STEPS):
        wanted = [path.update((first + step) * STEP) for step in range(ROTORPY_STEPS)]
        began = time.perf_counter()
        for step, reference in enumerate(wanted, first):
            state = vehicle.step(state, controller.update(step * STEP, state, reference), STEP)
        seconds = time.perf_counter() - began
        assert np.linalg.norm(state["x"] - wanted[-1]["x"]) < 0.2
        yield seconds / ROTORPY_STEPS


def stepping(variant: FlightVariant, trained: Arrays) -> float:
    trace = fly(variant, Design(trained)).trace
    assert trace.failure is None
    assert len(trace.time) == STEPS + 1
    return trace.stepping_seconds / STEPS


def _crazyflow(stack: ExitStack) -> Callable[..., float]:
    python = Path(os.environ.get("CRAZYFLOW", ROOT / ".cache" / "crazyflow"), "bin", "python")

    def missing(*_: object) -> float:
        raise Unavailable("it has no environment, which `make bench` makes")

    script = Path(__file__).with_name("crazyflow_server.py")
    folder = stack.enter_context(tempfile.TemporaryDirectory())  # MuJoCo writes a log where it runs
    return stack.enter_context(server(python.absolute(), "-I", script, cwd=folder)) if python.exists() else missing


def rows() -> Iterator[Row]:
    rivals: dict[object, Callable[[], float]] = {"RotorPy": partial(next, rotorpy_flight())}
    for work, (scenario, variant, settings, _) in WORK.items():
        trained = flight(scenario, variant, settings)[1]
        for build, choice in BUILDS.items():
            rivals[work, build] = partial(
                stepping, pycosim.load(scenario, settings | choice).variants[variant], trained
            )
    with ExitStack() as stack:
        crazyflow = _crazyflow(stack)
        times = medians(rivals | {peer: partial(crazyflow, *asked) for peer, (asked, _) in CRAZYFLOW.items()}, ROUNDS)

    compared = [(work, "RotorPy", targets) for work, (*_, targets) in WORK.items()]
    for work, peer, targets in compared + [(PLAIN, peer, targets) for peer, (_, targets) in CRAZYFLOW.items()]:
        for build, target in zip(BUILDS, targets, strict=True):
            yield faster(f"{work}; {build}", times[work, build], peer, times[peer], target)
