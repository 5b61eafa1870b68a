"""Margins of whole flights: against a linear model, and against flights that are pushed beyond them."""

import json
import math

import control
import numpy as np
import pandas as pd
import pytest

import pycosim
from tests.airframes import fleet

HOVER = "duration: 4\nairframe: hummingbird\nreference: {kind: hover, center: [0, 0, -1]}\n"


def delay(seconds):
    return {"events": [{"at": 1, "delay": {"rotors.command": seconds}}]}


def test_the_thrust_loop_of_a_vendor_s_fmu_agrees_with_a_linear_model(write, tmp_path):
    """It takes throttles in its own frames, and cannot save its state. The path and the start do not matter."""
    fleet.save(tmp_path, fleet.foreign(tmp_path))
    path = write("s.yaml", "extends: base\nairframe: airframe.yaml\nparameters: null\noracle: null")
    found = pycosim.margins(path).table.loc["main", "thrust"]
    plant = control.c2d(control.ss([[0, 1, 0], [0, 0, 1], [0, 0, -50]], [[0], [0], [50]], [[9.43, 4.54, 0]], 0), 0.002)
    gain, phase, _, crossover = control.margin(control.frd(plant, np.geomspace(1, 1000, 300), smooth=True))
    assert found.gain_up_db == pytest.approx(20 * math.log10(gain), abs=0.5)
    assert found.gain_down_db == math.inf
    assert found.phase_deg == pytest.approx(phase, abs=0.5)
    assert found.crossover_hz == pytest.approx(crossover / math.tau, rel=0.01)
    assert found.delay_s == pytest.approx(math.radians(phase) / crossover, rel=0.01)


def test_with_an_observer_and_slow_noisy_sensors_the_delay_margin_is_where_the_flight_oscillates(write):
    path = write("s.yaml", HOVER + "sensors: {imu: {rate: 100}}\noracle: {kind: indi, cutoff: 4}")
    margin = pycosim.margins(path).table["delay_s"].min()
    for factor, oscillating in ((0.85, False), (1.15, True)):
        results = pycosim.run(pycosim.load(path, delay(0.002 * round(factor * margin / 0.002)) | {"duration": 8}))
        assert results.summary["variants"]["main"]["oscillating"] is oscillating


@pytest.mark.parametrize(
    ("airframe", "integral_time", "stable"), [("hexarotor", 0.27, False), ("crazyflie", 0.8, True)]
)
def test_a_slow_mode_that_an_observer_hides_from_the_command(write, airframe, integral_time, stable):
    """It swings at under 0.4 Hz, and takes over 10 s to double or to halve. A long flight shows which."""
    exact = {"noise": 0, "bias": 0}
    keys = {"airframe": airframe, "compiler": "embedded", "controller.integral_time": integral_time, "duration": 45}
    keys["sensors"] = {"imu": {"accelerometer": exact, "gyro": exact}, "fix": {"noise": 0, "heading_noise": 0}}
    text = "oracle: {kind: indi, cutoff: 4}\nparameters: {body.p_start: [0.001, 0, -1]}\nrecord: [state.v]"
    scenario = pycosim.load(write("s.yaml", HOVER + text), keys)
    _, before, last = np.array_split(pycosim.run(scenario).traces["main"]["state.v[1]"].to_numpy(), 3)
    assert (last.std() < before.std(), pycosim.margins(scenario).passed) == (stable, stable)


def test_soft_gains_on_a_small_vehicle_give_usable_margins(write):
    keys = {"airframe": "crazyflie", "compiler": "embedded", "controller.trans_scale": 0.6, "controller.rot_scale": 0.3}
    assert (
        pycosim.margins(pycosim.load(write("s.yaml", HOVER), keys)).summary["variants"]["main"]["relative_error"] < 0.05
    )


def test_the_command_counts_a_delay_and_gives_an_unstable_loop_no_margin(cli, write, tmp_path):
    variants = {"late": delay(0.01), "too-late": delay(0.026)}
    text = f"variants: {json.dumps(variants)}\nrequire: {{late: {{margins: {{gain_db: 3, delay_s: 0.02}}}}}}"
    code, printed = cli("margins", write("s.yaml", HOVER + text), "--out", "out")
    late, too_late = json.loads((tmp_path / "out" / "summary.json").read_text())["variants"].values()
    assert code == 1
    assert late["stable"] is True
    assert late["loops"]["roll"]["delay_s"] == pytest.approx(0.023 - 0.01, abs=0.001)  # it flies with 22 ms, not 24
    assert late["loops"]["thrust"]["gain_down_db"] is None
    assert too_late["stable"] is False
    assert too_late["loops"]["pitch"]["gain_up_db"] == 0
    assert "Requirement met: late margins.gain_db ≥ 3" in printed
    assert "Requirement FAILED: late margins.delay_s ≥ 0.02" in printed
    assert {file.name for file in (tmp_path / "out").iterdir()} == {
        "summary.json",
        "report.html",
        "bode.png",
        "nyquist.png",
    }


def test_a_loop_that_is_unstable_fails_its_margins_though_its_flight_stays_at_rest(cli, write):
    text = HOVER + "parameters: {rotors.lag: 0.08}\nrequire: {main: {margins: true}}"
    code, printed = cli("run", write("s.yaml", text))
    assert code == 1
    assert "Requirement FAILED: main a stable hover (the hover is unstable)" in printed
    assert "gentlest" not in printed


def test_a_study_judges_margins_and_oscillation_in_each_case(cli, write, tmp_path):
    write("s.yaml", HOVER + "parameters: {body.p_start: [0.01, 0, -1]}")
    require = "{main: {final_error: {max: 0.1}, margins: {phase_deg: 30, share: 0.5}}}"
    study = write("study.yaml", f"scenario: s.yaml\ngrid: {{parameters.rotors.lag: [0.005, 0.08]}}\nrequire: {require}")
    code, printed = cli("batch", study, "--jobs", 1, "--out", "out")
    table = pd.read_csv(tmp_path / "out" / "results.csv")
    assert code == 1
    assert list(table["oscillating"]) == [False, True]
    assert list(table["margins.phase_deg"] > 30) == [True, False]
    assert "Requirement met: main margins.phase_deg ≥ 30 in 50% of cases" in printed
    assert "but the flight oscillates" in (tmp_path / "out" / "junit.xml").read_text()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HOVER + "require: {main: {margins: {gain_dB: 3}}}", "Did you mean 'gain_db'"),
        (HOVER + "require: {main: {margins: {delay_s: 0}}}", "s.yaml:4"),
        ("{duration: 1, rate: 10, slaves: {a: {fmu: Rotors}}}", "only a flight has margins"),
    ],
)
def test_bad_input(cli, write, text, message):
    code, printed = cli("margins", write("s.yaml", text))
    assert code == 2
    assert message in printed
