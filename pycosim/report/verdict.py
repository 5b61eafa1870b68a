"""A run's verdict, as lines and table cells that a terminal and a page can both show."""

import math
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from pycosim.certificate.account import Account
from pycosim.config.variants import FlightVariant
from pycosim.methods.metrics import METRICS
from pycosim.runs.judge import Outcome
from pycosim.runs.results import Results
from pycosim.runs.step_check import StepCheck

Tone = Literal["good", "doubtful", "bad", "plain", "aside"]

OFTEN_SATURATED = 0.1
MAX_MOVES, MOVED = 3, 0.01  # of a check of the step: how many are named, and the share that is worth a doubt


class Remark(NamedTuple):
    text: str
    tone: Tone = "plain"


def number(value: Any) -> str:
    return "–" if value is None or math.isnan(value) else f"{value:.4g}"


def comparison(results: Results) -> list[tuple[str, str, list[Remark]]]:
    """Rows of a name, a unit, and a cell for each variant. The gains come first."""
    outcomes, rows = results.outcomes.values(), []
    for name in dict.fromkeys(["trans_scale", "rot_scale", *(m.name for m in METRICS.values() if m.in_run_table)]):
        values = [outcome.metrics.get(name) for outcome in outcomes]
        if any(value is not None and (name, value) != ("rot_scale", 1) for value in values):
            rows.append((name, METRICS[name].unit, [Remark(number(value)) for value in values]))
    if all(outcome.recording.statistics for outcome in outcomes):
        rows.append(("within tolerance", "", list(map(_within_cell, outcomes))))
    else:
        rows.append(("samples", "", [Remark(str(len(outcome.recording.trace.time))) for outcome in outcomes]))
        rows.append(("status", "", [Remark(o.status, "good" if o.status == "ok" else "bad") for o in outcomes]))
    if any(outcome.account for outcome in outcomes):
        rows.append(("certified bound", "m", [_bound_cell(outcome.account) for outcome in outcomes]))
    return rows


def _flight(outcome: Outcome) -> FlightVariant:
    assert isinstance(outcome.recording.variant, FlightVariant)
    return outcome.recording.variant


def _within(outcome: Outcome) -> bool:
    error = outcome.metrics.get(_flight(outcome).spec.scheduler.metric) if outcome.metrics else None
    return error is not None and error <= _flight(outcome).spec.tolerance


def _within_cell(outcome: Outcome) -> Remark:
    if outcome.status != "ok":
        return Remark(outcome.status, "bad")
    return Remark("yes", "good") if _within(outcome) else Remark("no", "doubtful")


def _bound_cell(account: Account | None) -> Remark:
    if account is None:
        return Remark("–")
    if account.reason:
        return Remark(account.status, "doubtful")
    return Remark(number(account.certificate.bound), "good") if account.exceeded_at is None else Remark("FALSE", "bad")


def certificate_line(name: str, account: Account) -> Remark:
    if account.reason:
        return Remark(f"{name}: no certificate: {account.reason}", "doubtful")
    bound, claim = account.certificate.bound, account.certificate.claim
    text = f"With confidence {claim.confidence:g} the error is within {bound:.3g} m from t = {claim.from_time:g} s on"
    if (exceeded := account.exceeded_at) is not None:
        return Remark(f"{name}: the certificate is false. {text}, it said, but at {exceeded:g} s it was not.", "bad")
    return Remark(f"{name}: certified. {text}.", "good")


def remarks(results: Results) -> list[Remark]:
    """Lines about failures, sweeps and certificates."""
    lines = []
    for name, outcome in results.outcomes.items():
        failure, choice = outcome.recording.trace.failure, outcome.recording.choice
        errors, best = dict(choice.trials), choice.trans_scale or 0.0
        if failure:
            lines.append(Remark(f"{name} {failure}", "bad"))
        elif errors and not choice.feasible:
            spec = _flight(outcome).spec
            text = (
                f"{name}: infeasible. No trans_scale from {min(errors):g} to {max(errors):g} keeps "
                f"{spec.scheduler.metric} within {spec.tolerance:g} m; the best, {best:g}, gives "
                f"{errors.get(best) or math.inf:.3g} m."
            )
            lines.append(Remark(text, "doubtful"))
        elif len(errors) == 1:
            text = f"{name}: {best:g} is the lowest trans_scale of scheduler.range. A lower one may do too."
            lines.append(Remark(text, "aside"))
        if (share := outcome.metrics.get("saturated_fraction") or 0) > OFTEN_SATURATED:
            text = f"{name}: a rotor is at its limit {share:.0%} of the time. Do the gains suit this airframe?"
            lines.append(Remark(text, "doubtful"))
        if outcome.account:
            lines.append(certificate_line(name, outcome.account))
        if outcome.step_check:
            lines += _step_check_lines(name, outcome.step_check)
    if any(outcome.account and not outcome.account.reason for outcome in results.outcomes.values()):
        text = (
            "A certificate assumes that the airframe file is right, the state exact and the disturbance one that "
            "the GP's kernel can represent. The error bound and the linear analysis are proved; maxima over the "
            "funnel are sampled. summary.json has the full account."
        )
        lines.append(Remark(text, "aside"))
    return lines


def _step_check_lines(name: str, check: StepCheck) -> Iterator[Remark]:
    if check.problem:
        yield Remark(f"{name}: {check.problem}", "doubtful")
    for kind, moves in (("signals", check.signals), ("metrics", check.metrics)):
        if largest := sorted(moves.items(), key=lambda item: -item[1].share)[:MAX_MOVES]:
            listed = ", ".join(f"{key} by {m.change:.2g} ({100 * m.share:.2g}%)" for key, m in largest if m.change)
            text = f"the {kind} that move most are {listed}" if listed else f"the {kind} do not move"
            yield Remark(f"{name}: at half the step, {text}.", "doubtful" if largest[0][1].share > MOVED else "plain")
    for requirement in check.undecided:
        yield Remark(f"{name}: the step decides whether {requirement} is met. Raise the rate.", "doubtful")


def gentlest(results: Results) -> Remark | None:
    """None if no flight finished."""
    if not any(outcome.metrics for outcome in results.outcomes.values()):
        return None
    within = {name: outcome for name, outcome in results.outcomes.items() if _within(outcome)}
    if not within:
        return Remark("Verdict: no variant is within the tolerance.", "doubtful")
    if len({_flight(outcome).plant.spec.mass for outcome in within.values()}) > 1:
        return Remark(
            f"Verdict: {', '.join(within)} are within the tolerance. Their airframes differ, so no gains are compared."
        )
    name, outcome = min(within.items(), key=lambda item: _rank(item[1]))
    metrics, spec = outcome.metrics, _flight(outcome).spec
    metric = spec.scheduler.metric
    rotational = "" if metrics["rot_scale"] == 1 else f"rot_scale {metrics['rot_scale']:g}, "
    text = (
        f"Verdict: {name} has the gentlest gains within {spec.tolerance:g} m: "
        f"trans_scale {metrics['trans_scale']:g}, {rotational}{metric} {metrics[metric]:.3g} m."
    )
    if (worst := metrics["max_error_steady"] or 0) > spec.tolerance:
        text += f" Earlier in the steady flight its error reaches {worst:.3g} m."
    return Remark(text)


def _rank(outcome: Outcome) -> tuple[float, float]:
    """The lower gains win, and then the lower steady error. The final error would decide by chance."""
    metrics = outcome.metrics
    return metrics.get("gain_norm") or math.inf, metrics["rms_error_steady"] or metrics["final_error"] or 0.0


def requirement_lines(results: Results) -> Iterator[Remark]:
    for variant, check in results.checks:
        found = "it has no such value" if check.value is None else f"it is {check.value:.4g}"
        text = f"Requirement {'met' if check.passed else 'FAILED'}: {variant} {check.requirement} ({found})"
        yield Remark(text, "good" if check.passed else "bad")
