"""The bench on which a scheduler tries out gains, by flying them or by certifying them."""

import contextlib
import json
import math
from contextlib import ExitStack
from functools import cached_property, partial
from pathlib import Path

from pycosim.assembly.flight import build_flight
from pycosim.base.arrays import Arrays, pack
from pycosim.base.cache import cache_root, content_key, own_code
from pycosim.base.errors import InputError
from pycosim.base.files import write_text
from pycosim.base.log import log
from pycosim.base.progress import Progress, Stage
from pycosim.certificate.certifier import Certificate
from pycosim.config.variants import FlightVariant
from pycosim.flight.gains import Scales
from pycosim.methods.schedulers import Choice
from pycosim.runs.certifying import CERTIFYING, certifier_for, first_certificate
from pycosim.runs.oscillating import record_flight
from pycosim.runs.recording import Layout, Recording, provenance


class Trials:
    """A `Bench` for one design. The errors of its flights are cached, but the chosen gains are always flown."""

    def __init__(self, variant: FlightVariant, trained: Arrays, progress: Progress, teardown: ExitStack | None) -> None:
        self._variant, self._trained, self._progress, self._teardown = variant, trained, progress, teardown
        self.given, self.tolerance = variant.spec.controller.scales, variant.spec.tolerance
        self.certificate: Certificate | None = None  # of the chosen gains, if the scheduler asked for it
        self.latest: dict[Scales, Recording] = {}  # the last flight alone, to bound the memory
        self._errors: dict[Scales, float | None] = {}
        self._repeatable = True

    def choose(self) -> Choice:
        scheduler = self._variant.spec.scheduler
        self._errors = self._read_cache() if scheduler.goes_by == "trial" else {}
        recalled, choice = dict(self._errors), scheduler.choose(self)
        if (scales := choice.scales(self.given)) in recalled and self._fly(scales) != recalled[scales]:
            self._errors = {scales: self._errors[scales]}  # an FMU depends on something outside itself
            choice = scheduler.choose(self)
        if self._errors != recalled and self._repeatable and self._cache_entry:
            with contextlib.suppress(InputError):  # a full disk costs only time
                write_text(self._cache_entry, json.dumps([[*pair, error] for pair, error in self._errors.items()]))
        return choice

    def error_at(self, scales: Scales) -> float | None:
        return self._errors[scales] if scales in self._errors else self._fly(scales)

    def first_certified(self) -> Scales:
        variant, meter = self._variant, partial(self._progress, CERTIFYING)
        certifier = certifier_for(variant, self._trained, meter, self._teardown)
        candidates = variant.spec.scheduler.candidates(self.given, certifier.controller)
        self.certificate = first_certificate(variant, certifier, candidates, self.given, meter)
        return self.certificate.scales

    def _fly(self, scales: Scales) -> float | None:
        self.latest.clear()
        variant, meter = self._variant, partial(self._progress, Stage("sweeping", f"at {scales[0]:g}"))
        self.latest[scales] = recording = record_flight(variant, scales, self._trained, meter, self._teardown)
        if recording.status == "failed":  # unlike divergence, this need not happen again
            self._repeatable = False
            log.warning("the sweep's flight at trans_scale %g %s", scales[0], recording.trace.failure)
        self._errors[scales] = (
            math.inf if recording.oscillation else recording.metrics.get(variant.spec.scheduler.metric)
        )
        return self._errors[scales]

    @cached_property
    def _cache_entry(self) -> Path | None:
        """None if a user's slave is not an FMU, since it may then depend on anything."""
        layout = Layout.of(build_flight(self._variant).system)
        key = content_key(json.dumps(provenance(self._variant, layout)), own_code(), pack(self._trained))
        return cache_root() / "sweeps" / f"{key}.json" if layout.fmus.keys() >= self._variant.declared_slaves else None

    def _read_cache(self) -> dict[Scales, float | None]:
        with contextlib.suppress(OSError, ValueError, TypeError):
            if self._cache_entry:
                return {(trans, rot): error for trans, rot, error in json.loads(self._cache_entry.read_bytes())}
        return {}
