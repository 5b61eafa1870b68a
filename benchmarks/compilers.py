"""What flying OpenModelica's FMUs costs: the loop's time beside the embedded compiler's, and a worker's memory."""

import io
import json
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

import psutil

from benchmarks.measuring import Row, duration, medians

RELEASE = "49c18bf"  # whose shipped FMUs were the embedded compiler's, stepped as Co-Simulation
ROOT = Path(__file__).parent.parent
TURNS, FLIGHTS, MIB = 7, 2000, 2**20

WORK = {
    "The benchmark flight": ("severe", "fixed-low", {}),
    "The Hummingbird in wind": ("realistic", "plain", {"sensors": False}),
    "The same on sensors": ("realistic", "plain", {}),
    "A weak rotor": ("rotor-fault", "plain", {}),
    "A take-off": ("takeoff", "main", {}),
}

# Flies what each line of its input names, and answers with the loop's time.
_PILOT = """
import json, sys, pycosim
for line in sys.stdin:
    scenario, variant, settings = json.loads(line)
    flown = pycosim.run(pycosim.load(scenario, settings), only=[variant]).summary["variants"][variant]
    assert flown["status"] == "ok"
    print(flown["stepping_seconds"], flush=True)
"""

# A batch replaces a worker's process after some hundred flights, which would hide a leak.
_ONE_PROCESS = """
import pycosim.__main__, pycosim.batch.local_workers
pycosim.batch.local_workers.JOBS_PER_CHILD = 10**9
pycosim.__main__.program()
"""


def _loops(folder: Path) -> Iterator[Row]:
    """Each version runs in a process of its own, and they take turns."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / "release", filter="data")
    with ExitStack() as stack:
        release, today = (
            stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-c", _PILOT], cwd=tree, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
                )
            )
            for tree in (folder / "release", ROOT)
        )
        for work, (scenario, variant, settings) in WORK.items():
            flights = {
                "release": partial(_fly, release, scenario, variant, settings),
                "shipped": partial(_fly, today, scenario, variant, settings),
                "embedded": partial(_fly, today, scenario, variant, settings | {"compiler": "embedded"}),
            }
            medians(flights, 1)  # compiles
            times = medians(flights, TURNS)
            ratio = times["shipped"] / times["release"]
            ours = f"{duration(times['shipped'])}; {duration(times['embedded'])} with `compiler: embedded`"
            peer = f"{RELEASE}, {duration(times['release'])}"
            yield Row(work, ours, peer, f"{ratio:.2f}× the time")


def _fly(pilot: subprocess.Popen[str], *flight: object) -> float:
    print(json.dumps(flight), file=pilot.stdin, flush=True)
    return float(pilot.stdout.readline())


def _memory(folder: Path) -> Row:
    """Short flights, each with an event, so that each makes five instances of the FMUs."""
    events = [{"at": 0.1, "set": {"rotors.efficiency[1]": 0.8}}]
    study = {"scenario": "rotor-fault", "only": ["plain"], "set": {"duration": 0.2, "events": events}}
    study |= {"random": {"parameters.body.mass": {"uniform": [0.45, 0.55]}}, "samples": FLIGHTS}
    (folder / "study.yaml").write_text(json.dumps(study))
    command, sizes = [sys.executable, "-c", _ONE_PROCESS, "batch", "study.yaml", "--jobs", "1"], {}
    with psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as batch:
        while batch.poll() is None:
            with suppress(psutil.Error):
                for worker in batch.children():
                    if size := worker.memory_info().rss:
                        sizes.setdefault(worker.pid, []).append(size / MIB)
            time.sleep(0.5)
    rows = (folder / "results" / "study" / "results.csv").read_text()
    assert rows.count(",ok,") == FLIGHTS
    (samples,) = sizes.values()
    early, late = max(samples[: len(samples) // 5]), max(samples)
    peer, growth = f"in the first fifth of them, {early:.0f} MiB", late / early
    return Row(f"One worker over {FLIGHTS:,} flights", f"{late:.0f} MiB", peer, f"{growth:.3f}×")


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        yield from _loops(Path(name))
        yield _memory(Path(name))
