"""Designing: training the oracle, and choosing the gains."""

import json
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field, replace
from functools import partial

from pycosim.assembly.flight import build_flight
from pycosim.base.arrays import Arrays, pack, unpack
from pycosim.base.errors import InputError
from pycosim.base.progress import Progress, Stage, silent
from pycosim.certificate.certifier import Certificate
from pycosim.config.variants import FlightVariant, Variant
from pycosim.learning.labels import LABEL
from pycosim.learning.training import TrainingFlight
from pycosim.methods.schedulers import Choice
from pycosim.runs.certifying import with_tested_plant
from pycosim.runs.recording import Recording, provenance
from pycosim.runs.simulating import FlightFailed, record, trace_of
from pycosim.runs.trials import Trials

_FOR_CERTIFICATES = ("beyond_the_analysis", "plant_tested", "mismatch")


@dataclass(frozen=True)
class Design:
    """What is settled before a flight. Other variants may fly it too, as a study's cases do."""

    trained: Arrays = field(default_factory=dict)
    choice: Choice = field(default_factory=Choice)
    beyond_the_analysis: str | None = None  # from the variant that it was made on. Any that flies it inherits this
    plant_tested: bool = False  # whether the plant was compared with the airframe file, as a certificate needs
    mismatch: str | None = None  # what that test found

    # The variant that it was made on, and what the scheduler has already found for that one at the chosen gains.
    made_on: Variant | None = None
    trial: Recording | None = None
    certificate: Certificate | None = None

    def to_files(self) -> dict[str, bytes]:
        about = {"choice": asdict(self.choice)} | {name: getattr(self, name) for name in _FOR_CERTIFICATES}
        return {"design.json": json.dumps(about).encode(), "trained.npz": pack(self.trained)}

    @classmethod
    def from_files(cls, files: Mapping[str, bytes]) -> "Design":
        about = json.loads(files["design.json"])
        return cls(unpack(files["trained.npz"]), Choice(**about.pop("choice")), **about)


def design(variant: Variant, progress: Progress = silent, teardown: ExitStack | None = None) -> Design:
    """Raises `FlightFailed` if a flight that the design needs does not finish."""
    if not isinstance(variant, FlightVariant):
        return Design()
    trained = train(variant, progress, teardown)
    tested = with_tested_plant(variant, progress, teardown)
    trials = Trials(tested, trained, progress, teardown)
    choice = trials.choose()
    trial = trials.latest.get(choice.scales(trials.given))
    findings = variant.beyond_the_analysis, variant.facts.certifiable, tested.mismatch
    return Design(trained, choice, *findings, variant, trial, trials.certificate)


def train(variant: FlightVariant, progress: Progress = silent, teardown: ExitStack | None = None) -> Arrays:
    flown, flights = [], variant.training_flights
    for number, training in enumerate(flights, start=1):
        build = partial(build_flight, training, training_for=variant, number=number)
        flight, meter = build(), partial(progress, Stage(f"training flight {number} of {len(flights)}"))
        trace = trace_of(replace(flight.system, record=[f"labels.{port.name}" for port in LABEL]), meter, teardown)
        if trace.failure:  # fly it again with the user's signals recorded, since those show why
            again = record(training, build(), meter, teardown)
            raise FlightFailed(
                replace(again, details=again.details | provenance(variant, again.layout)),
                replace(trace.failure, cause=f"in training flight {number}, {trace.failure.cause}"),
            )
        flown.append(TrainingFlight(trace, flight.known))
    try:
        return variant.spec.oracle.train(variant.facts, flown, progress)
    except InputError as error:
        raise variant.node.error(["oracle"], error) from error
