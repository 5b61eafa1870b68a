"""Whether a certificate held in flight, and its entry in summary.json."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from pycosim.certificate.certifier import Certificate
from pycosim.certificate.paper import paper_tests
from pycosim.flight.controller import Controller

InForce = list[tuple[float, Certificate]]  # each certificate of a flight, with the time from which it was in force

_ASSUMPTIONS = {
    "bayesian": "The disturbance depends on the features alone, and is a draw from the GP's prior. "
    "Where the vehicle flew tells nothing of it beyond the labels.",
    "rkhs": "The disturbance depends on the features alone, and its RKHS norm is at most certificate.rkhs_norm, "
    "or if that is not given, twice the posterior mean's.",
}
_STATEMENTS = {
    "assumptions": [
        "The fitted hyperparameters are taken as given, and the labels' noise as independent and Gaussian.",
        "The plant is the airframe file's body and rotors plus that disturbance, and its state is known exactly.",
        "The flight begins within `start` of its nominal start, at which the rotors turn at hover speed.",
        "The claim ends with the flight.",
    ],
    "proved": [
        "The bound on the exact posterior's error, uniform over the tube.",
        "The propagation through the linearised loop of bounded terms that are constant over each stretch.",
    ],
    "sampled": [
        "The largest σ, the change of the prediction, and what the gate and the clip hold back, over the funnel.",
        "The remainder of the linearisation, with the terms' variation within a stretch, and the rotors' commands.",
        "That the funnel between the two ends of a stretch needs no larger terms, which closes the induction.",
        "That the frozen posterior's mean is within σ/4 of the exact one: tested on other models, not on this one.",
    ],
}


@dataclass(frozen=True)
class Account:
    certificate: Certificate  # of the whole flight
    in_force: InForce
    controller: Controller
    withdrawn_at: float | None  # when the monitor withdrew it
    exceeded_at: float | None  # when the true error passed the bound. No monitor can see that
    finished: bool

    @property
    def reason(self) -> str | None:
        """Why it was not issued, or not kept to the end of the flight."""
        if self.withdrawn_at is not None:
            return f"it was withdrawn at t = {self.withdrawn_at:g} s, when the labels left the model's predicted band."
        unfinished = None if self.finished else "the flight did not finish, so one of the assumptions is false."
        return self.certificate.obstacle or unfinished

    @property
    def _broken(self) -> str | None:
        if self.exceeded_at is None:
            return None
        return f"the flown error passed the bound at t = {self.exceeded_at:g} s, so one of the assumptions is false."

    @property
    def status(self) -> Literal["holds", "exceeded", "withdrawn", "none"]:
        if self.reason is None:
            return "holds" if self.exceeded_at is None else "exceeded"
        return "none" if self.withdrawn_at is None else "withdrawn"

    @property
    def statements(self) -> dict[str, list[str]]:
        """What is assumed, what is proved, and what is checked on samples."""
        return _STATEMENTS | {"assumptions": [_ASSUMPTIONS[self.certificate.claim.kind], *_STATEMENTS["assumptions"]]}

    def summary(self) -> dict[str, Any]:
        certificate, claim, gains = self.certificate, self.certificate.claim, self.controller.gains
        widths = [*claim.start[::3].tolist(), claim.start_speed]
        summary: dict[str, Any] = {
            "holds": self.status == "holds",
            "bound": certificate.bound,
            "from_time": claim.from_time,
            "confidence": claim.confidence,
            "withdrawn_at": self.withdrawn_at,
            "exceeded_at": self.exceeded_at,
            "reason": self.reason or self._broken,
            "start": dict(zip(("position", "velocity", "attitude", "rate", "rotors"), widths, strict=True)),
            "terms": certificate.terms,
            **self.statements,
        }
        if certificate.rho is not None and certificate.beta is not None:
            force, moment = np.linalg.norm(certificate.rho.reshape(2, 3), axis=1).tolist()
            summary["rho"] = {"kind": claim.kind, "force": force, "moment": moment, "beta": certificate.beta.tolist()}
        if (residual := certificate.residual) is not None:
            flown = gains.scaled(*certificate.scales)
            summary["paper"] = paper_tests(self.controller.airframe, flown, gains, residual, claim.tolerance)
        summary["schedule"] = [
            {
                "time": t,
                "trans_scale": c.scales[0],
                "rot_scale": c.scales[1],
                "holds": c.holds,
                "rho_force": c.rho_force,
            }
            for t, c in self.in_force
        ]
        return summary


def stitched(certificates: InForce) -> Certificate:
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
