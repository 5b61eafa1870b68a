import math
import sys

import numpy as np
import pytest

from pycosim.base.errors import InputError
from pycosim.cosim import Port, Simulation, Slave
from tests.cosim.parts import Function, Lag, run, system


def test_ticks_are_counted_not_summed():
    lag = Lag()
    trace = run({"lag": lag}, duration=20, rate=500)
    assert len(lag.steps) == 10_000
    assert list(trace.time) == [k / 500 for k in range(10_001)]


def test_the_stop_time_is_never_overshot():
    slow = Lag()
    trace = run({"slow": slow}, duration=1.15, rates={"slow": 2})
    assert trace.time[-1] == 1.1
    assert [step[:2] for step in slow.steps] == [(0, 0.5), (0.5, 0.5)]


def test_feedthrough_is_not_delayed_whatever_the_listed_order():
    slaves = {"c": Function(lambda t, u: u + 1), "b": Function(lambda t, u: 2 * u), "a": Function(lambda t, u: t)}
    for algorithm in ("jacobi", "gauss-seidel"):
        trace = run(slaves, "a.y -> b.u", "b.y -> c.u", algorithm=algorithm)
        assert trace["c.y"] == pytest.approx(2 * trace.time + 1)


def test_feedthrough_is_followed_port_by_port():
    class Twice(Slave):
        """Two independent paths through one slave. Chaining them makes no loop."""

        inputs, outputs = (Port("a"), Port("b")), (Port("x"), Port("y"))
        feedthrough = {"x": ["a"], "y": ["b"]}  # noqa: RUF012
        calls = 0

        def output(self, time, u, y):
            self.calls += time > 0
            y["x"], y["y"] = 2 * u["a"], 3 * u["b"]

    slaves = {"twice": Twice(), "add": Function(lambda t, u: u + 1), "clock": Function(lambda t, u: t)}
    trace = run(slaves, "clock.y -> twice.a", "twice.x -> add.u", "add.y -> twice.b")
    assert trace["twice.y"] == pytest.approx(3 * (2 * trace.time + 1))
    assert slaves["twice"].calls == 2 * 10


@pytest.mark.parametrize(("algorithm", "weight"), [("jacobi", 0), ("gauss-seidel", 1), ("midpoint", 0.5)])
def test_what_each_algorithm_passes_on(algorithm, weight):
    second = Lag()
    trace = run({"second": second, "first": Lag(1.0)}, "first.x -> second.u", algorithm=algorithm)
    x = np.exp(-trace.time)
    assert trace["first.x"] == pytest.approx(x)
    assert [step[2] for step in second.steps] == pytest.approx((1 - weight) * x[:-1] + weight * x[1:])


@pytest.mark.parametrize(("algorithm", "order"), [("jacobi", 1), ("gauss-seidel", 1), ("midpoint", 2)])
def test_order_of_convergence(algorithm, order):
    def error(rate):
        trace = run({"a": Lag(1.0), "b": Lag()}, "a.x -> b.u", rate=rate, algorithm=algorithm)
        return abs(trace["b.x"][-1] - math.exp(-1))

    assert math.log2(error(100) / error(200)) == pytest.approx(order, abs=0.02)


def test_a_slow_slave_holds_its_output_and_never_shows_the_future():
    slaves = {"slow": Lag(1.0), "also_slow": Lag(), "fast": Lag()}
    trace = run(slaves, "slow.x -> also_slow.u", "slow.x -> fast.u", rates={"slow": 2, "also_slow": 2})
    held = np.exp(-np.floor(trace.time * 2) / 2)
    assert trace["slow.x"] == pytest.approx(held)
    assert [step[2] for step in slaves["fast"].steps] == pytest.approx(held[:-1])


def test_rates_need_not_divide_each_other():
    slaves = {"a": Lag(), "b": Lag()}
    trace = run(slaves, rates={"a": 25, "b": 100 / 3})
    assert len(trace.time) == 11
    assert [len(slave.steps) for slave in slaves.values()] == [25, 33]


def test_a_plant_is_measured_before_the_command_reaches_it():
    """The plant claims feedthrough, and has some on the way from the command to its state."""

    class Vague(Lag):
        feedthrough = True

    slaves = {"drive": Function(lambda t, u: 2 * u), "lag": Vague(1.0), "law": Function(lambda t, u: -u)}
    wires = "lag.x -> law.u", "law.y -> drive.u", "drive.y -> lag.u"
    trace = run(slaves, *wires, plant=["drive", "lag"])
    assert [step[2] for step in slaves["lag"].steps] == pytest.approx(-2 * trace["lag.x"][:-1])


def test_a_start_value_may_come_from_an_input():
    class Settled(Lag):
        started = False

        def output(self, time, u, y):
            y["x"] = self.x if self.started else u["u"]

        def start(self, u, y):
            self.x, self.started = u["u"], True

    trace = run({"c": Settled(), "b": Settled(), "a": Lag(3.0)}, "a.x -> b.u", "b.x -> c.u")
    assert trace["c.x"][0] == 3


class TestAlgebraicLoops:
    @pytest.mark.parametrize("gain", [0.5, -0.99, -30, 4])
    def test_a_linear_loop_is_solved(self, gain):
        slaves = {
            "a": Function(lambda t, u: gain * u + t + 1),
            "b": Function(lambda t, u: u),
            "c": Function(lambda t, u: u),
        }
        trace = run(slaves, "a.y -> b.u", "b.y -> a.u", "b.y -> c.u")
        assert trace["c.y"] == pytest.approx((trace.time + 1) / (1 - gain), rel=1e-8)

    def test_a_nonlinear_loop_through_one_slave(self):
        trace = run({"a": Function(lambda t, u: math.cos(u))}, "a.y -> a.u")
        assert trace["a.y"] == pytest.approx(0.7390851332, abs=1e-8)

    def test_a_loop_with_no_solution_is_named_signal_by_signal(self):
        slaves = {"a": Function(lambda t, u: u + (t > 0.45)), "b": Function(lambda t, u: u)}
        trace = run(slaves, "a.y -> b.u", "b.y -> a.u")
        assert trace.failure.time == 0.5
        assert "does not converge: a.y (still changes by 1), b.y (still changes by 1)" in trace.failure.cause
        assert len(trace.time) == 5


class TestFailures:
    def test_an_exception_names_the_slave_the_time_and_the_line(self):
        closed = []
        lag = Lag()
        lag.close = lambda: closed.append(True)
        trace = run({"lag": lag, "bad": Function(lambda t, u: 1 / (t - 0.7))})
        assert str(trace.failure).startswith("failed at t = 0.7 s: bad: ZeroDivisionError")
        assert "parts.py:" in trace.failure.cause
        assert trace.time[-1] == 0.6
        assert closed == [True]

    def test_a_slave_that_exits_has_failed(self):
        assert "bad: SystemExit" in run({"bad": Function(lambda t, u: t > 0.5 and sys.exit())}).failure.cause

    def test_divergence_is_dated_to_its_first_sample(self):
        trace = run({"a": Function(lambda t, u: math.inf if t > 30.25 else 0)}, duration=100)
        assert str(trace.failure) == "diverged at t = 30.3 s: a.y is inf"
        assert trace.time[-1] == 30.3

    def test_a_slave_that_fails_on_diverged_input_is_not_blamed(self):
        slaves = {
            "a": Function(lambda t, u: math.nan if t > 0.25 else 0),
            "b": Function(lambda t, u: t < 0.5 or int(u)),
        }
        assert str(run(slaves, "a.y -> b.u").failure) == "diverged at t = 0.3 s: a.y is nan"

    def test_a_watch_stops_the_run(self):
        def watch(signal):
            high = np.flatnonzero(signal("a.y")[:, 0] > 0.55)
            return (high[0], "too high") if len(high) else None

        assert (
            str(run({"a": Function(lambda t, u: t)}, divergence_checks=[watch]).failure)
            == "diverged at t = 0.6 s: too high"
        )

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"duration": 1e9}, "the limit is 50,000,000"),
            ({"duration": 100, "rate": 1000, "rates": {"a": 997}}, "Rates that divide one another"),
            ({"duration": 0.01}, "shorter than one step"),
        ],
    )
    def test_limits(self, options, message):
        with pytest.raises(InputError, match=message):
            Simulation(system({"a": Lag()}, **options))
