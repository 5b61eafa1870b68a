"""A run's verdict, as lines and table cells that a terminal and a page can both show."""

import math
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from pycosim.certificate.account import Account
from pycosim.config.variants import FlightVariant
from pycosim.methods.metrics import METRICS
from pycosim.runs.judge import Outcome
from pycosim.runs.margin_results import MarginResults
from pycosim.runs.results import Results
from pycosim.runs.step_check import StepCheck

Tone = Literal["good", "doubtful", "bad", "plain", "aside"]

OFTEN_SATURATED = 0.1
_LIMITS = {"clipped_fraction": "The oracle's clip was active", "saturated_fraction": "A rotor was at its limit"}
MAX_MOVES, MOVED = 3, 0.01  # of a check of the step: how many are named, and the share that is worth a doubt
ROUNDING = 1e-12  # a smaller share is not named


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


def _why_passed_over(outcome: Outcome) -> str | None:
    """Why a flight that is within the tolerance cannot be the verdict's choice."""
    recording = outcome.recording
    if recording.oscillation:
        return "oscillates"
    if outcome.margins and outcome.margins.stable is False:
        return "is unstable at a hover"
    certified = any(certificate.holds for _, certificate in recording.certificates)
    uncertified = _flight(outcome).spec.scheduler.goes_by == "certificate" and not certified
    return (
        "flew fallback gains, since its scheduler found none"
        if uncertified or recording.choice.feasible is False
        else None
    )


def _within_cell(outcome: Outcome) -> Remark:
    if outcome.status != "ok":
        return Remark(outcome.status, "bad")
    if outcome.recording.oscillation:
        return Remark("oscillating", "bad")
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
    """Lines about failures, sweeps, oscillations, limits and certificates."""
    lines = []
    for name, outcome in results.outcomes.items():
        failure, choice = outcome.recording.trace.failure, outcome.recording.choice
        errors, best = dict(choice.trials), choice.trans_scale or 0.0
        if failure:
            lines.append(Remark(f"{name} {failure}", "bad"))
        elif errors and not choice.feasible:
            spec = _flight(outcome).spec
            swinging = [f"{scale:g}" for scale, error in errors.items() if error == math.inf]
            text = (
                f"{name}: infeasible. No trans_scale from {min(errors):g} to {max(errors):g} keeps "
                f"{spec.scheduler.metric} within {spec.tolerance:g} m"
            )
            text += "." if errors[best] in (None, math.inf) else f"; the best, {best:g}, gives {errors[best]:.3g} m."
            text += f" It oscillates at {', '.join(swinging)}." if swinging else ""
            lines.append(Remark(text, "doubtful"))
        elif len(errors) == 1:
            text = f"{name}: {best:g} is the lowest trans_scale of scheduler.range. A lower one may do too."
            lines.append(Remark(text, "aside"))
        if oscillation := outcome.recording.oscillation:
            text = f"{name}: oscillating. Its loop is unstable, and the flight ends swinging at {oscillation}."
            lines.append(Remark(text, "bad"))
        if outcome.margins and outcome.margins.stable is False:
            lines.append(Remark(f"{name}: unstable at a hover: {outcome.margins.cause}.", "bad"))
        if (share := outcome.metrics.get("saturated_fraction") or 0) > OFTEN_SATURATED:
            text = f"{name}: a rotor is at its limit {share:.0%} of the time. Do the gains suit this airframe?"
            lines.append(Remark(text, "doubtful"))
        if outcome.account:
            lines.append(certificate_line(name, outcome.account))
        if outcome.step_check:
            lines += _step_check_lines(name, outcome.step_check)
    for metric, what in _LIMITS.items():
        shares = {name: x for name, o in results.outcomes.items() if (x := o.metrics.get(metric))}
        if shares and shares.keys() != {_choice(results)}:  # else the verdict says it
            listed = ", ".join(f"{_percent(share)} in {name}" for name, share in shares.items())
            lines.append(Remark(f"{what} for a part of the flight: {listed}.", "aside"))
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
            moved = (f"{key} by {m.change:.2g} ({100 * m.share:.2g}%)" for key, m in largest if m.share > ROUNDING)
            listed = ", ".join(moved)
            text = f"the {kind} that move most are {listed}" if listed else f"the {kind} do not move beyond rounding"
            yield Remark(f"{name}: at half the step, {text}.", "doubtful" if largest[0][1].share > MOVED else "plain")
    for requirement in check.undecided:
        yield Remark(f"{name}: the step decides whether {requirement} is met. Raise the rate.", "doubtful")


def gentlest(results: Results) -> Remark | None:
    """None if no flight finished."""
    if not any(outcome.metrics for outcome in results.outcomes.values()):
        return None
    reasons = ((name, _why_passed_over(outcome)) for name, outcome in results.outcomes.items() if _within(outcome))
    passed_over = "".join(f" {name} keeps the tolerance, but {why}." for name, why in reasons if why)
    if name := _choice(results):
        return Remark(f"Verdict: {name} {_merits(results.outcomes[name])}{passed_over}")
    if names := ", ".join(_candidates(results)):
        text = f"Verdict: {names} are within the tolerance. Their airframes differ, so no gains are compared."
        return Remark(text + passed_over)
    text = "no variant can be recommended." if passed_over else "no variant is within the tolerance."
    return Remark(f"Verdict: {text}{passed_over}", "doubtful")


def _candidates(results: Results) -> dict[str, Outcome]:
    return {name: o for name, o in results.outcomes.items() if _within(o) and not _why_passed_over(o)}


def _choice(results: Results) -> str | None:
    candidates = _candidates(results)
    comparable = len({_flight(outcome).plant.spec.mass for outcome in candidates.values()}) == 1
    return min(candidates, key=lambda name: _rank(candidates[name])) if comparable else None


def _merits(outcome: Outcome) -> str:
    metrics, spec = outcome.metrics, _flight(outcome).spec
    gains = ["trans_scale", *["rot_scale"] * (metrics["rot_scale"] != 1)]
    figures = [f"{name} {metrics[name]:g}" for name in gains]
    for name in dict.fromkeys(["command_rate_steady", spec.scheduler.metric, "max_error_steady"]):
        if (value := metrics[name]) is not None:
            figures.append(f"{name} {float(f'{value:.3g}'):g} {METRICS[name].unit}")
    text = f"has the gentlest gains within {spec.tolerance:g} m: {', '.join(figures)}."
    if (metrics["max_error_steady"] or 0) > spec.tolerance:
        text += " So at times its steady error is beyond the tolerance."
    if outcome.recording.statistics and outcome.recording.statistics.withdrawn_at is not None:
        text += " Its monitor withdrew the GP, and fell back to at least `safe_scale`."
    for name, what in _LIMITS.items():
        if share := metrics.get(name):
            text += f" {what} for {_percent(share)} of the flight."
    return text


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g}%"


def _rank(outcome: Outcome) -> tuple[float, float]:
    """The lower gains win, and then the lower steady error. The final error would decide by chance."""
    metrics = outcome.metrics
    return metrics.get("gain_norm") or math.inf, metrics["rms_error_steady"] or metrics["final_error"] or 0.0


def requirement_lines(results: Results | MarginResults) -> Iterator[Remark]:
    for variant, check in results.checks:
        text = f"Requirement {'met' if check.passed else 'FAILED'}: {variant} {check.requirement} ({check.finding})"
        yield Remark(text, "good" if check.passed else "bad")
