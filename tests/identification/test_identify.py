"""Identified values against the truths of our simulator and of RotorPy, and what is refused."""

import json
import os
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from rotorpy.controllers.quadrotor_control import SE3Control
from rotorpy.vehicles.crazyflie_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor
from scipy.spatial.transform import Rotation

import pycosim
from tests.identification.vehicles import HOVER, Vehicle

MOST_ERROR = {"thrust_coefficient": 0.03, "lag": 0.15, "inertia[1]": 0.15, "inertia[2]": 0.15}
COLUMNS = """
airframe: crazyflie
frame: {world: NWU, body: FLU}
ground: {clearance: 0}
columns:
  time: t
  velocity: v
  attitude: {from: q, form: xyzw}
  rate: w
  specific_force: f
"""


def check(found, truth, accurate=MOST_ERROR):
    for name in accurate:
        assert found.value[name] == pytest.approx(truth[name], rel=MOST_ERROR[name]), name
    covered = [found.low[name] <= x <= found.high[name] for name, x in truth.items() if found.identified[name]]
    assert np.mean(covered) >= 0.85


@pytest.mark.parametrize("seed", [2, 3])
def test_a_vehicle_that_it_was_not_told_about(seed, tmp_path):
    vehicle = Vehicle.drawn(seed)
    log = vehicle.fly(tmp_path, "a", duration=15)
    result = pycosim.identify(vehicle.told(tmp_path), log, log)
    check(result.parameters, vehicle.truth)
    assert any("in both --train and --test" in warning for warning in result.summary["warnings"])


def test_a_hover_shows_neither_drag_nor_yaw_inertia(tmp_path):
    vehicle = Vehicle.drawn(0)
    result = pycosim.identify(
        vehicle.told(tmp_path), vehicle.fly(tmp_path, "a", HOVER, duration=10), out=tmp_path / "o"
    )
    check(result.parameters, vehicle.truth, accurate=())
    missing, text = result.summary["not_identified"], (tmp_path / "o" / "airframe.yaml").read_text()
    assert missing.keys() >= {"edgewise_drag", "drag[1]", "inertia[3]", "moment_coefficient"}
    assert "dashes" in missing["edgewise_drag"]["manoeuvre"]
    assert result.summary["parameters"]["inertia[3]"]["value"] is None
    assert re.search(r"moment_coefficient: \S+ # not identified", text)
    assert "\n  parameters.body.inertia[3]" not in (tmp_path / "o" / "study.yaml").read_text()


@pytest.fixture(scope="module")
def rotorpy_log():
    """RotorPy's Crazyflie under its own controller at 100 Hz, on a noisy gyro. The throttle is the speed squared."""
    random, hover = np.random.default_rng(0), (0.03 * 9.81 / 4 / quad_params["k_eta"]) ** 0.5
    state = {name: np.zeros(3) for name in ("x", "v", "w", "wind")}
    state |= {"q": np.array([0, 0, 0, 1.0]), "rotor_speeds": np.full(4, hover)}
    vehicle, controller, rows = Multirotor(quad_params, state), SE3Control(quad_params), []
    flat = {name: np.zeros(3) for name in ("x", "x_dot", "x_ddot", "x_dddot", "x_ddddot")} | {"yaw": 0, "yaw_dot": 0}
    for tick in range(1000):
        if tick % 50 == 0:
            flat |= {"x": random.uniform(-0.15, 0.15, 3), "yaw": random.uniform(-0.1, 0.1)}
        rate = state["w"] + random.normal(0, 0.01, 3)
        command = np.clip(controller.update(tick / 100, state | {"w": rate}, flat)["cmd_motor_speeds"], 0, 2500)
        control = {"cmd_motor_speeds": command}
        force = (
            Rotation.from_quat(state["q"]).inv().apply(vehicle.statedot(state, control, 0.01)["vdot"] + [0, 0, 9.81])
        )
        signals = {"v": state["v"], "q": state["q"], "w": rate, "f": force + random.normal(0, 0.1, 3)}
        ours = [1, 3, 0, 2]  # the order of the shipped layout
        signals |= {"u": command[ours], "s": state["rotor_speeds"][ours], "pwm": (command[ours] / 2500) ** 2}
        rows.append({"t": tick / 100} | {f"{k}[{i + 1}]": x for k, v in signals.items() for i, x in enumerate(v)})
        state = vehicle.step(state, control, 0.01)
    return pd.DataFrame(rows)


@pytest.fixture
def from_rotorpy(rotorpy_log, write, tmp_path):
    def from_rotorpy(rotors, **options):
        rotorpy_log.to_csv(log := tmp_path / "log.csv", index=False)
        return pycosim.identify(write("logs.yaml", f"{COLUMNS}  rotors: {rotors}"), log, log, **options)

    return from_rotorpy


ROTORPY = {"thrust_coefficient": "k_eta", "lag": "tau_m", "inertia[1]": "Ixx", "inertia[2]": "Iyy", "inertia[3]": "Izz"}
ROTORPY = {ours: quad_params[theirs] for ours, theirs in (ROTORPY | {"edgewise_drag": "k_d"}).items()}


def test_rotorpy_s_commands(from_rotorpy):
    check(from_rotorpy("u").parameters, ROTORPY)


def test_measured_speeds_show_no_lag(from_rotorpy):
    result = from_rotorpy("{from: s, kind: measured}")
    check(result.parameters, ROTORPY, accurate=("thrust_coefficient", "inertia[1]", "inertia[2]"))
    assert "not their commands" in result.summary["not_identified"]["lag"]["reason"]


def test_a_curved_throttle(from_rotorpy, tmp_path):
    result = from_rotorpy("{from: pwm, range: [0, 1]}", out=tmp_path / "o")
    throttles, speeds = np.transpose(result.summary["curve"]["points"])
    flown = np.linspace(*result.summary["curve"]["identified_between"], 5)
    thrusts = result.parameters.value["thrust_coefficient"] * np.interp(flown, throttles, speeds) ** 2
    assert thrusts == pytest.approx(quad_params["k_eta"] * 2500**2 * flown, abs=0.05 * 0.03 * 9.81 / 4)
    assert pycosim.run(tmp_path / "o" / "scenario.yaml").metrics.max_error_steady["indi"] < 0.15


def test_motors_in_the_wrong_order_are_refused(from_rotorpy):
    with pytest.raises(pycosim.InputError, match=r"layout.*order of the rotors"):
        from_rotorpy("['u[1]', 'u[4]', 'u[2]', 'u[3]']")


def test_a_log_without_motors_is_refused(from_rotorpy):
    with pytest.raises(pycosim.InputError, match=r"needs the motors.*columns\.rotors"):
        from_rotorpy("null")


def test_the_page_from_logs_to_tuned_gains(root, write, cli, tmp_path):
    text = (root / "docs" / "identify.md").read_text()
    for name, code in re.findall(r"Save this as `(.*?)`.*?```yaml\n(.*?)```", text, re.DOTALL):
        write(name, code)
    *steps, tune = (
        shlex.split(line)[1:] for line in "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)).splitlines()
    )
    for step in steps:
        code, printed = cli(*step)
        assert code == 0, printed
    summary = json.loads((tmp_path / "mine" / "summary.json").read_text())
    truth = {"thrust_coefficient": 8.54858e-6, "lag": 0.025, "inertia[1]": 0.0347563, "inertia[2]": 0.0458929}
    check(pd.DataFrame(summary["parameters"]).T, truth)
    assert summary["scores"]["identified"]["acceleration"] < 0.1
    code, printed = cli(*tune)
    assert code == 0, printed


@pytest.mark.skipif(
    "PYCOSIM_NANOBENCH" not in os.environ, reason="$PYCOSIM_NANOBENCH does not name NanoBench's flights"
)
def test_a_real_crazyflie():
    train, test = (next(Path(os.environ["PYCOSIM_NANOBENCH"]).glob(f"{name}_*.csv")) for name in ("B2", "B5"))
    scores = pycosim.identify("crazyflie-motors", train, test).scores
    assert (scores.loc["identified", ["x", "y", "z"]] < scores.loc["given", ["x", "y", "z"]]).all()
