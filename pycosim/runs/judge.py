"""Judging a recording: its metrics, what became of its certificate, and whether it meets the requirements."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pycosim.base.log import log
from pycosim.certificate.account import Account, stitched
from pycosim.config.schema.requirements import Requirement
from pycosim.cosim.names import Names
from pycosim.methods.quantities import Tally
from pycosim.runs.hovering import Margins
from pycosim.runs.recording import Recording
from pycosim.runs.step_check import StepCheck

MAX_GATE_SWINGS = 10


@dataclass(frozen=True)
class Check:
    """One requirement's result. It fails if there is no value, or if it limits the error and the flight oscillates."""

    requirement: Requirement
    value: float | None  # of a signal, the extreme that is nearest to a limit, or furthest beyond one
    oscillating: bool = False  # and so it fails, whatever the value

    @classmethod
    def of(cls, requirement: Requirement, measured: Mapping[str, Any]) -> "Check":
        values = map(measured.get, requirement.columns)
        oscillating = requirement.on_the_error and measured.get("oscillating") == 1  # a table may have NaN there
        checks = [cls(requirement, None if x is None or math.isnan(x) else x, oscillating) for x in values]
        return max(checks, key=lambda check: check.excess)

    @property
    def excess(self) -> float:
        """How far the value is beyond its limits; negative within them."""
        if self.value is None or self.oscillating:
            return math.inf
        low, high = self.requirement.limits.min, self.requirement.limits.max
        return max(-math.inf if low is None else low - self.value, -math.inf if high is None else self.value - high)

    @property
    def passed(self) -> bool:
        return self.excess <= 0

    @property
    def finding(self) -> str:
        if self.value is None:
            return "it has no such value"
        if self.requirement.kind == "margin" and self.value == 0:
            return "the hover is unstable"
        if self.requirement.name == "margins.stable":
            return "it is stable"
        return f"it is {self.value:.4g}{', but the flight oscillates' if self.oscillating else ''}"

    def summary(self) -> dict[str, Any]:
        limits = self.requirement.limits.model_dump(by_alias=True, include={"min", "max", "from_", "until"})
        return {"metric": self.requirement.name, **limits, "value": self.value, "passed": self.passed}


@dataclass(frozen=True)
class Outcome:
    recording: Recording
    metrics: dict[str, float | None]
    account: Account | None  # of its certificate
    measured: dict[str, Any]  # a batch's row: the metrics, the certificate's status and the signals' extremes
    checks: list[Check]
    margins: Margins | None = None  # if they are required
    step_check: StepCheck | None = None

    @property
    def status(self) -> str:
        return self.recording.status

    def summary(self) -> dict[str, Any]:
        trace, choice = self.recording.trace, self.recording.choice
        summary: dict[str, Any] = {
            "status": self.status,
            "stepping_seconds": trace.stepping_seconds,
            "metrics": self.metrics,
            "certificate": self.account and self.account.summary(),
        }
        if self.recording.statistics:
            summary["oscillating"] = self.recording.oscillation is not None
        if self.margins:
            summary["margins"] = self.margins.summary()
        if trace.failure:
            summary["error"] = {"time": trace.failure.time, "cause": trace.failure.cause}
        if trace.ending:
            summary["ended"] = dict(zip(("time", "cause"), trace.ending, strict=True))
        if self.step_check:
            summary["step_check"] = self.step_check.summary()
        if choice.trials:
            trials = [{"trans_scale": scale, "error": error} for scale, error in choice.trials]
            for trial in trials:
                if trial["error"] == math.inf:
                    trial.update(error=None, oscillating=True)
            summary["sweep"] = {"feasible": choice.feasible, "trials": trials}
        return summary | self.recording.details


def judge(recording: Recording, requirements: Sequence[Requirement] = (), margins: Margins | None = None) -> Outcome:
    """A run that did not finish has no measurements, and so meets no requirement."""
    metrics, account, measured = recording.metrics, _account(recording), dict[str, Any]()
    if recording.status == "ok":
        measured |= metrics | (margins.measured if margins else {})
        if recording.statistics:
            measured["oscillating"] = recording.oscillation is not None
        if account:
            bound = account.certificate.bound if account.status == "holds" else None
            measured |= {"certificate_status": account.status, "certified_bound": bound}
        measured |= _extremes(recording, (each for each in requirements if each.kind == "signal"))
    _warn_about_the_oracle(recording, account)
    return Outcome(recording, metrics, account, measured, [Check.of(each, measured) for each in requirements], margins)


def _account(recording: Recording) -> Account | None:
    if not (recording.certificates and (statistics := recording.statistics)):
        return None
    certificate = stitched(recording.certificates)
    return Account(
        certificate,
        recording.certificates,
        statistics.nominal.controller,
        withdrawn_at=statistics.withdrawn_at if certificate.holds else None,
        exceeded_at=statistics.first_beyond(certificate.bound or math.inf),
        finished=recording.status == "ok",
    )


def _extremes(recording: Recording, requirements: Iterable[Requirement]) -> dict[str, float | None]:
    """The least and the greatest value of each required signal, within its time window."""
    shared = defaultdict[str, Tally](Tally)  # `from: 0` has the same columns as no `from`
    tallies = {requirement: shared[requirement.columns[0]] for requirement in requirements}
    found, spec = dict[str, float | None](), recording.variant.spec
    slack = 4 * math.ulp(abs(spec.start_time) + spec.duration)  # a sample at 0.1 + 0.2 s is within `until: 0.3`
    for columns in recording.stretches() if tallies else ():
        names, time = Names(columns), np.asarray(columns["time"])
        for requirement, tally in tallies.items():
            start, end = requirement.window
            for column in (columns[names.all[place]] for place in names[requirement.name]):
                if not isinstance(column, list):
                    tally.add(column[(time >= start - slack) & (time <= end + slack)])
    for requirement, tally in tallies.items():
        is_number = tally.count > 0 and not math.isnan(tally.squares)  # a NaN is within no limits
        found |= zip(requirement.columns, (tally.least, tally.most) if is_number else (None, None), strict=True)
    return found


def _warn_about_the_oracle(recording: Recording, account: Account | None) -> None:
    if (statistics := recording.statistics) is None:
        return
    if statistics.withdrawn_at != (account and account.withdrawn_at):  # else the certificate's account says so
        log.warning("the monitor withdrew the offline GP at t = %g s", statistics.withdrawn_at)
    if (swings := statistics.whole("gate_swings").total) > MAX_GATE_SWINGS:
        log.warning(
            "the oracle's gate opens and shuts %d times, which shakes the vehicle. The flight keeps leaving the "
            "training data: train with more excitation or better features, or raise the gate's threshold.",
            swings,
        )
