"""Flying a variant with a design."""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from pycosim.assembly.flight import WiredFlight, build_flight, with_scheduler
from pycosim.assembly.system import build_system
from pycosim.base.progress import Progress, Stage, silent
from pycosim.certificate.in_flight import RecertifyingScheduler
from pycosim.config.variants import FlightVariant, Variant
from pycosim.flight.gains import Scales
from pycosim.learning.adaptive import AdaptiveOracle
from pycosim.runs.certifying import CERTIFYING, certifier_for, first_certificate, with_tested_plant
from pycosim.runs.design import Design
from pycosim.runs.oscillating import record_flight
from pycosim.runs.recording import Recording
from pycosim.runs.simulating import record

FLYING = Stage("flying")


def fly(
    variant: Variant,
    design: Design,
    progress: Progress = silent,
    teardown: ExitStack | None = None,
    half_step: bool = False,
) -> Recording:
    """A flight that fails or diverges is a result like any other, and its recording says so.

    `FlightFailed` is raised only if a certificate is wanted and the plant does not even start.
    """
    if not isinstance(variant, FlightVariant):
        return record(variant, build_system(variant), partial(progress, Stage("running")), teardown, half_step)
    if design.made_on is not variant:
        variant = replace(variant, trained_with=design.beyond_the_analysis)
        design = replace(design, trial=None, certificate=None)
    if not design.plant_tested:
        variant = with_tested_plant(variant, progress, teardown)
    elif design.mismatch:  # else a study's case may change the plant, and so put the design's certificate to the test
        variant = replace(variant, mismatch=design.mismatch)
    spec, scales = variant.spec, design.choice.scales(variant.spec.controller.scales)
    if spec.wants_certificate:
        recording = _fly_with_certificate(variant, design, scales, progress, teardown, half_step)
    elif design.trial and not half_step:
        recording = design.trial
    else:
        recording = record_flight(variant, scales, design.trained, partial(progress, FLYING), teardown, half_step)
    details = recording.details | spec.oracle.describe(variant.facts, design.trained)
    return replace(recording, details=details, choice=design.choice)


def _fly_with_certificate(
    variant: FlightVariant,
    design: Design,
    scales: Scales,
    progress: Progress,
    teardown: ExitStack | None,
    half_step: bool,
) -> Recording:
    spec, certifying, first = variant.spec, partial(progress, CERTIFYING), design.certificate
    recertifies = spec.oracle.learns_in_flight and variant.facts.certifiable
    if first is None or recertifies:
        certifier = certifier_for(variant, design.trained, certifying, teardown)
        first = first or first_certificate(variant, certifier, [scales], scales, certifying)
    schedulers: list[RecertifyingScheduler] = []

    def build() -> WiredFlight:
        flight = build_flight(variant, scales, design.trained)
        if not recertifies:
            return flight
        oracle, safe = flight.system.slaves["oracle"], spec.monitor.safe_scales if spec.monitor else scales
        assert isinstance(oracle, AdaptiveOracle)
        candidates = spec.scheduler.candidates(scales, flight.controller)
        schedulers.append(RecertifyingScheduler(first, certifier, candidates, oracle, safe, spec.scheduler.dwell))
        return with_scheduler(flight, schedulers[-1])

    stage = Stage("certifying in flight", slow=True) if recertifies else FLYING
    recording = record_flight(variant, scales, design.trained, partial(progress, stage), teardown, half_step, build)
    return replace(recording, certificates=schedulers[0].certificates if schedulers else [(0.0, first)])
