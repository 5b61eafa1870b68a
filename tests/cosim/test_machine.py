"""The tick runs in compiled code, and gives what the same FMUs give when Python calls them."""

import sys

import numpy as np
import pytest

import pycosim
from pycosim.assembly.flight import build_flight
from pycosim.cosim import Connection, Port, Slave, System, simulate
from pycosim.fmi.archive import open_fmu
from pycosim.fmi.fmu_slave import FmuSlave
from pycosim.runs.design import train
from tests.fmi.builder import Var, build
from tests.fmi.modes import MODES


def python_calls(system):
    count = 0

    def profile(frame, event, argument):
        nonlocal count
        count += event == "call"

    sys.setprofile(profile)
    try:
        assert simulate(system).failure is None
    finally:
        sys.setprofile(None)
    return count


@pytest.mark.parametrize(
    ("scenario", "name"), [("realistic", "gp-online"), ("realistic", "indi"), ("rotor-fault", "plain")]
)
def test_a_longer_flight_makes_hardly_more_calls_to_python(scenario, name):
    events = [{"at": 0.5, "set": {"rotors.efficiency[1]": 0.95}}, {"at": 0.1, "delay": {"rotors.command": 0.002}}]
    trained, counts = train(pycosim.load(scenario).variants[name]), []
    for duration in (1, 1, 11):  # the first loads what it needs
        variant = pycosim.load(scenario, {"duration": duration, "events": events}).variants[name]
        counts.append(python_calls(build_flight(variant, trained=trained).system))
    assert counts[2] - counts[1] < 0.3 * 5000


class InPython(FmuSlave):
    def entry(self, method):
        return None


class Source(Slave):
    outputs = (Port("y"),)

    def output(self, time, u, y):
        y["y"] = np.sign(np.sin(40 * time)) * 10 ** (20 * time) + 0.5 * (time < 0.1)


@pytest.mark.parametrize("mode", MODES)
def test_the_fast_path_gives_the_drivers_bits_for_every_type_of_number(tmp_path, mode):
    kinds = ["Real", "Integer", "Boolean"]
    kinds += ["Float32", "Int8", "UInt8", "Int16", "UInt32", "Int64", "UInt64"] * (MODES[mode]["version"] == 3)
    variables = [Var("x"), Var("dx", "local", derivative_of="x")]
    for i, kind in enumerate(kinds):
        variables += [Var(f"u{i}", "input", type=kind), Var(f"y{i}", type=kind, depends=(f"u{i}",))]
    update = "; ".join(f"*y{i} = *u{i}" for i in range(len(kinds))) + "; *dx = *u1 - *x"
    fmu = open_fmu(build(tmp_path / "a.fmu", variables, **MODES[mode], update=update, step="*x += h * (*u1 - *x)"))
    wires = [Connection("source.y", f"a.u{i}") for i in range(len(kinds))]
    fast, slow = (
        simulate(System({"source": Source(), "a": kind(fmu)}, wires, 1, 50, {"a": 100}))
        for kind in (FmuSlave, InPython)
    )
    assert (fast.failure, slow.failure) == (None, None)
    assert np.array_equal(fast.values, slow.values)
    assert (fast["a.y1"].min(), fast["a.y1"].max()) == (-(2**31), 2**31 - 1)
