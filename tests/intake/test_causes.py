"""The check must blame the cause, with values that the plant really has, and agree only with what flies."""

from pathlib import Path

import numpy as np
import pytest
from ruamel.yaml import YAML

from pycosim.config.plant import Plant
from pycosim.intake.trial_flight import trial_flight
from pycosim.modelica import cached_fmu
from tests.airframes import fleet, seeded

HERE = Path(fleet.__file__).parent


def quad(folder, *replacements):
    text = (HERE / "Quad.mo").read_text()
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    (folder / "Quad.mo").write_text(text)
    return YAML(typ="safe").load(HERE / "quad.yaml")


def checked(folder, airframe):
    findings, fixed = seeded.check_and_fix(folder, airframe)
    return {finding.name: finding for finding in findings}, fixed


def test_a_ratio_for_the_moment_coefficient_is_not_blamed_on_the_inertia(tmp_path):
    airframe = quad(tmp_path) | {"inertia": [0.035, 0.035, 0.07]}
    airframe["rotors"]["moment_coefficient"] = 0.02
    found, fixed = checked(tmp_path, airframe)
    assert list(found) == ["moment-coefficient", "inertia"]
    assert fixed["rotors"]["moment_coefficient"] == pytest.approx(2e-7, rel=0.02)
    assert fixed["inertia"] == pytest.approx([0.02, 0.02, 0.04], rel=0.02)
    assert "the rotors' distances" in found["inertia"].message  # motion cannot tell these from the inertia
    assert [len(finding.alternatives) for finding in found.values()] == [0, 1]


def test_wrong_kinematics_with_a_velocity_along_the_body(tmp_path):
    airframe = quad(tmp_path)
    assert checked(tmp_path, airframe)[0] == {}
    airframe["slaves"]["plant"]["parameters"] = {"swapped": 1}
    assert list(checked(tmp_path, airframe)[0]) == ["kinematics"]


def test_a_curved_throttle_is_measured(tmp_path):
    airframe = quad(tmp_path, ("s = w .* w", "s = {(625*(1 - exp(-3*w[i]))/(1 - exp(-3)))^2 for i in 1:4}"))
    airframe["command"]["kind"], airframe["rotors"]["speed_range"] = "throttle", [0, 625]
    found, fixed = checked(tmp_path, airframe)
    assert list(found) == ["thrust-curve"]
    throttles, speeds = np.transpose(fixed["command"]["curve"])
    assert speeds == pytest.approx(625 * np.expm1(-3 * throttles) / np.expm1(-3), abs=1)
    assert checked(tmp_path, fixed)[0] == {}


def test_rotors_that_give_no_yaw_prove_nothing(tmp_path):
    airframe = quad(tmp_path)
    airframe["slaves"]["plant"]["parameters"] = {"Cm": 0}
    assert "untested" in checked(tmp_path, airframe)[0]["kinematics"].message


def test_a_file_that_does_not_fly_fails_the_flight(tmp_path):
    def flight(**changes):
        plant = Plant.read(fleet.save(tmp_path, fleet.benchmark(**changes)))
        return trial_flight(plant, np.array([0.05, -0.03, -0.56]), np.array([1.0, 0, 0, 0]))[0]

    assert flight()
    assert not flight(inertia=[0.02, 0.02, 4000])
    assert not flight(mass=0.3)


def test_a_speed_range_that_the_rotors_do_not_reach(tmp_path):
    airframe = fleet.benchmark()
    airframe["rotors"]["speed_range"] = [0, 1600]
    found, fixed = checked(tmp_path, airframe)
    assert list(found) == ["thrust-curve"]
    assert fixed["rotors"]["speed_range"] == pytest.approx([0, 1000], rel=0.01)


@pytest.mark.parametrize(
    ("count", "faults"),
    [
        (4, ["products of inertia"]),
        (6, ["cant"]),
        (8, ["arms"]),
        (4, ["range", "spin"]),
        (6, ["products of inertia", "order"]),
        (8, ["moment coefficient", "curve"]),
    ],
)
def test_seeded_faults(tmp_path, count, faults):
    """`benchmarks/faults.py` has many more."""
    score = seeded.score(tmp_path, count, faults, seed=0)
    assert (score.named, score.approved, score.flies) == (True, True, True), score.findings


def vehicle(count=4, **parameters):
    airframe = seeded.vehicle(count, np.random.default_rng(3))
    seeded.plant_of(airframe).update(parameters)
    return airframe


@pytest.mark.parametrize(
    "effects",
    [
        {"slower_down": 4, "rotor_inertia": 5e-6},
        {"damping": 5, "hub_drag": 2e-4, "hub_z": -0.04, "quadratic_drag": 0.08},
        {"point_z": -0.02, "efficiency": [1.1, 0.9] * 4},
        {"lag": 0.12, "ground": 1},
    ],
    ids=lambda effects: next(iter(effects)),
)
def test_what_a_file_cannot_state_is_not_blamed_on_it(tmp_path, effects):
    airframe = vehicle(**effects)
    airframe["rotors"]["lag"] = seeded.plant_of(airframe)["lag"]
    assert checked(tmp_path, airframe)[0] == {}


def test_a_yaw_that_the_rotors_inertia_hides_does_not_reverse_the_spins(tmp_path):
    found, _ = checked(tmp_path, vehicle(rotor_inertia=3e-5, damping=1))
    assert "untested" in found["rotor-spins"].message
    assert not any(finding.fixes for finding in found.values())


def test_the_cant_of_a_quadrotor_is_measured(tmp_path):
    """It reverses the yaw, although the spins are right."""
    seeded.cant(airframe := vehicle(), sideways=-12, inwards=8)
    found, fixed = checked(tmp_path, airframe)
    assert list(found) == ["rotor-axes"]
    truth = np.transpose([seeded.plant_of(airframe)[name][:4] for name in ("ax", "ay", "az")])
    assert np.array([rotor["axis"] for rotor in fixed["rotors"]["layout"]]) == pytest.approx(truth, abs=0.01)


def test_a_wrong_mass_does_not_vanish_in_a_measured_curve(tmp_path):
    airframe = vehicle(bend=1.5)
    mass, top = airframe["mass"], airframe["rotors"]["speed_range"][1]
    found, fixed = checked(tmp_path, airframe | {"mass": 1.2 * mass})
    assert list(found) == ["hover", "thrust-curve"]
    assert fixed["mass"] == pytest.approx(mass, rel=0.02)
    throttles, speeds = np.transpose(fixed["command"]["curve"])
    assert speeds / top == pytest.approx(np.expm1(-1.5 * (throttles / 1000 - 1)) / np.expm1(-1.5), abs=0.02)


def test_a_weak_rotor_is_not_moved(tmp_path):
    found, _ = checked(tmp_path, vehicle(6, efficiency=[1, 1, 0.7, *[1] * 5]))
    assert list(found) == ["rotor-thrusts"]
    assert "rotor 3 gives 74%" in found["rotor-thrusts"].message  # 0.7 over the mean of 0.95


def test_a_range_that_ends_early_is_not_blamed_on_the_speeds(tmp_path):
    found, fixed = checked(tmp_path, vehicle(high=1900))
    assert list(found) == ["thrust-curve"]
    assert fixed["command"]["range"] == pytest.approx([1000, 1900], abs=5)


def test_a_draft_takes_no_letter_of_a_frame_for_a_quantity(cli, tmp_path):
    assert cli("airframe", "new", cached_fmu(HERE / "Names.mo", "Names", "embedded"), "--out", "n.yaml")[0] == 0
    draft = YAML(typ="safe").load(tmp_path / "n.yaml")
    sources = [signal["from"].removeprefix("plant.") for signal in draft["state"].values()]
    assert sources == ["pos_w_p_w", "vel_w_p_b", "quat_wb", "rate_wb_b"]
    assert draft["rotors"]["speed_range"] == [0, 1500]
    assert cli("airframe", "check", "n.yaml")[0] == 1  # it loads, and is no vehicle


def test_a_draft_turns_a_ratio_into_a_moment_coefficient(cli):
    draft = YAML(typ="safe").load(cli("airframe", "new", cached_fmu(HERE / "Quad.mo", "Quad", "embedded"))[1])
    assert draft["rotors"]["moment_coefficient"] == pytest.approx(2e-7)


@pytest.mark.parametrize("on_the_path", [False, True])
def test_a_package_that_uses_its_sibling(cli, write, tmp_path, monkeypatch, on_the_path):
    write(
        "lib/B/package.mo", "package B model Lag Real y(start = 1, fixed = true); equation der(y) = -y; end Lag; end B;"
    )
    path = write("lib/A/package.mo", "package A model M B.Lag x; output Real span = x.y; end M; end A;")
    if on_the_path:
        monkeypatch.setenv("MODELICAPATH", str(tmp_path / "lib"))
    assert cli("build", path, "--model", "A.M", "--compiler", "embedded")[0] == 0
