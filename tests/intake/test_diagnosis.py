"""Each mistake in turn must get its own diagnosis, and the suggested lines must fix it."""

import json
import zlib

import numpy as np
import pytest

from pycosim.config.plant import Plant
from pycosim.intake.diagnosis import diagnose
from tests.airframes import fleet, seeded

AIRFRAMES = {
    "benchmark": lambda folder: fleet.benchmark(),
    "foreign": fleet.foreign,
    "hexarotor": fleet.hexarotor,
    "wrench": fleet.wrench_body,
    "sampled": fleet.sampled,
    "lopsided": lambda folder: fleet.lopsided(),
    "tiny": lambda folder: fleet.resized(**fleet.TINY),
    "heavy": lambda folder: fleet.resized(**fleet.HEAVY),
}


def failures(folder, airframe):
    return {f.name: f for f in diagnose(Plant.read(fleet.save(folder, airframe))) if not f.passed}


def with_fixes(folder, airframe, found):
    findings, fixed = seeded.check_and_fix(folder, airframe)
    found.update({finding.name: finding.message for finding in findings})
    return fixed


def change(*path, **changes):
    def mistake(airframe, random):
        for key in path:
            airframe = airframe[key]
        airframe.update(changes)

    return mistake


def scale(*path, low, high):
    def mistake(airframe, random):
        for key in path[:-1]:
            airframe = airframe[key]
        airframe[path[-1]] = (np.array(airframe[path[-1]]) * random.uniform(low, high)).tolist()

    return mistake


def swap_positions(airframe, random):
    layout = airframe["rotors"]["layout"]
    first = layout[random.integers(len(layout))]
    second = next(rotor for rotor in layout if rotor is not first and rotor["spin"] == first["spin"])
    first["position"], second["position"] = second["position"], first["position"]


def move_a_rotor(airframe, random):
    rotor = airframe["rotors"]["layout"][random.integers(4)]
    rotor["position"] = [1.5 * x for x in rotor["position"]]


def reverse_spins(airframe, random):
    for rotor in airframe["rotors"]["layout"]:
        rotor["spin"] = {"cw": "ccw", "ccw": "cw"}[rotor["spin"]]


def reverse_a_spin(airframe, random):
    reverse_spins({"rotors": {"layout": [airframe["rotors"]["layout"][random.integers(4)]]}}, random)


def shift_rotors(airframe, random):
    airframe["rotors"]["layout"].append(airframe["rotors"]["layout"].pop(0))


MISTAKES = {
    "z up for z down": ("benchmark", change("frame", world="ENU"), {"gravity": "z axis points down"}),
    "z down for z up": ("foreign", change("frame", world="NED"), {"gravity": "z axis points up"}),
    "both frames": (
        "sampled",
        change("frame", world="NED", body="FRD"),
        {"gravity": "points up", "attitude": "FLU"},
    ),
    "too light": ("benchmark", scale("mass", low=0.7, high=0.85), {"hover": "mass of 1 kg"}),
    "too light to take off": ("sampled", scale("mass", low=0.8, high=0.85), {"hover": "mass of 1.5 kg"}),
    "far too light": ("sampled", scale("mass", low=0.4, high=0.5), {"hover": "mass of 1.5 kg"}),
    "lopsided order": ("lopsided", swap_positions, {"rotor-positions": "not the"}),
    "too heavy": ("wrench", scale("mass", low=1.2, high=1.4), {"hover": "mass of 1 kg"}),
    "thrust coefficient": (
        "hexarotor",
        scale("rotors", "thrust_coefficient", low=1.2, high=2),
        {"hover": "thrust coefficient"},
    ),
    "throttle range": ("foreign", change("command", range=[0, 1]), {"hover": "from 1000 to 2000"}),
    "throttle on the ground": ("sampled", change("command", range=[0, 1]), {"hover": "from 0 to 100"}),
    "no lag": ("heavy", change("rotors", lag=0), {"lag": "not 0 s"}),
    "lag in ms": ("benchmark", change("rotors", lag=20), {"lag": "not 20 s"}),
    "rpm": ("benchmark", change("command", unit="rpm"), {"hover": "speed in rad/s"}),
    "swapped rotors": ("benchmark", swap_positions, {"rotor-positions": "not the"}),
    "swapped rotors of six": ("hexarotor", swap_positions, {"rotor-positions": "not the"}),
    "a moved rotor": ("foreign", move_a_rotor, {"rotor-positions": "not where the file has it"}),
    "shifted order": (
        "sampled",
        shift_rotors,
        {"rotor-positions": "rotor 1 is at the front, not the left", "rotor-spins": "rotor 1 turns clockwise"},
    ),
    "all spins": ("foreign", reverse_spins, {"rotor-spins": "rotor 4 turns"}),
    "one spin": ("benchmark", reverse_a_spin, {"rotor-spins": "clockwise"}),
    "one spin of six": ("hexarotor", reverse_a_spin, {"rotor-spins": "clockwise"}),
    "quaternion order": ("benchmark", change("state", "attitude", form="xyzw"), {"attitude": "order is wxyz"}),
    "quaternion order, z up": ("sampled", change("state", "attitude", form="xyzw"), {"attitude": "order is wxyz"}),
    "yaw offset": ("foreign", change("state", "attitude", offset=[0, 0, 90]), {"attitude": "offset"}),
    "body for world velocity": (
        "benchmark",
        change("state", "velocity", axes="body"),
        {"velocity": "along the world's axes"},
    ),
    "world for body velocity": (
        "foreign",
        change("state", "velocity", axes="world"),
        {"velocity": "along the body's axes"},
    ),
    "radians for degrees": ("foreign", change("state", "attitude", unit="rad"), {"units": "angles are in degrees"}),
    "degrees for radians": ("heavy", change("state", "rate", unit="deg/s"), {"units": "radians a second"}),
    "millidegrees": ("foreign", change("state", "rate", scale=1), {"units": "millidegrees a second"}),
    "metres for feet": ("wrench", change("state", "position", unit="m"), {"units": "in feet"}),
    "torque signs": ("wrench", change("command", frame="FRD"), {"torque-axes": "about y, z"}),
    "inertia": ("tiny", scale("inertia", low=2, high=2.3), {"inertia": "times as fast"}),
}


@pytest.mark.parametrize("name", AIRFRAMES)
def test_a_correct_file_passes(tmp_path, name):
    findings = diagnose(Plant.read(fleet.save(tmp_path, AIRFRAMES[name](tmp_path))))
    assert [finding for finding in findings if not finding.passed] == []
    assert findings[-1].name == "flight"  # so no check was skipped


@pytest.mark.parametrize("name", MISTAKES)
def test_each_mistake_is_diagnosed_and_the_suggestion_fixes_it(tmp_path, name):
    base, mistake, expected = MISTAKES[name]
    airframe, found = AIRFRAMES[base](tmp_path), {}
    mistake(airframe, np.random.default_rng(zlib.crc32(name.encode())))
    airframe = with_fixes(tmp_path, airframe, found)
    assert found.keys() == expected.keys(), found
    assert all(words in found[check] for check, words in expected.items()), found
    assert failures(tmp_path, airframe) == {}


@pytest.mark.parametrize("has_rate", [True, False])
def test_wrong_kinematics_are_found_although_the_file_is_right(tmp_path, has_rate):
    backwards = "0.5*cat(1, {-attitude[2:4]*omega}, attitude[1]*omega + cross(omega, attitude[2:4]))"
    airframe = fleet.benchmark()
    replacement = ("Quaternions.rate(attitude, omega)", backwards)
    airframe["slaves"]["body"]["fmu"] = fleet.vendor_fmu(tmp_path, "Multirotor.RigidBody", replacement)
    if not has_rate:
        del airframe["state"]["rate"]
    found = failures(tmp_path, airframe)
    assert list(found) == ["kinematics"]
    assert "ω⊗q for q⊗ω" in found["kinematics"].message


def test_the_rates_of_euler_angles_are_not_body_rates(tmp_path):
    true = "{body.omega[1], -body.omega[2], -body.omega[3]}"
    turning = "(-body.omega[2]*sin(roll*pi/180) - body.omega[3]*cos(roll*pi/180))"
    pitching = "-body.omega[2]*cos(roll*pi/180) + body.omega[3]*sin(roll*pi/180)"
    rates = f"{{body.omega[1] + {turning}*tan(pitch*pi/180), {pitching}, {turning}/cos(pitch*pi/180)}}"
    assert list(failures(tmp_path, fleet.foreign(tmp_path, (true, rates)))) == ["kinematics"]


def test_slow_sampling_is_blamed_on_the_lag_alone(tmp_path):
    assert list(failures(tmp_path, fleet.sampled(tmp_path, period=1 / 60))) == ["lag"]


def test_a_file_that_could_not_hover_is_a_finding(tmp_path):
    assert "cannot hover" in failures(tmp_path, fleet.benchmark(mass=10))["hover"].message


def test_the_command_line(cli, tmp_path):
    assert cli("airframe", "check", "benchmark")[0] == 0
    airframe = fleet.benchmark()
    airframe["state"]["attitude"]["form"] = "xyzw"
    path = fleet.save(tmp_path, airframe)
    code, printed = cli("airframe", "check", path)
    assert code == 1
    assert "should be  attitude: {from: body.q, form: wxyz}" in printed
    assert "The later checks" not in printed
    code, printed = cli("airframe", "check", path, "--json")
    checks = {check["name"]: check["passed"] for check in json.loads(printed)["checks"]}
    assert (code, checks["attitude"], checks["kinematics"]) == (1, False, True)
