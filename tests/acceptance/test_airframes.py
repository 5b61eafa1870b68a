"""Other airframes, flown from their files alone."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import pycosim
from tests.airframes import fleet

FIGURE_EIGHT = {
    "center": [0, 0, -1.1],
    "amplitude": [1, 0.5, 0.1],
    "frequency": [0.55, 1.1, 0.5],
    "phase": [0, 0, np.pi / 2],
}


@pytest.fixture
def fly(tmp_path):
    """The figure-eight on derived gains."""

    def fly(airframe, **keys):
        scenario = {"duration": 12, "airframe": str(fleet.save(tmp_path, airframe)), "reference": FIGURE_EIGHT} | keys
        return pycosim.run(fleet.save(tmp_path, scenario, "flight.yaml"))

    return fly


def test_the_benchmark_in_foreign_conventions_gives_the_same_metrics(tmp_path):
    foreign = {"airframe": fleet.save(tmp_path, fleet.foreign(tmp_path)), "parameters": None}
    scenario = {"extends": "base", "variants": {"ours": {"parameters": {"body.dist_scale": 3}}}}
    ours = pycosim.run(fleet.save(tmp_path, scenario, "ours.yaml")).metrics.loc["ours"]
    scenario = pycosim.load("base", foreign | {"parameters.plant.body.dist_scale": 3})
    theirs = pycosim.run(scenario).metrics.loc["main"]
    # The one difference is that a single FMU has no coupling step between its rotors and its body.
    assert theirs.drop("status").to_dict() == pytest.approx(ours.drop("status").to_dict(), rel=1e-3)


@pytest.mark.parametrize("solver", ["cvode", "rk4"])
def test_a_sampled_model_exchange_airframe_with_no_lag_and_a_fixed_start(fly, tmp_path, solver):
    airframe = fleet.sampled(tmp_path)
    airframe["slaves"]["plant"]["solver"] = solver
    metrics = fly(airframe, rate=200, duration=20).metrics.loc["main"]
    assert metrics["peak_error"] >= 1
    assert metrics["max_error_steady"] < 0.1


@pytest.mark.parametrize("size", [fleet.TINY, fleet.HEAVY], ids=["30 g", "25 kg"])
def test_any_size_flies_untuned_and_the_oracle_helps(fly, size):
    disturbed = {"parameters": {"body.dist_scale": 1}}
    variants = {"calm": {}, "disturbed": disturbed, "learned": disturbed | {"oracle": {"kind": "gp", "online": True}}}
    metrics = fly(fleet.resized(**size), duration=20, transient=6, variants=variants).metrics
    assert metrics.loc["calm", "max_error_steady"] < 0.1
    assert metrics.loc["learned", "rms_error_steady"] < metrics.loc["disturbed", "rms_error_steady"] / 4
    assert metrics.loc["learned", "gate_mean_steady"] > 0.95


def test_a_vendors_six_rotors_under_our_body(fly, tmp_path):
    results = fly(fleet.hexarotor(tmp_path))
    assert results.metrics.loc["main", "max_error_steady"] < 0.01
    assert results.traces["main"].filter(like="rotors.speed").iloc[-1].to_numpy() == pytest.approx([369] * 6, rel=0.05)


def test_a_wrench_with_units_to_convert_and_derived_velocity_and_rates(fly, tmp_path):
    assert fly(fleet.wrench_body(tmp_path)).metrics.loc["main", "max_error_steady"] < 0.01


def test_our_rotors_under_a_vendors_body(fly, tmp_path):
    body = fleet.wrench_body(tmp_path)
    torques = [
        {"from": f"rotors.torque[{i}]", "to": f"plant.tau_{axis}", "scale": sign}
        for i, axis, sign in zip((1, 2, 3), "xyz", (1, -1, -1), strict=True)
    ]
    airframe = fleet.benchmark(
        slaves=body["slaves"] | {"rotors": {"fmu": "Rotors"}},
        connections=["rotors.thrust -> plant.thrust", *torques],
        state={name: signal | {"frame": body["frame"]} for name, signal in body["state"].items()},
    )
    assert fly(airframe).metrics.loc["main", "max_error_steady"] < 0.01


def test_thrust_commands_and_a_python_slave_in_the_airframe(fly, write):
    write(
        "esc.py",
        """
        from pycosim import Port, Slave

        class Esc(Slave):
            inputs, outputs = [Port("thrust", 4, "N")], [Port("speed", 4, "rad/s")]

            def output(self, time, u, y):
                y["speed"] = (u["thrust"] / 1.2e-5) ** 0.5
        """,
    )
    airframe = fleet.benchmark(command={"kind": "thrust", "to": "esc.thrust"})
    airframe["slaves"]["esc"] = {"python": "esc:Esc"}
    airframe["connections"].append("esc.speed -> rotors.command")
    theirs, ours = (fly(a, duration=4).metrics.drop(columns="status") for a in (airframe, fleet.benchmark()))
    assert theirs.to_numpy() == pytest.approx(ours.to_numpy(), rel=1e-6)


def test_a_scenario_in_east_north_up(fly, tmp_path):
    reference = {"center": [1, 2, 3], "amplitude": [1, 0.5, 0.2], "frequency": [0.5, 1, 0.7], "yaw": 0.4}
    last = (
        fly(fleet.foreign(tmp_path), frame={"world": "ENU", "body": "FLU"}, reference=reference).traces["main"].iloc[-1]
    )

    def vector(name):
        return last.filter(like=f"{name}[").to_numpy()

    assert vector("reference.p") == pytest.approx([1 + np.sin(6), 2 + 0.5 * np.sin(12), 3 + 0.2 * np.sin(8.4)])
    assert vector("state.p") == pytest.approx([last[f"plant.pos_{axis}"] for axis in ("east", "north", "up")])
    assert vector("state.p") == pytest.approx(vector("reference.p"), abs=0.02)
    assert vector("state.omega") == pytest.approx(np.radians(vector("plant.gyro_mdps")) / 1000)
    euler = Rotation.from_quat(vector("state.q"), scalar_first=True).as_euler("ZYX", degrees=True)
    assert euler == pytest.approx([last[f"plant.{angle}"] for angle in ("yaw", "pitch", "roll")])
    assert last["reference.yaw"] == pytest.approx(0.4)
    assert np.radians(euler[0]) == pytest.approx(0.4, abs=0.01)


def test_rotorpys_hummingbird_in_wind(root, tmp_path):
    """The worked example of docs/airframes.md, in processes of its own, as the guide runs it."""
    folder = shutil.copytree(root / "examples" / "hummingbird", tmp_path / "hummingbird")
    for command in (
        "pythonfmu build -f hummingbird.py",
        "pycosim airframe check airframe.yaml",
        "pycosim run windy.yaml",
    ):
        done = subprocess.run([sys.executable, "-m", *command.split()], cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
    variants = json.loads((folder / "results" / "windy" / "summary.json").read_text())["variants"]
    fixed, learned = (variants[name]["metrics"] for name in ("fixed", "gp-aware"))
    assert learned["trans_scale"] == fixed["trans_scale"]
    assert learned["rms_error_steady"] < fixed["rms_error_steady"] / 2
