"""pycosim as users meet it: in a process of its own, and from a wheel."""

import json
import os
import shutil
import subprocess
import sys
import zipfile

import pytest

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


def test_a_read_only_installation_flies_from_a_read_only_home(package_copy, tmp_path):
    """As under `docker run --user`. The cache is then a private temporary folder, and the kernels are in it."""
    without_root = ["setpriv", *(f"--{caps}=-dac_override,-dac_read_search" for caps in ("bounding-set", "inh-caps"))]
    if os.geteuid() == 0 and not (shutil.which("setpriv") and subprocess.run([*without_root, "true"]).returncode == 0):
        pytest.skip("root can write anywhere, and setpriv cannot take that away here")
    for name in ("home", "temporary"):
        (tmp_path / name).mkdir()
    environment = {"PATH": os.environ["PATH"], "HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path / "temporary")}
    command = [sys.executable, "-m", "pycosim", "run", "base", "--set", "duration=1"]
    subprocess.run(["chmod", "-R", "a-w", package_copy, tmp_path / "home"], check=True)
    try:
        command = without_root * (os.geteuid() == 0) + command
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    finally:
        subprocess.run(["chmod", "-R", "u+w", package_copy, tmp_path / "home"], check=True)
    assert done.returncode == 0, done.stderr
    assert list((tmp_path / "temporary").glob("pycosim-cache-*/kernels/entry_*"))
    assert not list((tmp_path / "home").iterdir())
