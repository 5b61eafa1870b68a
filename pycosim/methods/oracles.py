"""The base class of oracles, and the simple kinds: none, INDI and linear drag."""

from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from pycosim.base.arrays import Array, Arrays
from pycosim.base.distributions import DrawSpec
from pycosim.base.keys import ONE_OR_MORE, SWITCH, NonNegative, Positive, Section, Whole, problem
from pycosim.base.kinds import Kind, Kinds
from pycosim.base.progress import Progress
from pycosim.cosim import Slave
from pycosim.flight.state import Axes
from pycosim.learning.compensation import Additions
from pycosim.learning.conditioning import clip_limits, smoothing
from pycosim.learning.features import Features
from pycosim.learning.labels import WINDOW
from pycosim.learning.linear import LinearOracle, fit_drag
from pycosim.learning.observer import Observer
from pycosim.learning.training import Samples, TrainingFlight
from pycosim.methods.facts import Facts

# The default noise on labels, as accelerations, so that it suits any vehicle.
FORCE_NOISE = 0.02  # m/s²
MOMENT_NOISE = 0.05  # rad/s²

NOT_IN_TRAINING = ("oracle", "scheduler", "certificate", "monitor")
NOT_IN_A_FLEET = (*NOT_IN_TRAINING, "airframe", "events", "seed", "variants", "require", "extends")

VEHICLES = 12  # in a fleet's training, by default
Vehicles = Annotated[Whole, Field(ge=1, le=50)]


def _auto(value: Any) -> Any:
    return None if value == "auto" else value


class FeaturesSpec(Section):
    state: Annotated[tuple[Literal["p", "v", "q", "omega", "v_body"], ...], ONE_OR_MORE] = ("v", "q", "omega")
    frequencies: Annotated[
        Annotated[tuple[Positive, ...], ONE_OR_MORE, Field(max_length=20)] | None, BeforeValidator(_auto)
    ] = None
    parameters: Annotated[tuple[str, ...], ONE_OR_MORE] = ()
    scale_by: str | None = None
    force_axes: Axes = "world"

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if not (self.state or self.parameters) and self.frequencies == ():
            raise problem("the oracle needs at least one feature")
        return self


class NoiseSpec(Section):
    force: NonNegative | None = None
    moment: NonNegative | None = None


def describes_a_fleet(key: str) -> bool:
    """Whether training flights can differ in this dotted key."""
    return key.partition(".")[0].partition("[")[0] not in NOT_IN_A_FLEET


class FleetSpec(Section):
    random: Annotated[dict[str, DrawSpec], Field(min_length=1)]
    vehicles: Vehicles = VEHICLES
    seed: Annotated[Whole, Field(ge=0)] = 0

    @model_validator(mode="after")
    def _only_conditions(self) -> Self:
        for key in self.random:
            if not describes_a_fleet(key):
                raise problem("a fleet's training flights cannot differ in this key", "random", key)
        return self

    def quantiles(self, key: str) -> Array:
        """A Latin hypercube, so that a few vehicles span each range. It is independent of any study's draws."""
        stream = np.random.SeedSequence([self.seed, *key.encode()], spawn_key=tuple(b"training"))
        random = np.random.default_rng(stream)
        return (random.permutation(self.vehicles) + random.random(self.vehicles)) / self.vehicles


class TrainingSpec(Section):
    flights: Annotated[tuple[dict[str, Any], ...], Field(min_length=1, max_length=50)] = ({},)
    fleet: FleetSpec | None = None
    samples: Annotated[Whole, Field(ge=2, le=10_000)] = 600
    excitation: NonNegative = 0.1
    noise: NoiseSpec = Field(default_factory=NoiseSpec)

    @model_validator(mode="after")
    def _plain_flights(self) -> Self:
        for number, overlay in enumerate(self.flights):
            for key in overlay.keys() & NOT_IN_TRAINING:
                raise problem(f"a training flight has no {key}", "flights", number, key)
        if self.fleet and self.fleet.vehicles < len(self.flights):
            raise problem(f"expected a vehicle for each of the {len(self.flights)} `flights`", "fleet", "vehicles")
        if self.fleet and self.samples < 2 * self.fleet.vehicles:
            raise problem(f"expected at least two for each of the {self.fleet.vehicles} vehicles", "samples")
        return self

    def label_noise(self, facts: Facts) -> Array:
        """The standard deviation of the noise added to each of the six labels. With sensors it defaults to 0."""
        airframe, noise = facts.airframe, self.noise
        usual = 0.0 if facts.has_sensors else 1.0
        force = usual * FORCE_NOISE * airframe.mass if noise.force is None else noise.force
        moment = usual * MOMENT_NOISE * np.diag(airframe.inertia) if noise.moment is None else np.full(3, noise.moment)
        return np.array([force, force, force, *moment])

    def sampled(self, facts: Facts, flights: Sequence[TrainingFlight], features: Features) -> Samples:
        return Samples.of(flights, features, self.samples, self.label_noise(facts), facts.seed)


class OracleMethod(Kind):
    """A way to estimate the disturbance. A simple one overrides only `slave`."""

    #: False for the kind that adds no slave, and so may go with a user's own oracle or an exported computer.
    has_slave: ClassVar[bool] = True
    #: Whether its slave is a `learning.oracle.Oracle`, with the bound on its error that a certificate needs.
    bounds_its_error: ClassVar[bool] = False

    #: The keys that `train` depends on. A study's cases share one training if these keys are equal.
    trained_by: ClassVar[tuple[str, ...]] = ()

    @property
    def training_plan(self) -> TrainingSpec | None:
        """The flights whose labels `train` needs. This is the key `training`, if `trained_by` lists it."""
        return getattr(self, "training", None) if "training" in self.trained_by else None

    @property
    def learns_in_flight(self) -> bool:
        return False

    @property
    def beyond_the_analysis(self) -> str | None:
        """The part of this oracle that a certificate does not cover, if any."""
        return None

    def label_window(self, facts: Facts) -> float:
        """The seconds over which each label is averaged, if its slave reads labels."""
        return WINDOW

    def check(self, facts: Facts) -> None:
        """Raise `facts.error` if a key does not suit the flight."""

    def known_parameters(self, facts: Facts, value_of: Callable[[str], float], training: bool) -> dict[str, float]:
        """The plant's parameters that the oracle may know. `training` says whether this is a training flight."""
        return {}

    def train(self, facts: Facts, flights: Sequence[TrainingFlight], progress: Progress) -> Arrays:
        """What it learns before the flight. Named arrays can be stored, and sent to a batch's workers."""
        return {}

    def slave(self, facts: Facts, trained: Arrays, parameters: Mapping[str, float]) -> Slave | None:
        """The slave, whose ports are connected by name. `trained` is empty if only the ports are needed."""
        raise NotImplementedError

    def clipped(self, facts: Facts, estimates: Array) -> Array:
        """Whether a clip was active, for each of the slave's successive estimates but the first."""
        return np.zeros(len(estimates) - 1)

    def describe(self, facts: Facts, trained: Arrays) -> dict[str, Any]:
        """Further entries for the variant in summary.json."""
        return {}


ORACLES = Kinds[OracleMethod]("oracle", default="none")


@ORACLES.register
class NoOracle(OracleMethod):
    """No estimate. It takes `features` and `training`, since `pycosim learn` reads those from any scenario."""

    kind: str = "none"
    has_slave = False
    features: FeaturesSpec = Field(default_factory=FeaturesSpec)
    training: TrainingSpec = Field(default_factory=TrainingSpec)

    def slave(self, facts: Facts, trained: Arrays, parameters: Mapping[str, float]) -> None:
        return None


class Filtered(OracleMethod):
    """An oracle whose estimate is clipped and low-pass filtered."""

    clip: Positive = 0.7
    cutoff: Positive = 10.0

    def clipped(self, facts: Facts, estimates: Array) -> Array:
        values = self._as_clipped(facts, estimates)
        sizes = np.column_stack([np.linalg.norm(values[:, :3], axis=1), np.abs(values[:, 3:])])
        return np.any(sizes > (1 - 1e-6) * clip_limits(facts.airframe, self.clip), axis=1)

    def _as_clipped(self, facts: Facts, estimates: Array) -> Array:
        """The estimates just after the clip. The filter that follows would hide brief clipping, so this inverts it."""
        return estimates[:-1] + np.diff(estimates, axis=0) / smoothing(self.cutoff, 1 / facts.rate)


class ObserverSpec(Section):
    cutoff: Positive = 4.0


class Learned(Filtered):
    """An oracle with a model. It may add an observer of the model's error, and a look-ahead."""

    observer: Annotated[ObserverSpec | None, SWITCH] = None
    look_ahead: Annotated[NonNegative, Field(le=0.5)] = 0.0

    def label_window(self, facts: Facts) -> float:
        return 0.0  # only the observer reads them, and averaging would delay it

    def check(self, facts: Facts) -> None:
        if self.observer:
            _require_below_half_the_rate(facts, self.observer.cutoff, "observer", "cutoff")

    def additions(self, facts: Facts) -> Additions:
        return Additions(self.observer.cutoff if self.observer else None, self.label_window(facts), self.look_ahead)

    def _as_clipped(self, facts: Facts, estimates: Array) -> Array:
        """An observer makes up for the model's clip, so then only the clip of the sum counts."""
        return estimates[1:] if self.observer else super()._as_clipped(facts, estimates)


def _require_below_half_the_rate(facts: Facts, cutoff: float, *path: str) -> None:
    if cutoff >= facts.rate / 2:
        raise facts.error(["oracle", *path], f"expected less than half the flight's rate of {facts.rate:g} Hz")


@ORACLES.register
class Indi(Filtered):
    kind: str = "indi"

    def label_window(self, facts: Facts) -> float:
        return 0.0

    def check(self, facts: Facts) -> None:
        _require_below_half_the_rate(facts, self.cutoff, "cutoff")

    def slave(self, facts: Facts, trained: Arrays, parameters: Mapping[str, float]) -> Slave:
        return Observer(facts.airframe, self.clip, self.cutoff)

    def _as_clipped(self, facts: Facts, estimates: Array) -> Array:
        return estimates[1:]  # its clip comes last


@ORACLES.register
class Linear(Learned):
    kind: str = "linear"
    training: TrainingSpec = Field(default_factory=TrainingSpec)
    trained_by = ("training",)

    def train(self, facts: Facts, flights: Sequence[TrainingFlight], progress: Progress) -> Arrays:
        samples = self.training.sampled(facts, flights, Features(()))
        return {"weights": fit_drag(samples.states, samples.targets)}

    def slave(self, facts: Facts, trained: Arrays, parameters: Mapping[str, float]) -> Slave:
        weights = trained.get("weights", np.empty((6, 0)))
        return LinearOracle(weights, facts.airframe, self.clip, self.cutoff, self.additions(facts))
