import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import pycosim
from pycosim.flight.allocation import Allocator
from pycosim.flight.controller import Controller
from pycosim.flight.gains import derive_gains
from pycosim.flight.reference import Reference
from pycosim.methods.commands import COMMANDS
from tests.flight.bench import evaluate

SHAPE = np.array([[0, 0, -1], [1, 0.7, 0.3], [1.5, 2.5, 2], [0.1, 0.2, 0.3]])


def reference_at(time):
    values = evaluate(Reference([*SHAPE[0], 0], [np.pad(SHAPE[1:], ((0, 0), (0, 1)))]), time=time)
    return values | {
        "yaw": np.sin(2 * time),
        "yaw_rate": 2 * np.cos(2 * time),
        "yaw_acceleration": -4 * np.sin(2 * time),
    }


def test_the_references_derivatives_agree_with_differences():
    before, now, after = (reference_at(1 + dt) for dt in (-1e-5, 0, 1e-5))
    for name, derivative in (("p", "v"), ("v", "a"), ("a", "jerk"), ("jerk", "snap")):
        assert (after[name] - before[name]) / 2e-5 == pytest.approx(now[derivative], rel=1e-7)


def test_on_the_reference_the_feedforward_is_the_inverse_dynamics(airframe):
    """The attitude that flies the path exactly is differentiated numerically, for the torque that it takes."""

    def attitude(t):
        r = reference_at(t)
        z = np.array([0, 0, 9.81]) - r["a"]
        y = np.cross(z, [np.cos(r["yaw"]), np.sin(r["yaw"]), 0])
        return Rotation.from_matrix(np.column_stack([a / np.linalg.norm(a) for a in (np.cross(y, z), y, z)]))

    def omega(t, h=1e-4):
        return (attitude(t - h).inv() * attitude(t + h)).as_rotvec() / (2 * h)

    r, J = reference_at(0.8), airframe.inertia
    state = {"p": r["p"], "v": r["v"], "q": attitude(0.8).as_quat(scalar_first=True), "omega": omega(0.8)}
    controller = Controller(airframe, derive_gains(airframe, 500), rate_feedforward=True, limit_demand=True)
    wrench = evaluate(controller, **state, **{f"{name}_d": value for name, value in r.items()})
    alpha = (omega(0.8 + 1e-4) - omega(0.8 - 1e-4)) / 2e-4
    assert wrench["thrust"] == pytest.approx(np.linalg.norm([0, 0, 9.81] - r["a"]))
    assert wrench["torque"] == pytest.approx(J @ alpha + np.cross(omega(0.8), J @ omega(0.8)), abs=1e-6)


def test_feedforward_is_on_by_default_and_tracks_a_fast_path_better(write):
    path = write(
        "fast.yaml",
        """
        duration: 8
        airframe: benchmark
        reference: {center: [0, 0, -1], amplitude: [1, 0.5, 0], frequency: [1.2, 2.4, 0]}
        variants: {default: {}, without: {controller: {rate_feedforward: false}}}""",
    )
    errors = pycosim.run(path).metrics["rms_error_steady"]
    assert errors["default"] < errors["without"] / 3


def test_a_known_disturbance_is_cancelled_by_leaning(airframe):
    force, moment = np.array([1.0, -2.0, 0.5]), np.array([0.01, 0.02, -0.03])
    z = force + np.array([0, 0, 9.81])
    y = np.cross(z, [1, 0, 0])
    leaning = Rotation.from_matrix(np.column_stack([a / np.linalg.norm(a) for a in (np.cross(y, z), y, z)]))
    controller = Controller(airframe, derive_gains(airframe, 500), True, True)
    wrench = evaluate(controller, q=leaning.as_quat(scalar_first=True), force=force, moment=moment)
    assert -wrench["thrust"] * leaning.apply([0, 0, 1]) + z == pytest.approx(0, abs=1e-12)
    assert wrench["torque"] == pytest.approx(-moment)


@pytest.mark.parametrize(
    "start", [{"body.p_start": [25, -10, -30]}, {"body.p_start": [0, 0, 20]}, {"body.q_start": [0, 0, 0, 1]}]
)
def test_limiting_the_demand_recovers_from_a_start_far_off_or_facing_backwards(write, start):
    path = write("far.yaml", "{duration: 15, airframe: benchmark, reference: {center: [0, 0, -1]}}")
    results = pycosim.run(pycosim.load(path, {"parameters": start}))
    assert results.metrics.loc["main", "final_error"] < 1e-3
    assert results.traces["main"]["state.q[1]"].iloc[-1] == pytest.approx(1)


class TestAllocation:
    def allocate(self, airframe, kind, thrust, torque, body="FRD"):
        command = COMMANDS.read({"kind": kind, "to": "u"} | ({"range": [1000, 2000]} if kind == "throttle" else {}))
        allocator = Allocator(airframe, command.ports(airframe), command.matrix(airframe, body))
        out = evaluate(allocator, thrust=thrust, torque=torque)
        return np.array([out[f"command[{i}]"] for i in range(1, 5)]), out["saturated"]

    def test_each_kind_of_command(self, airframe):
        thrusts = 2.5 + 0.2 / (4 * 0.25 / np.sqrt(2)) * np.array([-1, 1, 1, -1])  # rolling right lifts the left side
        speeds = np.sqrt(thrusts / 1.2e-5)
        for kind, expected in (("thrust", thrusts), ("speed", speeds), ("throttle", 1000 + speeds)):
            command, saturated = self.allocate(airframe, kind, 10, [0.2, 0, 0])
            assert command == pytest.approx(expected)
            assert not saturated
        assert self.allocate(airframe, "wrench", 10, [0.1, 0.2, 0.3], "FLU")[0] == pytest.approx([10, 0.1, -0.2, -0.3])

    def test_yaw_takes_all_the_room_that_is_left(self, airframe):
        command, saturated = self.allocate(airframe, "speed", 24, [0, 0, 2])
        assert list(command) == pytest.approx([1000, 1000, 0, 0], abs=1e-3)  # the root of a rounding error
        assert saturated
