"""The exported code against the simulation that it is made from, against FMPy, and under gcc's checks."""

import ctypes
import json
import os
import shutil
import subprocess
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.validation import validate_fmu

import pycosim
from pycosim.base.native import compile_library
from pycosim.onboard import reduction, target
from tests.airframes import fleet
from tests.modelica.test_real_vehicles import CURVE, canted, curved

ROOT = Path(__file__).parent.parent.parent
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wdouble-promotion", "-pedantic", "-Werror"]
SCENARIO = """
extends: realistic
duration: 1.5
transient: 0.5
oracle:
  features: {state: [v_body], frequencies: [1.1], force_axes: body}
  training: {flights: [{seed: 1000, duration: 6}], samples: 80}
variants:
  indi: {controller: {trans_scale: 0.65, rot_scale: 0.3, integral_time: 3}}
  linear-observer: {oracle: {look_ahead: 0.05}}
  gp-observer: {oracle: {look_ahead: 0.05}}
require:
  indi: {peak_error: {max: 5}}
"""


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """Each export is made once. Gives its folder and its summary."""
    folder = tmp_path_factory.mktemp("exports")
    (folder / "short.yaml").write_text(SCENARIO)

    def exported(variant, precision="single"):
        if not (out := folder / f"{variant}-{precision}").exists():
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(target, "WORK", 2_000_000)
                if precision == "double":
                    patch.setattr(target, "why_not_measurable", lambda: "take single precision")
                assert pycosim.export(folder / "short.yaml", only=variant, out=out, precision=precision).passed
        return out, json.loads((out / "summary.json").read_text())

    return exported


@pytest.fixture
def arm():
    if how := target.why_not_measurable():
        pytest.fail(how) if os.environ.get("CI", "").lower() == "true" and os.getuid() == 0 else pytest.skip(how)


@pytest.mark.parametrize("variant", ["indi", "linear-observer", "gp-observer"])
def test_in_double_precision_the_fmu_flies_as_the_simulation_does(exported, variant):
    out, summary = exported(variant, "double")
    ours, theirs = (pycosim.run(path, only=variant) for path in (out.parent / "short.yaml", out / "flight.yaml"))
    columns = [name for name in ours.traces[variant] if not name.startswith("labels.")]
    # Speeds are compared as thrusts. Near a stopped rotor, the square root turns a rounding of 1e-16 N into 4e-6 rad/s.
    speeds = [name for name in columns if ".speed[" in name or ".command[" in name]
    a, b = (results.traces[variant][columns].copy() for results in (theirs, ours))
    a[speeds], b[speeds] = 5.57e-6 * a[speeds] ** 2, 5.57e-6 * b[speeds] ** 2
    np.testing.assert_allclose(a, b, atol=1e-8, rtol=0)
    mine, its = (results.summary["variants"][variant]["metrics"] for results in (ours, theirs))
    assert {name: value for name, value in mine.items() if "clipped" not in name} == pytest.approx(its)
    assert summary["difference"]["position_m"] < 1e-9
    assert theirs.summary["requirements"] == summary["requirements"]


def test_in_single_precision_a_gp_keeps_its_flight_and_its_budget(exported, arm):
    _, summary = exported("gp-observer")
    assert 0 < summary["difference"]["position_m"] < 1e-3
    assert summary["gp"]["mean_error_in_sigmas"] < 1
    cost = summary["target"]
    assert 10_000 < cost["instructions"] <= 100_000
    assert cost["flash_bytes"] + cost["ram_bytes"] <= 64 * 1024
    assert cost["speed_difference"] < 0.1


def test_the_law_and_the_allocator_take_2000_instructions_at_most(exported, arm):
    cost = exported("plain")[1]["target"]
    assert 600 < cost["instructions"] <= 2000
    assert cost["speed_difference"] < 0.01


def test_the_fmu_gets_what_the_accelerometer_reads(exported):
    trace = pycosim.run(exported("indi", "double")[0] / "flight.yaml").traces["indi"][1:]
    given, read, bias = (
        trace.filter(like=f"{name}[").to_numpy()
        for name in ("computer_imu.accelerometer", "imu.specific_force", "estimator.accelerometer_bias")
    )
    assert np.abs(given - (read - bias)).max() < 0.01 < read.std(axis=0).min()


def hovering(yaw=0.0):
    """The header's inputs, as floats."""
    inputs = np.zeros(34, np.float32)
    inputs[[6, 9, 15, 31]] = np.cos(0.4), np.sin(0.4), -9.81, yaw
    return inputs


def started(folder, tmp_path):
    """A function that makes one step after so many, and gives the state before it and the outputs."""
    for name in ("controller.c", "controller.h"):
        shutil.copy(folder / name, tmp_path)
    compile_library(tmp_path, ["controller.c"], tmp_path / "controller.so")
    library = ctypes.CDLL(str(tmp_path / "controller.so"))

    def step(steps, inputs):
        state, outputs = np.zeros(2**12, np.int32), np.zeros(64, np.float32)
        library.controller_init(state.ctypes)
        state[0] = steps
        before = state.tobytes()
        assert library.controller_step(state.ctypes, inputs.ctypes, outputs.ctypes) == 0
        return before, outputs

    return step


def test_a_gps_waves_are_as_exact_after_a_month(exported, tmp_path):
    step, period = started(exported("gp-observer")[0], tmp_path), 2 * np.pi / 1.1 * 500  # in steps
    periods = np.arange(450_000, 550_000) * period
    late = round(periods[np.abs(periods - periods.round()).argmin()])  # within 1e-5 steps of whole periods
    first, again, other = (step(steps, hovering())[1] for steps in (100, late + 100, 101))
    assert np.abs(again - first).max() < 0.1 * np.abs(other - first).max()


def test_a_step_takes_as_long_after_days_and_many_turns(exported, arm, tmp_path):
    step = started(exported("gp-observer")[0], tmp_path)
    board = target.Board(target.build(tmp_path))
    early, late = (
        board.count(step(steps, hovering(yaw))[0][: board.state_size], hovering(yaw).tobytes(), 0)
        for steps, yaw in ((1000, 0.8), (10**9, 0.8 + 2000 * np.pi))
    )
    assert late == pytest.approx(early, abs=300)
    np.testing.assert_allclose(step(0, hovering(0.8 + 200 * np.pi))[1], step(0, hovering(0.8))[1], atol=0.05)


def test_the_reduced_gp_has_the_right_kernel():
    one, out = np.ones((1, 1)), np.zeros((2, 1))
    parts = [np.array([[1, 0]]), np.zeros(1), one, np.zeros((1, 0)), np.zeros((1, 3)), 0 * one, np.ones(1), np.zeros(0)]
    gp = reduction.Reduced(*parts, reduction.EXPONENTIALS, np.zeros(1), np.zeros(1))
    for z in [*np.linspace(0, 9, 1000), 1e30]:
        reduction.query_reduced(gp, np.array([z]), out)
        assert out[0, 0] == pytest.approx(np.exp(-(z**2) / 2), rel=1e-8, abs=2e-14)


def test_a_gp_is_reduced_further_if_the_estimate_was_too_low(exported, arm, monkeypatch):
    monkeypatch.setattr(target, "WORK", 500_000)
    monkeypatch.setattr(reduction, "OTHER_INSTRUCTIONS", 0)
    stages, scenario = [], exported("plain")[0].parent / "short.yaml"
    results = pycosim.export(scenario, only="gp-observer", instructions=45_000, progress=lambda *x: stages.append(x[1]))
    assert (results.passed, stages.count("reducing the GP")) == (True, 2)
    assert results.summary["target"]["instructions"] <= 45_000


def test_the_count_is_that_of_a_hook_on_every_instruction(exported, arm, tmp_path):
    import unicorn

    for name in ("controller.c", "controller.h"):
        shutil.copy(exported("plain")[0] / name, tmp_path)
    board, seen = target.Board(target.build(tmp_path)), []
    inputs = np.linspace(-1, 1, 34, dtype=np.float32)
    inputs[6:10] = 1, 0, 0, 0
    state, hooked = bytes(board.state_size), target.Board(tmp_path / "controller.elf")
    hooked.cpu.hook_add(unicorn.UC_HOOK_CODE, lambda *_: seen.append(1))
    assert hooked.returns_within(state, inputs.tobytes(), 0)
    assert board.count(state, inputs.tobytes(), 0) == len(seen) > 600


def run_c(folder, main, tmp_path):
    sanitizers = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    sources = [f"-I{folder}", folder / "controller.c", main]
    subprocess.run(["gcc", *STRICT, *sanitizers, *sources, "-lm", "-o", tmp_path / "main"], check=True)
    environment = os.environ | {"ASAN_OPTIONS": "detect_leaks=0"}  # that needs ptrace, and there is no heap
    return subprocess.run([tmp_path / "main"], check=True, capture_output=True, text=True, env=environment).stdout


@pytest.mark.parametrize("which", [("gp-observer", "single"), ("gp-observer", "double"), ("indi", "double")], ids=str)
def test_bad_inputs_get_a_status_under_the_sanitizers(exported, which, tmp_path):
    assert run_c(exported(*which)[0], Path(__file__).with_name("guards.c"), tmp_path) == ""


def test_the_example_asks_for_the_weight_and_the_spring(exported, tmp_path):
    out, summary = exported("plain")
    printed = run_c(out, ROOT / "examples" / "firmware" / "main.c", tmp_path)
    spring = 0.1 * summary["controller"]["gains"]["position"][2]
    assert float(printed.split()[1]) == pytest.approx(0.5 * 9.81 + spring, abs=1e-3)


@pytest.mark.parametrize("interval", [None, 0.01, 0.0007])
def test_fmpy_validates_and_runs_the_fmu_at_any_step(exported, interval):
    out, summary = exported("indi", "double")
    assert validate_fmu(str(out / "controller.fmu")) == []
    start = {"p[1]": 0.01}
    result = fmpy.simulate_fmu(out / "controller.fmu", stop_time=0.7, output_interval=interval, start_values=start)
    pull = 0.65 * summary["controller"]["gains"]["position"][0] * 0.01
    assert result["integral[1]"][-1] == pytest.approx(pull * (0.7 - 0.002) / 3, rel=1e-9)
    assert not result["status"].any()


@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-4), ("single", 0.03)])
def test_the_fmu_has_the_margins_of_the_simulation(exported, precision, tolerance):
    out, _ = exported("indi", precision)
    ours, theirs = (
        pycosim.margins(path, only="indi").table for path in (out.parent / "short.yaml", out / "flight.yaml")
    )
    np.testing.assert_allclose(theirs.to_numpy(float), ours.to_numpy(float), rtol=tolerance)


def test_a_slow_observer_at_a_high_rate_keeps_its_gain_in_single_precision(write, monkeypatch):
    monkeypatch.setattr(target, "GCC", "no-such-gcc")
    text = "extends: base\nrate: 4000\nduration: 2\ncompiler: embedded\noracle: {kind: indi, cutoff: 1}"
    assert pycosim.export(write("s.yaml", text + "\nparameters: {body.dist_scale: 2}")).flight["position_m"] < 1e-5


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("controller.trans_scale=2", "controller.trans_scale: controller.fmu has 1.0 built in"),
        ("rate=250", "rate: controller.fmu has 500.0 built in"),
        ("oracle.kind=indi", "has its oracle built in"),
        ("scheduler.kind=sweep", "has its gains built in"),
        (f"computer={ROOT / 'fmus' / 'RigidBody.fmu'}", "is not from `pycosim export`"),
    ],
)
def test_a_key_that_the_fmu_would_ignore_is_refused(exported, cli, setting, message):
    code, printed = cli("run", exported("plain")[0] / "flight.yaml", "--set", setting)
    assert code == 2
    assert message in " ".join(printed.split())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["realistic"], "Choose with --only: plain, integral"),
        (["realistic", "--only", "gp-online"], "oracle.online: the online GP cannot be exported"),
        (["realistic", "--only", "gp", "--set", "monitor=true"], "monitor: the GP's monitor"),
        (["base", "--set", "slaves.controller.python=mine:Law"], "slaves.controller: your own controller cannot"),
        (["base", "--set", "events=[{at: 1, freeze: controller}]"], "no event can reach controller"),
        (["base", "--set", "connections=[state.v -> controller.force]"], "reaches inside the flight computer"),
        (["base", "--precision", "double", "--kib", "32"], "takes no budget"),
    ],
)
def test_what_cannot_be_exported_is_refused_by_name(cli, arguments, message):
    code, printed = cli("export", *arguments)
    assert code == 2
    assert message in " ".join(printed.split())


def test_a_budget_that_spoils_the_gp_leaves_no_code(exported, cli, tmp_path):
    earlier = shutil.copytree(exported("plain")[0], tmp_path / "out")
    scenario = exported("plain")[0].parent / "short.yaml"
    arguments = ["--only", "gp-observer", "--instructions", 19_000, "--set", "tolerance=0.001", "--out", earlier]
    code, printed = cli("export", scenario, *arguments)
    assert (code, [path.name for path in earlier.iterdir()]) == (1, ["summary.json"])
    assert "The export is refused: its flight is up to" in printed


def test_a_users_own_file_is_not_replaced(cli, write):
    mine = write("out/controller.c", "int mine;")
    assert (cli("export", "base", "--out", "out")[0], mine.read_text()) == (2, "int mine;")


def test_an_export_into_its_own_folder_keeps_its_input(exported, cli, tmp_path):
    out = shutil.copytree(exported("plain")[0], tmp_path / "out")
    assert cli("export", out / "flight.yaml", "--out", out)[0] == 2
    assert cli("run", out / "flight.yaml")[0] == 0


def test_a_canted_hexarotor_with_a_throttle_curve(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(target, "GCC", "no-such-gcc")
    parameters = canted()["slaves"]["rotors"]["parameters"] | curved()["slaves"]["rotors"]["parameters"]
    fleet.save(tmp_path, canted() | curved() | {"slaves": {"rotors": {"parameters": parameters}}})
    reference = {"center": [0.2, 0, -1], "yaw": 0.2}
    keys = {"duration": 0.5, "airframe": "airframe.yaml", "reference": reference, "oracle": {"kind": "indi"}}
    results = pycosim.export(fleet.save(tmp_path, keys, "s.yaml"), out=tmp_path / "out")
    assert results.summary["difference"]["position_m"] < 1e-5
    trace = pycosim.run(tmp_path / "out" / "flight.yaml").traces["main"]
    speeds, commands = (trace.filter(like=f"computer.{name}[").to_numpy() for name in ("speed", "command"))
    throttles, its_speeds = np.transpose(CURVE)
    assert commands == pytest.approx(np.interp(speeds, its_speeds, throttles), abs=1e-3)
    assert np.ptp(speeds) > 100
    header = (tmp_path / "out" / "controller.h").read_text()
    assert "curved from 1000 at 0 rad/s to 2000 at 838 rad/s" in header
    assert "[1] at ( 0.0000,  0.2150, -0.0400) m, counter-clockwise" in header


def test_signals_within_the_fmu_are_left_out_of_its_flight(write, monkeypatch):
    monkeypatch.setattr(target, "GCC", "no-such-gcc")
    text = """
airframe: hummingbird
duration: 0.1
reference: {center: [0, 0, -1]}
oracle: {kind: indi}
record: [controller.p, labels.valid, oracle.force]
require: {main: {signals: {labels.valid: {max: 2}, oracle.force: {max: 5}}}}
"""
    summary = pycosim.export(write("s.yaml", text)).summary
    assert (summary["passed"], len(summary["requirements"])) == (True, 1)
    assert "labels.valid: exported code cannot be judged by it" in summary["warnings"][0]


def test_other_frames_rotors_and_files(cli, write, tmp_path):
    write("in/wind.csv", "time,x,y,z\n0,0,0,0\n2,3,1,0\n")
    write("in/frame.yaml", "extends: hummingbird\n")
    reference = "reference: {center: [0, 0, 0.2], amplitude: [0.3, 0.2, 0], yaw: {rate: 1}}"
    common = f"duration: 1\nframe: {{world: ENU, body: FLU}}\n{reference}\noracle: {{kind: indi}}\n"
    for text in ("airframe: hexarotor", "airframe: frame.yaml\nwind: {table: wind.csv}"):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(target, "GCC", "no-such-gcc")
            code, printed = cli("export", write("in/s.yaml", common + text), "--out", "deep/out")
        assert (code, "not measured" in printed) == (0, True), printed
        assert json.loads((tmp_path / "deep/out/summary.json").read_text())["difference"]["position_m"] < 1e-3
    moved = shutil.copytree(tmp_path / "deep/out", tmp_path / "moved")
    shutil.rmtree(tmp_path / "in")
    assert cli("run", moved / "flight.yaml")[0] == 0
    assert cli("export", "base", "--set", "duration=0.1", "--out", moved)[0] == 0
    assert not (moved / "files").exists()
