"""Timing rivals fairly, and a row of a table."""

import importlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pycosim
from pycosim.base.arrays import Arrays
from pycosim.config.variants import FlightVariant
from pycosim.runs.design import train

ROOT, MIB = Path(__file__).parent.parent, 2**20
SPEED, COMPILERS, BATCH = "Speed and memory", "The two compilers", "A batch"  # the sections of docs/figures.md

#: The settings that choose each compiler's FMUs.
BUILDS: dict[str, dict[str, object]] = {"OpenModelica": {}, "embedded": {"compiler": "embedded"}}


class Row:
    def __init__(self, *cells: str, section: str = SPEED) -> None:
        self.cells, self.section = (*cells, *[""] * (4 - len(cells))), section

    def __str__(self) -> str:
        return f"| {' | '.join(self.cells)} |"


class Unavailable(Exception):
    """A peer cannot run here. The message says why."""

    def __str__(self) -> str:
        return f"skipped: {self.args[0].strip().splitlines()[-1]}"


def require(module: str) -> None:
    try:
        importlib.import_module(module)
    except (ImportError, OSError) as error:  # the latter if it lacks a shared library
        raise Unavailable(str(error)) from error


def duration(seconds: float) -> str:
    size, unit = next(
        (size, unit) for size, unit in ((1, "s"), (1e-3, "ms"), (1e-6, "µs")) if seconds >= size or unit == "µs"
    )
    return f"{seconds / size:.3g} {unit}"


def against(target: str, met: bool) -> str:
    return f" (target {target})" if met else f" (**misses** {target})"


def faster(
    work: str, ours: float, peer: str, theirs: float | Unavailable, target: float = 0, section: str = SPEED
) -> Row:
    if isinstance(theirs, Unavailable):
        return Row(work, duration(ours), peer, str(theirs), section=section)
    ratio = theirs / ours
    found = f"{ratio:.3g}× faster" if ratio >= 1 else f"**the peer is ahead**, {1 / ratio:.3g}×"
    found += against(f"{target:g}×", ratio >= target) if target else ""
    return Row(work, duration(ours), f"{peer}, {duration(theirs)}", found, section=section)


def medians(rivals: Mapping[Any, Callable[[], float]], rounds: int, warm_up: bool = True) -> dict[Any, Any]:
    """Each call gives its own time. They take turns, so that a machine whose speed drifts treats them alike.

    One that raises `Unavailable` has that in place of a time.
    """
    times: dict[Any, list[float]] = {name: [] for name in rivals}
    skipped = {}
    for _ in range(warm_up + rounds):
        for name, call in rivals.items():
            try:
                if name not in skipped:
                    times[name].append(call())
            except Unavailable as reason:
                skipped[name] = reason
    return {name: skipped.get(name) or statistics.median(times[name][warm_up:]) for name in rivals}


@contextmanager
def server(*words: object, **options: Any) -> Iterator[Callable[..., float]]:
    """A rival in a process of its own, which answers each line of JSON with a time. If it cannot, it is unavailable."""
    with tempfile.TemporaryFile("w+") as errors:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": errors}
        process = subprocess.Popen([*map(str, words)], text=True, **pipes, **options)

        def ask(*question: object) -> float:
            with suppress(BrokenPipeError):
                print(json.dumps(question), file=process.stdin, flush=True)
            if answer := process.stdout.readline():
                return float(answer)
            errors.seek(0)
            raise Unavailable(errors.read() or f"it exited with {process.wait()}")

        try:
            yield ask
        finally:
            process.kill()
            process.communicate()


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
