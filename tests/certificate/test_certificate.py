"""The parts of the certificate against closed forms, SciPy and the co-simulation."""

from dataclasses import replace
from itertools import accumulate

import numpy as np
import pytest
from scipy.integrate import simpson
from scipy.linalg import expm

import pycosim
from pycosim.certificate import zonotope
from pycosim.certificate.closed_loop import ClosedLoop, Drive
from pycosim.certificate.paper import hover_dynamics, paper_tests
from pycosim.certificate.zonotope import Zonotope
from pycosim.flight.controller import Controller
from tests.flight.bench import GAINS


def at_hover(airframe, scale, ticks):
    loop = ClosedLoop(Controller(airframe, GAINS, False, False), (scale, 1.0), 0.002, 1.0)
    drive = Drive(np.zeros((ticks + 1, 18)), np.zeros((ticks + 1, 6)), np.zeros((ticks + 1, 6)))
    path, _ = loop.path(np.array([0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, *airframe.hover_speeds, *np.zeros(6)]), drive)
    nudges = 1e-6 * np.eye(loop.size + 12)
    ends, _ = loop.deviate(
        path, 0, drive, nudges[:, : loop.size], np.repeat(nudges[:, None, loop.size :], ticks, axis=1)
    )
    return np.split(ends.T / 1e-6, [loop.size], axis=1)


def test_the_modelled_loop_is_the_one_that_the_master_flies(airframe):
    trace = (
        pycosim.run(pycosim.load("base", {"duration": 4, "parameters.body.dist_scale": 0}))
        .outcomes["main"]
        .recording.trace
    )
    reference = trace.values[:, [i for i, name in enumerate(trace.names) if name.startswith("reference.")]]
    states = np.hstack([trace[name] for name in ("state.p", "state.v", "state.q", "state.omega", "rotors.speed")])
    loop = ClosedLoop(Controller(airframe, GAINS, False, False), (1.0, 1.0), 0.002, 1.0)
    drive = Drive(np.ascontiguousarray(reference), *np.zeros((2, len(states), 6)))
    path, _ = loop.path(np.array([*states[0], *np.zeros(6)]), drive)
    assert path[:, :6] == pytest.approx(states[:, :6], abs=1e-4)


@pytest.mark.parametrize("most", [24_000, 100])
@pytest.mark.parametrize(("scale", "gain"), [(0.5, 0.507), (1.0, 0.222), (1.8, 0.124)])
def test_the_zonotope_gives_the_peak_to_peak_gain(airframe, monkeypatch, scale, gain, most):
    """From lateral force to position, in m/N. Boxing old generators may only enlarge it."""
    monkeypatch.setattr(zonotope, "MAX_GENERATORS", most * 3)
    (A, B), reach = at_hover(airframe, scale, 25), Zonotope(22, 1)
    for _ in range(400):
        reach.transform(A)
        reach.add(B[:, :1].T, 0)
    assert gain * 0.99 <= reach.extents()[0] <= gain * (1.01 if most > 400 else 1.1)
    assert reach.vertices(np.eye(22)[:1])[0, 0] == pytest.approx(reach.extents_by_source()[0, 0])


def test_the_papers_linear_model_is_the_control_laws(airframe):
    A, _ = at_hover(replace(airframe, lag=0.0), 1.0, 500)
    assert A[:12, :12] == pytest.approx(expm(hover_dynamics(airframe, GAINS)), abs=5e-3)


def test_the_papers_constants_against_the_loops_own_response(airframe):
    """P is the integral of ΦᵀΦ over time, and the worst error under a bounded push is at least any constant push's."""
    rho, dt, A = np.array([1e-4, 1e-4, 1e-4, 1e-6, 1e-6, 1e-6]), 0.0005, hover_dynamics(airframe, GAINS)
    tests = paper_tests(airframe, GAINS, GAINS, rho, 0.1)
    responses = np.array(list(accumulate([expm(A * dt)] * 30_000, np.matmul, initial=np.eye(12))))
    least, most = np.linalg.eigvalsh(simpson(responses.mT @ responses, dx=dt, axis=0))[[0, -1]]
    assert (tests["lambda_min"], tests["lambda_max"], tests["c2"]) == pytest.approx((least, most, 2 * most), rel=1e-4)
    promised = tests["gamma1"] * np.exp(-tests["gamma2"] * dt * np.arange(len(responses)))
    assert np.all(np.linalg.norm(responses, 2, axis=(1, 2)) <= promised)

    push = np.concatenate([np.zeros(3), rho[:3], np.zeros(3), rho[3:] / [0.02, 0.02, 0.04]])
    worst = np.linalg.norm(simpson(np.abs(responses) @ push, dx=dt, axis=0))
    assert np.linalg.norm(np.linalg.solve(A, push)) < worst < tests["proposition_1"]["ultimate_bound"]
    assert tests["proposition_1"]["rho_rotational"] == pytest.approx(np.linalg.norm([50, 50, 25]) * 1e-6)

    admissible = 0.1 / (4 * most) / np.sqrt(most / least)
    assert tests["theorem_1"]["admissible_as_printed"] == pytest.approx(0.1 / (4 * most), rel=1e-4)
    for share in (0.99, 1.01):
        force = np.array([share * admissible, 0, 0, 0, 0, 0])
        assert paper_tests(airframe, GAINS, GAINS, force, 0.1)["theorem_1"]["holds"] == (share < 1)


def test_the_papers_tests_say_when_the_loop_is_unstable(airframe):
    gains = replace(GAINS, attitude=GAINS.attitude / 100)
    assert paper_tests(airframe, gains, GAINS, np.zeros(6), 0.1) == {"stable": False}
