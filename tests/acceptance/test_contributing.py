"""A new kind is one class in one file. The example of CONTRIBUTING.md is added to a copy of the package, and flown."""

import json
import re
import shlex
import subprocess
import sys

import pandas as pd
import pytest

OTHER_KINDS = """
from pycosim.base.keys import Positive
from pycosim.methods.metrics import METRICS, Metric, mean
from pycosim.methods.schedulers import SCHEDULERS, Choice, SchedulerMethod

METRICS["mean_error_steady"] = Metric("mean_error_steady", "m", "error", "steady", mean)


@SCHEDULERS.register
class Doubling(SchedulerMethod):
    kind: str = "doubling"
    first: Positive = 1.0
    goes_by = "trial"

    def choose(self, bench):
        scale = self.first
        while bench.error_at((scale, 1.0)) > bench.tolerance:
            scale *= 2
        return Choice(scale)
"""


@pytest.fixture
def pycosim(root, package_copy):
    code = re.search(r"Save it as `pycosim/(.*?)`.*?```python\n(.*?)```", (root / "CONTRIBUTING.md").read_text(), re.S)
    (package_copy / code[1]).write_text(code[2])

    def pycosim(*arguments):
        command = [sys.executable, "-m", "pycosim", *arguments]
        done = subprocess.run(command, cwd=package_copy.parent, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    return pycosim


def test_the_example_oracle_is_trained_wired_and_listed(root, pycosim, tmp_path):
    pycosim(*shlex.split(re.search(r"```sh\npycosim (.*)", (root / "CONTRIBUTING.md").read_text())[1]))
    # The lateral force is 0.22 N × dist_scale, and the two training flights have a dist_scale of 1 and 3.
    applied = pd.read_csv(tmp_path / "results" / "severe" / "fixed-low.csv")["oracle.force[1]"]
    assert applied.to_numpy() == pytest.approx(0.9 * 0.22 * 2, abs=0.02)
    keys = json.loads(pycosim("schema", "scenario"))["$defs"]["OracleSpec"]["properties"]
    assert ("average" in keys["kind"]["enum"], keys["share"]["default"]) == (True, 1)


def test_a_study_with_a_new_oracle_scheduler_and_metric(package_copy, pycosim, write, tmp_path):
    (package_copy / "methods" / "others.py").write_text(OTHER_KINDS)
    study = """
        scenario: base
        set: {duration: 6, tolerance: 0.07, oracle.kind: average, scheduler: {kind: doubling, first: 0.25, step: 1}}
        grid: {oracle.share: [0, 0.5]}
        require: {main: {mean_error_steady: {max: 0.2}}}
    """
    printed = pycosim("batch", write("study.yaml", study), "--jobs", "1")
    assert "scheduler.step: it has no effect without" in printed
    assert "Requirement met: main mean_error_steady ≤ 0.2" in printed
    rows = pd.read_csv(tmp_path / "results" / "study" / "results.csv")
    (design,) = json.loads((tmp_path / "results" / "study" / "summary.json").read_text())["designs"]
    assert (design["oracle"], set(rows["trans_scale"])) == ("average", {design["trans_scale"]})
    assert design["trans_scale"] in (0.5, 1, 2, 4)
    assert rows["mean_error_steady"][1] < rows["mean_error_steady"][0] < rows["rms_error_steady"][0]
