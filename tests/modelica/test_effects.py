"""The plant's drag, payload, ground and rotor efficiency, against RotorPy and closed forms."""

import numpy as np
import pandas as pd
import pytest
from rotorpy.vehicles import crazyflie_params, hummingbird_params
from rotorpy.vehicles.multirotor import Multirotor
from scipy.spatial.transform import Rotation

import pycosim
from pycosim.config.document import read_document
from pycosim.config.overlay import read_extending
from tests.airframes import fleet

FLIP = np.array([1, -1, -1])  # between north-east-down and RotorPy's z up
THEIR_ORDER = [2, 0, 3, 1]  # RotorPy's rotors among ours: front left, front right, rear right, rear left
ROTORPY = {"hummingbird": hummingbird_params.quad_params, "crazyflie": crazyflie_params.quad_params}


def vector(trace, name, size=3):
    return trace[[f"{name}[{i}]" for i in range(1, size + 1)]].to_numpy()


@pytest.fixture
def open_loop(root, tmp_path):
    """A shipped airframe's slaves, with no controller."""

    def open_loop(airframe="hummingbird", duration=1, rate=500, commands=None, events=(), **parameters):
        plant = read_extending(root / "scenarios" / "airframes" / f"{airframe}.yaml", "airframe").plain()
        system = {"duration": duration, "rate": rate, "algorithm": "midpoint", "events": list(events)}
        system |= {key: plant[key] for key in ("slaves", "connections")}
        system["parameters"] = {key.replace("_", ".", 1): value for key, value in parameters.items()}
        if commands is not None:
            table = pd.DataFrame(commands, columns=["time", *(f"speed[{i}]" for i in range(1, 5))])
            table.to_csv(tmp_path / "commands.csv", index=False)
            system["slaves"]["pilot"] = {"table": "commands.csv", "interpolation": "hold"}
            system["connections"].append("pilot.speed -> rotors.command")
        results = pycosim.run(fleet.save(tmp_path, system, "open.yaml"))
        assert results.passed
        return results.traces["main"]

    return open_loop


@pytest.mark.parametrize(("airframe", "stir"), [("hummingbird", 0.03), ("crazyflie", 0.01)])
def test_the_open_loop_follows_rotorpy(open_loop, airframe, stir):
    """Two seconds in a wind of 5 m/s, each rotor on a wave of its own, with commands held for 10 ms."""
    theirs, wind = ROTORPY[airframe], np.array([4.0, -3.0, 0.5])
    hover, times = (theirs["mass"] * 9.81 / 4 / theirs["k_eta"]) ** 0.5, np.arange(200) / 100
    speeds = hover * (1 + stir * np.cos(np.outer(times, [9, 11, 13, 7])))
    state = {"x": np.array([0, 0, 1.0]), "v": np.zeros(3), "q": np.array([0, 0, 0, 1.0]), "w": np.zeros(3)}
    state |= {"wind": FLIP * wind, "rotor_speeds": np.full(4, hover)}
    vehicle = Multirotor(theirs, state, integrator_kwargs={"rtol": 1e-9, "atol": 1e-10})
    for command in speeds:
        state = vehicle.step(state, {"cmd_motor_speeds": command[THEIR_ORDER]}, 0.01)

    def errors(rate):
        start = {"body_wind": wind.tolist(), "rotors_speed_start": [hover] * 4}
        end = open_loop(airframe, 2, rate, np.column_stack([times, speeds]), **start).iloc[[-1]]
        attitude = Rotation.from_quat(vector(end, "body.q", 4)[0] * [1, *FLIP], scalar_first=True)
        turn = (attitude.inv() * Rotation.from_quat(state["q"])).magnitude()
        return np.array([np.linalg.norm(FLIP * vector(end, "body.p")[0] - state["x"]), turn])

    assert np.linalg.norm(state["x"] - [0, 0, 1]) > 1
    assert np.all(errors(500) < [0.0012, 1e-4])
    assert np.all(errors(2000) < errors(500) / 3)  # what is left is the coupling step between the two FMUs


def test_the_frame_s_drag_gives_the_terminal_velocity(open_loop):
    still = {"rotors_speed_start": [0] * 4, "rotors_translational_lift": 0}
    trace = open_loop(duration=4, rate=100, **still)
    terminal = (0.5 * 9.81 / 0.01) ** 0.5
    assert trace["body.v[3]"].to_numpy() == pytest.approx(terminal * np.tanh(9.81 * trace["time"] / terminal), abs=1e-6)


@pytest.mark.parametrize("height", [0.03, 0.1, 0.3])
def test_ground_effect(open_loop, height):
    start = {"body_p_start": [0, 0, -height], "body_leg_length": 0}
    near, free = (open_loop(duration=0.01, body_ground=on, **start)["rotors.thrust"][0] for on in (True, False))
    assert near / free == pytest.approx(1 / (1 - (0.1 / 4 / max(height, 0.05)) ** 2))


def test_a_dropped_vehicle_comes_to_rest_level_on_its_legs(open_loop):
    start = {"body_p_start": [0, 0, -0.3], "body_v_start": [0.5, 0, 0], "body_q_start": [1, 0.1, 0.05, 0]}
    end = open_loop(duration=2, body_ground=True, rotors_speed_start=[0] * 4, **start).iloc[[-1]]
    assert vector(end, "body.p")[0, 2] == pytest.approx(-0.05 + 0.002, abs=1e-6)
    assert np.abs([*vector(end, "body.v")[0], *vector(end, "body.q", 4)[0, 1:3]]).max() < 1e-5


def test_a_tumbling_body_with_a_payload_keeps_its_momenta(open_loop):
    offset, payload = np.array([0.02, -0.01, 0.03]), np.array([0.1, 0.05, 0.2])
    trace = open_loop(
        "benchmark",
        rotors_speed_start=[0] * 4,
        body_gravity=0,
        body_omega_start=[3, -2, 1],
        body_center_of_mass=offset.tolist(),
        body_payload_mass=0.4,
        body_payload_position=payload.tolist(),
    )
    R, omega = Rotation.from_quat(vector(trace, "body.q", 4), scalar_first=True), vector(trace, "body.omega")
    linear, angular = 0, R.apply([0.02, 0.02, 0.04] * omega)
    for mass, place in ((1.0, offset), (0.4, payload)):
        momentum = mass * (vector(trace, "body.v") + R.apply(np.cross(omega, place)))
        linear, angular = linear + momentum, angular + np.cross(vector(trace, "body.p") + R.apply(place), momentum)
    assert np.ptp(omega, axis=0).min() > 0.1
    assert np.ptp(np.hstack([linear, angular]), axis=0).max() < 1e-8


def test_a_payload_weighs_until_it_is_dropped(open_loop):
    hover = {"rotors_command": [452.0785330006281] * 4, "body_payload_mass": 0.25}
    trace = open_loop("benchmark", events=[{"at": 0.5, "set": {"body.payload_mass": 0}}], **hover)
    assert trace["body.v[3]"].to_numpy() == pytest.approx(9.81 * 0.2 * np.minimum(trace["time"], 0.5), abs=1e-9)


def test_an_offset_centre_of_mass_tips_the_vehicle(open_loop):
    hover = {"rotors_command": [452.0785330006281] * 4, "body_center_of_mass": [0.01, 0, 0]}
    assert open_loop("benchmark", 0.1, **hover)["body.omega[2]"].iloc[-1] == pytest.approx(-0.01 * 9.81 / 0.02 * 0.1)


def test_a_weak_rotor(open_loop):
    trace = open_loop("benchmark", 0.01, rotors_efficiency=[0.8, 1, 1, 1])
    lost, side = 0.2 * 9.81 / 4, 0.25 / 2**0.5
    assert trace["rotors.thrust"][0] == pytest.approx(9.81 - lost)
    assert vector(trace, "rotors.torque")[0] == pytest.approx([side * lost, -side * lost, -0.06 * lost])


@pytest.mark.parametrize("airframe", ["hummingbird", "crazyflie", "hexarotor"])
def test_a_shipped_airframe_agrees_with_its_plant_and_flies_untuned(cli, root, airframe):
    code, printed = cli("airframe", "check", airframe)
    assert code == 0, printed
    assert read_document(root / "scenarios" / "airframes" / f"{airframe}.yaml").get("description")
    results = pycosim.run(pycosim.load("takeoff", {"airframe": airframe}))
    assert results.warnings == []
    assert results.metrics.loc["main", "final_error"] < 0.05
