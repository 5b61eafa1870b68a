"""Setting up the certificate's analysis for a flight."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np

from pycosim.assembly.flight import build_flight
from pycosim.base.arrays import Arrays
from pycosim.base.progress import Meter, Progress, Stage
from pycosim.certificate.certifier import Certificate, Certifier, Claim
from pycosim.certificate.in_flight import update_times
from pycosim.config.variants import FlightVariant
from pycosim.cosim import System, simulate
from pycosim.flight.gains import Scales
from pycosim.flight.signals import STATE
from pycosim.learning.oracle import Oracle
from pycosim.learning.training import exact_labels
from pycosim.runs.plant_check import plant_mismatch
from pycosim.runs.simulating import FlightFailed, record, trace_of

CERTIFYING = Stage("certifying", slow=True)


def with_tested_plant(variant: FlightVariant, progress: Progress, teardown: ExitStack | None) -> FlightVariant:
    """If the variant could get a certificate, test its plant, and return the variant with any `mismatch` found."""
    if not variant.facts.certifiable:
        return variant
    mismatch = plant_mismatch(variant, partial(progress, Stage("testing the plant")), teardown)
    return replace(variant, mismatch=mismatch) if mismatch else variant


def certifier_for(variant: FlightVariant, trained: Arrays, meter: Meter, teardown: ExitStack | None) -> Certifier:
    """The plant is started only to read its state at time 0. If even that fails, this raises `FlightFailed`."""
    spec, flight = variant.spec, build_flight(variant, trained=trained)
    first = trace_of(replace(flight.system, duration=1 / spec.rate, record=None), meter, teardown)
    if first.failure:
        again = record(variant, build_flight(variant, trained=trained), meter, teardown)
        raise FlightFailed(again, first.failure)
    slaves, wanted = flight.system.slaves, spec.certificate
    assert wanted is not None
    oracle = slaves["oracle"]
    assert isinstance(oracle, Oracle)
    reference = simulate(System({"reference": slaves["reference"]}, [], spec.duration, spec.rate)).values
    *widths, speed = (width for _, width in wanted.start)
    start = np.repeat(widths, 3)
    models = 1 + len(update_times(spec.duration, spec.scheduler.dwell)) * spec.oracle.learns_in_flight
    claim = Claim(
        spec.tolerance, wanted.from_time, wanted.confidence, start, speed, wanted.error_bound, wanted.rkhs_norm, models
    )
    state = np.concatenate([first[f"state.{port.name}"][0] for port in STATE])
    return Certifier(flight.controller, oracle, reference, state, 1 / spec.rate, claim, exact_labels(trained))


def first_certificate(
    variant: FlightVariant, certifier: Certifier, candidates: Sequence[Scales], given: Scales, meter: Meter
) -> Certificate:
    """The certificate of the first candidate that gets one. Otherwise, why the `given` gains get none."""
    if variant.refusal:
        return Certificate(certifier.claim, given, obstacle=variant.refusal)
    return certifier.first_holding(candidates, meter) or certifier.certify(given)
