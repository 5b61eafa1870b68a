import numpy as np
import pytest
from scipy.signal import welch

import pycosim
from pycosim.cosim import System, simulate
from pycosim.flight.wind import FOOT, Dryden, Wind


def blown(wind, duration, rate, seed=0):
    return simulate(System({"wind": wind}, [], duration, rate, seed=seed))["wind.velocity"]


def test_turbulence_has_dryden_s_spectra():
    sigma, length, speed, rate = np.array([1.5, 1.0, 0.5]), np.array([20.0, 10.0, 5.0]), 10.0, 20
    samples = blown(Wind(np.array([speed, 0, 0]), [], Dryden(sigma, length, speed), None, 0), 10_000, rate) - [
        speed,
        0,
        0,
    ]
    hertz, measured = welch(samples, rate, nperseg=2000, axis=0, detrend=False)
    # Sampling folds what lies above half the rate back into the band.
    x = 2 * np.pi * np.abs(hertz[:, None, None] + rate * np.arange(-200, 201)) * (length / speed)[:, None]
    shapes = np.where(np.arange(3)[:, None] == 0, 2 / (1 + x**2), (1 + 3 * x**2) / (1 + x**2) ** 2).sum(axis=2)
    expected = 2 * np.pi * sigma**2 * length / (np.pi * speed) * shapes
    for band in np.split(np.arange(1, len(hertz) - 1), [8, 30, 100, 300]):
        assert (measured / expected)[band].mean(axis=0) == pytest.approx(1, abs=0.1)
    assert samples.std(axis=0) == pytest.approx(sigma, rel=0.03)
    assert np.abs(np.corrcoef(samples.T) - np.eye(3)).max() < 0.04


def test_turbulence_is_stationary_from_the_start_and_lies_along_the_mean_wind():
    dryden = Dryden(np.array([2.0, 1.0, 0.5]), np.full(3, 100.0), 5.0)
    starts = [blown(Wind(np.array([0, 5.0, 0]), [], dryden, None, 0), 0.002, 500, seed)[0] for seed in range(300)]
    assert np.std(starts, axis=0) == pytest.approx([1, 2, 0.5], rel=0.12)


def test_the_low_altitude_figures_become_isotropic_at_1000_ft():
    dryden = Dryden.at_low_altitude(10, 1000 * FOOT, 10)
    assert (dryden.sigma, dryden.length) == (pytest.approx([1] * 3), pytest.approx([1000 * FOOT] * 3))


def test_the_parts_add_up_in_the_scenario_s_frame_and_reach_the_plant_in_its_own(write):
    write("wind.csv", "time;x [km/h];y;z\n0;0;0;0\n2;7,2;0;0,5\n")
    scenario = """
        duration: 2
        airframe: hummingbird
        frame: {world: ENU, body: FLU}
        reference: {center: [0, 0, 1]}
        wind: {mean: [1, 2, 0], gusts: {at: 0.5, duration: 1, velocity: [0, 3, 0]}, table: wind.csv}
        record: [wind.velocity, body.wind]
    """
    trace = pycosim.run(write("s.yaml", scenario)).traces["main"].set_index("time")
    assert trace.loc[0.75].tolist() == pytest.approx([1.75, 3.5, 0.1875, 3.5, 1.75, -0.1875])
    assert trace.loc[2.0].tolist()[:3] == pytest.approx([3, 2, 0.5])


@pytest.mark.parametrize(
    ("wind", "expected"),
    [
        ("{speed: 2, direction: 0.5235987756}", [3**0.5, 1, 0]),
        ("{mean: [4, 3, 1], speed: 10}", [8, 6, 1]),
        ("{mean: [4, 3, 1], direction: -1.5707963268}", [0, -5, 1]),
        ("{mean: [4, 3, 0], speed: 0, direction: 1, turbulence: true}", [0, 0, 0]),
    ],
)
def test_speed_and_direction_replace_those_of_the_mean_in_the_scenario_s_frame(write, wind, expected):
    scenario = f"""
        duration: 0.1
        airframe: hummingbird
        frame: {{world: ENU, body: FLU}}
        reference: {{center: [0, 0, 1]}}
        wind: {wind}
        record: [wind.velocity]
    """
    trace = pycosim.run(write("s.yaml", scenario)).traces["main"].set_index("time")
    assert trace.iloc[-1].tolist() == pytest.approx(expected, abs=1e-9)


def test_a_mean_that_is_set_after_the_speed_gets_a_warning():
    assert not pycosim.load("realistic", {"wind.speed": 2}).warnings
    (warning,) = pycosim.load("realistic", {"wind.speed": 2, "wind.mean": [1, 0, 0]}).warnings
    assert "wind.mean: its speed has no effect" in warning


def test_training_flights_meet_other_turbulence_than_the_flight():
    dryden = Dryden.at_low_altitude(5, 6, 5)
    first, again, other = (blown(Wind(np.zeros(3), [], dryden, None, n), 1, 100) for n in (0, 0, 1))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"airframe": "benchmark"}, "benchmark.yaml feels no wind"),
        ({"wind.mean": [0, 0, 0]}, "wind.turbulence: its strength follows from the `mean` wind"),
        ({"wind.direction": 270}, "wind.direction: expected radians"),
        ({"wind.speed": -1}, "wind.speed: expected a number greater than or equal to 0"),
        ({"wind.mean": [0, 0, 1], "wind.direction": 1}, "wind.direction: there is no horizontal wind"),
        ({"wind.gusts": [{"at": 1, "duration": 1}]}, r"wind.gusts\[1\].velocity: this key is required"),
    ],
)
def test_bad_input(settings, message):
    with pytest.raises(pycosim.InputError, match=message):
        pycosim.load("realistic", settings)
