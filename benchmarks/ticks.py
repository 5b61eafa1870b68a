"""How long each tick takes with online learning on: the plant, the recording and the GP's updates included."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.measuring import Row, duration, flight
from pycosim import Signals, Slave
from pycosim.assembly.flight import build_flight
from pycosim.base.arrays import Arrays
from pycosim.config.variants import FlightVariant
from pycosim.cosim import simulate

PERIOD, FLIGHTS = 0.002, 5


class Stopwatch(Slave):
    def __init__(self) -> None:
        self.readings: list[float] = []

    def step(self, _time: float, dt: float, u: Signals, y: Signals) -> None:
        self.readings.append(time.perf_counter())


def rows() -> Iterator[Row]:
    yield _row("Ticks with online learning", *flight("online", "gp-online"))
    yield _row("The same on sensors, with a GP that forgets", *flight("realistic", "gp-online"))


def _row(work: str, variant: FlightVariant, trained: Arrays) -> Row:
    ticks = []
    for _ in range(1 + FLIGHTS):
        system, stopwatch = build_flight(variant, trained=trained).system, Stopwatch()
        trace = simulate(replace(system, slaves={**system.slaves, "stopwatch": stopwatch}))
        assert trace["oracle.online_points"][-1] == 350
        ticks.append(np.diff(stopwatch.readings))
    spans = np.concatenate(ticks[1:])  # the first flight may compile
    median, most, worst = map(duration, np.quantile(spans, [0.5, 0.999, 1]))
    inside = np.mean(spans <= PERIOD)
    found = f"median {median}, 99.9% within {most}, the worst {worst}"
    return Row(work, found, "the 2 ms period", f"{inside:.3%} inside")
