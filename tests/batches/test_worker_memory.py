"""A worker keeps nothing of the flights that it has finished."""

import json
import subprocess
import sys

SLAVE = """
import sys, weakref
from pycosim import Port, Slave

class Lonely(Slave):
    outputs = (Port("y"),)

    def __init__(self, k=0.0):
        pass

    def initialize(self, setup, u, y):
        flown = vars(sys).setdefault("flown", weakref.WeakSet())
        assert not flown, "an earlier flight is still in memory"
        flown.add(self)
"""


def test_a_finished_flight_is_freed_before_the_next(tmp_path):
    scenario = {"duration": 1, "rate": 10, "slaves": {"a": {"python": "lonely.py:Lonely"}}}
    study = {"scenario": "system.yaml", "random": {"parameters.a.k": {"uniform": [0, 1]}}, "samples": 4}
    for name, text in {
        "lonely.py": SLAVE,
        "system.yaml": json.dumps(scenario),
        "study.yaml": json.dumps(study),
    }.items():
        (tmp_path / name).write_text(text)
    command = [sys.executable, "-m", "pycosim", "batch", "study.yaml", "--jobs", "1"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    assert (tmp_path / "results" / "study" / "results.csv").read_text().count(",ok,") == 4
