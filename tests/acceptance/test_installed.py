"""pycosim as users meet it: in a process of its own, and from a wheel."""

import json
import os
import subprocess
import sys
import zipfile

SHORT = ["--set", "duration=4", "--set", "oracle.training.samples=60"]


def python(*arguments, cwd, **environment):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], cwd=cwd, env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


def imported(done):
    return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines() if line.startswith("import time")}


def test_a_second_run_imports_no_torch_and_gives_the_same_numbers(tmp_path):
    command = ["-X", "importtime", "-m", "pycosim", "run", "severe", "--only", "gp-aware", *SHORT, "--out"]
    first, second = (python(*command, out, cwd=tmp_path, PYCOSIM_CACHE=str(tmp_path / "cache")) for out in "ab")
    assert "torch" in imported(first)
    assert not {"torch", "gpytorch", "casadi", "rumoca"} & imported(second)
    assert (tmp_path / "a" / "gp-aware.csv").read_bytes() == (tmp_path / "b" / "gp-aware.csv").read_bytes()


def test_help_loads_no_numerical_library(tmp_path):
    assert "numpy" not in imported(python("-X", "importtime", "-m", "pycosim", "--help", cwd=tmp_path))


def test_a_wheel_carries_all_that_a_run_and_a_build_need(root, tmp_path):
    python("-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=root)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    site = str(tmp_path / "site")
    python("-m", "pycosim", "run", "severe", "--only", "fixed-low", *SHORT, cwd=tmp_path, PYTHONPATH=site)
    summary = json.loads((tmp_path / "results" / "severe" / "summary.json").read_text())
    assert summary["variants"]["fixed-low"]["fmus"]["body"]["path"].startswith(site)
    python("-m", "pycosim", "build", "Multirotor", "--model", "Multirotor.Rotors", cwd=tmp_path, PYTHONPATH=site)
    assert zipfile.is_zipfile(tmp_path / "Rotors.fmu")
