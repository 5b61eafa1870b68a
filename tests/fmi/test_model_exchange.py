"""Each solver on both versions of the standard, against closed forms."""

import math

import numpy as np
import pytest

from pycosim import InputError
from tests.fmi.builder import Var, build

pytestmark = [pytest.mark.parametrize("version", [2, 3]), pytest.mark.parametrize("solver", ["auto", "rk4", "cvode"])]


@pytest.fixture
def slave(tmp_path, version, solver):
    def slave(variables, **options):
        return {"fmu": build(tmp_path / "a.fmu", variables, version, ("ModelExchange",), **options), "solver": solver}

    return slave


def test_state_events_of_a_bouncing_ball(slave, run):
    variables = [
        Var("x", start=1),
        Var("v"),
        Var("dx", "local", derivative_of="x"),
        Var("dv", "local", derivative_of="v"),
    ]
    ball = slave(
        variables,
        indicators=1,
        update="*dx = *v; *dv = -10; m->z[0] = *x",
        event="if (*x <= 0 && *v < 0) *x = 1e-15, *v *= -0.8",
    )
    trace, _ = run({"a": ball}, duration=1.5, rate=2)
    first, speed = math.sqrt(0.2), math.sqrt(20)
    since = 1.5 - first - 2 * 0.8 * speed / 10
    assert trace["a.x"].iloc[-1] == pytest.approx(0.64 * speed * since - 5 * since**2, abs=1e-6)


@pytest.mark.parametrize("period", [0.005, 0.0125, 0.002])
def test_time_events_on_between_and_a_rounding_error_off_the_communication_points(slave, run, period):
    """The FMU sums its period, so its events drift by rounding from the master's ticks."""
    event = f"if (isinf(m->next)) m->next = {period}; else if (m->t >= m->next) ++*count, m->next += {period}"
    counter = slave([Var("count"), Var("x"), Var("dx", "local", derivative_of="x")], update="*dx = *count", event=event)
    trace, summary = run({"a": counter}, rate=200)
    count = np.floor(trace["time"] / period + 1e-9)
    assert summary["status"] == "ok"
    assert list(trace["a.count"]) == list(count)
    assert trace["a.x"].iloc[-1] == pytest.approx(period * sum(range(round(1 / period))), rel=1e-6)


def test_an_input_that_crosses_an_indicator_is_an_event(slave, run, write):
    write("u.csv", "time,u\n0,-1\n1,1\n")
    variables = [Var("u", "input", -1), Var("y", depends=("u",))]
    relay = slave(variables, indicators=1, update="m->z[0] = *u - 0.1", event="*y = *u > 0.1")
    trace, _ = run({"a": relay, "t": {"table": "u.csv"}}, "t.u -> a.u")
    assert list(trace["a.y"]) == [0] * 6 + [1] * 5


def test_accuracy(slave, run, solver):
    decay = slave([Var("x", start=1), Var("dx", "local", derivative_of="x")], update="*dx = -3 * *x")
    coarse, fine = (abs(run({"a": decay | {"solver_step": h}})[0]["a.x"].iloc[-1] - math.exp(-3)) for h in (0.02, 0.01))
    assert fine < 1e-6
    assert solver != "rk4" or math.log2(coarse / fine) == pytest.approx(4, abs=0.1)


def test_an_error_inside_the_solver_is_the_fmus(slave, run):
    update = '*dx = 1; if (m->t > 0.55) { LOG(ERROR, "out of range"); return ERROR; }'
    _, summary = run({"a": slave([Var("x"), Var("dx", "local", derivative_of="x")], update=update)})
    assert 0.4 <= summary["error"]["time"] <= 0.5
    assert "out of range" in summary["error"]["cause"]


def test_the_fmu_may_end_the_run_at_an_event(slave, run):
    trace, summary = run({"a": slave([Var("y")], update="*y = m->t", event="m->terminated = m->t > 0; m->next = 0.25")})
    assert (summary["status"], summary["ended"]["cause"]) == ("ok", "a: the FMU ended the run at t = 0.25 s")
    assert list(trace.iloc[-1]) == [0.25, 0.25]


def test_asking_for_an_interface_that_it_lacks(slave, run):
    with pytest.raises(InputError, match="offers only model-exchange, not co-simulation"):
        run({"a": slave([Var("y")]) | {"interface": "co-simulation"}})
