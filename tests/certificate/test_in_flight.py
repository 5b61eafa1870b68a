from types import SimpleNamespace

import numpy as np

from pycosim.certificate.in_flight import RecertifyingScheduler
from pycosim.cosim import Setup
from tests.flight.bench import signals


def test_in_flight_the_scheduler_raises_gains_when_it_must_and_keeps_them_when_nothing_holds(airframe):
    least = iter([1.4, 9.0, 0.8])  # the lowest scale that has a certificate, at each update

    def resumed(*_):
        limit = next(least)
        return SimpleNamespace(
            first_holding=lambda all: next((SimpleNamespace(scales=s) for s in all if s[0] >= limit), None)
        )

    certifier, adopted = SimpleNamespace(controller=SimpleNamespace(airframe=airframe), resumed=resumed), []
    oracle = SimpleNamespace(
        proposal=lambda time: SimpleNamespace(posterior=None), adopt=lambda _, t: adopted.append(t)
    )
    candidates = [(scale, 1.0) for scale in np.arange(5, 21) / 10]
    slave = RecertifyingScheduler(
        SimpleNamespace(scales=(1.0, 1.0)), certifier, candidates, oracle, (1.8, 1.0), dwell=2
    )
    u, y, scales = signals(slave.inputs), signals(slave.outputs), []
    slave.initialize(Setup("scheduler", 0.01, 10.0, 0), u, y)
    for tick in range(1000):
        slave.output(tick / 100, u, y)
        slave.step(tick / 100, 0.01, u, y)
        scales.append(y["trans_scale"])
    assert [scales[tick] for tick in (200, 300, 599, 999)] == [1.0, 1.4, 1.4, 0.8]
    assert np.abs(np.diff(scales)).max() < 0.02
    assert adopted == [2, 6]
