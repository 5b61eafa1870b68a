"""Saturation: yaw gives way first."""

import numpy as np
import pytest
from scipy.optimize import brentq

import pycosim
from pycosim.flight.airframe import Airframe
from pycosim.flight.allocation import allocate

COEFFICIENT, LOW, HIGH = 1e-5, 0.1, 6.4


def uneven(rotors, random):
    angles = 2 * np.pi * (np.arange(rotors) + random.uniform(0.3, 0.7, rotors)) / rotors
    positions = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]) * random.uniform(0.2, 0.3, (rotors, 1))
    return Airframe(1.0, np.eye(3), 9.81, positions, (-1.0) ** np.arange(rotors), COEFFICIENT, 2e-7, (100, 800), 0.02)


def allocated(airframe, wrench):
    n = airframe.rotor_count
    y = np.empty(2 * n + 1)
    allocate(wrench, y, airframe.unmixer, np.eye(n, 2 * n + 1, k=n), COEFFICIENT, LOW, HIGH, np.zeros((0, 2)))
    return y[n:-1], y[-1]


@pytest.mark.parametrize("rotors", [4, 6, 8])
def test_thrust_roll_and_pitch_come_before_yaw(rotors):
    random, seen = np.random.default_rng(rotors), set()
    for _ in range(300):
        airframe = uneven(rotors, random)
        wrench = rotors * np.array([random.uniform(1, 6), *random.normal(0, [0.15, 0.15, 0.04])])

        def room(share, airframe=airframe, wrench=wrench):
            thrusts = np.linalg.lstsq(airframe.mixer, wrench * [1, 1, 1, share])[0]
            return min(thrusts.min() - LOW, HIGH - thrusts.max())

        thrusts, saturated = allocated(airframe, wrench)
        assert np.all((thrusts >= LOW) & (thrusts <= HIGH))
        assert saturated == (room(1) < 0)
        if room(1) > 0 or room(0) > 0:
            share = 1 if room(1) > 0 else brentq(room, 0, 1)
            assert airframe.mixer @ thrusts == pytest.approx(wrench * [1, 1, 1, share], abs=1e-9)
        seen.add((room(0) > 0, room(1) > 0))
    assert seen >= {(True, True), (True, False), (False, False)}


def test_the_thrusts_do_not_jump_as_the_demand_grows():
    random = np.random.default_rng(0)
    airframe = uneven(6, random)
    for direction in random.normal(0, [10, 3, 3, 1], (10, 4)):
        thrusts = [allocated(airframe, [18, 0, 0, 0] + x * direction)[0] for x in np.linspace(0, 2, 2001)]
        assert np.abs(np.diff(thrusts, axis=0)).max() < 0.1


def test_a_demand_that_is_not_a_number_stays_so():
    thrusts, _ = allocated(uneven(4, np.random.default_rng(0)), np.array([10, 0, 0, np.nan]))
    assert np.isnan(thrusts).all()


@pytest.mark.parametrize(("airframe", "frequency"), [("hexarotor", 3), ("hummingbird", 8)])
def test_too_much_yaw_does_not_cost_the_height(write, airframe, frequency):
    reference = f"{{kind: hover, center: [0, 0, -1], yaw: {{amplitude: 0.8, frequency: {frequency}}}}}"
    path = write("yaw.yaml", f"{{duration: 10, airframe: {airframe}, reference: {reference}}}")
    metrics = pycosim.run(path).metrics.loc["main"]
    assert metrics["saturated_fraction"] > 0.3
    assert metrics["peak_error"] < 0.03
