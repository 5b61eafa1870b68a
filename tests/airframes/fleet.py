"""Airframes other than the benchmark: their FMUs, and their files as dictionaries."""

import copy
import json
from pathlib import Path

import numpy as np
from ruamel.yaml import YAML

from pycosim.modelica import cached_fmu
from tests.fmi.builder import Var, build

ROOT = Path(__file__).parent.parent.parent
BENCHMARK = YAML(typ="safe").load(ROOT / "scenarios" / "airframes" / "benchmark.yaml")


def vendor_fmu(folder, name, *replacements):
    text = (ROOT / "models" / "Multirotor.mo").read_text() + Path(__file__).with_name("Vendors.mo").read_text()
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    (folder / "all.mo").write_text(text)
    return str(cached_fmu(folder / "all.mo", name, "embedded"))


def save(folder, airframe, name="airframe.yaml"):
    """A key on each line, so that the lines in messages can be told apart."""
    (folder / name).write_text("".join(f"{key}: {json.dumps(value)}\n" for key, value in airframe.items()))
    return folder / name


def benchmark(**changes):
    return copy.deepcopy(BENCHMARK) | changes


def foreign(folder, *replacements):
    airframe = benchmark(
        slaves={"plant": {"fmu": vendor_fmu(folder, "Vendors.Foreign", *replacements)}},
        connections=[],
        frame={"world": "ENU", "body": "FLU"},
        command={"kind": "throttle", "to": "plant.pwm", "range": [1000, 2000]},
        state={
            "position": {"from": ["plant.pos_east", "plant.pos_north", "plant.pos_up"]},
            "velocity": {"from": "plant.vel_body", "axes": "body"},
            "attitude": {"from": ["plant.roll", "plant.pitch", "plant.yaw"], "form": "euler-zyx"},
            "rate": {"from": "plant.gyro_mdps", "unit": "deg/s", "scale": 0.001},
        },
    )
    ours = airframe["rotors"]["layout"]
    airframe["rotors"]["layout"] = [
        ours[i] | {"position": [*(np.array(ours[i]["position"]) * [1, -1, -1])]} for i in (1, 3, 0, 2)
    ]
    return airframe


def hexarotor(folder):
    """A vendor's rotors under our body."""
    airframe = benchmark()
    airframe["slaves"]["rotors"] = {"fmu": vendor_fmu(folder, "Vendors.Hexa"), "parameters": {"speed_start": [369] * 6}}
    airframe["rotors"]["layout"] = [
        {"position": [0.25 * np.cos(i * np.pi / 3), 0.25 * np.sin(i * np.pi / 3), 0], "spin": ("cw", "ccw")[i % 2]}
        for i in range(1, 7)
    ]
    return airframe


def lopsided():
    """Its arms differ, so equal thrusts would turn it over."""
    airframe, arms = benchmark(), [0.3, 0.2, 0.27, 0.22]
    airframe["slaves"]["rotors"]["parameters"] = {"arm": arms}
    for rotor, arm in zip(airframe["rotors"]["layout"], arms, strict=True):
        rotor["position"] = [x * arm / 0.25 for x in rotor["position"]]
    return airframe


def wrench_body(folder):
    """No rotors, no velocity and no rates."""
    return {
        "slaves": {"plant": {"fmu": vendor_fmu(folder, "Vendors.Body")}},
        "frame": {"world": "NWU", "body": "FLU"},
        "mass": 1,
        "inertia": [[0.02, 0, 0], [0, 0.02, 0], [0, 0, 0.04]],
        "command": {"kind": "wrench", "to": ["plant.thrust", "plant.tau_x", "plant.tau_y", "plant.tau_z"]},
        "state": {"position": {"from": "plant.r"}, "attitude": {"from": "plant.dcm", "form": "matrix"}},
    }


def resized(mass, arm, inertia, hover_speed, lag, drag_arm):
    """The benchmark's FMUs with another vehicle's parameters, and a disturbance in proportion."""
    airframe, lift = benchmark(mass=mass, inertia=inertia), mass * 9.81 / 4 / hover_speed**2
    rotors = {"thrust_coefficient": lift, "moment_coefficient": lift * drag_arm, "lag": lag}
    airframe["rotors"] |= rotors | {"speed_range": [0, 1.45 * hover_speed]}
    for rotor in airframe["rotors"]["layout"]:
        rotor["position"] = [x * arm / 0.25 for x in rotor["position"]]
    rotors |= {"arm": [arm] * 4, "speed_max": 1.45 * hover_speed, "speed_start": [hover_speed] * 4}
    disturbance = {"dist_force": [0.5 * mass, 0.6 * mass, 0.5 * mass], "dist_drag": 0.2 * mass}
    disturbance |= dict.fromkeys(("dist_heave", "dist_yaw", "dist_damping"), 0)
    airframe["slaves"]["rotors"]["parameters"] = rotors
    airframe["slaves"]["body"]["parameters"] = {"mass": mass, "inertia": inertia, **disturbance}
    return airframe


TINY = {
    "mass": 0.03,
    "arm": 0.043,
    "inertia": [1.4e-5, 1.4e-5, 2.9e-5],
    "hover_speed": 1790,
    "lag": 0.07,
    "drag_arm": 0.03,
}
HEAVY = {"mass": 25, "arm": 0.8, "inertia": [2.8, 3.2, 5.5], "hover_speed": 280, "lag": 0.08, "drag_arm": 0.035}


def sampled(folder, period=0.005):
    """Model Exchange only, east-north-up, with inputs and outputs sampled every `period`, no lag, and a fixed start on
    the ground, at the origin and facing east. It is 1.5 kg, with its rotors in a plus."""
    variables = [
        Var("setpoint", "input", size=4),
        Var("held", "local", size=4),
        Var("x", "local", [0] * 6 + [1] + [0] * 9, size=13),
        Var("dx", "local", size=13, derivative_of="x"),
        *(Var(name, size=size) for name, size in (("position", 3), ("velocity", 3), ("quaternion", 4), ("gyro", 3))),
    ]
    update = """
        double f[4], *q = x + 6, *w = x + 10, J[] = {0.03, 0.03, 0.05}, T = 0;
        for (int i = 0; i < 4; i++) T += f[i] = 1e-5 * pow(12 * fmin(fmax(held[i], 0), 100), 2);
        double up[] = {2 * (q[1] * q[3] + q[0] * q[2]), 2 * (q[2] * q[3] - q[0] * q[1]),
                       1 - 2 * (q[1] * q[1] + q[2] * q[2])};
        double torque[] = {0.25 * (f[1] - f[3]), 0.25 * (f[2] - f[0]), 0.02 * (f[0] - f[1] + f[2] - f[3])};
        for (int i = 0; i < 3; i++) {
            int j = (i + 1) % 3, k = (i + 2) % 3;
            dx[i] = x[3 + i];
            dx[3 + i] = T / 1.5 * up[i] - 0.1 * x[3 + i] - 9.81 * (i == 2);
            dx[7 + i] = (q[0] * w[i] + q[1 + j] * w[k] - q[1 + k] * w[j]) / 2;
            dx[10 + i] = (torque[i] + (J[j] - J[k]) * w[j] * w[k]) / J[i];
        }
        dx[6] = -(q[1] * w[0] + q[2] * w[1] + q[3] * w[2]) / 2;
        if (x[2] <= 0 && x[5] <= 0 && dx[5] < 0) dx[5] = 0"""
    event = """
        if (isinf(m->next)) m->next = 0;
        if (m->t >= m->next) {
            m->next += PERIOD;
            memcpy(held, setpoint, 32), memcpy(position, x, 24), memcpy(velocity, x + 3, 24);
            memcpy(quaternion, x + 6, 32), memcpy(gyro, x + 10, 24);
        }""".replace("PERIOD", repr(period))
    fmu = build(folder / "sampled.fmu", variables, 3, ("ModelExchange",), update=update, event=event)
    places = [[0.25, 0, 0], [0, 0.25, 0], [-0.25, 0, 0], [0, -0.25, 0]]
    return {
        "slaves": {"plant": {"fmu": str(fmu)}},
        "frame": {"world": "ENU", "body": "FLU"},
        "mass": 1.5,
        "inertia": [0.03, 0.03, 0.05],
        "rotors": {
            "thrust_coefficient": 1e-5,
            "moment_coefficient": 2e-7,
            "speed_range": [0, 1200],
            "lag": 0,
            "layout": [{"position": place, "spin": ("cw", "ccw")[i % 2]} for i, place in enumerate(places)],
        },
        "command": {"kind": "throttle", "to": "plant.setpoint", "range": [0, 100]},
        "state": {
            "position": {"from": "plant.position"},
            "velocity": {"from": "plant.velocity"},
            "attitude": {"from": "plant.quaternion", "form": "wxyz"},
            "rate": {"from": "plant.gyro"},
        },
    }
