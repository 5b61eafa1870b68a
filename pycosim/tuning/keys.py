"""The keys that are varied in one variant, and the settings that give it a candidate's values."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pycosim.assembly.flight import build_flight, gains_of
from pycosim.base.errors import InputError
from pycosim.batches.draws import Settings
from pycosim.config.document import Node
from pycosim.config.overlay import assign, merge
from pycosim.config.schema.flight import ControllerSpec
from pycosim.config.variants import FlightVariant, variant_of
from pycosim.methods.oracles import NOT_IN_TRAINING, ORACLES
from pycosim.runs.checking import check_wiring
from pycosim.tuning.space import Range, Values

#: What is varied by default, as factors on the variant's own values.
DEFAULTS = {"controller.trans_scale": (0.2, 3.0), "controller.rot_scale": (0.1, 2.0)}

_UNKNOWN = object()


@dataclass(frozen=True)
class Varied:
    ranges: Sequence[Range]
    places: Sequence[str]  # where each range is written
    fixed: Settings  # what every candidate has besides

    def named(self, values: Values) -> dict[str, float]:
        return {each.key: value for each, value in zip(self.ranges, values, strict=True)}

    def settings(self, values: Values) -> Settings:
        chosen = zip(self.ranges, values, self.places, strict=True) if values else ()
        return self.fixed | {each.key: Node(value, where) for each, value, where in chosen}


def takes(variant: FlightVariant, key: str) -> bool:
    """False for a key that only another kind of oracle has, or that the user's own controller does not read."""
    section, name, *_ = [*re.split(r"[.[]", key), ""]
    if section == "controller" and name in ControllerSpec.model_fields and variant.brings("controller"):
        return any(wire.source == f"scheduler.{name}" for wire in build_flight(variant).system.connections)
    oracle = variant.spec.oracle
    own = type(oracle).model_fields if oracle.has_slave else ()  # else its keys are only for `learn`
    return section != "oracle" or name in own or name not in ORACLES.model_fields


def default_ranges(variant: FlightVariant, where: str) -> dict[str, Node]:
    return {
        key: Node.of([float(f"{factor * given:.3g}") for factor in factors], where)
        for (key, factors), given in zip(DEFAULTS.items(), variant.spec.controller.scales, strict=True)
        if takes(variant, key)
    }


def varied_in(variant: FlightVariant, written: Mapping[str, Node], retrains: bool) -> Varied:
    """`written` has the limits of each key. `retrains` says that each flight makes its own design."""
    fixed = dict(_whole_lists(variant, written))
    if variant.spec.scheduler.goes_by:
        fixed["scheduler.kind"] = Node("fixed", variant.node.where)
        if variant.spec.certificate and not variant.node.plain_at("certificate"):  # its scheduler implied it
            fixed["certificate"] = Node(True, variant.node.where)
    node = with_settings(variant.node, fixed)
    ranges = [_range(variant, node, key, limits) for key, limits in written.items()]
    if not retrains and (flights := _untuned_training(variant, written)):
        fixed["oracle.training.flights"] = flights
    return Varied(ranges, [limits.where for limits in written.values()], fixed)


def with_settings(node: Node, settings: Settings) -> Node:
    for key, value in settings.items():
        node = assign(node, key, value)
    return node


def _range(variant: FlightVariant, node: Node, key: str, limits: Node) -> Range:
    def accepts(value: float) -> bool:
        try:
            check_wiring(variant_of(assign(node, key, Node(value, limits.where))))
        except InputError:  # if it is another mistake, checking the limits reports it
            return False
        return True

    low, high = map(float, limits.plain())
    untuned = _value(variant, key)
    if isinstance(untuned, list) and not (accepts(low) or accepts(high) or accepts((low + high) / 2)):
        raise InputError(f"{limits.where}: tune.vary.{key}: it is a list. Vary its elements, as in `{key}[1]`.")
    if isinstance(untuned, list) and len(set(map(str, untuned))) == 1:  # one number may stand for all three axes
        untuned = untuned[0]
    if isinstance(untuned, bool | str):
        raise InputError(
            f"{limits.where}: tune.vary.{key}: only a number can be varied. Make a variant for each choice."
        )
    whole = low.is_integer() and high.is_integer() and not accepts(low + 0.5) and accepts(int(low))
    return Range(key, low, high, whole, float(untuned) if isinstance(untuned, int | float) else None)


def _list_of(key: str) -> str | None:
    """The list in which a key names an element. In a parameter the brackets are part of the name."""
    head = key.partition("[")[0]
    return head if head != key and "parameters" not in head.split(".") else None


def _whole_lists(variant: FlightVariant, written: Mapping[str, Node]) -> Iterator[tuple[str, Node]]:
    """Write out each default list, such as the airframe's gains, of which an element is varied."""
    for key, limits in written.items():
        head = _list_of(key)
        is_implied = head and not isinstance(variant.node.plain_at(*head.split(".")), list)
        if head and is_implied and isinstance(value := _value(variant, head), list):
            yield head, Node.of(value, limits.where)


def _untuned_training(variant: FlightVariant, written: Mapping[str, Node]) -> Node | None:
    """Training flights that keep the untuned values. So the model is trained once, and tuned.yaml gives that model."""
    if (plan := variant.spec.oracle.training_plan) is None:
        return None
    kept = empty = Node({}, variant.node.where)
    for key, limits in written.items():
        head = _list_of(key) or key
        if head.partition(".")[0] in (*NOT_IN_TRAINING, "events") or (plan.fleet and key in plan.fleet.random):
            continue
        if (value := _value(variant, head)) is _UNKNOWN:
            check_wiring(variant_of(assign(variant.node, key, limits.value[0])))  # is it misspelt?
            raise InputError(
                f"{limits.where}: tune.vary.{key}: the oracle is trained at its untuned value, and the scenario gives "
                "none. Give one under the study's `set`."
            )
        kept = assign(kept, head, Node.of(value, limits.where))
    overlays = variant.node.get("oracle", "training", "flights") or Node([empty], empty.where)
    return Node([merge(kept, overlay) for overlay in overlays.value], overlays.where) if kept.value else None


def _value(variant: FlightVariant, key: str) -> Any:
    """What the variant has for a key, whether it is written or a default."""
    spec = variant.spec
    if key.startswith("parameters."):
        name = key.removeprefix("parameters.")
        slave, _, own = name.partition(".")
        declared = spec.slaves.get(slave) or variant.plant.spec.slaves.get(slave)
        value = _parameter(spec.parameters, name)
        return _parameter(declared.parameters, own) if value is _UNKNOWN and declared else value
    head, has_parameters, name = key.partition(".parameters.")
    found: Any = spec.model_dump(mode="json", by_alias=True, warnings=False)
    found["controller"]["gains"] = {gain: values.tolist() for gain, values in vars(gains_of(variant)).items()}
    for part in re.split(r"\.|(?=\[)", head):
        children = {f"[{number}]": x for number, x in enumerate(found, 1)} if isinstance(found, list) else found
        found = children.get(part, _UNKNOWN) if isinstance(children, dict) else _UNKNOWN
    return _parameter(found.get("parameters", {}), name) if has_parameters and isinstance(found, dict) else found


def _parameter(parameters: Mapping[str, Any], name: str) -> Any:
    if name in parameters:
        return Node.of(parameters[name], "").plain()
    element = re.fullmatch(r"(.+)\[(\d+)\]", name)
    values = parameters.get(element[1]) if element else None
    known = element and isinstance(values, list | tuple)
    return dict(enumerate(values or (), 1)).get(int(element[2]), _UNKNOWN) if known and element else _UNKNOWN
