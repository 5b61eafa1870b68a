"""What error control must cope with in Model Exchange, and the warnings about keys that do nothing."""

import logging

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tests.fmi.builder import Var, build

ADAPTIVE = pytest.mark.parametrize("solver", ["auto", "cvode"])
X = [Var("x", start=1), Var("dx", "local", derivative_of="x")]


@pytest.fixture
def slave(tmp_path):
    def slave(variables=X, interfaces=("ModelExchange",), **options):
        return {"fmu": build(tmp_path / "a.fmu", variables, 2, interfaces, **options)}

    return slave


@ADAPTIVE
@pytest.mark.parametrize("mu", [1, 1000])
def test_van_der_pol_against_scipy(slave, run, caplog, solver, mu):
    caplog.set_level(logging.DEBUG, "pycosim")
    variables = [
        Var("x", start=2),
        Var("v"),
        Var("dx", "local", derivative_of="x"),
        Var("dv", "local", derivative_of="v"),
    ]
    oscillator = slave(variables, update=f"*dx = *v; *dv = {mu} * (1 - *x * *x) * *v - *x") | {"solver": solver}
    trace, _ = run({"a": oscillator}, duration=10 if mu == 1 else 1000, rate=1)
    times = trace["time"].to_numpy()
    exact = solve_ivp(
        lambda t, y: [y[1], mu * (1 - y[0] ** 2) * y[1] - y[0]],
        times[[0, -1]],
        [2, 0],
        "Radau",
        times,
        rtol=1e-10,
        atol=1e-10,
    )
    assert trace["a.x"].to_numpy() == pytest.approx(exact.y[0], abs=1e-6 if (mu, solver) == (1, "auto") else 2e-3)
    assert ("the model is stiff" in caplog.text) == (mu > 1 and solver == "auto")


def test_a_very_stiff_lag_follows_an_input_that_changes_at_every_step(slave, run, write):
    write("u.csv", "time,u\n0,0\n1,10\n")
    lag = slave([Var("u", "input"), *X], update="*dx = 1e9 * (*u - *x)")
    trace, _ = run({"a": lag, "t": {"table": "u.csv"}}, "t.u -> a.u")
    assert list(trace["a.x"][1:]) == pytest.approx(range(10), abs=1e-6)


@ADAPTIVE
def test_a_discarded_trial_is_tried_again_with_a_shorter_step(slave, run, solver):
    tank = slave(update="if (*x < 0) return DISCARD; *dx = 0.001 - 10 * sqrt(*x)") | {"solver": solver}
    trace, summary = run({"a": tank | {"tolerance": 1e-11}})
    assert summary["status"] == "ok"
    assert trace["a.x"].iloc[-1] == pytest.approx(1e-8, rel=1e-2)


def test_a_jump_that_is_no_event_is_crossed(slave, run):
    trace, _ = run({"a": slave(update="*dx = m->t > 0.3333 ? 1000 : 0")})
    assert trace["a.x"].iloc[-1] == pytest.approx(1 + 666.7, abs=1e-4)


@ADAPTIVE
@pytest.mark.parametrize(
    ("update", "time"),
    [("*dx = 3 * *x * *x", 0.3), ("*dx = m->t > 0.55 ? NAN : 1", 0.5), ("*dx = *x > 0 ? -4 : 4", 0.2)],
)
def test_what_cannot_be_integrated_fails_and_says_when(slave, run, solver, update, time):
    _, summary = run({"a": slave(update=update) | {"solver": solver}})
    assert summary["error"]["time"] == time
    assert "diverges" in summary["error"]["cause"] or "chatters" in summary["error"]["cause"]


def test_events_that_chatter_fail(slave, run):
    relay = slave([*X, Var("u")], indicators=1, update="*dx = *u; m->z[0] = *x", event="*u = *x > 0 ? -4 : 4")
    assert "events in one step: the model chatters" in run({"a": relay})[1]["error"]["cause"]


def test_the_fmus_own_step_lets_a_short_pulse_be_found(slave, run):
    options = {"indicators": 1, "update": "m->z[0] = 0.01 - fabs(m->t - 0.45)", "event": "*edges += m->t > 0"}
    trace, _ = run({"a": slave([Var("edges")], xml='<DefaultExperiment stepSize="0.005"/>', **options)})
    assert trace["a.edges"].iloc[-1] == 2


def test_a_step_of_its_own_that_is_too_short_to_keep_is_a_warning(slave, run):
    fine = slave(xml='<DefaultExperiment stepSize="1e-6"/>')
    assert "step of 1e-06 s, but the solver may take 0.0001 s" in run({"a": fine})[1]["warnings"][-1]
    assert not any("solver" in line for line in run({"a": fine | {"solver_step": 0.1}})[1]["warnings"])


def test_a_missing_function_is_named(slave, run):
    _, summary = run({"a": slave(top="#define fmi2GetDerivatives hidden")})
    assert summary["error"]["cause"] == "a: the FMU does not export fmi2GetDerivatives"


def test_substeps_divide_each_step_of_co_simulation(slave, run):
    euler = slave([Var("x", start=1)], ("CoSimulation",), step="*x -= h * *x")
    assert run({"a": euler | {"substeps": 4}})[0]["a.x"].to_numpy() == pytest.approx(0.975 ** (4 * np.arange(11)))


@pytest.mark.parametrize(
    ("keys", "warned"),
    [
        ({}, None),
        ({"solver": "cvode"}, "`solver` has no effect, since it runs as Co-Simulation"),
        ({"solver_step": 0.01}, "`solver_step` has no effect"),
        ({"interface": "model-exchange", "solver": "cvode", "solver_step": 0.01}, None),
        ({"interface": "model-exchange", "substeps": 2}, "`substeps` has no effect"),
        ({"interface": "model-exchange", "solver": "rk4", "tolerance": 1e-3}, "`tolerance` has no effect"),
    ],
)
def test_a_key_that_has_no_effect_is_a_warning(slave, run, keys, warned):
    _, summary = run({"a": slave(X, ("ModelExchange", "CoSimulation")) | keys})
    assert [warned in line for line in summary["warnings"] if "XML" not in line.upper()] == [True] * bool(warned)
    assert summary["fmus"]["a"]["interface"] == keys.get("interface", "co-simulation")
