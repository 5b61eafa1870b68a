"""The cache of compiled kernels, on a copy of the package that the tests may edit."""

import os
import subprocess
import sys

import pytest

# Prints the thrust of the control law, and how many signatures had to be compiled for it.
PROGRAM = """
import numpy as np
from pycosim.flight import controller
u, wrench = np.zeros(controller.INPUT_SIZE), np.zeros(4)
u[6] = 1
controller.control_law(u, np.array([2, 10, np.inf, 0, *np.ones(12), *np.eye(3).ravel()]), wrench)
print(wrench[0], len(controller.control_law.compiled.stats.cache_misses))
"""


@pytest.fixture
def thrust(package_copy, tmp_path):
    def thrust():
        environment = os.environ | {"PYCOSIM_CACHE": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", PROGRAM]
        done = subprocess.run(command, cwd=package_copy.parent, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return tuple(map(float, done.stdout.split()))

    return thrust


def test_a_kernel_is_compiled_again_when_what_it_calls_changes_and_only_then(package_copy, tmp_path, thrust):
    assert (thrust(), thrust()) == ((20, 1), (20, 0))
    assert not list(package_copy.rglob("*.nb?"))
    with (package_copy / "report" / "junit.py").open("a") as unrelated:
        unrelated.write("# a comment\n")
    assert thrust() == (20, 0)

    (entry,) = (tmp_path / "cache" / "kernels").glob("control_law-*")
    entry.write_bytes(entry.read_bytes()[:1000])
    assert thrust() == (20, 1)

    vectors = package_copy / "flight" / "vectors.py"
    vectors.write_text(vectors.read_text().replace("return a.x * b.x + a.y * b.y + a.z * b.z", "return 4 * a.z * b.z"))
    assert thrust()[0] != 20
