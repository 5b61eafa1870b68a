"""Flights and whole commands, against RotorPy's bare loop for as many steps."""

import functools
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from rotorpy.controllers.quadrotor_control import SE3Control
from rotorpy.trajectories.lissajous_traj import TwoDLissajous
from rotorpy.vehicles.hummingbird_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor

from benchmarks.measuring import Row, command, duration, faster, flight, medians
from pycosim.base.arrays import Arrays
from pycosim.config.variants import FlightVariant
from pycosim.runs.design import Design
from pycosim.runs.fly import fly

STEPS, STEP, ROUNDS = 10_000, 0.002, 3


def rotorpy() -> float:
    """Its Hummingbird on our figure-eight. The reference is computed beforehand, and nothing is recorded."""
    vehicle, controller = Multirotor(quad_params), SE3Control(quad_params)
    path = TwoDLissajous(A=1, B=0.5, a=0.55, b=1.1, height=1.1)
    wanted = [path.update(step * STEP) for step in range(STEPS)]
    hover = (quad_params["mass"] * 9.81 / 4 / quad_params["k_eta"]) ** 0.5
    state = dict(vehicle.initial_state) | {"x": np.array([0.05, 0.03, 0.56]), "rotor_speeds": np.full(4, hover)}
    began = time.perf_counter()
    for step, reference in enumerate(wanted):
        state = vehicle.step(state, controller.update(step * STEP, state, reference), STEP)
    seconds = time.perf_counter() - began
    assert np.linalg.norm(state["x"] - wanted[-1]["x"]) < 0.2
    return seconds


def stepping(variant: FlightVariant, trained: Arrays) -> float:
    trace = fly(variant, Design(trained)).trace
    assert trace.failure is None
    assert len(trace.time) == STEPS + 1
    return trace.stepping_seconds


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        empty = {"PYCOSIM_CACHE": f"{name}/cache"}

        def run(*arguments: str) -> float:
            return command(*arguments, folder=folder, **empty).seconds

        first = run("run", "severe")
        flights = {
            "The benchmark flight with recording, no GP": flight("severe", "fixed-low"),
            "The same with the GP's mean and σ at every tick": flight("online", "gp-offline"),
            "Our Hummingbird with drag, in wind": flight("realistic", "plain", {"sensors": False}),
            "The same with sensors, the estimator and the GP": flight("realistic", "gp"),
        }
        rivals = {work: functools.partial(stepping, *flown) for work, flown in flights.items()}
        for warm_up in rivals.values():
            warm_up()
        commands = {"warm": ("run", "severe"), "--help": ("--help",), "inspect": ("inspect", "RigidBody")}
        rivals |= {work: functools.partial(run, *arguments) for work, arguments in commands.items()}
        times = medians({**rivals, "RotorPy": rotorpy}, ROUNDS)

    peer = times["RotorPy"]
    for work in flights:
        yield faster(work, times[work], "RotorPy", peer)
    for work, seconds in (
        ("The whole warm `run severe`, with its report", times["warm"]),
        ("The first, with compiling, training and sweeps", first),
    ):
        yield Row(work, duration(seconds), f"RotorPy, {duration(peer)}", f"{seconds / peer:.2g} of its time")
    for work in ("--help", "inspect"):
        yield Row(f"`pycosim {work}`", duration(times[work]))
