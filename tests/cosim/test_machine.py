"""The tick runs in compiled code, and gives what the same FMUs give when Python calls them."""

import signal
import sys

import numpy as np
import pytest

import pycosim
from pycosim.assembly.flight import build_flight
from pycosim.cosim import Connection, Port, Slave, System, simulate
from pycosim.cosim.trace import Interrupted
from pycosim.fmi.archive import open_fmu
from pycosim.fmi.fmu_slave import FmuSlave
from pycosim.runs.design import train
from tests.cosim.parts import Function, Lag, run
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


@pytest.fixture
def ctrl_c():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("logs", [False, True])
def test_ctrl_c_is_seen_after_the_first_slow_step_although_quick_ones_came_before(tmp_path, ctrl_c, logs):
    """If the FMU logs, Python sees the signal within that callback, from which no exception can leave."""
    step = "if (++*n == 1000) raise(SIGINT); if (*n >= 1000) usleep(110000);" + 'LOG(OK, "stepped")' * logs
    fmu = open_fmu(build(tmp_path / "a.fmu", [Var("n")], step=step))
    with pytest.raises(Interrupted) as stopped:
        run({"a": FmuSlave(fmu)}, duration=1.02, rate=1000)
    assert stopped.value.trace["a.n"][-1] == 999


@pytest.mark.parametrize("mode", ["rollback-2", "rollback-3"])
def test_an_fmu_that_ends_the_run_on_an_input_may_do_so_in_a_trial_step(tmp_path, mode):
    variables = [Var("u", "input"), Var("y", depends=("u",))]
    step = "if (*u > 0.45) { m->terminated = 1; return DISCARD; }"
    fmu = open_fmu(build(tmp_path / "a.fmu", variables, **MODES[mode], update="*y = 2 * *u", step=step))
    trace = run({"time": Function(lambda time, u: time), "a": FmuSlave(fmu)}, "time.y -> a.u", may_end_early=True)
    assert trace.failure is None
    assert trace.ending[0] == pytest.approx(0.5)
    assert trace["a.y"][:6] == pytest.approx([0, 0.2, 0.4, 0.6, 0.8, 1])


@pytest.mark.parametrize("mode", MODES)
def test_an_input_that_changes_only_the_sign_of_its_zero_reaches_the_fmu(tmp_path, mode):
    variables = [Var("u", "input"), Var("y", depends=("u",))]
    fmu = open_fmu(build(tmp_path / "a.fmu", variables, **MODES[mode], update="*y = atan2(*u, -1)"))
    trace = run({"zero": Function(lambda time, u: 0.0 * (0.45 - time)), "a": FmuSlave(fmu)}, "zero.y -> a.u")
    assert trace["a.y"].tolist() == [np.pi] * 5 + [-np.pi] * 6


class Kink(Slave):
    """Continuous, with no state and so no step."""

    outputs, continuous = (Port("y"),), True

    def output(self, time, u, y):
        y["y"] = max(time - 0.5, 0)


def test_one_slaves_jump_is_not_taken_for_anothers(tmp_path):
    other, lag = FmuSlave(open_fmu(build(tmp_path / "a.fmu", [Var("y")]))), Lag()
    run({"other": other, "kink": Kink(), "lag": lag}, "kink.y -> lag.u", algorithm="midpoint")
    assert [u for *_, u in lag.steps] == pytest.approx([0] * 5 + [0.05, 0.15, 0.25, 0.35, 0.45])


def test_a_step_of_a_year():
    year = 365 * 86400
    trace = run({"a": Function(lambda time, u: time)}, duration=10 * year, rate=1 / year)
    assert trace["a.y"] == pytest.approx(year * np.arange(11), rel=1e-15)
