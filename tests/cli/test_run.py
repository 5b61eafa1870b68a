import json

import fmpy
import pandas as pd
import pytest


def test_a_run_prints_a_verdict_and_writes_its_files(cli, tmp_path):
    code, printed = cli("run", "severe", "--only", "aware", "--only", "gp-aware")
    assert code == 0
    assert "aware: infeasible. No trans_scale from 1 to 2.5" in printed
    assert "Verdict: gp-aware has the gentlest gains within 0.1 m: trans_scale 1," in printed
    assert "Requirement met" in printed
    written = {path.name for path in (tmp_path / "results" / "severe").iterdir()}
    assert written == {"aware.csv", "gp-aware.csv", "summary.json", "report.html", "error.png", "rates.png", "gate.png"}


def test_only_a_requirement_makes_it_exit_with_1(cli):
    arguments = ("run", "severe", "--only", "fixed-low", "--set", "duration=4")
    assert cli(*arguments)[0] == 0
    code, printed = cli(*arguments, "--set", "require.fixed-low.final_error={max: 0.1}")
    assert code == 1
    assert "Requirement FAILED: fixed-low final_error ≤ 0.1" in printed


def test_a_flight_that_diverges_exits_with_3_and_loses_nothing(cli, write, tmp_path):
    path = write("s.yaml", "extends: base\nduration: 5\nvariants: {heavy: {parameters: {body.mass: 20}}, fine: {}}")
    code, printed = cli("run", path, "--out", "out")
    variants = json.loads((tmp_path / "out" / "summary.json").read_text())["variants"]
    assert code == 3
    assert [variant["status"] for variant in variants.values()] == ["diverged", "ok"]
    stopped = variants["heavy"]["error"]["time"]
    assert f"heavy diverged at t = {stopped} s: the vehicle is 10.5 m from its reference" in printed
    assert 1 < pd.read_csv(tmp_path / "out" / "heavy.csv")["time"].iloc[-1] == stopped < 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sever"], "Did you mean 'severe'"),
        (["nowhere/severe.yaml"], "no such file"),
        (["severe", "--only", "gp-awre"], "Did you mean 'gp-aware'"),
        (["severe", "--set", "duration"], "expected dotted.key=value"),
        (["severe", "--set", "controler.trans_scale=1"], "--set controler.trans_scale=1: controler: unknown key"),
        (["severe", "--set", "duration=1e9"], "the limit is 50,000,000"),
        (["severe", "--out", "taken"], "cannot be used as a folder"),
        (["severe", "--frobnicate"], "No such option"),
    ],
)
def test_bad_input_exits_with_2_before_anything_flies(cli, write, tmp_path, arguments, message):
    write("taken", "")
    code, printed = cli("run", *arguments)
    assert code == 2
    assert message in printed
    assert not (tmp_path / "results").exists()


def test_debug_shows_the_traceback(cli):
    assert "Traceback" in cli("run", "sever", "--debug")[1]


def test_any_system_gets_a_figure_of_its_signals(cli, write, tmp_path):
    code, _ = cli("run", write("s.yaml", "{duration: 1, rate: 10, slaves: {a: {fmu: Rotors}}}"), "--out", "out")
    assert code == 0
    assert (tmp_path / "out" / "signals.png").read_bytes().startswith(b"\x89PNG")


def test_build(cli, write, tmp_path):
    write("P.mo", "package P model M output Real y = 2*time; end M; end P;")
    assert cli("build", "P.mo", "--model", "P.M", "--compiler", "embedded") == (
        0,
        "Built M.fmu from P.M with the embedded compiler.\n",
    )
    assert fmpy.simulate_fmu(str(tmp_path / "M.fmu"), stop_time=1)["y"][-1] == 2
    assert cli("build", "P.mo", "--model", "P.N", "--compiler", "embedded")[0] == 2


def test_ctrl_c_keeps_the_finished_variants_and_the_trace_so_far(cli, write, tmp_path):
    code = """
        import signal
        from pycosim import Slave
        class Impatient(Slave):
            def step(self, time, dt, u, y):
                if time >= 0.5:
                    signal.default_int_handler(signal.SIGINT, None)
    """
    write("user.py", code)
    write(
        "s.yaml", "extends: base\nduration: 1\nvariants: {a: {}, b: {slaves: {u: {python: 'user:Impatient'}}}, c: {}}"
    )
    write("out/report.html", "<title>An earlier run – pycosim</title>")
    assert cli("run", "s.yaml", "--out", "out")[0] == 130
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"a.csv", "b.csv", "summary.json"}
    variants = json.loads((tmp_path / "out" / "summary.json").read_text())["variants"]
    assert {name: variant["status"] for name, variant in variants.items()} == {"a": "ok", "b": "interrupted"}
    whole, cut = (pd.read_csv(tmp_path / "out" / f"{name}.csv") for name in "ab")
    pd.testing.assert_frame_equal(cut, whole[:251], check_dtype=False)


@pytest.mark.parametrize(
    ("arguments", "hint"),
    [
        (["run", "robustness"], "That is the name of a shipped study"),
        (["run", "scenarios/severe.yaml"], "name the shipped scenario as 'severe'"),
        (["run", "base", "--set", "yaw=tangent"], "It belongs under `reference`"),
        (["build", "Multirotor", "--model", "RigidBody"], "Did you mean 'Multirotor.RigidBody'"),
        (["run", "base", "--set", "certificate=true"], "certificate: it has no effect without `oracle: {kind: gp}`"),
        (["run", "base", "--set", "require.main.settling_time.max=20"], "cannot fail: the flight ends at 20 s"),
        (["run", "severe", "--only", "fixed-low", "--set", "airframe=hummingbird"], "a rotor is at its limit"),
    ],
)
def test_hints(cli, arguments, hint):
    assert hint in cli(*arguments)[1]
