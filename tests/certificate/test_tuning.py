from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pycosim.certificate.in_flight import CertifiedScheduler
from pycosim.cosim import Setup
from pycosim.flight.aggressiveness import aggressiveness, sensitivity
from pycosim.flight.controller import Controller
from pycosim.flight.gains import Gains
from pycosim.methods.sweep import grid, sweep
from tests.flight.bench import signals

GAINS = Gains(*np.array([[4.5, 4.5, 9.43], [4, 4, 4.54], [8.12, 8.12, 2], [0.7, 0.7, 0.5]]))


def test_in_flight_the_scheduler_raises_gains_when_it_must_and_keeps_them_when_nothing_holds(airframe):
    least = iter([1.4, 9.0, 0.8])  # the lowest scale that has a certificate, at each update

    def resumed(*_):
        limit = next(least)
        return SimpleNamespace(certify=lambda scales, hasty: SimpleNamespace(holds=scales[0] >= limit, scales=scales))

    certifier, adopted = SimpleNamespace(controller=SimpleNamespace(airframe=airframe), resumed=resumed), []
    oracle = SimpleNamespace(
        proposal=lambda time: SimpleNamespace(posterior=None), adopt=lambda _, t: adopted.append(t)
    )
    candidates = [(scale, 1.0) for scale in grid(0.5, 2, 0.1)]
    slave = CertifiedScheduler(SimpleNamespace(scales=(1.0, 1.0)), certifier, candidates, oracle, (1.8, 1.0), dwell=2)
    u, y, scales = signals(slave.inputs), signals(slave.outputs), []
    slave.initialize(Setup("scheduler", 0.01, 10.0, 0), u, y)
    for tick in range(1000):
        slave.output(tick / 100, u, y)
        slave.step(tick / 100, 0.01, u, y)
        scales.append(y["trans_scale"])
    assert [scales[tick] for tick in (200, 300, 599, 999)] == [1.0, 1.4, 1.4, 0.8]
    assert np.abs(np.diff(scales)).max() < 0.02
    assert adopted == [2, 6]


def test_the_grid_has_round_numbers_and_both_ends():
    assert grid(1.0, 2.5, 0.1) == [k / 10 for k in range(10, 26)]
    assert grid(1.0, 1.25, 0.1) == [1.0, 1.1, 1.2, 1.25]
    assert grid(2.0, 2.0, 0.1) == [2.0]


def test_the_sweep_stops_at_the_smallest_feasible_gain():
    result = sweep({1: None, 2: 0.3, 3: 0.1, 4: 0.01}.get, [1, 2, 3, 4], 0.1)
    assert (result.pick, result.feasible, list(result.errors)) == (3, True, [1, 2, 3])


def test_with_no_feasible_gain_it_reports_the_best_which_need_not_be_the_highest():
    result = sweep({1: 0.5, 2: 0.2, 3: 0.4, 4: None}.get, [1, 2, 3, 4], 0.1)
    assert (result.pick, result.feasible) == (2, False)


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
