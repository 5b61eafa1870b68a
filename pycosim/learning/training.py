"""From the traces of training flights to a fitted model, which is cached by its data."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.cache import cache_root, cached, content_key
from pycosim.base.errors import InputError
from pycosim.cosim import Trace
from pycosim.flight.signals import STATE
from pycosim.learning.features import Features
from pycosim.learning.model import FORMAT, Model


def training_data(
    flights: Sequence[tuple[Trace, Mapping[str, float]]], features: Features, samples: int, noise: Array, seed: int
) -> tuple[Array, Array]:
    """Features and noisy targets, evenly in time and in equal shares from each flight.

    A flight is its trace, with the outputs of a `Labeller` named `labels`, and the values of the known parameters.
    """
    random = np.random.default_rng([seed, *b"training"])
    inputs, targets = [], []
    for number, (trace, parameters) in enumerate(flights):
        share, valid = len(range(number, samples, len(flights))), np.flatnonzero(trace["labels.valid"])
        if len(valid) == 0:
            raise InputError("a training flight is too short to give a label. Make its duration longer.")
        if (scale := features.scale(parameters)) == 0:
            raise InputError(f"{features.scale_by} is 0 in a training flight, so scale_by cannot divide by it")
        rows = valid[np.linspace(0, len(valid) - 1, min(share, len(valid))).round().astype(int)]
        states, read = np.hstack([trace[f"labels.{port.name}"][rows] for port in STATE]), features.reader(parameters)
        inputs += [
            read(time, state).copy()
            for time, state in zip(trace["labels.time"][rows], np.ascontiguousarray(states), strict=True)
        ]
        labels = np.hstack([trace["labels.force"][rows], trace["labels.moment"][rows]])
        targets.append((labels + noise * random.standard_normal(labels.shape)) / scale)
    return np.array(inputs), np.vstack(targets)


def cached_fit(
    inputs: Array, targets: Array, spread: Array, progress: Callable[[float], object] | None = None
) -> Model:
    """The model of this data. Keying by the data, not by the scenario, means that no change can go unnoticed."""

    def make(path: Path) -> None:
        from pycosim.learning.fit import fit

        fit(inputs, targets, spread, progress).save(path)

    recipe = Path(__file__).with_name("fit.py").read_bytes()
    key = content_key(inputs.tobytes(), targets.tobytes(), spread.tobytes(), recipe, str(FORMAT))
    entry = cache_root() / "models" / f"{key}.npz"
    try:
        return Model.load(cached(entry, make))
    except InputError:
        if not entry.exists():
            raise
    entry.unlink(missing_ok=True)  # it was damaged
    return Model.load(cached(entry, make))
