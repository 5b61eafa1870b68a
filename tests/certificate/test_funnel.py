"""The funnel at hover, where height and heading are two second-order loops whose worst cases have closed forms."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from pycosim.certificate.closed_loop import ClosedLoop
from pycosim.certificate.funnel import SOURCES, centre_line, funnel
from pycosim.flight.controller import Controller
from tests.flight.bench import GAINS

DT, TICKS = 0.001, 12_000
HEIGHT, HEADING = 2, 8  # their places in a deviation


@pytest.fixture
def stretches(airframe):
    def stretches(damping, error=0.0, start=0.0, unapplied=0.0):
        """Both loops have a natural frequency of 2 rad/s. The GP predicts `unapplied`, and its gate is shut."""
        gains = replace(
            GAINS,
            position=np.array([4.5, 4.5, 4.0]),
            velocity=np.array([4, 4, 4 * damping]),
            attitude=np.array([8.12, 8.12, 0.04 * 4]),
            rate=np.array([0.7, 0.7, 0.04 * 4 * damping]),
        )
        loop = ClosedLoop(Controller(replace(airframe, lag=0.0), gains, False, False), (1.0, 1.0), DT, 1.0)
        answer = np.array([[0, 0, unapplied, 0, 0, 0], np.zeros(6) + error, np.zeros(6)], dtype=float)
        oracle = SimpleNamespace(assess=lambda times, _: np.repeat(answer[:, None], len(times), axis=1))
        hover = np.array([0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, *airframe.hover_speeds, *np.zeros(6)])
        line = centre_line(loop, oracle, hover, np.zeros((TICKS + 1, 18)), DT, False)
        return list(funnel(loop, oracle, line, start * np.eye(loop.size)[HEIGHT], lambda sigma: 2 * sigma))

    return stretches


def decay(time):
    """Of a critically damped loop, from a unit offset."""
    return (1 + 2 * time) * np.exp(-2 * time)


def test_a_critically_damped_loop_is_worst_under_a_constant_force(stretches):
    found = stretches(1.0, error=[0, 0, 0.1, 0, 0, 0])
    ends = np.array([stretch.last * DT for stretch in found])
    exact = 0.2 / 4 * (1 - decay(ends))
    heights, errors = np.array([(stretch.extents[HEIGHT], stretch.error) for stretch in found]).T
    assert np.all((exact <= heights) & (heights <= errors) & (errors <= exact + 0.008))
    by_source = dict(zip(SOURCES, found[-1].zonotope.extents_by_source()[:, HEIGHT], strict=True))
    assert by_source["force_error"] == pytest.approx(exact[-1], rel=1e-3)  # the rest is the sampled remainder
    assert (by_source["start"], by_source["moment_error"], by_source["oracle_lag"]) == (0, 0, 0)
    assert found[-1].rho == pytest.approx([0, 0, 0.2, 0, 0, 0])


@pytest.mark.parametrize(
    ("output", "place", "stiffness", "source"), [(2, HEIGHT, 4.0, "force_error"), (5, HEADING, 0.16, "moment_error")]
)
def test_an_underdamped_loop_reaches_its_peak_to_peak_gain(stretches, output, place, stiffness, source):
    """That is coth(πζ / 2√(1 − ζ²)) times the static gain: here 2.2 times what a constant disturbance would give."""
    last = stretches(0.3, error=0.001 * np.eye(6)[output])[-1]
    exact = 0.002 / stiffness / np.tanh(np.pi * 0.3 / (2 * np.sqrt(1 - 0.3**2)))
    assert 0.995 * exact <= last.extents[place] <= 1.06 * exact
    assert last.zonotope.extents_by_source()[SOURCES.index(source), place] == pytest.approx(exact, rel=0.01)


def test_the_set_of_starts_decays_and_a_force_that_the_gate_holds_back_stays(stretches):
    for stretch in stretches(1.0, start=0.05, unapplied=0.4):
        first, last = stretch.first * DT, stretch.last * DT
        assert stretch.extents[HEIGHT] == pytest.approx(0.05 * decay(first), abs=1e-4)
        worst = max(0.05 * decay(time) + 0.4 / 4 * (1 - decay(time)) for time in (first, last))
        assert worst - 1e-4 <= stretch.error <= worst + 0.004
