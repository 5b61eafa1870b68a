import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import pycosim
from pycosim.flight.aggressiveness import aggressiveness, sensitivity
from pycosim.flight.controller import Controller
from tests.flight.bench import GAINS, signals


@pytest.mark.parametrize("scale", [0.5, 1.0, 1.8])
def test_aggressiveness_is_the_induced_norm_of_the_feedback_matrix(scale):
    attitudes = Rotation.random(20, np.random.default_rng(0))
    values = aggressiveness(GAINS, np.full(20, scale), np.ones(20), attitudes.as_quat(scalar_first=True))
    for value, R in zip(values, attitudes.as_matrix(), strict=True):
        h_fb = np.block([[R[:, 2], R[:, 2], np.zeros(6)], [np.zeros((3, 6)), -np.eye(3), -np.eye(3)]])
        assert value == pytest.approx(np.linalg.norm(h_fb @ np.diag(GAINS.scaled(scale).diagonal), 2))


def test_sensitivity_at_hover_has_the_way_through_the_desired_attitude(airframe):
    controller = Controller(airframe, GAINS, rate_feedforward=False, limit_demand=False)
    u = signals(controller.inputs)
    u["q"], u["trans_scale"] = [1, 0, 0, 0], 1.5
    lean = np.diag(GAINS.attitude) @ np.array([[0, -1, 0], [1, 0, 0], [0, 0, 0]]) / 9.81  # torque for a force error
    through_force = np.vstack([[0, 0, 1], lean])
    rotational = np.vstack([np.zeros(6), -np.hstack([np.diag(GAINS.attitude), np.diag(GAINS.rate)])])
    jacobian = np.hstack([through_force * 1.5 * GAINS.position, through_force * 1.5 * GAINS.velocity, rotational])
    expected = np.linalg.norm(np.linalg.solve(airframe.mixer, jacobian), 2)
    assert sensitivity(controller, u.array[None]) == pytest.approx([expected], rel=1e-7)


def test_sensitivity_has_no_spike_where_the_turn_changes_direction(write):
    path = write("s.yaml", "{duration: 2, transient: 1, airframe: hummingbird, reference: {center: [0, 0, -1]}}")
    south, nearly, other_way = (
        pycosim.run(pycosim.load(path, {"reference.yaw": yaw})).metrics.loc["main", "sensitivity"]
        for yaw in (np.pi, 3.14, -np.pi)
    )
    assert [south, other_way] == pytest.approx([nearly, nearly], rel=0.01)
