"""scenarios/studies/robustness.yaml: its time beside the release's, what a second worker brings, and its memory."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.commands import BATCH_TARGETS, VERSIONS, seconds_of
from benchmarks.measuring import BATCH, MIB, Cost, Row, command, duration, faster, medians
from benchmarks.release import RELEASE

TURNS = 3


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:

        def batch(cases: int, jobs: int) -> Cost:
            settings = ["--set", f"samples={cases}", "--set", "require=null", "--jobs", jobs]
            return command("batch", "robustness", *settings, "--out", tempfile.mkdtemp(dir=name), folder=Path(name))

        batch(2, 1)  # fits the GP, whose torch would hide the rest of the memory
        turns = [(batch(100, 1), batch(100, 2)) for _ in range(TURNS)]
        one, two = (sorted(costs, key=lambda cost: cost.seconds)[TURNS // 2] for costs in zip(*turns, strict=True))
        whole = batch(1000, 2)
        # Each version's `run severe` fills its cache.
        study = ("batch", "robustness", "--set", "require=null", "--jobs", 2)
        _, times = (
            medians({version: partial(seconds_of, Path(name), version, *words) for version in VERSIONS[1:]}, 1, False)
            for words in (("run", "severe"), study)
        )
    for build, seconds in (("OpenModelica", whole.seconds), ("embedded", times["embedded"])):
        work = f"`batch robustness`: all 1,000 cases, two workers; {build}"
        yield faster(work, seconds, RELEASE, times[RELEASE], BATCH_TARGETS[build], BATCH)
    for cases, cost in ((100, two), (1000, whole)):
        gain, peer = cases / cost.seconds / (100 / one.seconds), f"one worker on 100, {duration(one.seconds)}"
        work = f"Two workers' rate on {cases:,} cases, start and report included"
        yield Row(work, duration(cost.seconds), peer, f"{gain:.2f}×", section=BATCH)
    growth, peaks = whole.peak_bytes / two.peak_bytes, [f"{cost.peak_bytes / MIB:.0f} MiB" for cost in (whole, two)]
    yield Row("Its largest process at 1,000 cases", peaks[0], f"at 100, {peaks[1]}", f"{growth:.2f}×", section=BATCH)
