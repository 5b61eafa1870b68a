"""FMUs that OpenModelica and PythonFMU3 exported, from the gemseo-fmu wheel, against FMPy's own simulation."""

import platform
import subprocess
import sys
import zipfile

import fmpy
import numpy as np
import pytest
from scipy.linalg import expm

from pycosim.base.cache import cached

pytestmark = pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="they are linux64 FMUs"
)

INTERFACES = {"co-simulation": "CoSimulation", "model-exchange": "ModelExchange"}
MODELS = {
    "add": {"u1": 1.5, "u2": -4, "add.k2": 2},
    "ramp": {"ramp.startTime": 0.2505, "ramp.duration": 0.5},
    "Mass_Damper": {"f": 3},
    "MassSpringSystem": {"k2": 3},
    "MassSpringSubSystem1": {},
    "MassSpringSubSystem2": {"x1": 0.5},
}


@pytest.fixture(scope="session")
def folder(root):
    """The wheel pins an old FMPy, so it is downloaded and never installed."""

    def download(target):
        command = ["pip", "download", "--quiet", "--no-deps", "--only-binary=:all:", "gemseo-fmu==3.1.1", "-d", target]
        subprocess.run([sys.executable, "-m", *command], check=True)
        with zipfile.ZipFile(next(target.glob("*.whl"))) as wheel:
            for name in wheel.namelist():
                if "/linux/" in name and name.endswith(".fmu"):
                    (target / name.rpartition("/")[2]).write_bytes(wheel.read(name))

    return cached(root / ".cache" / "gemseo-fmu-3.1.1", download)


@pytest.mark.parametrize("interface", INTERFACES)
@pytest.mark.parametrize("name", MODELS)
def test_alone(folder, run, name, interface):
    path, start = folder / f"{name}.fmu", MODELS[name]
    trace, _ = run({"a": {"fmu": path, "interface": interface, "parameters": start}}, rate=1000)
    options = {"relative_tolerance": 1e-9, "record_events": False} if interface == "model-exchange" else {}
    theirs = fmpy.simulate_fmu(
        str(path), fmi_type=INTERFACES[interface], stop_time=1, output_interval=1e-3, start_values=start, **options
    )
    for output in theirs.dtype.names[1:]:
        expected = np.interp(trace["time"], theirs["time"], theirs[output])
        assert trace[f"a.{output}"].to_numpy() == pytest.approx(expected, abs=1e-5 if options else 1e-12)


@pytest.mark.parametrize("interface", INTERFACES)
@pytest.mark.parametrize("algorithm", ["jacobi", "gauss-seidel"])
def test_two_halves_coupled_are_the_whole(folder, run, interface, algorithm):
    slaves = {
        name: {"fmu": folder / f"MassSpringSubSystem{i}.fmu", "interface": interface}
        for i, name in ((1, "a"), (2, "b"))
    }
    whole = fmpy.simulate_fmu(
        str(folder / "MassSpringSystem.fmu"), fmi_type="ModelExchange", stop_time=2, relative_tolerance=1e-9
    )[-1]
    exact = expm(2 * np.array([[0, 0, 1, 0], [0, 0, 0, 1], [-2, 1, 0, 0], [1, -2, 0, 0]])) @ [0, 1, 1, 0]
    assert [whole["x1"], whole["x2"]] == pytest.approx(exact[:2], abs=1e-6)

    def error(rate):
        last = run(slaves, "a.x1 -> b.x1", "b.x2 -> a.x2", duration=2, rate=rate, algorithm=algorithm)[0].iloc[-1]
        return np.hypot(last["a.x1"] - whole["x1"], last["b.x2"] - whole["x2"])

    coarse, fine = error(250), error(500)
    assert fine < 5e-3
    assert coarse / fine == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize("interface", INTERFACES)
def test_a_chain_with_feedthrough(folder, run, interface):
    slaves = {
        name: {"fmu": folder / f"{file}.fmu", "interface": interface}
        for name, file in (("sum", "add"), ("ramp", "ramp"))
    }
    trace, _ = run(slaves, "ramp.out -> sum.u1", "ramp.out -> sum.u2", duration=2)
    assert trace["sum.y"].to_numpy() == pytest.approx(2 * np.minimum(trace["time"], 1))


def test_the_fmi_3_one(folder, run):
    trace, _ = run({"a": {"fmu": folder / "FMU3Model.fmu", "parameters": {"increment": 2}}})
    theirs = fmpy.simulate_fmu(
        str(folder / "FMU3Model.fmu"), stop_time=1, output_interval=0.1, start_values={"increment": 2}
    )
    assert list(trace["a.output"]) == list(theirs["output"])
    assert trace.filter(like="a.vector").to_numpy().tolist() == theirs["vector"].tolist()
