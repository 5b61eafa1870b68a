"""One variant of a scenario, validated: a flight, or any system."""

from dataclasses import dataclass
from functools import cached_property

from pycosim.base.errors import Incomplete
from pycosim.certificate.coverage import uncovered
from pycosim.config.document import Node
from pycosim.config.overlay import merge, without
from pycosim.config.plant import Plant
from pycosim.config.schema.flight import FlightSpec
from pycosim.config.schema.reference import KEYS, keys_of
from pycosim.config.schema.system import SystemSpec
from pycosim.config.validation import validate

_NOT_IN_TRAINING = {"oracle", "scheduler", "certificate", "monitor"}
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
    trained_with: str | None = None  # if it flies another's design, what that one had beyond the analysis

    def brings(self, slave: str) -> bool:
        """Whether the scenario has a controller or an oracle of its own."""
        return slave in self.spec.slaves

    @cached_property
    def beyond_the_analysis(self) -> str | None:
        """What this flight has that a certificate cannot count, if anything."""
        training = self.training_flights() if self.spec.oracle.trains else []
        reasons = (self.trained_with, *(flight.beyond_the_analysis for flight in training))
        inherited = (f"training with {reason}" for reason in reasons if reason)
        return uncovered(self.spec, self.plant.spec) or next(inherited, None)

    @property
    def certifiable(self) -> bool:
        return self.spec.certificate is not None and self.beyond_the_analysis is None

    def training_flights(self) -> list["FlightVariant"]:
        """This flight without its oracle and its events, under each overlay that the oracle's training lists."""
        overlays = self.node.get("oracle", "training", "flights")
        bare = without(self.node, *_NOT_IN_TRAINING, "events")
        return [_flight(merge(bare, overlay)) for overlay in overlays.value] if overlays else [_flight(bare)]


Variant = SystemVariant | FlightVariant


def variant_of(node: Node) -> Variant:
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
    for number, overlay in enumerate(spec.oracle.training.flights):
        for key in overlay.keys() & _NOT_IN_TRAINING:
            raise node.error(["oracle", "training", "flights", number, key], f"a training flight has no {key}")
    if spec.oracle.trains:
        variant.training_flights()
    return variant


def _without_other_kinds(node: Node) -> Node:
    """A layer that names the reference's kind drops the keys of other kinds that the layers below it gave."""
    reference, kind = node.get("reference"), node.get("reference", "kind")
    if reference is None or kind is None or not isinstance(kind.value, str) or kind.value not in KEYS:
        return node
    others = set().union(*map(keys_of, KEYS)) - keys_of(kind.value)
    dropped = [key for key, child in reference.value.items() if child.outdated and key in others]
    return Node(node.value | {"reference": without(reference, *dropped)}, node.where)
