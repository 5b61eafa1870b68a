"""Whole commands beside the release's: the first `run severe`, a warm one, and a batch."""

import compileall
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.measuring import BATCH, ROOT, Row, Unavailable, against, command, duration, faster, medians
from benchmarks.release import RELEASE, environment, released
from pycosim.base.cache import cache_root

ROUNDS, CASES = 3, 100
VERSIONS = ("OpenModelica", "embedded", RELEASE)
BATCH_TARGETS = {"OpenModelica": 2, "embedded": 3}
LIBRARIES = "import fmpy, gpytorch, matplotlib.pyplot, numba, pandas, pint, plotly, scipy.linalg, scipy.stats"


def seconds_of(folder: Path, version: str, *arguments: object) -> float:
    cache = folder / "cache" if version == "embedded" else cache_root()
    variables = released() if version == RELEASE else environment(ROOT, cache)
    if version == "embedded":
        arguments += ("--set", "compiler=embedded")
    return command(*arguments, "--out", tempfile.mkdtemp(dir=folder), folder=folder, **variables).seconds


def _share(work: str, ours: float, theirs: float | Unavailable, target: float) -> Row:
    if isinstance(theirs, Unavailable):
        return faster(work, ours, RELEASE, theirs)
    share = f"{ours / theirs:.2f} of its time{against(f'{target:g}', ours <= target * theirs)}"
    return Row(work, duration(ours), f"{RELEASE}, {duration(theirs)}", share)


def rows() -> Iterator[Row]:
    assert not cache_root().exists()
    # So that whoever goes first does not pay for the bytecode, the list of fonts, or a cold disk.
    compileall.compile_dir(ROOT / "pycosim", quiet=1)
    subprocess.run([sys.executable, "-c", LIBRARIES], check=True)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def times(rounds: int, *arguments: object) -> dict[str, float]:
            rivals = {version: partial(seconds_of, folder, version, *arguments) for version in VERSIONS}
            return medians(rivals, rounds, warm_up=False)

        for work, rounds, target in (("The first `run severe`", 1, 1), ("A warm `run severe`", ROUNDS, 0.75)):
            run = times(rounds, "run", "severe")
            for build in BATCH_TARGETS:
                yield _share(f"{work}; {build}", run[build], run[RELEASE], target)
        for arguments in (("--help",), ("inspect", "RigidBody")):
            seconds = sorted(command(*arguments, folder=folder).seconds for _ in range(ROUNDS))[ROUNDS // 2]
            yield Row(f"`pycosim {arguments[0]}`", duration(seconds))
        batch = times(1, "batch", "robustness", "--set", f"samples={CASES}", "--set", "require=null", "--jobs", 2)
        for build, target in BATCH_TARGETS.items():
            work = f"`batch robustness`: {CASES} cases, two workers; {build}"
            yield faster(work, batch[build], RELEASE, batch[RELEASE], target, BATCH)
