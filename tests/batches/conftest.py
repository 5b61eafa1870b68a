"""A study of a tiny system, whose one slave keeps a log of who flew what, and misbehaves on request."""

import os
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

SLAVE = """
    import ctypes, os, time
    import numpy as np
    from pycosim import Port, Slave
    from neighbour import OFFSET

    CALLS = []

    class Probe(Slave):
        outputs = [Port("y")]

        def __init__(self, log: str, x=0.0, fault: str = "", gate: str = ""):
            self.log, self.x, self.fault, self.gate = log, x, fault, gate

        def initialize(self, setup, u, y):
            CALLS.append(setup.seed)
            self.value = self.x + OFFSET + 1e-3 * np.random.random() + 100 * (len(CALLS) - 1)
            with open(self.log, "a") as log:
                print(os.getpid(), self.x, file=log)
            while self.x == 5 and os.path.exists(self.gate):
                time.sleep(0.02)

        def output(self, t, u, y):
            y["y"] = self.value
            if t > 0.5 and self.fault:
                {
                    "segfault": lambda: ctypes.string_at(0),
                    "exit": lambda: os._exit(7),
                    "hang": lambda: time.sleep(1000),
                    "raise": lambda: 1 / 0,
                    "nan": lambda: y.array.fill(np.nan),
                }[self.fault]()
"""


class Rig:
    def __init__(self, folder, write):
        self.folder, self.write, self.gate = folder, write, folder / "gate"
        write("probe.py", SLAVE)
        write("neighbour.py", "OFFSET = 0")
        parameters = f"{{log: {folder / 'log'}, gate: {self.gate}}}"
        slaves = f"{{probe: {{python: 'probe:Probe', parameters: {parameters}}}}}"
        write("system.yaml", f"duration: 1\nrate: 10\nslaves: {slaves}")
        self.study()

    def study(self, text="grid: {parameters.probe.x: [0, 1, 2, 3, 4, 5, 6, 7]}", limits="{min: 0}"):
        require = f"require: {{main: {{signals: {{probe.y: {limits}}}}}}}"
        return self.write("study.yaml", f"scenario: system.yaml\n{text}\n{require}")

    def flown(self):
        """The process and the x of each flight that has begun."""
        log = self.folder / "log"
        lines = log.read_text().splitlines() if log.exists() else []
        return [(int(pid), float(x)) for pid, x in map(str.split, lines)]

    def rows(self, out):
        return pd.read_csv(self.folder / out / "results.csv", keep_default_na=False, na_values={"probe.y max": ""})

    def start(self, *arguments, **options):
        """The batch, in a process of its own."""
        command = [sys.executable, "-m", "pycosim", "batch", "study.yaml", *map(str, arguments)]
        return subprocess.Popen(
            command,
            cwd=self.folder,
            env=os.environ,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            **options,
        )

    def until(self, condition):
        deadline = time.monotonic() + 120
        while not (found := condition()):
            assert time.monotonic() < deadline
            time.sleep(0.02)
        return found

    def held(self):
        """Wait for the flight that the gate holds, and give its process."""
        return self.until(lambda: [pid for pid, x in self.flown() if x == 5])[-1]

    def undisturbed(self):
        """What its rows must be, from the slave's own formula."""
        noise = 1e-3 * np.random.RandomState(0).random_sample()
        return [(case, "ok", pytest.approx(case + noise, abs=1e-15)) for case in range(8)]

    def found(self, out):
        return list(self.rows(out)[["case", "status", "probe.y max"]].itertuples(index=False, name=None))


@pytest.fixture
def rig(tmp_path, write):
    return Rig(tmp_path, write)
