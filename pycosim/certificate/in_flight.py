"""The scheduler that changes the gains in flight. Each change needs a certificate."""

import math
from collections.abc import Sequence

import numpy as np

from pycosim.certificate.certifier import Certificate, Certifier
from pycosim.cosim import Port, Setup, Signals
from pycosim.flight.airframe import lagged
from pycosim.flight.gains import Scales
from pycosim.flight.scheduler import FallbackScheduler
from pycosim.flight.signals import DISTURBANCE, STATE
from pycosim.learning.adaptive import AdaptiveOracle

LEAST_HORIZON = 2  # dwell times. Nearer to the end, poor gains would pass because they have no time to fail


class RecertifyingScheduler(FallbackScheduler):
    """After each dwell time, it updates the GP with the new labels and certifies again from the current state.

    The certificate covers the hand-over to that GP, the ramp to the new gains, and the rest of the flight. The least
    aggressive candidate that holds is taken, whether it is lower or higher. If none holds, nothing changes and the
    last certificate stays in force. `certificates` lists each one that came into force, with its time.
    """

    def __init__(
        self,
        first: Certificate,
        certifier: Certifier,
        candidates: Sequence[Scales],
        oracle: AdaptiveOracle,
        safe: Scales,
        dwell: float,
    ) -> None:
        super().__init__(first.scales, safe)
        self._airframe = certifier.controller.airframe
        self.inputs = (*FallbackScheduler.inputs, *STATE, *DISTURBANCE, Port("speed", self._airframe.rotor_count))
        self.certificates = [(0.0, first)]
        self._certifier, self._candidates, self._oracle, self._dwell = certifier, candidates, oracle, dwell

    def initialize(self, setup: Setup, u: Signals, y: Signals) -> None:
        super().initialize(setup, u, y)
        self._due = [round(time / setup.step) for time in update_times(setup.duration, self._dwell)]
        self._speeds = self._airframe.hover_speeds

    def step(self, time: float, dt: float, u: Signals, y: Signals) -> None:
        super().step(time, dt, u, y)
        if (tick := round(time / dt)) in self._due and not u["withdrawn"]:
            self._reconsider(time, tick, u, (y["trans_scale"], y["rot_scale"]))
        for rotor, command in enumerate(u["speed"]):
            self._speeds[rotor], _ = lagged(self._speeds[rotor], command, self._airframe.lag, dt)

    def _reconsider(self, time: float, tick: int, u: Signals, now: Scales) -> None:
        proposal = self._oracle.proposal(time)
        state = np.concatenate(
            [*(u[port.name] for port in STATE), self._speeds, *(u[port.name] for port in DISTURBANCE)]
        )
        certifier = self._certifier.resumed(tick, state, proposal, now)
        if certificate := certifier.first_holding(self._candidates):
            self._oracle.adopt(proposal.posterior, time)
            self._ease_to(certificate.scales, time, now)
            self.certificates.append((time, certificate))


def update_times(duration: float, dwell: float) -> list[float]:
    return [dwell * k for k in range(1, math.floor(duration / dwell + 1e-9) - LEAST_HORIZON + 1)]
