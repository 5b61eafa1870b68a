"""Timing rivals fairly, and a row of the table."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import pycosim
from pycosim.base.arrays import Arrays
from pycosim.config.variants import FlightVariant
from pycosim.runs.design import train


@dataclass(frozen=True)
class Row:
    work: str
    ours: str
    peer: str = ""
    ratio: str = ""

    def __str__(self) -> str:
        return f"| {self.work} | {self.ours} | {self.peer} | {self.ratio} |"


def duration(seconds: float) -> str:
    size, unit = next(
        (size, unit) for size, unit in ((1, "s"), (1e-3, "ms"), (1e-6, "µs")) if seconds >= size or unit == "µs"
    )
    return f"{seconds / size:.3g} {unit}"


def faster(work: str, ours: float, peer: str, theirs: float) -> Row:
    return Row(work, duration(ours), f"{peer}, {duration(theirs)}", f"{theirs / ours:.3g}× faster")


def medians(rivals: Mapping[str, Callable[[], float]], rounds: int) -> dict[str, float]:
    """Each call gives its own time. They take turns, so that a machine whose speed drifts treats them alike."""
    times = [{name: call() for name, call in rivals.items()} for _ in range(rounds)]
    return {name: statistics.median(turn[name] for turn in times) for name in rivals}


def flight(scenario: str, variant: str, settings: Mapping[str, object] | None = None) -> tuple[FlightVariant, Arrays]:
    """A variant, and what its oracle has learned."""
    found = pycosim.load(scenario, settings).variants[variant]
    assert isinstance(found, FlightVariant)
    return found, train(found)


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak_bytes: int  # resident, of the largest process that it waited for, itself included


def command(*arguments: object, folder: Path, **environment: str) -> Cost:
    """Run `pycosim` as a user would, in a process of its own."""
    with (folder / "printed").open("w+") as printed:
        began = time.perf_counter()
        # A process starts with the peak of the one that forked it, so a small one goes between.
        measure = (
            "import resource, subprocess, sys; code = subprocess.call(sys.argv[1:]); "
            "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss); sys.exit(code)"
        )
        words = [sys.executable, "-S", "-c", measure, sys.executable, "-m", "pycosim", *map(str, arguments)]
        code = subprocess.call(words, cwd=folder, env=os.environ | environment, stdout=printed, stderr=printed)
        seconds = time.perf_counter() - began
        printed.seek(0)
        text = printed.read()
    if code:
        raise RuntimeError(f"pycosim {' '.join(map(str, arguments))} exited with {code}:\n{text}")
    return Cost(seconds, int(text.split()[-1]) * (1 if sys.platform == "darwin" else 1024))
