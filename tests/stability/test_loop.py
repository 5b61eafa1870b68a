"""Margins from pulse responses, against python-control on loops that it also simulates."""

import math

import control
import numpy as np
import pytest

from pycosim.stability.pulses import PulseResponses, pulse

STEP = 0.002
s = control.tf("s")


def responses(loop, seconds=5):
    sampled = control.c2d(control.ss(loop), STEP)
    given = np.zeros(round(seconds / STEP))
    given[: len(pulse(STEP))] = pulse(STEP)
    command = -control.forced_response(control.feedback(sampled), U=given).outputs
    return sampled, PulseResponses(STEP, command[:, None, None], command[:, None], command[:, None, None])


@pytest.mark.parametrize(
    "loop",
    [
        pytest.param((5 * s + 9) / s**2 / (0.02 * s + 1), id="two integrators"),
        pytest.param((12 * s**2 + 40 * s + 90) / s**3 / (0.02 * s + 1), id="conditionally stable"),
        pytest.param((0.6 * s + 0.1) / s**2 / (0.05 * s + 1), id="slower than the record"),
        pytest.param((2.15 * s + 100) / s**2 / (0.02 * s + 1), id="ringing for minutes"),
        pytest.param((20 * s + 60) / (s**2 - 2 * s + 9) / (0.01 * s + 1), id="unstable plant"),
    ],
)
def test_margins_agree_with_python_control(loop):
    sampled, found = responses(loop)
    assert found.growth is None
    omega = np.geomspace(0.2, 1500, 600)
    gains, phases, _, _, crossovers, _ = control.stability_margins(control.frd(sampled, omega, smooth=True), True)
    decibels, margins = 20 * np.log10(gains), found.loops()[0].margins
    up = decibels[(decibels > 0) & (decibels < 60)].min(initial=math.inf)
    assert margins.gain_up_db == pytest.approx(up, abs=0.1)
    assert margins.gain_down_db == pytest.approx((-decibels[decibels < 0]).min(initial=math.inf), abs=0.1)
    least = np.abs(phases).argmin()
    assert margins.phase_deg == pytest.approx(abs(phases[least]), abs=0.1)
    assert margins.crossover_hz == pytest.approx(crossovers[least] / math.tau, rel=0.005)
    assert margins.delay_s == pytest.approx((np.radians(phases % 360) / crossovers).min(), rel=0.01, abs=2e-5)


@pytest.mark.parametrize("loop", [(2.05 * s + 100) / s**2 / (0.02 * s + 1), (3 * s - 0.6) / s**2])
def test_a_slow_growth_is_the_closed_loop_s_pole(loop):
    sampled, found = responses(loop)
    pole = max(np.log(control.feedback(sampled).poles().astype(complex)) / STEP, key=np.real)
    assert 0 < pole.real < 0.2
    assert found.growth[:2] == pytest.approx((pole.real, abs(pole.imag) / math.tau), abs=1e-3)
