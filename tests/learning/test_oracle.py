import numpy as np
import pytest

import pycosim
from pycosim.assembly.flight import build_flight
from pycosim.cosim import Setup, simulate
from pycosim.learning.conditioning import Conditioning, Gate
from pycosim.learning.features import Features
from pycosim.learning.model import Model
from pycosim.learning.oracle import Oracle
from pycosim.learning.posterior import Posterior
from tests.acceptance.monolith import true_disturbance
from tests.flight.bench import evaluate, signals


def test_labels_from_measurable_signals_are_the_true_disturbance():
    variant = pycosim.load("severe", {"duration": 6}).variants["gp-aware"]
    trace = simulate(build_flight(variant.training_flights[1], training_for=variant).system)
    valid = trace["labels.valid"] == 1
    assert trace.time[valid][0] < 0.2
    samples = zip(*(trace[f"labels.{name}"][valid] for name in ("time", "v", "omega")), strict=True)
    force, moment = np.array([true_disturbance(*sample, scale=3) for sample in samples]).swapaxes(0, 1)
    assert np.abs(trace["labels.force"][valid] - force).max() < 2e-3
    assert np.abs(trace["labels.moment"][valid] - moment).max() < 3e-4


def test_nothing_but_the_state_reader_is_connected_to_the_plant():
    system = build_flight(pycosim.load("online").variants["gp-online"]).system
    from_body = {c.target.partition(".")[0] for c in system.connections if c.source.startswith("body.")}
    assert from_body == {"state"}
    assert not any("disturbance" in c.source for c in system.connections)


@pytest.fixture
def oracle(airframe):
    """An oracle that has seen force = size × v and moment = size × v/100, for speeds up to 1 m/s."""

    def oracle(size=1.0):
        v = np.random.default_rng(0).uniform(-1, 1, size=(300, 3))
        signal = size * np.repeat([1, 0.01], 3)
        model = Model(
            v,
            np.tile(v, 2) * signal,
            np.zeros(6),
            signal,
            np.repeat([1e-3, 1e-5], 3),
            np.full((6, 3), 2.0),
            np.zeros((6, 3)),
            np.zeros(3),
        )
        return Oracle(Posterior(model), Features(("v",)), {}, airframe, Conditioning(Gate(0.04, 0.006), 0.5, 10.0))

    return oracle


def test_the_gate_is_open_on_the_data_and_shut_far_from_it(oracle):
    near, far = evaluate(oracle(), v=[0.5, 0, 0]), evaluate(oracle(), v=[5, 0, 0])
    assert near["gate"] > 0.99
    assert near["force"] == pytest.approx([0.5, 0, 0], abs=0.01)
    assert near["rho"] == pytest.approx(np.linalg.norm(near["sigma"]))
    assert far["mean"][0] > 0.3
    assert far["gate"] < 1e-3
    assert far["force"] == pytest.approx(0, abs=1e-3)


def test_the_clip_keeps_the_forces_direction(oracle):
    out = evaluate(oracle(100), v=[0.6, 0, 0.8])
    assert out["force"] == pytest.approx(0.5 * 9.81 * np.array([0.6, 0, 0.8]), abs=0.01)
    assert out["moment"][2] == pytest.approx(0.5 * 0.06 * 9.81)


def test_the_filter_starts_at_the_first_prediction_and_has_its_cutoff(oracle):
    slave = oracle()
    u, y = signals(slave.inputs), signals(slave.outputs)
    slave.initialize(Setup("oracle", 0.002, 1.0, 0), u, y)
    forces = []
    for k in range(20):
        u["v"] = [0.8 if k == 0 else 0, 0, 0]
        slave.output(k * 0.002, u, y)
        slave.output(k * 0.002, u, y)  # a second call must change nothing
        slave.step(k * 0.002, 0.002, u, y)
        forces.append(y["force"][0])
    assert forces == pytest.approx(0.8 * np.exp(-2 * np.pi * 10 * 0.002 * np.arange(20)), abs=0.005)


def test_online_updates_end_with_the_budget():
    scenario = pycosim.load("online", {"duration": 4, "oracle.online": {"budget": 20, "interval": 0.1}})
    trace = pycosim.run(scenario, only=["gp-online"]).traces["gp-online"]
    updates = trace["time"][trace["oracle.online_points"].diff() > 0]
    assert list(updates.diff().dropna()) == pytest.approx([0.1] * 19)
    assert trace["oracle.online_gate"].iloc[0] < 0.01
