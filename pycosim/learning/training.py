"""From the traces of training flights to a fitted model, which is cached by its data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from pycosim.base.arrays import Array, Arrays
from pycosim.base.cache import cache_root, cached, content_key
from pycosim.base.errors import InputError
from pycosim.base.progress import Meter
from pycosim.cosim import Trace
from pycosim.flight.signals import along_body
from pycosim.learning.features import Features
from pycosim.learning.labels import LABEL
from pycosim.learning.model import FORMAT, Model
from pycosim.learning.periodic import find_frequencies

TEST_LABELS = 997  # a prime, so that they fall between the training samples


class TrainingFlight(NamedTuple):
    trace: Trace  # with the outputs of a `Labeller` named `labels`
    parameters: Mapping[str, float]  # the plant's parameters that the oracle may know


@dataclass(frozen=True)
class Samples:
    """Labels that are evenly spaced in time, with the same number from each flight."""

    times: Array
    states: Array
    flights: list[tuple[Mapping[str, float], int]]  # each flight's known parameters, and its number of rows
    targets: Array  # with noise, and divided by the features' `scale_by`
    noise: Array  # the largest standard deviation that was added, in the targets' units

    @classmethod
    def of(
        cls, flights: Sequence[TrainingFlight], features: Features, count: int, noise: Array, seed: int
    ) -> "Samples":
        random = np.random.default_rng([seed, *b"training"])
        rows, known = [], []
        for number, (trace, parameters) in enumerate(flights):
            share, valid = len(range(number, count, len(flights))), np.flatnonzero(trace["labels.valid"])
            chosen = valid[np.linspace(0, len(valid) - 1, min(share, len(valid))).round().astype(int)]
            labels = np.column_stack([trace[f"labels.{port.name}"][chosen] for port in LABEL[:-1]])
            if features.force_axes == "body":
                labels[:, -6:-3] = along_body(labels[:, 1:-6], labels[:, -6:-3])
            labels[:, -6:] += noise * random.standard_normal((len(chosen), 6))
            labels[:, -6:] /= features.scale(parameters)
            rows.append(labels)
            known.append((parameters, len(chosen)))
        table = np.vstack(rows)
        most = noise / min(abs(features.scale(parameters)) for _, parameters in flights)
        return cls(table[:, 0], np.ascontiguousarray(table[:, 1:-6]), known, np.ascontiguousarray(table[:, -6:]), most)

    def inputs(self, features: Features) -> Array:
        readers = [read for parameters, count in self.flights for read in [features.reader(parameters)] * count]
        rows = zip(readers, self.times, self.states, strict=True)
        return np.array([read(time, state).copy() for read, time, state in rows])


def labels_for_testing(flights: Sequence[TrainingFlight], features: Features) -> Arrays:
    """Labels without noise, which show the model's true error. They are kept with the model, and not learned from."""
    samples = Samples.of(flights, features, TEST_LABELS, np.zeros(6), 0)
    return {"test_inputs": samples.inputs(features), "test_targets": samples.targets}


def exact_labels(trained: Arrays) -> tuple[Array, Array]:
    """The inputs and the targets of `labels_for_testing`. A model from a file has none."""
    return trained.get("test_inputs", np.empty((0, 0))), trained.get("test_targets", np.empty((0, 6)))


def learn(
    samples: Samples, features: Features, find_waves: bool, linear: bool, progress: Meter
) -> tuple[Model, Features]:
    """Fit a GP to the samples. With `find_waves`, the features' frequencies are first found from the labels."""
    if find_waves:
        with threadpool_limits(1):
            frequencies = find_frequencies(samples.times, samples.inputs(features), samples.targets)
        features = replace(features, frequencies=frequencies)
    if not features.names:
        raise InputError("the oracle has no features: none is listed, and the labels show no periodic part")
    inputs = samples.inputs(features)
    model = cached_fit(inputs, samples.targets, features.spread(inputs), linear, progress)
    return model.with_noise_of_at_least(samples.noise), features


def cached_fit(inputs: Array, targets: Array, spread: Array, linear: bool, progress: Meter | None) -> Model:
    """Fit a model, or load it from the cache. The key is the data and not the scenario, so no change is missed."""

    def make(path: Path) -> None:
        from pycosim.learning.fit import fit

        fit(inputs, targets, spread, linear, progress).save(path)

    fitting_code = Path(__file__).with_name("fit.py").read_bytes()
    key = content_key(inputs.tobytes(), targets.tobytes(), spread.tobytes(), fitting_code, f"{FORMAT} {linear}")
    entry = cache_root() / "models" / f"{key}.npz"
    try:
        return Model.load(cached(entry, make))
    except InputError:
        if not entry.exists():
            raise
    entry.unlink(missing_ok=True)  # it was damaged
    return Model.load(cached(entry, make))
