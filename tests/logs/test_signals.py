"""A signal's true sampling rate, and signals that contradict each other."""

import numpy as np
import pytest

from pycosim import InputError
from pycosim.logs.flight_log import Stream
from pycosim.logs.resampling import true_interval
from tests.logs.synthetic import MAP, fly, without

FLIGHT = fly()
TIME = np.arange(1000) / 100
NOISY = 500 + np.random.default_rng(0).normal(0, 5, (1000, 4))
WITH_RATE = MAP + "  rate: w\nfeatures: {state: [v_body, omega]}\n"


@pytest.mark.parametrize("every", [2, 5, 10])
def test_a_held_or_interpolated_signal(every):
    held = np.repeat(NOISY[::every], every, axis=0)
    interpolated = Stream(TIME[::every] + 0.003 * (every > 2), NOISY[::every]).at(TIME).round(3)
    for values in (held, interpolated):
        assert true_interval(Stream(TIME, values)) == pytest.approx(every / 100)


def test_signals_that_were_not_resampled():
    smooth = 500 + 40 * np.sin(TIME[:, None] * [1, 2, 3, 5])
    for values in (NOISY, NOISY.round(), smooth, smooth.round(), 0 * NOISY, np.repeat(NOISY[:20], 50, axis=0)):
        assert true_interval(Stream(TIME, values)) == pytest.approx(0.01)


def test_a_gyro_is_checked_against_the_attitude(labels):
    assert labels(FLIGHT.table(w=FLIGHT.rate + 0.02), WITH_RATE).warnings == []
    (warning,) = labels(FLIGHT.table(w=FLIGHT.rate * [1, -1, -1]), WITH_RATE).warnings
    assert "the rate and the change of attitude differ" in warning
    with pytest.raises(InputError, match="`unit: deg/s`"):
        labels(FLIGHT.table(w=np.degrees(FLIGHT.rate)), WITH_RATE)


@pytest.mark.parametrize(
    ("changed", "config", "remedy"),
    [
        (lambda x: {"p": x.p / 0.3048, "v": x.v / 0.3048}, without("specific_force"), "`unit: ft`"),
        (lambda x: {"v": x.R.inv().apply(x.v)}, without("specific_force", "position"), "`axes: body`"),
        (lambda x: {"p": x.p * [1, 1, -1], "v": x.v * [1, 1, -1]}, MAP, "`scale: [1, 1, -1]`"),
    ],
)
def test_a_motion_that_is_read_wrongly(labels, changed, config, remedy):
    assert remedy in " ".join(labels(FLIGHT.table(**changed(FLIGHT)), config).warnings)


def test_degrees_that_are_taken_for_radians(labels):
    with pytest.raises(InputError, match="`unit: deg`"):
        labels(FLIGHT.table(q=FLIGHT.R.as_euler("xyz", degrees=True)), MAP.replace("wxyz", "euler-zyx"))
