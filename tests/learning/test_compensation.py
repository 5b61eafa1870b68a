"""The observer on what a model leaves, and the look-ahead."""

import numpy as np
import pytest
from scipy.signal import butter, lfilter

import pycosim
from pycosim.cosim import Setup
from pycosim.flight.reference import Reference
from pycosim.flight.signals import REFERENCE_SIZE
from pycosim.learning.compensation import Additions
from pycosim.learning.conditioning import Conditioning, Gate
from pycosim.learning.features import Features
from pycosim.learning.linear import LinearOracle
from pycosim.learning.model import Model
from pycosim.learning.oracle import Oracle
from pycosim.learning.posterior import Posterior
from pycosim.learning.stored import StoredOracle, nominal_numbers
from tests.airframes import fleet
from tests.flight.bench import signals

DT, CUTOFF = 0.002, 10.0
TIMES = DT * np.arange(400)
PATH = Reference(np.zeros(4), [[0.5, 0.4, 0.3, 0], [2, 3, 1, 0], [0, 1, 2, 0]])


def linear_gp(slopes):
    """A GP whose force is `slopes` times its features, to within a few parts in a million."""
    z = np.random.default_rng(0).uniform(-2, 2, (60, slopes.shape[1]))
    sizes, shape = (np.zeros(6), np.full(6, 1e-5), np.full(6, 1e-5)), (6, z.shape[1])
    labels = np.hstack([z @ slopes.T, np.zeros((60, 3))])
    return Model(z, labels, *sizes, np.full(shape, 50.0), np.ones(shape), np.zeros(z.shape[1]))


def drag_oracle(kind, airframe, additions):
    """Its model is a force of −0.5 v."""
    if kind == "linear":
        return LinearOracle(-0.5 * np.eye(6, 16) * (np.arange(6) < 3)[:, None], airframe, 0.7, CUTOFF, additions)
    conditioning = Conditioning(Gate(1, 0.01), 0.7, CUTOFF)
    return Oracle(Posterior(linear_gp(-0.5 * np.eye(3))), Features(("v",)), {}, airframe, conditioning, additions)


def along_the_path(oracle, labels=None):
    u, y, estimates = signals(oracle.inputs), signals(oracle.outputs), []
    oracle.initialize(Setup("oracle", DT, 1, 0), u, y)
    for tick, reference in enumerate(PATH.sample(TIMES)):
        u["p"], u["v"], u["q"] = reference[:3], reference[3:6], [1, 0, 0, 0]
        if labels is not None:
            u["label_force"], u["label_moment"], u["label_valid"] = labels[tick, :3], labels[tick, 3:], tick >= 2
        if oracle.inputs[-1].name.endswith("_d"):
            u.array[-REFERENCE_SIZE:] = reference
        for _ in range(2):  # the master may ask twice
            oracle.output(TIMES[tick], u, y)
        estimates.append(y.array[:6].copy())
        oracle.step(TIMES[tick], DT, u, y)
    return np.array(estimates)


def low_passed(forces):
    pole, x = np.exp(-2 * np.pi * CUTOFF * DT), np.hstack([forces, 0 * forces])
    return lfilter([1 - pole], [1, -pole], x - x[0], axis=0) + x[0]


@pytest.mark.parametrize("look_ahead", [0, 0.05])
@pytest.mark.parametrize("kind", ["linear", "gp"])
def test_the_observer_filters_what_the_model_leaves_and_spares_the_look_ahead(airframe, kind, look_ahead):
    labels = 0.2 + 0.1 * np.random.default_rng(1).standard_normal((len(TIMES), 6))
    now, ahead = (low_passed(-0.5 * PATH.sample(TIMES + shift)[:, 3:6]) for shift in (0, look_ahead))
    left = np.vstack([np.zeros((2, 6)), labels[2:] - now[:-2]])  # a label is two ticks old
    expected = np.hstack([ahead[:, :2], now[:, 2:]]) + lfilter(*butter(2, 4, fs=1 / DT), left, axis=0)
    oracle = drag_oracle(kind, airframe, Additions(4.0, 0.0, look_ahead))
    assert along_the_path(oracle, labels) == pytest.approx(expected, abs=5e-5)


def test_the_look_ahead_moves_the_position_and_the_clock(airframe):
    slopes = np.array([[1.0, 0, 0, 0.5, 0], [0, 2, 1, 0, 0.5], [1, 1, 1, 1, 1]])
    conditioning, features = Conditioning(Gate(1, 0.01), 0.7, CUTOFF), Features(("p",), (5.0,))
    oracle = Oracle(Posterior(linear_gp(slopes)), features, {}, airframe, conditioning, Additions(look_ahead=0.1))
    now, ahead = (
        low_passed(np.column_stack([PATH.sample(t)[:, :3], np.sin(5 * t), np.cos(5 * t)]) @ slopes.T)
        for t in (TIMES, TIMES + 0.1)
    )
    assert along_the_path(oracle) == pytest.approx(np.hstack([ahead[:, :2], now[:, 2:]]), abs=5e-5)


@pytest.mark.parametrize("kind", ["linear", "gp"])
def test_the_sum_is_clipped(airframe, kind):
    estimates = along_the_path(drag_oracle(kind, airframe, Additions(4.0)), np.full((len(TIMES), 6), 100.0))
    assert np.linalg.norm(estimates[:, :3], axis=1).max() == pytest.approx(0.7 * airframe.weight)


def test_in_flight_it_mends_a_wrong_model_and_with_the_gate_shut_it_is_indi(tmp_path, airframe):
    StoredOracle(linear_gp(-0.5 * np.eye(3)), Features(("v",)), nominal_numbers(airframe)).save(tmp_path / "gp.npz")
    push, gp = [0.6, -0.3, 0.9], {"model": "gp.npz", "observer": True}
    scenario = {
        "duration": 8,
        "airframe": "benchmark",
        "parameters": {"body": {"dist_scale": 1, "dist_force": push, "dist_heave": 0, "dist_yaw": 0}},
        "reference": {"center": [0, 0, -1], "amplitude": [0.5, 0, 0], "frequency": [1, 0, 0]},
        "variants": {
            "indi": {"oracle": {"kind": "indi", "cutoff": 4}},
            "shut": {"oracle": gp | {"gate": {"threshold": 1e-12, "width": 1e-12}}},
            "open": {"oracle": gp},
            "online": {
                "oracle": gp | {"online": {"memory": 0.5}, "look_ahead": 1e-3, "training": {"noise": {"force": 0}}}
            },
        },
    }
    traces = pycosim.run(fleet.save(tmp_path, scenario)).traces
    forces = {name: trace.filter(like="oracle.force").to_numpy() for name, trace in traces.items()}
    assert forces["shut"] == pytest.approx(forces["indi"], abs=1e-9)
    for name in ("open", "online"):
        true = push - 0.08 * traces[name].filter(like="body.v").to_numpy()
        assert traces[name]["oracle.gate"].min() > 0.99
        assert forces[name][3000:] == pytest.approx(true[3000:], abs=0.02)  # its lag of 60 ms leaves 0.013 N


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"wind": {"speed": 2, "direction": 1}}, None),
        ({"oracle.observer": False, "oracle.look_ahead": 0}, None),
        ({"oracle.observer": True}, "an observer"),
        ({"oracle.look_ahead": 0.05}, "a look-ahead"),
        ({"oracle.training.fleet.random": {"wind.speed": {"uniform": [0, 1]}}}, "training over a fleet"),
        ({"wind.field.jets": {"center": [0, 0, 0], "velocity": [1, 0, 0], "width": 1}}, "depends on the position"),
    ],
)
def test_what_a_certificate_covers(settings, reason):
    bare = {"sensors": False, "wind.turbulence": False, "certificate": True}
    refusal = pycosim.load("realistic", bare | settings).variants["gp"].refusal
    assert reason in refusal if reason else refusal is None


def test_an_observer_is_slower_than_half_the_rate():
    with pytest.raises(pycosim.InputError, match=r"oracle\.observer\.cutoff: expected less than half"):
        pycosim.load("jets", {"oracle.observer.cutoff": 250})


def test_the_clipped_fraction_counts_the_clip_of_the_sum():
    short = {"duration": 2, "oracle.training.flights": [{"duration": 1}], "oracle.clip": 0.12}
    results = pycosim.run(pycosim.load("realistic", short), only="linear-observer")
    trace, airframe = results.traces["linear-observer"][1:], pycosim.load("realistic").variants["plain"].plant.airframe
    force = np.linalg.norm(trace.filter(like="oracle.force"), axis=1) / airframe.weight
    moment = np.abs(trace.filter(like="oracle.moment").to_numpy()) / airframe.torque_authority
    at_a_limit = np.isclose(np.column_stack([force, moment]), 0.12, rtol=1e-6, atol=0).any(axis=1).mean()
    assert 0 < at_a_limit < 1
    assert results.metrics["clipped_fraction"].item() == pytest.approx(at_a_limit)
