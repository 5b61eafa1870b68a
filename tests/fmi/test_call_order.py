"""Every mode of the master against an FMU that fails on any call which the standard forbids."""

import numpy as np
import pytest

from pycosim import InputError
from tests.fmi.builder import Var, build
from tests.fmi.modes import MODES, WITH_EVENT_MODE

EVERY_MODE = pytest.mark.parametrize("mode", MODES)
ALGORITHMS = ["jacobi", "gauss-seidel", "midpoint"]
X = [Var("x"), Var("dx", "local", derivative_of="x")]
GAIN = [Var("u", "input"), Var("y", depends=("u",))]


@pytest.fixture
def fmu(tmp_path, mode):
    return lambda variables, name="a", **options: build(tmp_path / f"{name}.fmu", variables, **MODES[mode], **options)


@EVERY_MODE
@pytest.mark.parametrize("keys", [{}, {"rate": 20}, {"isolate": True}], ids=str)
def test_a_loop_with_a_tuned_gain_and_an_altered_signal(fmu, run, keys):
    path = fmu(
        [*GAIN, *X, Var("k", "parameter", -3, variability="tunable")],
        update="*y = *k * *u + 1; *dx = *u",
        step="*x += h * *u",
    )
    slaves = {"a": {"fmu": path} | keys, "b": {"fmu": path, "parameters": {"k": 1}} | keys}
    events = [{"at": 0.4, "set": {"a.k": -1}}, {"at": 0.7, "bias": {"b.y": 4}}]
    for algorithm in ALGORITHMS[: 1 if keys else 3]:
        trace, summary = run(slaves, "a.y -> b.u", "b.y -> a.u", events=events, algorithm=algorithm)
        assert (summary.get("error"), summary["warnings"]) == (None, [])
        assert list(trace["a.y"]) == pytest.approx([-0.5] * 4 + [0] * 3 + [-2] * 4, abs=1e-8)
        assert trace["b.x"].iloc[-1] == pytest.approx(-0.2 - 0.6)


@pytest.mark.parametrize("mode", WITH_EVENT_MODE)
def test_a_solvers_trial_values_cause_no_event(fmu, run):
    """The first guesses for this loop swing far beyond the level, and the solution stays below it."""
    path = fmu(
        [*GAIN, Var("alarms", type="Integer")],
        indicators=1,
        update="*y = 100 * m->t - 30 * *u; m->z[0] = fabs(*u) - 5",
        event="*alarms += fabs(*u) > 5 && m->t > 0",
    )
    trace, _ = run({"a": {"fmu": path}}, "a.y -> a.u")
    assert trace["a.y"].to_numpy() == pytest.approx(trace["time"] * 100 / 31, abs=1e-8)
    assert not trace["a.alarms"].any()


@EVERY_MODE
@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("kind", ["Real", "Boolean"])
def test_a_step_never_acts_before_its_time(fmu, run, algorithm, kind):
    switch = "*y = m->t > 0.499; m->next = *y ? INFINITY : 0.5"
    source = fmu([Var("y", type=kind)], step="*y = m->t + h > 0.499", event=switch)
    adder = fmu([Var("u", "input"), *X], "b", update="*dx = *u", step="*x += h * *u")
    trace, _ = run({"a": {"fmu": source}, "b": {"fmu": adder}}, "a.y -> b.u", algorithm=algorithm)
    assert trace["b.x"].to_numpy() == pytest.approx(np.maximum(trace["time"] - 0.5, 0), abs=1e-12)


@pytest.mark.parametrize("mode", WITH_EVENT_MODE)
def test_an_edge_passes_along_a_chain_within_one_tick(fmu, run, write):
    write("in.csv", "time,on\n0,0\n0.2,1\n0.4,0\n0.6,1\n")
    variables = [Var("u", "input", type="Boolean"), Var("y", type="Boolean", depends=("u",)), Var("was", "local")]
    halver = {"fmu": fmu(variables, event="if (*u && !*was) *y = !*y; *was = *u")}
    slaves = {"second": halver, "first": halver, "in": {"table": "in.csv", "interpolation": "hold"}}
    trace, _ = run(slaves, "in.on -> first.u", "first.y -> second.u")
    assert list(trace["first.y"]) == [0] * 2 + [1] * 4 + [0] * 5
    assert list(trace["second.y"]) == [0] * 2 + [1] * 9


@pytest.mark.parametrize("mode", WITH_EVENT_MODE)
def test_events_that_keep_causing_each_other_fail_the_run(fmu, run):
    inverter = fmu([Var("u", "input", type="Boolean"), Var("y", type="Boolean", depends=("u",))], event="*y = !*u")
    assert "do not come to rest" in run({"a": {"fmu": inverter}}, "a.y -> a.u")[1]["error"]["cause"]


@pytest.mark.parametrize("version", [2, 3])
class TestCoSimulationThatCanOnlyStep:
    def test_no_output_is_read_between_a_set_and_a_step(self, tmp_path, run, version):
        path = build(tmp_path / "a.fmu", [Var("u", "input", 2), Var("y")], version, step="*y += h * *u")
        trace, summary = run({"a": {"fmu": path, "substeps": 3}, "b": {"fmu": path}}, "a.y -> b.u", algorithm="jacobi")
        assert trace["b.y"].iloc[-1] == pytest.approx(0.9)
        assert summary["warnings"] == []

    def test_feedthrough_that_comes_late_is_said(self, tmp_path, run, version):
        path = build(tmp_path / "a.fmu", GAIN, version, top="#define LENIENT", step="*y = *u / 2 + 1")
        (warning,) = run({"a": {"fmu": path}}, "a.y -> a.u")[1]["warnings"]
        assert "the direct feedthrough to y comes one step (0.1 s) late" in warning
        assert run({"a": {"fmu": path, "feedthrough": "late"}}, "a.y -> a.u")[1]["warnings"] == []

    def test_only_a_spare_instance_finds_out_whether_it_may_be_read(self, tmp_path, run, version, illegal_calls):
        path = build(tmp_path / "a.fmu", GAIN, version, update="*y = *u / 2 + 1")
        trace, summary = run({"a": {"fmu": path}}, "a.y -> a.u")
        assert (summary["status"], trace["a.y"].iloc[-1]) == ("ok", pytest.approx(2))
        assert "one step (0.1 s) late" in summary["warnings"][0]
        assert len(illegal_calls.read_text().splitlines()) == 1
        illegal_calls.write_text("")

    def test_a_crash_of_that_instance_does_no_harm(self, tmp_path, run, version):
        update = "if (m->mode == STEPPING && m->unread) abort(); *y = *u / 2 + 1"
        _, summary = run({"a": {"fmu": build(tmp_path / "a.fmu", GAIN, version, update=update)}}, "a.y -> a.u")
        assert summary["status"] == "ok"
        assert "one step (0.1 s) late" in summary["warnings"][0]

    def test_it_cannot_be_told_to_roll_back(self, tmp_path, run, version):
        with pytest.raises(InputError, match="needs an FMU that saves its state"):
            run({"a": {"fmu": build(tmp_path / "a.fmu", GAIN, version), "feedthrough": "rollback"}})


@pytest.mark.parametrize("mode", ["rollback-2", "rollback-3"])
def test_outputs_that_are_computed_only_in_a_step_come_in_time_by_rolling_back(fmu, run):
    path = fmu([*GAIN, Var("steps")], step="*y = *u / 2 + 1; ++*steps")
    trace, summary = run({"a": {"fmu": path}, "b": {"fmu": path}}, "a.y -> b.u", "b.y -> a.u")
    assert list(trace["a.y"]) == pytest.approx([2] * 11)
    assert list(trace["a.steps"]) == list(range(11))
    assert summary["warnings"] == []


@pytest.mark.parametrize("mode", ["exchange-2", "exchange-3"])
@pytest.mark.parametrize("solver", ["auto", "cvode"])
def test_a_discarded_trial_point_gets_a_shorter_step(fmu, run, solver):
    tank = fmu([Var("x", start=1), X[1]], update="if (*x < 0) return DISCARD; *dx = 0.001 - 10 * sqrt(*x)")
    assert run({"a": {"fmu": tank, "solver": solver}})[0]["a.x"].iloc[-1] == pytest.approx(1e-8, abs=1e-8)


@pytest.mark.parametrize("mode", ["event-mode"])
def test_an_early_return_is_followed_by_its_event_and_the_rest_of_the_step(fmu, run):
    step = "if (*x + h > 0.23) m->taken = 0.23 - *x, m->wants_event = 1; *x += m->taken"
    sawtooth = fmu([Var("x")], step=step, event="if (*x > 0.23 - 1e-12) *x = 0")
    trace, _ = run({"a": {"fmu": sawtooth}})
    assert trace["a.x"].to_numpy() == pytest.approx(trace["time"] % 0.23)
