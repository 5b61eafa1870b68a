"""Whether memory stays flat in a flight's length and a batch's size."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.measuring import BUILDS, MIB, Row, duration
from benchmarks.scaling import GP, cost

LONG, FEW, MANY = 1000, 100, 300  # seconds of flight, and cases

# A batch replaces a worker's process after some hundred flights, which would hide a leak.
_ONE_PROCESS = """
import pycosim.__main__, pycosim.batches.local_workers
pycosim.batches.local_workers.JOBS_PER_CHILD = 10**9
pycosim.__main__.program()
"""


def _flight(folder: Path, build: str) -> Row:
    narrow = (*GP, "--set", "record=[body.p, body.q]", *(f"--set={key}={x}" for key, x in BUILDS[build].items()))
    cost(folder, *narrow)  # fitting loads torch, whose memory would hide the rest
    short, (seconds, peak, record) = cost(folder, *narrow), cost(folder, *narrow, "--set", f"duration={LONG}")
    found, peer = f"{duration(seconds)}, {peak:.0f} MiB", f"20 s of it, {short[1]:.0f} MiB"
    ratio = f"{peak - short[1] - (record - short[2]):+.0f} MiB beyond the record's {record:.0f}"
    return Row(f"A GP flight of {LONG:,} s, with its report; {build}", found, peer, ratio)


def _batch_peaks(folder: Path, build: str, cases: int) -> tuple[float, float]:
    """The batch's own process and its one worker, in MiB. Each flight's event makes it use five instances of FMUs."""
    events = [{"at": 0.1, "set": {"rotors.efficiency[1]": 0.8}}]
    study = {"scenario": "rotor-fault", "only": ["plain"], "set": {"duration": 0.2, "events": events} | BUILDS[build]}
    study |= {"random": {"parameters.body.mass": {"uniform": [0.45, 0.55]}}, "samples": cases}
    (folder / "study.yaml").write_text(json.dumps(study))
    out, own, worker = Path(tempfile.mkdtemp(dir=folder)), 0, 0
    command = [sys.executable, "-c", _ONE_PROCESS, "batch", "study.yaml", "--jobs", "1", "--out", out]
    with psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as batch:
        while batch.poll() is None:
            with suppress(psutil.Error):
                own = max(own, batch.memory_info().rss)
                worker = max([worker, *(child.memory_info().rss for child in batch.children())])
            time.sleep(0.05)
    assert (out / "results.csv").read_text().count(",ok,") == cases
    return own / MIB, worker / MIB


def _batch(folder: Path, build: str) -> Row:
    # Compiling would hide the rest. One kernel is needed only by the few cases that are tested for an oscillation.
    _batch_peaks(folder, build, FEW)
    few, many = _batch_peaks(folder, build, FEW), _batch_peaks(folder, build, MANY)
    found, peer = (f"{own:.0f} and {worker:.0f} MiB" for own, worker in (many, few))
    growth = f"{many[0] - few[0]:+.0f} and {many[1] - few[1]:+.0f} MiB"
    return Row(f"A batch of {MANY} short flights, and its worker; {build}", found, f"of {FEW}, {peer}", growth)


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        for measure in (_flight, _batch):
            yield from (measure(Path(name), build) for build in BUILDS)
