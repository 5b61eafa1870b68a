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
from pycosim.identification.battery import battery_of
from pycosim.identification.pieces import Piece
from tests.identification.vehicles import HOVER, Vehicle
from tests.logs.dataflash import dataflash, messages_of, rows
from tests.logs.synthetic import Flight, px4_topics, ulog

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
    assert 0.1 < missing["inertia[3]"]["used"] / (vehicle.mass * vehicle.arm**2) < 1  # not the Hummingbird's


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
    def from_rotorpy(rotors, table=rotorpy_log, **options):
        table.to_csv(log := tmp_path / "log.csv", index=False)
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
    assert thrusts == pytest.approx(quad_params["k_eta"] * 2500**2 * flown, abs=0.02 * 0.03 * 9.81 / 4)
    assert pycosim.run(tmp_path / "o" / "scenario.yaml").metrics.max_error_steady["indi"] < 0.15


def vector(table, name):
    return table.filter(regex=rf"^{name}\[").to_numpy()


def replaced(table, name, values):
    return table.assign(**{f"{name}[{i + 1}]": column for i, column in enumerate(values.T)})


@pytest.fixture
def from_autopilot(rotorpy_log, write, tmp_path):
    """RotorPy's flight in NED and FRD, and a function that identifies from a file's bytes."""
    flip = Rotation.from_euler("x", np.pi)
    t, (v, w, f) = rotorpy_log.t.to_numpy(), (vector(rotorpy_log, name) * [1, -1, -1] for name in "vwf")
    flight = Flight(t, np.cumsum(v, axis=0) / 100 - [0, 0, 5], v, flip * Rotation(vector(rotorpy_log, "q")) * flip, f)

    def identify(content):
        (log := tmp_path / "log").write_bytes(content)
        (junk := tmp_path / "junk.bag").write_bytes(b"#ROSBAG V2.0")
        return pycosim.identify(write("logs.yaml", "airframe: crazyflie"), [junk, log], log)

    return flight, w, identify


def test_a_px4_log_with_commands_and_speeds(rotorpy_log, from_autopilot):
    flight, rate, identify = from_autopilot
    topics, rpm = px4_topics(flight), vector(rotorpy_log, "s") * 30 / np.pi
    rpm += np.random.default_rng(0).normal(0, 20, rpm.shape)
    topics["sensor_combined"][1].update({f"gyro_rad[{i}]": rate[:, i] for i in range(3)})
    topics["vehicle_angular_velocity"] = flight.t[::10], {f"xyz[{i}]": rate[::10, i] for i in range(3)}  # too slow
    topics["vehicle_land_detected"] = flight.t[:1], {"landed": np.array([False])}
    topics["actuator_motors"] = flight.t, {f"control[{i}]": x for i, x in enumerate(vector(rotorpy_log, "pwm").T)}
    topics["esc_status"] = flight.t, {f"esc[{i}].esc_rpm": x for i, x in enumerate(rpm.T)}
    result = identify(ulog(topics, {"SYS_AUTOSTART": 4001}))
    check(result.parameters, ROTORPY)
    assert ["ROS bag" in skipped["reason"] for skipped in result.summary["skipped"]] == [True]


def test_an_ardupilot_log_with_a_draining_battery(rotorpy_log, from_autopilot):
    flight, rate, identify = from_autopilot
    volts = 4.4 - 0.04 * flight.t - 0.5 * vector(rotorpy_log, "pwm").mean(axis=1)  # it also sags under load
    widths = 1000 + 1000 * vector(rotorpy_log, "u") / 2500 * (volts.min() / volts)[:, None]
    messages = [message for message in messages_of(flight, FRAME_CLASS=1, FRAME_TYPE=1) if message[1] != "IMU"]
    messages += rows("IMU", flight.t, 0, rate, flight.f) + rows("RCOU", flight.t, widths, 0 * widths)
    messages += rows("BAT", flight.t, 0, volts)[::2] + rows("BAT", flight.t, 1, 12)[::10] + [(-2, "EV", [28])]
    result = identify(dataflash(messages))
    assert result.summary["battery"] == pytest.approx({"voltage": volts.mean(), "exponent": 1}, rel=0.01)
    thrust = ROTORPY["thrust_coefficient"] * (volts.mean() / volts.min()) ** 2
    check(result.parameters, {name: ROTORPY[name] for name in MOST_ERROR} | {"thrust_coefficient": thrust})


@pytest.mark.parametrize("exponent", [0, 0.7, 1])
def test_how_much_the_voltage_matters_is_found_from_the_flights(exponent):
    def hover(volts):
        rotors, rows = np.full((10100, 4), 100 + 400 * (16 / volts) ** exponent), np.full((1000, 6), -9.81)
        time, voltage = 0.02 * np.arange(1000), np.full((10100, 1), volts)
        return Piece(Path(), time, time >= 0, rotors, True, 0.01, rows, True, rows, rows, rows, voltage)

    battery = battery_of(pieces := [hover(14), hover(15), hover(17)], idle=100)
    assert battery.exponent == pytest.approx(exponent, abs=0.02)
    assert np.ptp([battery.at_mean_voltage(piece).rotors for piece in pieces]) < 2


def test_a_drift_of_the_thrust_biases_nothing(from_rotorpy, rotorpy_log):
    drifting = vector(rotorpy_log, "u") * (1 + 0.006 * (rotorpy_log.t.to_numpy()[:, None] - 5))
    found = from_rotorpy("u", replaced(rotorpy_log, "u", drifting)).parameters
    assert found.value["thrust_coefficient"] == pytest.approx(ROTORPY["thrust_coefficient"], rel=0.005)


def test_slow_commands_that_an_export_has_interpolated_give_no_lag(from_rotorpy, rotorpy_log):
    t = rotorpy_log.t.to_numpy()
    commands = np.transpose([np.interp(t, t[::6], x[::6]) for x in vector(rotorpy_log, "u").T])
    result = from_rotorpy("u", replaced(rotorpy_log, "u", commands))
    assert "logged at only 17 Hz" in result.summary["not_identified"]["lag"]["reason"]


def test_pulse_widths_that_are_taken_for_speeds(from_rotorpy, rotorpy_log):
    result = from_rotorpy("u", replaced(rotorpy_log, "u", 1000 + 0.4 * vector(rotorpy_log, "u")))
    assert any("give their `range`" in warning for warning in result.summary["warnings"])
    assert result.parameters.value["inertia[1]"] == pytest.approx(ROTORPY["inertia[1]"], rel=0.1)


def test_a_throttle_without_its_range_is_refused(from_rotorpy):
    with pytest.raises(pycosim.InputError, match=r"give its `range` under `columns\.rotors`"):
        from_rotorpy("pwm")


def test_throttles_and_speeds_are_not_mixed(rotorpy_log, from_autopilot, write, tmp_path):
    flight, *_ = from_autopilot
    messages = [*messages_of(flight), *rows("RCOU", flight.t, 1000 + 0.4 * vector(rotorpy_log, "u"), 0, 0, 0, 0)]
    (tmp_path / "a.bin").write_bytes(dataflash([*messages, (-2, "EV", [28])]))
    rotorpy_log.to_csv(tmp_path / "b.csv", index=False)
    with pytest.raises(pycosim.InputError, match=r"a\.bin gives throttles and .*b\.csv gives speeds"):
        pycosim.identify(write("logs.yaml", f"{COLUMNS}  rotors: u"), tmp_path / "a.bin", tmp_path / "b.csv")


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
    cheaper = ("tune.candidates=8", "tune.min_flights=1", "set.duration=4", "set.transient=2")  # the promise stays
    code, printed = cli(*tune, *(f"--set={setting}" for setting in cheaper), "--out", "tuned")
    assert code == 0, printed
    validation = json.loads((tmp_path / "tuned" / "summary.json").read_text())["variants"]["indi"]["validation"]
    assert validation["share_lower"] >= 0.95


@pytest.mark.skipif(
    "PYCOSIM_NANOBENCH" not in os.environ, reason="$PYCOSIM_NANOBENCH does not name NanoBench's flights"
)
def test_a_real_crazyflie():
    train, test = (next(Path(os.environ["PYCOSIM_NANOBENCH"]).glob(f"{name}_*.csv")) for name in ("B2", "B5"))
    scores = pycosim.identify("crazyflie-motors", train, test).scores
    assert (scores.loc["identified", ["x", "y", "z"]] < scores.loc["given", ["x", "y", "z"]]).all()
