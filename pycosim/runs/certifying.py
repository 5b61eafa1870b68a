"""A variant's certificate: setting up the analysis, choosing gains by it, and its account in summary.json."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pycosim.assembly.flight import build_flight
from pycosim.base.progress import Meter
from pycosim.certificate.certifier import Certificate, Certifier, Claim
from pycosim.certificate.in_flight import stitched, update_times
from pycosim.certificate.paper import paper_tests
from pycosim.certificate.search import by_sensitivity, first_holding
from pycosim.config.variants import FlightVariant
from pycosim.cosim import System, Trace, simulate
from pycosim.flight.controller import Controller
from pycosim.flight.gains import Scales
from pycosim.flight.signals import STATE
from pycosim.learning.oracle import Oracle
from pycosim.learning.training import Learned
from pycosim.methods.sweep import grid
from pycosim.runs.outcome import Outcome

_ASSUMPTIONS = {
    "bayesian": "The disturbance depends on the features alone, and is a draw from the GP's prior. "
    "Where the vehicle flew tells nothing of it beyond the labels.",
    "rkhs": "The disturbance depends on the features alone, and its RKHS norm is at most certificate.rkhs_norm, "
    "or if that is not given, twice the posterior mean's.",
}
_ACCOUNT = {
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


def certifier_for(variant: FlightVariant, learned: Learned, run: Callable[[System], Trace]) -> Certifier | Trace:
    """The plant is started only to read its state at time 0. If even that fails, its trace is returned."""
    spec, flight = variant.spec, build_flight(variant, learned=learned)
    assert spec.certificate is not None
    first = run(replace(flight.system, duration=1 / spec.rate, record=None))
    if first.failure:
        return first
    slaves = build_flight(variant, learned=learned).system.slaves
    reference = simulate(System({"reference": slaves["reference"]}, [], spec.duration, spec.rate)).values
    oracle, wanted = slaves["oracle"], spec.certificate
    assert isinstance(oracle, Oracle)
    *widths, speed = (width for _, width in wanted.start)
    start = np.repeat(widths, 3)
    models = 1 + len(update_times(spec.duration, spec.scheduler.dwell)) * (spec.oracle.online is not None)
    claim = Claim(
        spec.tolerance, wanted.from_time, wanted.confidence, start, speed, wanted.error_bound, wanted.rkhs_norm, models
    )
    state = np.concatenate([first[f"state.{port.name}"][0] for port in STATE])
    return Certifier(flight.controller, oracle, reference, state, 1 / spec.rate, claim)


def candidates(variant: FlightVariant, certifier: Certifier, given: Scales) -> list[Scales]:
    """The gains that the variant's scheduler may pick, the gentlest first."""
    scheduler = variant.spec.scheduler
    if scheduler.kind == "certified":
        return [(scale, given[1]) for scale in grid(*scheduler.range, scheduler.step)]
    return by_sensitivity(certifier.controller) if scheduler.kind == "optimal" else [given]


def choose(
    variant: FlightVariant,
    certifier: Certifier,
    choices: list[Scales],
    given: Scales,
    progress: Meter,
) -> Certificate:
    """The certificate of the first choice that has one. With none, the `given` gains are flown."""
    if reason := variant.beyond_the_analysis:
        return Certificate(certifier.claim, given, obstacle=f"the analysis does not cover {reason}.")
    return first_holding(certifier, choices, progress) or certifier.certify(given)


def certified(outcome: Outcome, in_force: list[tuple[float, Certificate]], controller: Controller) -> Outcome:
    """Add to a flight's outcome the certificates that it flew under, each with the time when it came into force."""
    certificate = stitched(in_force)
    schedule = [
        {"time": time, "trans_scale": c.scales[0], "rot_scale": c.scales[1], "holds": c.holds, "rho_force": c.rho_force}
        for time, c in in_force
    ]
    summary = _account(certificate, controller, outcome) | {"schedule": schedule}
    return replace(outcome, certificate=summary, envelope=certificate.envelope)


def _account(certificate: Certificate, controller: Controller, outcome: Outcome) -> dict[str, Any]:
    assert outcome.digest is not None
    claim, rho, reason = certificate.claim, certificate.rho, certificate.obstacle
    withdrawn_at = outcome.digest.withdrawn_at if certificate.holds else None
    if reason is None and withdrawn_at is not None:
        reason = f"it was withdrawn at t = {withdrawn_at:g} s, when the labels left the model's predicted band."
    elif reason is None and outcome.trace.failure:
        reason = "the flight did not finish, so one of the assumptions is false."
    summary = {
        "holds": reason is None,
        "bound": certificate.bound,
        "from_time": claim.from_time,
        "confidence": claim.confidence,
        "withdrawn_at": withdrawn_at,
        "exceeded_at": outcome.digest.first_beyond(certificate.bound or np.inf),  # by the truth, which no monitor has
        "reason": reason,
        "start": outcome.details["scenario"]["certificate"]["start"],
        "terms": certificate.terms,
        **_ACCOUNT,
        "assumptions": [_ASSUMPTIONS[claim.kind], *_ACCOUNT["assumptions"]],
    }
    if rho is not None and certificate.beta is not None:
        force, moment = np.linalg.norm(rho.reshape(2, 3), axis=1).tolist()
        summary["rho"] = {"kind": claim.kind, "force": force, "moment": moment, "beta": certificate.beta.tolist()}
    if certificate.residual is not None:
        flown = controller.gains.scaled(*certificate.scales)
        summary["paper"] = paper_tests(
            controller.airframe, flown, controller.gains, certificate.residual, claim.tolerance
        )
    return summary
