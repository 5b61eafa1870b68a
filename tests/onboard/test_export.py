"""The exported code against the simulation that it is made from, against FMPy, and under gcc's checks."""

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
from pycosim.onboard import target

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
    # Near a stopped rotor, the square root turns a rounding of 1e-16 N into 4e-6 rad/s.
    np.testing.assert_allclose(theirs.traces[variant][columns], ours.traces[variant][columns], atol=2e-5, rtol=0)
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


def test_the_fmu_has_the_margins_of_the_simulation(exported):
    out, _ = exported("indi", "double")
    ours, theirs = (
        pycosim.margins(path, only="indi").table for path in (out.parent / "short.yaml", out / "flight.yaml")
    )
    np.testing.assert_allclose(theirs.to_numpy(float), ours.to_numpy(float), rtol=1e-4)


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
