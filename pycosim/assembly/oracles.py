"""A flight's `oracle`, as a slave."""

import functools
from pathlib import Path

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.errors import InputError
from pycosim.base.files import file_hash
from pycosim.config.schema.oracle import OnlineSpec
from pycosim.config.variants import FlightVariant
from pycosim.cosim import Slave
from pycosim.learning.adaptive import Adaptation, AdaptiveOracle
from pycosim.learning.conditioning import Conditioning, Gate
from pycosim.learning.features import Features
from pycosim.learning.linear import LinearDrag, LinearOracle
from pycosim.learning.observer import Observer
from pycosim.learning.oracle import Oracle
from pycosim.learning.posterior import Posterior
from pycosim.learning.stored import StoredOracle
from pycosim.learning.training import Learned

Trained = Learned | LinearDrag

# The default noise on labels, as accelerations, so that it suits any vehicle.
FORCE_NOISE = 0.02  # m/s²
MOMENT_NOISE = 0.05  # rad/s²


def features_of(variant: FlightVariant) -> Features:
    if variant.spec.oracle.kind != "gp":
        return Features(())
    return _stored(variant).features if variant.spec.oracle.model else _written_features(variant)


def _written_features(variant: FlightVariant) -> Features:
    spec = variant.spec.oracle.features
    return Features(spec.state, spec.frequencies or (), spec.parameters, spec.scale_by, spec.force_axes)


def label_noise(variant: FlightVariant) -> Array:
    """The standard deviation of the noise that is added to each of the six labels. Sensors bring their own."""
    airframe, noise = variant.plant.airframe, variant.spec.oracle.training.noise
    usual = 0.0 if variant.spec.sensors else 1.0
    force = usual * FORCE_NOISE * airframe.mass if noise.force is None else noise.force
    moment = usual * MOMENT_NOISE * np.diag(airframe.inertia) if noise.moment is None else np.full(3, noise.moment)
    return np.array([force, force, force, *moment])


def saved_model(variant: FlightVariant) -> Learned:
    stored = _stored(variant)
    return Learned(Posterior(stored.model), stored.features)


def _stored(variant: FlightVariant) -> StoredOracle:
    """The scenario's `oracle.model`, if it fits the flight."""
    spec, node = variant.spec.oracle, variant.node
    assert spec.model is not None
    try:
        stored = _loaded(spec.model, file_hash(spec.model))
    except InputError as error:
        raise node.error(["oracle", "model"], error) from error
    if misfit := stored.misfit(variant.plant.airframe):
        raise node.error(["oracle", "model"], f"{spec.model.name} does not fit: {misfit}")
    written = _written_features(variant)
    for key in sorted(spec.features.model_fields_set):
        ours, theirs = getattr(written, key), getattr(stored.features, key)
        if set(ours) != set(theirs) if key == "state" else ours != theirs:
            ours, theirs = (f"[{', '.join(map(str, x))}]" if isinstance(x, tuple) else x for x in (ours, theirs))
            raise node.error(
                ["oracle", "features", key],
                f"{spec.model.name} was learned with {theirs}, not {ours}. To use its own, write `features: null`.",
            )
    return stored


@functools.lru_cache(maxsize=4)
def _loaded(path: Path, _content: str) -> StoredOracle:
    return StoredOracle.load(path)


def oracle_of(variant: FlightVariant, trained: Trained | None, known: dict[str, float]) -> Slave:
    """An oracle that has yet to be trained is only its ports, which is enough to check the wiring."""
    spec, monitor, airframe = variant.spec.oracle, variant.spec.monitor, variant.plant.airframe
    if spec.kind == "indi":
        return Observer(airframe, spec.clip, spec.cutoff)
    if trained is None:
        ports = Slave()
        kind = LinearOracle if spec.kind == "linear" else AdaptiveOracle if spec.online or monitor else Oracle
        ports.inputs, ports.outputs = kind.inputs, kind.outputs
        return ports
    conditioning = Conditioning(Gate(spec.gate.threshold, spec.gate.width), spec.clip, spec.cutoff)
    if isinstance(trained, LinearDrag):
        return LinearOracle(trained, airframe, conditioning)
    if not (spec.online or monitor):
        return Oracle(trained, known, airframe, conditioning)
    online = spec.online or OnlineSpec()
    adaptation = Adaptation(
        use="none" if spec.online is None else "refine" if variant.certifiable else "residual",
        budget=online.budget,
        interval=online.interval,
        lengthscale=online.lengthscale,
        memory=online.memory,
        noise_ratio=online.noise_ratio,
        gate=Gate(online.gate.threshold, online.gate.width),
        band=monitor.band if monitor else None,
        label_noise=label_noise(variant),
    )
    return AdaptiveOracle(trained, known, airframe, conditioning, adaptation)
