"""One variant of a scenario, validated: a flight, or any system."""

from dataclasses import dataclass
from functools import cached_property
from itertools import cycle

from pycosim.base.errors import Incomplete
from pycosim.certificate.coverage import uncovered
from pycosim.config.document import Node
from pycosim.config.drawing import drawn
from pycosim.config.overlay import assign, merge, without
from pycosim.config.plant import Plant
from pycosim.config.schema.flight import FlightSpec
from pycosim.config.schema.system import SystemSpec
from pycosim.config.validation import validate
from pycosim.methods.facts import Facts
from pycosim.methods.oracles import NOT_IN_TRAINING, FleetSpec
from pycosim.methods.references import REFERENCES

_FLIGHT_ONLY = FlightSpec.model_fields.keys() - SystemSpec.model_fields.keys()


@dataclass(frozen=True)
class SystemVariant:
    node: Node  # for the lines in messages
    spec: SystemSpec


@dataclass(frozen=True)
class FlightVariant:
    node: Node
    spec: FlightSpec
    plant: Plant
    trained_with: str | None = None  # if it flies another variant's design, that variant's `beyond_the_analysis`
    mismatch: str | None = None  # how the plant that its design was made on differs from the airframe file

    def brings(self, slave: str) -> bool:
        """Whether the scenario has a controller or an oracle of its own."""
        return slave in self.spec.slaves

    @property
    def declared_slaves(self) -> set[str]:
        """The slaves that the scenario and the airframe file declare, as opposed to pycosim's own."""
        return {*self.spec.slaves, *self.plant.spec.slaves}

    @cached_property
    def facts(self) -> Facts:
        spec = self.spec
        return Facts(
            self.plant.airframe,
            spec.rate,
            spec.duration,
            spec.transient,
            spec.seed,
            has_sensors=spec.sensors is not None,
            monitor_band=spec.monitor.band if spec.monitor else None,
            certifiable=spec.wants_certificate and self.refusal is None,
            error=self.node.error,
        )

    @property
    def refusal(self) -> str | None:
        """Why no gains can get a certificate, as a sentence."""
        return f"the analysis does not cover {reason}." if (reason := self.beyond_the_analysis) else self.mismatch

    @cached_property
    def beyond_the_analysis(self) -> str | None:
        """What this flight has that a certificate does not cover, if anything."""
        own = uncovered(self.spec, self.plant.spec) or self.spec.oracle.beyond_the_analysis
        inherited = (self.trained_with, *(flight.beyond_the_analysis for flight in self.training_flights))
        return own or next((f"training with {reason}" for reason in inherited if reason), None)

    @cached_property
    def training_flights(self) -> list["FlightVariant"]:
        """This flight without its oracle and its events, under each overlay that the oracle's training lists.

        With a fleet there is one for each vehicle, and the vehicles take the overlays in turn.
        """
        if (plan := self.spec.oracle.training_plan) is None:
            return []
        bare = without(self.node, *NOT_IN_TRAINING, "events")
        written = self.node.get("oracle", "training", "flights")
        overlays = written.value if written else [Node({}, bare.where)]
        vehicles = self._drawn_vehicles(bare, plan.fleet) if plan.fleet else [bare] * len(overlays)
        return [_flight(merge(vehicle, overlay)) for vehicle, overlay in zip(vehicles, cycle(overlays))]

    def _drawn_vehicles(self, bare: Node, fleet: FleetSpec) -> list[Node]:
        vehicles = [bare] * fleet.vehicles
        for key, draw in fleet.random.items():
            written = self.node.get("oracle", "training", "fleet", "random", key)
            values = (drawn(written, draw, quantile) for quantile in fleet.quantiles(key).tolist())
            vehicles = [assign(vehicle, key, value) for vehicle, value in zip(vehicles, values, strict=True)]
        return vehicles


Variant = SystemVariant | FlightVariant


def variant_of(node: Node) -> Variant:
    """Validate a variant. Its training flights are read only on request, since a shared design needs none."""
    return _flight(node) if _FLIGHT_ONLY & node.value.keys() else _system(node)


def _system(node: Node) -> SystemVariant:
    spec = validate(SystemSpec, node)
    if not spec.slaves:
        raise Incomplete(
            f"{node.where}: expected `airframe` and `reference`, for a flight, or `slaves`, for any system"
        )
    return SystemVariant(node, spec)


def _flight(node: Node) -> FlightVariant:
    spec = validate(FlightSpec, node := _without_other_kinds(node))
    variant = FlightVariant(node, spec, Plant.read(spec.airframe))
    variant.plant.require_flyable()
    if spec.wind and variant.plant.spec.wind is None:
        raise node.error(["wind"], f"{spec.airframe.name} feels no wind: it has no key `wind`, naming its input for it")
    spec.oracle.check(variant.facts)
    spec.scheduler.check(variant.facts)
    return variant


def _without_other_kinds(node: Node) -> Node:
    """A layer that names the reference's kind drops the keys of other kinds that the layers below it gave."""
    reference = node.get("reference")
    if reference is None or not reference.value or (kind := REFERENCES.chosen_by(reference.plain())) is None:
        return node
    others = REFERENCES.model_fields.keys() - kind.model_fields.keys()
    dropped = [key for key, child in reference.value.items() if child.below_kind and key in others]
    return Node(node.value | {"reference": without(reference, *dropped)}, node.where)
