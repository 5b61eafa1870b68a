"""The Gaussian-process oracle: trained before the flight or read from a file, and perhaps learning in flight."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from pycosim.base.arrays import Arrays, pack, unpack
from pycosim.base.errors import InputError
from pycosim.base.files import file_hash
from pycosim.base.keys import SWITCH, Number, Positive, Section, Whole, existing_file
from pycosim.base.progress import Progress, Stage
from pycosim.cosim import Slave
from pycosim.learning.adaptive import Adaptation, AdaptiveOracle
from pycosim.learning.conditioning import Conditioning, Gate
from pycosim.learning.features import Features
from pycosim.learning.labels import WINDOW
from pycosim.learning.model import Model
from pycosim.learning.oracle import Oracle
from pycosim.learning.posterior import Posterior
from pycosim.learning.stored import StoredOracle
from pycosim.learning.training import TrainingFlight, labels_for_testing, learn
from pycosim.methods.facts import Facts
from pycosim.methods.oracles import ORACLES, FeaturesSpec, Learned, TrainingSpec


class GateSpec(Section):
    threshold: Positive = 0.04
    width: Positive = 0.006


class OnlineGateSpec(GateSpec):
    threshold: Positive = 0.5
    width: Positive = 0.1


class OnlineSpec(Section):
    budget: Annotated[Whole, Field(ge=1, le=5000)] = 350
    interval: Positive | None = None
    lengthscale: Positive = 6.0
    memory: Positive | None = None
    noise_ratio: Annotated[Number, Field(ge=1e-4)] = 0.1
    gate: OnlineGateSpec = Field(default_factory=OnlineGateSpec)


@ORACLES.register
class GaussianProcess(Learned):
    """Its `trained` holds the arrays of a `Model`, the `frequencies` of its features, and labels to test it on."""

    kind: str = "gp"
    model: Annotated[Path, existing_file()] | None = None
    kernel: Literal["se", "se+linear"] = "se"
    features: FeaturesSpec = Field(default_factory=FeaturesSpec)
    training: TrainingSpec = Field(default_factory=TrainingSpec)
    gate: GateSpec = Field(default_factory=GateSpec)
    online: Annotated[OnlineSpec | None, SWITCH] = None

    implied_by = "model"
    bounds_its_error = True
    trained_by = ("model", "kernel", "features", "training")

    @property
    def training_plan(self) -> TrainingSpec | None:
        return None if self.model else self.training

    @property
    def learns_in_flight(self) -> bool:
        return self.online is not None

    @property
    def beyond_the_analysis(self) -> str | None:
        if self.model:
            return "a model that was learned from logs, whose labels' errors are not independent"
        along_body = "v_body" in self.features.state or self.features.force_axes == "body"
        return "an oracle that works along the body's axes" if along_body else None

    def label_window(self, facts: Facts) -> float:
        return WINDOW if self._adapts(facts) else super().label_window(facts)

    def known_parameters(self, facts: Facts, value_of: Callable[[str], float], training: bool) -> dict[str, float]:
        features = self._features(facts, {})
        try:
            known = {name: value_of(name) for name in features.known_parameters}
        except InputError as error:
            raise facts.error(["oracle", "model" if self.model else "features"], error) from error
        if training and features.scale(known) == 0:
            raise facts.error(["oracle", "features", "scale_by"], "it is 0 in a training flight")
        return known

    def train(self, facts: Facts, flights: Sequence[TrainingFlight], progress: Progress) -> Arrays:
        features = self._features(facts, {})
        if self.model:
            model, tests = self._stored(facts, self.model).model, {}
        else:
            samples, find_waves = self.training.sampled(facts, flights, features), self.features.frequencies is None
            meter = functools.partial(progress, Stage("fitting the GP", slow=True))
            model, features = learn(samples, features, find_waves, self.kernel == "se+linear", meter)
            tests = labels_for_testing(flights, features)
        return vars(model) | tests | {"frequencies": np.array(features.frequencies)}

    def slave(self, facts: Facts, trained: Arrays, parameters: Mapping[str, float]) -> Slave:
        adaptive, additions = self._adapts(facts), self.additions(facts)
        if not trained:
            ports, like = Slave(), AdaptiveOracle if adaptive else Oracle
            ports.inputs, ports.outputs = additions.inputs(learns=adaptive), like.outputs
            return ports
        conditioning = Conditioning(Gate(**self.gate.model_dump()), self.clip, self.cutoff)
        offline = (_posterior(pack(trained)), self._features(facts, trained), parameters, facts.airframe, conditioning)
        return AdaptiveOracle(*offline, self._adaptation(facts), additions) if adaptive else Oracle(*offline, additions)

    def describe(self, facts: Facts, trained: Arrays) -> dict[str, Any]:
        return {"features": self._features(facts, trained).names}

    def _adapts(self, facts: Facts) -> bool:
        return self.learns_in_flight or facts.monitor_band is not None

    def _adaptation(self, facts: Facts) -> Adaptation:
        online = self.online or OnlineSpec()
        return Adaptation(
            use="none" if self.online is None else "refine" if facts.certifiable else "residual",
            band=facts.monitor_band,
            label_noise=self.training.label_noise(facts),
            gate=Gate(**online.gate.model_dump()),
            **online.model_dump(exclude={"gate"}),
        )

    def _features(self, facts: Facts, trained: Arrays) -> Features:
        features = self._stored(facts, self.model).features if self.model else self._written_features()
        return replace(features, frequencies=tuple(trained["frequencies"].tolist())) if trained else features

    def _written_features(self) -> Features:
        return Features(
            frequencies=self.features.frequencies or (), **self.features.model_dump(exclude={"frequencies"})
        )

    def _stored(self, facts: Facts, path: Path) -> StoredOracle:
        """The file's oracle, if it suits the airframe and the features that the scenario writes."""
        try:
            stored = _read(path, file_hash(path))
        except InputError as error:
            raise facts.error(["oracle", "model"], error) from error
        if mismatch := stored.mismatch(facts.airframe):
            raise facts.error(["oracle", "model"], f"{path.name} does not fit: {mismatch}")
        for key in sorted(self.features.model_fields_set):
            ours, theirs = getattr(self._written_features(), key), getattr(stored.features, key)
            if set(ours) != set(theirs) if key == "state" else ours != theirs:
                ours, theirs = (f"[{', '.join(map(str, x))}]" if isinstance(x, tuple) else x for x in (ours, theirs))
                raise facts.error(
                    ["oracle", "features", key],
                    f"{path.name} was learned with {theirs}, not {ours}. To use its own, write `features: null`.",
                )
        return stored


@functools.lru_cache(maxsize=4)
def _read(path: Path, _content_hash: str) -> StoredOracle:
    return StoredOracle.load(path)


@functools.lru_cache(maxsize=16)  # a sweep or a batch flies one model many times
def _posterior(packed: bytes) -> Posterior:
    return Posterior(Model.of(unpack(packed)))
