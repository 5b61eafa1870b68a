"""The scheduler that changes the gains in flight, and never without a certificate for the change."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pycosim.certificate.certifier import Certificate, Certifier
from pycosim.certificate.search import first_holding
from pycosim.cosim import Port, Setup, Signals
from pycosim.flight.gains import Scales
from pycosim.flight.lag import lagged
from pycosim.flight.scheduler import FallbackScheduler
from pycosim.flight.signals import DISTURBANCE, STATE
from pycosim.learning.adaptive import AdaptiveOracle

LEAST_HORIZON = 2  # dwell times. Over a shorter rest of the flight, gains would pass only for want of time to fail


class CertifiedScheduler(FallbackScheduler):
    """After each dwell time, it asks the oracle for its GP with the new labels, and certifies again from where the
    vehicle is: the hand-over to that GP, the ramp to each candidate, and the rest of the flight.

    It takes the gentlest candidate that holds, lower or higher. If none does it changes nothing, and the certificate
    in force stays so. `certificates` has each that came into force, with its time.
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
        if certificate := first_holding(certifier, self._candidates):
            self._oracle.adopt(proposal.posterior, time)
            self._ease_to(certificate.scales, time, now)
            self.certificates.append((time, certificate))


def update_times(duration: float, dwell: float) -> list[float]:
    return [dwell * k for k in range(1, math.floor(duration / dwell + 1e-9) - LEAST_HORIZON + 1)]


def stitched(certificates: list[tuple[float, Certificate]]) -> Certificate:
    """One certificate for the whole flight, from those that were in force in turn."""
    first, ends = certificates[0][1], [time for time, _ in certificates[1:]] + [math.inf]
    counted = [c for (_, c), end in zip(certificates, ends, strict=True) if end > first.claim.from_time]
    if len(certificates) == 1 or not counted[0].holds:
        return first
    pieces = []
    for (time, certificate), end in zip(certificates, ends, strict=True):
        if certificate.envelope is not None:
            rows = certificate.envelope + np.array([time, 0])
            pieces.append(rows[rows[:, 0] < end - 1e-9])
    envelope = np.vstack(pieces)
    in_force = np.append(envelope[1:, 0], math.inf) > first.claim.from_time
    worst = max(counted, key=lambda certificate: certificate.bound or 0)
    rho, residual = (np.max([getattr(c, name) for c in counted], axis=0) for name in ("rho", "residual"))
    return replace(
        worst,
        rho=rho,
        residual=residual,
        claim=first.claim,
        bound=float(envelope[in_force, 1].max()),
        envelope=envelope,
    )
