"""The sweep of a variant's gains. Its trials' errors are remembered, but the flight that is reported is flown."""

import contextlib
import json
from collections.abc import Callable

from pycosim.assembly.flight import build_flight
from pycosim.assembly.oracles import Trained
from pycosim.base.cache import cache_root, content_key, own_code
from pycosim.base.errors import InputError
from pycosim.base.files import atomic
from pycosim.base.log import log
from pycosim.config.variants import FlightVariant
from pycosim.learning.training import Learned
from pycosim.methods.sweep import Sweep, grid, sweep
from pycosim.runs.outcome import Outcome, provenance

Errors = dict[float, float | None]


def swept_by_trial(variant: FlightVariant, trained: Trained | None, fly: Callable[[float], Outcome]) -> Sweep:
    spec, cache = variant.spec, _Cache(variant, trained)
    scales, mishaps = grid(*spec.scheduler.range, spec.scheduler.step), []

    def error_at(scale: float) -> float | None:
        outcome = fly(scale)
        if outcome.status == "failed":  # unlike divergence, this need not happen again
            mishaps.append(scale)
            log.warning("the sweep's flight at trans_scale %g %s", scale, outcome.trace.failure)
        return outcome.metrics.get(spec.scheduler.metric)

    if known := cache.recall():
        swept = sweep(known.get, scales, spec.tolerance)
        if error_at(swept.pick) == known.get(swept.pick):  # else an FMU depends on something outside itself
            return swept
    swept = sweep(error_at, scales, spec.tolerance)
    if not mishaps:
        cache.remember(swept.errors)
    return swept


class _Cache:
    """Keyed by the resolved scenario, its files and FMUs, the oracle and pycosim's own code.

    A user's slave that is not an FMU may depend on anything, so a flight that has one is not remembered.
    """

    def __init__(self, variant: FlightVariant, learned: Trained | None) -> None:
        details = provenance(variant, build_flight(variant).system)
        arrays = learned.posterior.model if isinstance(learned, Learned) else learned
        model = [array.tobytes() for array in vars(arrays).values()] if arrays else []
        key = content_key(json.dumps(details), own_code(), *model)
        all_fmus = details["fmus"].keys() >= {*variant.spec.slaves, *variant.plant.spec.slaves}
        self._entry = cache_root() / "sweeps" / f"{key}.json" if all_fmus else None

    def recall(self) -> Errors:
        try:
            return dict(json.loads(self._entry.read_bytes())) if self._entry else {}
        except (OSError, ValueError, TypeError):
            return {}

    def remember(self, errors: Errors) -> None:
        if self._entry:
            with contextlib.suppress(InputError), atomic(self._entry) as partial:  # a full disk costs only time
                partial.write_text(json.dumps(list(errors.items())))
