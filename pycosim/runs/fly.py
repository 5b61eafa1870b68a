"""Flying a variant with a design."""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from pycosim.assembly.flight import build_flight, with_scheduler
from pycosim.assembly.system import build_system
from pycosim.base.progress import Progress, Stage, silent
from pycosim.certificate.in_flight import RecertifyingScheduler
from pycosim.config.variants import FlightVariant, Variant
from pycosim.flight.gains import Scales
from pycosim.learning.adaptive import AdaptiveOracle
from pycosim.runs.certifying import CERTIFYING, certifier_for, first_certificate, with_tested_plant
from pycosim.runs.design import Design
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
        recording = record(
            variant, build_flight(variant, scales, design.trained), partial(progress, FLYING), teardown, half_step
        )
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
    flight, stage, in_force = build_flight(variant, scales, design.trained), FLYING, [(0.0, first)]
    if recertifies:
        oracle, safe = flight.system.slaves["oracle"], spec.monitor.safe_scales if spec.monitor else scales
        assert isinstance(oracle, AdaptiveOracle)
        candidates = spec.scheduler.candidates(scales, flight.controller)
        scheduler = RecertifyingScheduler(first, certifier, candidates, oracle, safe, spec.scheduler.dwell)
        flight, in_force = with_scheduler(flight, scheduler), scheduler.certificates  # which grow as it flies
        stage = Stage("certifying in flight", slow=True)
    return replace(record(variant, flight, partial(progress, stage), teardown, half_step), certificates=in_force)
