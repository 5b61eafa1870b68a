"""Running one variant, with the training and the sweep that it may need first."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pycosim.assembly.flight import Flight, build_flight, recertifying
from pycosim.assembly.oracles import Trained, features_of, label_noise, saved_model
from pycosim.base.errors import InputError
from pycosim.base.log import log
from pycosim.base.progress import Meter
from pycosim.certificate.certifier import Certificate, Certifier
from pycosim.config.variants import FlightVariant, SystemVariant, Variant
from pycosim.cosim import Simulation, System, Trace
from pycosim.cosim.trace import Interrupted
from pycosim.flight.gains import Scales
from pycosim.learning.labels import LABEL
from pycosim.learning.linear import LinearDrag
from pycosim.learning.training import Learned, Samples, learn
from pycosim.runs.certifying import candidates, certified, certifier_for, choose
from pycosim.runs.checking import system_of
from pycosim.runs.design import Design
from pycosim.runs.digest import Digest
from pycosim.runs.metrics import flight_metrics
from pycosim.runs.outcome import Outcome, provenance, wiring_of
from pycosim.runs.sweeping import swept_by_trial

MAX_GATE_SWINGS = 10

#: Is told what is being done, and the share of it that is done.
Progress = Callable[[str, float], object]


class Runner:
    """Keeps its latest simulation open until the next begins, so that the caller can save results before teardown."""

    def __init__(self) -> None:
        self._latest: Simulation | None = None
        self.interrupted: Outcome | None = None  # the run that Ctrl-C cut short, unless that was a training flight
        # What making a design found last, which its flight would otherwise do again.
        self._flown: tuple[FlightVariant, Scales, Outcome] | None = None
        self._certified: tuple[FlightVariant, Certifier, Certificate] | None = None

    def close(self) -> None:
        if self._latest:
            self._latest.close()

    def run(self, variant: Variant, progress: Progress, design: Design | None = None) -> Outcome:
        """A flight makes its own design, unless it is to test one that was made on another."""
        if isinstance(variant, SystemVariant):
            system = system_of(variant)
            outcome_of = functools.partial(Outcome, details=provenance(variant, system), wiring=wiring_of(system))
            return self._observed(system, functools.partial(progress, "running"), outcome_of)
        made = design or self.design(variant, progress)
        if isinstance(made, Outcome):
            return made
        if design and design.beyond_the_analysis:
            variant = replace(variant, trained_with=design.beyond_the_analysis)
        if variant.spec.certificate and isinstance(made.trained, Learned):
            outcome = self._fly_certified(variant, made.trained, made.scales(variant), progress)
        else:
            outcome = self._fly_at(variant, made.trained, made.scales(variant), progress, "flying")
        if isinstance(made.trained, Learned):
            outcome.details["features"] = made.trained.features.names
            _warn_about_the_oracle(outcome)
        self._flown = self._certified = None
        return replace(outcome, sweep=made.sweep)

    def design(self, variant: FlightVariant, progress: Progress) -> Design | Outcome:
        """Train the oracle and choose the gains. If a flight that this takes fails, its outcome is returned."""
        trained, kind = self.train(variant, progress), variant.spec.scheduler.kind
        if isinstance(trained, Outcome):
            return trained
        design = Design(trained, beyond_the_analysis=variant.beyond_the_analysis)
        given = design.scales(variant)
        if kind == "sweep":

            def trial(scale: float) -> Outcome:
                return self._fly_at(variant, trained, (scale, given[1]), progress, f"sweeping, at {scale:g}")

            swept = swept_by_trial(variant, trained, trial)
            return replace(design, trans_scale=swept.pick, sweep=swept)
        if kind == "fixed":
            return design
        assert isinstance(trained, Learned)
        if isinstance(found := self._certify(variant, trained, given, progress, search=True), Outcome):
            return found
        trans_scale, rot_scale = found[1].scales
        return replace(design, trans_scale=trans_scale, rot_scale=rot_scale if kind == "optimal" else None)

    def _simulate(self, system: System, progress: Meter) -> Trace:
        self.close()
        self._latest = None  # and with it its record
        self._latest = Simulation(system)
        progress(0.0)
        return self._latest.run(progress)

    def _fly(self, variant: FlightVariant, flight: Flight, progress: Meter) -> Outcome:
        digest = Digest(variant, flight)
        return self._observed(
            digest.watching(flight.system), progress, lambda trace: _outcome(variant, flight, trace, digest)
        )

    def _observed(self, system: System, progress: Meter, outcome_of: Callable[[Trace], Outcome]) -> Outcome:
        try:
            return outcome_of(self._simulate(system, progress))
        except Interrupted as stop:
            self.interrupted = outcome_of(stop.trace)
            raise

    def _fly_at(
        self, variant: FlightVariant, trained: Trained | None, scales: Scales, progress: Progress, stage: str
    ) -> Outcome:
        if self._flown is None or self._flown[0] is not variant or self._flown[1] != scales:
            flight, self._flown = build_flight(variant, scales, trained), None  # one record in memory at a time
            self._flown = (variant, scales, self._fly(variant, flight, functools.partial(progress, stage)))
        return self._flown[2]

    def _certify(
        self, variant: FlightVariant, learned: Learned, given: Scales, progress: Progress, search: bool
    ) -> tuple[Certifier, Certificate] | Outcome:
        """The certificate of the `given` gains, or with `search` of those that the variant's scheduler picks."""
        if self._certified is None or self._certified[0] is not variant:
            certifying = functools.partial(progress, "certifying")
            certifier = certifier_for(variant, learned, lambda system: self._simulate(system, certifying))
            if isinstance(certifier, Trace):  # the plant does not even start, and the flight will say so
                return self._fly(variant, build_flight(variant, given, learned), certifying)
            choices = candidates(variant, certifier, given) if search else [given]
            self._certified = (variant, certifier, choose(variant, certifier, choices, given, certifying))
        return self._certified[1:]

    def _fly_certified(self, variant: FlightVariant, learned: Learned, scales: Scales, progress: Progress) -> Outcome:
        if isinstance(found := self._certify(variant, learned, scales, progress, search=False), Outcome):
            return found
        (certifier, first), flight = found, build_flight(variant, scales, learned)
        if variant.spec.oracle.online and variant.certifiable:
            flight = recertifying(variant, flight, first, certifier, candidates(variant, certifier, scales))
        stage = "certifying in flight" if variant.spec.oracle.online and variant.certifiable else "flying"
        outcome = self._fly(variant, flight, functools.partial(progress, stage))
        in_force = getattr(flight.system.slaves["scheduler"], "certificates", [(0.0, first)])
        return certified(outcome, in_force, flight.controller)

    def train(self, variant: FlightVariant, progress: Progress) -> Trained | Outcome | None:
        """What the variant's oracle needs, if anything, or else the outcome of the training flight that failed."""
        if not variant.spec.oracle.trains:
            return saved_model(variant) if variant.spec.oracle.kind == "gp" else None
        flown, flights = [], variant.training_flights()
        for number, training in enumerate(flights, start=1):
            flight = build_flight(training, training_for=variant, number=number)
            stage = functools.partial(progress, f"training flight {number} of {len(flights)}")
            trace = self._simulate(replace(flight.system, record=[f"labels.{port.name}" for port in LABEL]), stage)
            if trace.failure:  # fly it again for the user's signals, which say why
                failure = replace(trace.failure, cause=f"in training flight {number}, {trace.failure.cause}")
                again = self._fly(training, build_flight(training, training_for=variant, number=number), stage)
                details = again.details | provenance(variant, flight.system)
                return replace(again, trace=replace(again.trace, failure=failure), details=details, metrics={})
            flown.append((trace, flight.known))
        features, oracle = features_of(variant), variant.spec.oracle
        try:
            samples = Samples.of(flown, features, oracle.training.samples, label_noise(variant), variant.spec.seed)
            if oracle.kind == "linear":
                return LinearDrag.fit(samples.states, samples.targets)
            fitting = functools.partial(progress, "fitting the GP")
            return learn(samples, features, oracle.features.frequencies is None, oracle.kernel == "se+linear", fitting)
        except InputError as error:
            raise variant.node.error(["oracle"], error) from error


def _warn_about_the_oracle(outcome: Outcome) -> None:
    assert outcome.digest is not None
    if outcome.digest.withdrawn_at != (outcome.certificate or {}).get("withdrawn_at"):  # else the certificate says so
        log.warning("the monitor withdrew the offline GP at t = %g s", outcome.digest.withdrawn_at)
    if (swings := outcome.digest.gate_swings) > MAX_GATE_SWINGS:
        log.warning(
            "the oracle's gate opens and shuts %d times, which shakes the vehicle. The flight keeps leaving the "
            "training data: train with more excitation or better features, or raise the gate's threshold.",
            swings,
        )


def _outcome(variant: FlightVariant, flight: Flight, trace: Trace, digest: Digest) -> Outcome:
    spec = variant.spec
    details = provenance(variant, flight.system)
    if not variant.brings("controller"):
        details["gains"] = {name: np.asarray(value).tolist() for name, value in vars(flight.controller.gains).items()}
    metrics = {} if trace.failure else flight_metrics(digest, flight.controller.gains)
    frame = (spec.frame.world, spec.frame.body)
    return Outcome(
        trace,
        details,
        metrics,
        digest,
        spec.tolerance,
        spec.transient,
        flight.record,
        frame,
        wiring_of(flight.system),
    )
