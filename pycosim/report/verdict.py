"""What a run's results come to, in words and cells that a terminal and a page can both show."""

import math
from typing import Any, Literal, NamedTuple

from pycosim.runs.outcome import Outcome
from pycosim.runs.requirements import Check
from pycosim.runs.results import Results

Tone = Literal["good", "doubtful", "bad", "plain", "aside"]

OFTEN_SATURATED = 0.1


class Said(NamedTuple):
    text: str
    tone: Tone = "plain"


#: The metrics that a comparison shows, with their units. summary.json has the rest.
UNITS = {
    "trans_scale": "",
    "rot_scale": "",
    "final_error": "m",
    "max_error_steady": "m",
    "rms_error_steady": "m",
    "settling_time": "s",
    "estimation_error_steady": "m",
    "thrust_rate_transient": "N/s",
    "torque_rate_transient": "N·m/s",
    "thrust_rate_steady": "N/s",
    "torque_rate_steady": "N·m/s",
    "aggressiveness": "",
    "sensitivity": "",
    "saturated_fraction": "",
    "gate_mean_steady": "",
    "online_gate_mean_steady": "",
    "online_points": "",
}


def number(value: Any) -> str:
    return "–" if value is None or math.isnan(value) else f"{value:.4g}"


def comparison(results: Results) -> list[tuple[str, str, list[Said]]]:
    """Rows of a name, a unit, and a cell for each variant."""
    outcomes, rows = results.outcomes.values(), []
    for metric, unit in UNITS.items():
        values = [outcome.metrics.get(metric) for outcome in outcomes]
        if any(value is not None and (metric, value) != ("rot_scale", 1) for value in values):
            rows.append((metric, unit, [Said(number(value)) for value in values]))
    if any(outcome.tolerance is None for outcome in outcomes):
        rows.append(("samples", "", [Said(str(len(outcome.trace.time))) for outcome in outcomes]))
        rows.append(("status", "", [Said(o.status, "good" if o.status == "ok" else "bad") for o in outcomes]))
    else:
        rows.append(("within tolerance", "", list(map(_within_cell, outcomes))))
    if any(outcome.certificate for outcome in outcomes):
        rows.append(("certified bound", "m", [_bound_cell(outcome.certificate) for outcome in outcomes]))
    return rows


def _judged_by(outcome: Outcome) -> str:
    return str(outcome.details["scenario"]["scheduler"]["metric"])


def _within(outcome: Outcome) -> bool:
    error = outcome.metrics.get(_judged_by(outcome)) if outcome.tolerance else None
    return error is not None and error <= (outcome.tolerance or 0)


def _within_cell(outcome: Outcome) -> Said:
    if outcome.status != "ok":
        return Said(outcome.status, "bad")
    return Said("yes", "good") if _within(outcome) else Said("no", "doubtful")


def _bound_cell(certificate: dict[str, Any] | None) -> Said:
    if certificate is None:
        return Said("–")
    if not certificate["holds"]:
        return Said("none" if certificate["withdrawn_at"] is None else "withdrawn", "doubtful")
    return Said(number(certificate["bound"]), "good") if certificate["exceeded_at"] is None else Said("FALSE", "bad")


def certificate_line(name: str, certificate: dict[str, Any]) -> Said:
    if not certificate["holds"]:
        return Said(f"{name}: no certificate: {certificate['reason']}", "doubtful")
    claim = (
        f"With confidence {certificate['confidence']:g} the error is within {certificate['bound']:.3g} m "
        f"from t = {certificate['from_time']:g} s on"
    )
    if (exceeded := certificate["exceeded_at"]) is not None:
        return Said(f"{name}: the certificate is false. {claim}, it said, but at {exceeded:g} s it was not.", "bad")
    return Said(f"{name}: certified. {claim}.", "good")


def remarks(results: Results) -> list[Said]:
    """On failures, sweeps and certificates."""
    lines = []
    for name, outcome in results.outcomes.items():
        if outcome.trace.failure:
            lines.append(Said(f"{name} {outcome.trace.failure}", "bad"))
        elif outcome.sweep and not outcome.sweep.feasible:
            errors, best = outcome.sweep.errors, outcome.sweep.pick
            text = (
                f"{name}: infeasible. No trans_scale from {min(errors):g} to {max(errors):g} keeps "
                f"{_judged_by(outcome)} within {outcome.tolerance:g} m; the best, {best:g}, gives "
                f"{errors[best] or math.inf:.3g} m."
            )
            lines.append(Said(text, "doubtful"))
        elif outcome.sweep and len(outcome.sweep.errors) == 1:
            text = (
                f"{name}: {outcome.sweep.pick:g} is the lowest trans_scale of scheduler.range. A lower one may do too."
            )
            lines.append(Said(text, "aside"))
        if (share := outcome.metrics.get("saturated_fraction") or 0) > OFTEN_SATURATED:
            text = f"{name}: a rotor is at its limit {share:.0%} of the time. Do the gains suit this airframe?"
            lines.append(Said(text, "doubtful"))
        if outcome.certificate:
            lines.append(certificate_line(name, outcome.certificate))
    if any(outcome.certificate and outcome.certificate["holds"] for outcome in results.outcomes.values()):
        text = (
            "A certificate assumes that the airframe file is right, the state exact and the disturbance one that "
            "the GP's kernel can represent. The error bound and the linear analysis are proved; maxima over the "
            "funnel are sampled. summary.json has the full account."
        )
        lines.append(Said(text, "aside"))
    return lines


def gentlest(results: Results) -> Said | None:
    """None if no flight finished."""
    if not any(outcome.metrics for outcome in results.outcomes.values()):
        return None
    within = {name: outcome for name, outcome in results.outcomes.items() if _within(outcome)}
    if not within:
        return Said("Verdict: no variant is within the tolerance.", "doubtful")
    if len({outcome.details["airframe"]["mass"] for outcome in within.values()}) > 1:
        return Said(
            f"Verdict: {', '.join(within)} are within the tolerance. Their airframes differ, so no gains are compared."
        )
    name, outcome = min(within.items(), key=lambda item: _rank(item[1]))
    metrics, metric = outcome.metrics, _judged_by(outcome)
    rotational = "" if metrics["rot_scale"] == 1 else f"rot_scale {metrics['rot_scale']:g}, "
    text = (
        f"Verdict: {name} has the gentlest gains within {outcome.tolerance:g} m: "
        f"trans_scale {metrics['trans_scale']:g}, {rotational}{metric} {metrics[metric]:.3g} m."
    )
    if (worst := metrics["max_error_steady"] or 0) > (outcome.tolerance or 0):
        text += f" Earlier in the steady flight its error reaches {worst:.3g} m."
    return Said(text)


def _rank(outcome: Outcome) -> tuple[float, float]:
    """Of equal gains the better is that with the less steady error. The last instant's would decide by chance."""
    metrics = outcome.metrics
    return metrics.get("gain_norm") or math.inf, metrics["rms_error_steady"] or metrics["final_error"] or 0.0


def requirement_line(check: Check) -> Said:
    found = "it has no such value" if check.value is None else f"it is {check.value:.4g}"
    text = f"Requirement {'met' if check.passed else 'FAILED'}: {check.variant} {check.requirement} ({found})"
    return Said(text, "good" if check.passed else "bad")
