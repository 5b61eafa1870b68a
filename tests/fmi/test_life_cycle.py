"""Starting, stopping and resizing, and running an FMU on its default experiment."""

import json
import math

import numpy as np
import pandas as pd
import pytest

import pycosim
from tests.fmi.builder import Var, build, contents, pack
from tests.fmi.modes import MODES

DECAY = [Var("x", start=1), Var("dx", "local", derivative_of="x"), Var("k", "parameter", 1)]
DECAYS = {"update": "*dx = -*k * *x", "step": "*x *= exp(-*k * h)"}


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("start", [0, 5, -2.5])
def test_the_fmu_is_told_the_start_and_the_stop_time(tmp_path, run, write, mode, start):
    write("in.csv", "time,u\n-10,-10\n10,10\n")
    variables = [Var("now"), Var("end"), Var("u", "input"), Var("y", depends=("u",))]
    path = build(tmp_path / "a.fmu", variables, **MODES[mode], update="*now = m->t, *end = m->stop, *y = *u")
    trace, summary = run({"a": {"fmu": path}, "in": {"table": "in.csv"}}, "in.u -> a.u", start_time=start)
    for name in ("time", "a.now", "a.y"):
        assert trace[name].to_numpy() == pytest.approx(start + np.arange(11) / 10, abs=1e-9)
    assert (trace["a.end"].to_numpy(), summary["status"]) == (pytest.approx(start + 1), "ok")


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("isolate", [False, True])
@pytest.mark.parametrize("end", [0.33, 1])
def test_an_fmu_may_end_the_run_and_its_last_sample_is_kept(tmp_path, run, version, isolate, end):
    step = f"if (m->t + h > {end} - 1e-9) {{ m->t = {end}, m->terminated = 1; return DISCARD; }}"
    path = build(tmp_path / "a.fmu", [Var("y")], version, update="*y = m->t", step=step)
    trace, summary = run({"a": {"fmu": path, "isolate": isolate}})
    assert (summary["status"], summary["ended"]["time"], list(trace.iloc[-1])) == ("ok", end, [end, end])
    assert ["stops before its end at 1 s" in warning for warning in summary["warnings"]] == [True] * (end < 1)


def test_an_fmu_that_soon_ends_the_run_still_gives_its_feedthrough(tmp_path, run, write):
    write("in.csv", "time,u\n0,0\n1,1\n")
    step = "if (m->t + h > 0.33) { m->t = 0.33, m->terminated = 1; return DISCARD; }"
    variables = [Var("u", "input"), Var("y", depends=("u",))]
    path = build(tmp_path / "a.fmu", variables, **MODES["rollback-2"], update="*y = *u", step=step)
    trace, _ = run({"a": {"fmu": path}, "in": {"table": "in.csv"}}, "in.u -> a.u", algorithm="jacobi")
    assert trace["a.y"][:4].tolist() == pytest.approx([0, 0.1, 0.2, 0.3])


def test_parameters_survive_an_fmu_that_resets_them_when_it_is_told_the_experiment(tmp_path, run):
    """20-sim's FMUs do."""
    top = "#define ON_EXPERIMENT m->v[0][0] = 1"
    path = build(tmp_path / "a.fmu", [Var("k", "parameter", 1), Var("y")], top=top, update="*y = *k")
    assert set(run({"a": {"fmu": path, "parameters": {"k": 3}}})[0]["a.y"]) == {3}


def test_an_fmu_that_refuses_the_event_mode_that_it_declares_runs_without(tmp_path, run):
    path = build(tmp_path / "a.fmu", DECAY, **MODES["event-mode"], top="#define REFUSES_EVENT_MODE", **DECAYS)
    assert run({"a": {"fmu": path}})[0]["a.x"].iloc[-1] == pytest.approx(math.exp(-1))


@pytest.mark.parametrize(("u", "y"), [([5, 6], 11), ([5, 6, 7, 8], 26)])
def test_a_structural_parameter_resizes_arrays_with_listed_starts(tmp_path, run, u, y):
    arrays = [Var("u", "input", [1, 2, 3], size="n"), Var("k", "parameter", [1, 2, 3], size="n")]
    variables = [Var("n", "structuralParameter", 3, "UInt64"), *arrays, Var("y")]
    path = build(tmp_path / "a.fmu", variables, 3, update="*y = 0; for (int i = 0; i < *n; i++) *y += k[i] * u[i]")
    trace, summary = run({"a": {"fmu": path, "parameters": {"u": u, "k": [1] * len(u), "n": len(u)}}})
    assert (list(trace["a.y"]), summary["warnings"]) == ([y] * 11, [])
    (warning,) = run({"a": {"fmu": path, "parameters": {"n": len(u), "u": u}}})[1]["warnings"]
    assert "the start values of k are for another size" in warning


def test_an_output_that_is_nan_from_the_start_is_said_and_meets_no_requirement(tmp_path, write):
    build(tmp_path / "a.fmu", [Var("y"), Var("limit")], update="*y = NAN, *limit = INFINITY")
    keys = "{duration: 1, rate: 2, slaves: {a: {fmu: a.fmu}}, require: {main: {signals: {a.y: {max: 1}}}}}"
    results = pycosim.run(write("s.yaml", keys))
    assert results.warnings == ["a.y is NaN, and was not finite at the start either"]
    assert not results.passed


class TestTheDefaultExperiment:
    @pytest.fixture
    def simulate(self, tmp_path, cli):
        def simulate(experiment, *settings, variables=DECAY, mode="exchange-2"):
            xml = f"<DefaultExperiment {experiment}/>" * bool(experiment)
            build(tmp_path / "My.Model.fmu", variables, **MODES[mode], xml=xml, **DECAYS)
            code, printed = cli("run", "My.Model.fmu", *(f"--set={setting}" for setting in settings))
            return pd.read_csv("results/My.Model/main.csv") if code == 0 else None, printed

        return simulate

    @pytest.mark.parametrize("mode", MODES)
    def test_it_gives_the_times(self, simulate, mode):
        trace, _ = simulate('startTime="1" stopTime="3" stepSize="0.25" tolerance="1e-9"', mode=mode)
        assert list(trace["time"]) == list(np.arange(4, 13) / 4)
        assert trace["My_Model.x"].iloc[-1] == pytest.approx(math.exp(-2))

    @pytest.mark.parametrize(("experiment", "rows"), [("", 501), ('stepSize="0.3"', 5)])
    def test_it_ends_at_the_stop_time(self, simulate, experiment, rows):
        trace, _ = simulate(experiment)
        assert (len(trace), trace["time"].iloc[-1]) == (rows, 1)

    @pytest.mark.parametrize("key", ["k", "parameters.k", "My_Model.k", "parameters.My_Model.k"])
    def test_set_takes_its_parameters_and_the_scenarios_keys(self, simulate, key):
        trace, _ = simulate("", f"{key}=3", "duration=2")
        assert trace["My_Model.x"].iloc[-1] == pytest.approx(math.exp(-6), rel=1e-5)

    def test_set_takes_the_slaves_keys_and_bare_names_to_record(self, simulate):
        trace, _ = simulate('stepSize="1"', "solver=rk4", "record=[dx]")
        assert trace["My_Model.dx"].tolist() == pytest.approx([-1, -(1 - 1 + 1 / 2 - 1 / 6 + 1 / 24)])

    @pytest.mark.parametrize(
        ("setting", "message"),
        [("kk=3", "has no parameter 'kk'"), ("duraton=3", "mean 'duration'"), ("stopTime=3", "mean 'duration'")],
    )
    def test_an_unknown_name_is_refused(self, simulate, setting, message):
        trace, printed = simulate("", setting)
        assert trace is None
        assert message in printed

    def test_text_that_yaml_reads_as_a_number_gets_a_warning(self, simulate):
        _, printed = simulate("", "tag=1.10", variables=[*DECAY, Var("tag", "parameter", "a", "String")])
        assert "tag is text, and gets '1.1'" in printed

    def test_with_no_outputs_its_locals_are_recorded(self, simulate):
        trace, _ = simulate("", variables=[Var("x", "local", 1), *DECAY[1:]])
        assert list(trace) == ["time", "My_Model.x", "My_Model.dx"]


class TestTheCheckOfTheStep:
    def test_it_gives_the_closed_forms_difference_and_an_undecided_requirement(self, tmp_path, write, cli):
        """An integrator that feeds itself through the master takes Euler's steps."""
        build(tmp_path / "a.fmu", [Var("u", "input"), Var("x", start=1)], step="*x += h * *u")
        keys = "slaves: {a: {fmu: a.fmu}}, connections: [a.x -> a.u], require: {main: {signals: {a.x: {max: 2.6}}}}"
        code, printed = cli("run", write("s.yaml", f"{{duration: 1, rate: 10, {keys}}}"), "--check-step", "--out", "o")
        check = json.loads((tmp_path / "o" / "summary.json").read_text())["variants"]["main"]["step_check"]
        assert check["signals"]["a.x"] == pytest.approx({"change": 1.05**20 - 1.1**10, "size": 1.05**20})
        assert code == 0
        assert "a.x by 0.06 (2.2%)" in printed
        assert "the step decides whether" in printed
        assert "At half the step" in (tmp_path / "o" / "report.html").read_text()

    def test_a_flight_keeps_its_controllers_rate(self):
        results = pycosim.run(pycosim.load("moderate", {"duration": 4}), only="fixed-low", check_step=True)
        check = results.summary["variants"]["fixed-low"]["step_check"]
        assert 0 < check["metrics"]["final_error"]["change"] < 1e-4
        assert check["signals"]["reference.p[1]"]["change"] == 0


class TestAStartTime:
    @pytest.fixture
    def ramp(self, tmp_path):
        variables = [Var("k", "parameter", 1), Var("x"), Var("dx", "local", derivative_of="x")]
        return {"a": {"fmu": build(tmp_path / "a.fmu", variables, 3, ("ModelExchange",), update="*dx = *k")}}

    def test_events_before_zero(self, run, ramp):
        trace, _ = run(ramp, start_time=-1, events=[{"at": -0.7, "until": -0.2, "set": {"a.k": 3}}])
        assert trace["a.x"].iloc[-1] == pytest.approx(0.5 + 3 * 0.5)
        with pytest.raises(pycosim.InputError, match=r"events\[1\].at: expected a time from the start on, which is 0"):
            run(ramp, events=[{"at": -0.7, "set": {"a.k": 3}}])

    def test_an_event_that_is_over_before_it_gets_a_warning(self, run, ramp):
        trace, summary = run(ramp, start_time=100, events=[{"at": 0.2, "until": 0.5, "set": {"a.k": 3}}])
        assert trace["a.x"].iloc[-1] == pytest.approx(1)
        assert "it is before the start at 100 s, and has no effect" in "".join(summary["warnings"])

    @pytest.mark.parametrize(
        ("start", "limits", "expected"),
        [
            (-0.5, {"min": -1}, 0),
            (-0.5, {"min": -1, "from": 0}, 0.5),
            (-0.5, {"max": 9, "until": -0.2}, 0.3),
            (0.1, {"max": 9, "until": 0.3}, 0.2),  # that sample's time is 0.30000000000000004
        ],
    )
    def test_a_requirements_window(self, write, ramp, start, limits, expected):
        keys = {"start_time": start, "duration": 1, "rate": 10, "require": {"main": {"signals": {"a.x": limits}}}}
        results = pycosim.run(write("s.yaml", json.dumps(keys | {"slaves": ramp}, default=str)))
        assert results.summary["requirements"][0]["value"] == pytest.approx(expected)


def test_a_time_in_another_unit_gets_a_warning(tmp_path, run):
    files = contents(build(tmp_path / "a.fmu", [Var("y")], 3))
    files["modelDescription.xml"] = files["modelDescription.xml"].replace(b'"independent"', b'"independent" unit="ms"')
    assert "its time is in ms" in "".join(run({"a": {"fmu": pack(tmp_path / "a.fmu", files)}})[1]["warnings"])
