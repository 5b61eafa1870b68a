"""Time and memory at ten times the duration, the slaves and the training points, and over an hour's flight."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measuring import MIB, Row, command, duration

GP = ("online", "--only", "gp-offline")


def cost(folder: Path, *arguments: str) -> tuple[float, float, float]:
    """The stepping time, the peak memory, and the size of the record, which is 8 bytes for each cell of its file."""
    peak = command("run", *arguments, "--out", "out", folder=folder).peak_bytes
    ((name, variant),) = json.loads((folder / "out" / "summary.json").read_text())["variants"].items()
    with (folder / "out" / f"{name}.csv").open() as trace:
        columns = trace.readline().count(",") + 1
    scenario = variant["scenario"]
    return variant["stepping_seconds"], peak / MIB, 8 * columns * (scenario["duration"] * scenario["rate"] + 1) / MIB


def tenfold(work: str, small: tuple[float, float, float], large: tuple[float, float, float]) -> Row:
    before, after = (f"{duration(seconds)}, {peak:.0f} MiB" for seconds, peak, _ in (small, large))
    ratios = f"{large[0] / small[0]:.2g}× the time; {large[1] - small[1]:+.0f} MiB"
    return Row(work, after, before, f"{ratios}, of which {large[2] - small[2]:.0f} are the record")


def pairs(folder: Path, count: int) -> str:
    slaves = {f"{name}{i}": {"fmu": fmu} for i in range(count) for name, fmu in (("r", "Rotors"), ("b", "RigidBody"))}
    wires = [f"r{i}.{signal} -> b{i}.{signal}" for i in range(count) for signal in ("thrust", "torque")]
    (folder / "pairs.yaml").write_text(
        json.dumps({"duration": 20, "rate": 500, "slaves": slaves, "connections": wires})
    )
    return "pairs.yaml"


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder, gp = Path(name), GP
        more = (*gp, "--set", "oracle.training.samples=10000")  # the limit
        fewer = (*gp, "--set", "oracle.training.samples=1000")
        for arguments in (gp, fewer, more):  # fitting loads torch, whose memory would hide the rest
            cost(folder, *arguments)
        usual = cost(folder, *gp)
        yield tenfold("A GP flight of 200 s, beside 20 s", usual, cost(folder, *gp, "--set", "duration=200"))
        yield tenfold("20 FMUs, beside 2", cost(folder, pairs(folder, 1)), cost(folder, pairs(folder, 10)))
        yield tenfold("10,000 training points, beside 1,000", cost(folder, *fewer), cost(folder, *more))

        narrow = (*gp, "--set", "record=[body.p, body.q]")
        short, (seconds, peak, record) = cost(folder, *narrow), cost(folder, *narrow, "--set", "duration=3600")
        beyond = peak - short[1] - (record - short[2])
        found, peer = f"{duration(seconds)}, {peak:.0f} MiB", f"20 s of it, {short[1]:.0f} MiB"
        ratio = f"{beyond:+.0f} MiB beyond the record's {record:.0f}"
        yield Row("A GP flight of an hour, with its report", found, peer, ratio)
