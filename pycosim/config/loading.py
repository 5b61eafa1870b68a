"""A scenario file with its variants, read and validated."""

import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pycosim.base.errors import Incomplete, InputError, near_miss, suggestion
from pycosim.base.keys import files_in
from pycosim.base.log import log, without_warnings
from pycosim.base.shipped import locate
from pycosim.config.document import Node
from pycosim.config.experiment import is_fmu, scenario_override
from pycosim.config.ignored import ignored_keys, refuse_an_unused_model
from pycosim.config.overlay import assign, merge, read_extending, without
from pycosim.config.schema.requirements import Requirement, Requirements
from pycosim.config.validation import validate
from pycosim.config.variants import FlightVariant, Variant, variant_of

MAX_VARIANTS = 200
_WHOLE_FILE = ("variants", "require")
_FILE_NAME = re.compile(r"\w([\w .+=,()-]{0,98}[\w)])?")


Overrides = Sequence[tuple[str, Node]]  # dotted keys, in the order in which they apply


@dataclass(frozen=True)
class Scenario:
    """A validated scenario. `variants` has its variants by name, in the order of the file."""

    path: Path
    variants: Mapping[str, Variant]
    requirements: Mapping[str, Sequence[Requirement]]
    node: Node  # the file, before the overrides
    overrides: Overrides
    warnings: Sequence[str]  # from reading it

    @property
    def files(self) -> set[Path]:
        """Its own file, and the files that its variants, their airframes and their training flights name."""
        flights = [variant for variant in self.variants.values() if isinstance(variant, FlightVariant)]
        flights += [training for flight in flights for training in flight.training_flights]
        specs = (*(each.spec for each in (*self.variants.values(), *flights)), *(each.plant.spec for each in flights))
        return {self.path, *files_in(specs)}

    def select(self, only: Iterable[str] | None) -> dict[str, Variant]:
        wanted = list([only] if isinstance(only, str) else only or self.variants)
        for name in wanted:
            if name not in self.variants:
                raise InputError(f"{self.path}: there is no variant '{name}'. {suggestion(name, self.variants)}")
        return {name: variant for name, variant in self.variants.items() if name in wanted}


def load(scenario: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario, given its path or the bare name of a shipped one. An FMU stands for its default experiment.

    `overrides` maps dotted keys to values. Like `--set` they apply last, over every variant. Raises `InputError`,
    with the file, the line and the key, for anything that is wrong.
    """
    loaded = load_quietly(scenario, overrides)
    for warning in loaded.warnings:
        log.warning("%s", warning)
    return loaded


def load_quietly(scenario: str | os.PathLike[str], overrides: Mapping[str, Any] | None) -> Scenario:
    """Like `load`, but the `warnings` are not logged."""
    path = locate(os.fspath(scenario), kind="scenario")
    with without_warnings() as of_the_files:  # such as an SSP system's
        node = read_extending(path, "scenario")
    given = [
        (key, value if isinstance(value, Node) else Node.of(value, f"the override of {key}"))
        for key, value in (overrides or {}).items()
    ]
    given = [scenario_override(path, key, value) for key, value in given] if is_fmu(path) else given
    whole = _with_whole_file_keys(node, given)
    for key in whole.value:  # the schemas do not know these three keys, and so cannot suggest them
        if key not in _WHOLE_FILE and (meant := near_miss(key, [*_WHOLE_FILE, "extends"])):
            raise whole.error([key], f"unknown key. Did you mean '{meant}'?")
    variants = {name: variant_of(laid) for name, laid in variant_nodes(node, given).items()}
    for variant in variants.values():
        if isinstance(variant, FlightVariant):
            _ = variant.training_flights  # this finds their mistakes now
    refuse_an_unused_model(variants)
    warnings = list(dict.fromkeys([*of_the_files, *ignored_keys(variants, whole, [key for key, _ in given])]))
    return Scenario(path, variants, requirements_of(whole, variants), node, given, warnings)


def variant_nodes(node: Node, overrides: Overrides, only: Collection[str] = ()) -> dict[str, Node]:
    """The tree of each variant of a file, or of `only` some, with all its layers merged."""
    node, nodes = _with_whole_file_keys(node, overrides), {}
    for name, overlay in _overlays(node).items():
        if name in only or not only:
            nodes[name] = merge(without(node, *_WHOLE_FILE), overlay)
            for key, value in overrides:
                if key.partition(".")[0] not in _WHOLE_FILE:
                    nodes[name] = assign(nodes[name], key, value)
    return nodes


def _with_whole_file_keys(node: Node, overrides: Overrides) -> Node:
    for key, value in overrides:
        if key.partition(".")[0] in _WHOLE_FILE:
            node = assign(node, key, value)
    return node


def _overlays(node: Node) -> dict[str, Node]:
    section = node.get("variants")
    if section is None or not section.value:
        return {"main": Node({}, node.where)}
    if not isinstance(section.value, dict) or len(section.value) > MAX_VARIANTS:
        raise node.error(["variants"], f"expected a mapping from at most {MAX_VARIANTS} names to what each changes")
    overlays: dict[str, Node] = {}
    for name, overlay in section.value.items():
        if not _FILE_NAME.fullmatch(name) or name.casefold() in map(str.casefold, overlays):
            raise node.error(
                ["variants", name],
                "a variant's name becomes a file name. Use up to 100 letters, digits and _ - . + = , ( ), "
                "and let names differ by more than case",
            )
        if not isinstance(overlay.value, dict | None):
            raise node.error(["variants", name], "expected a mapping of the keys that this variant changes")
        overlays[name] = Node(overlay.value or {}, overlay.where)
    return overlays


def requirements_of(node: Node, variants: Mapping[str, Variant]) -> dict[str, list[Requirement]]:
    """The `require` of a scenario or a study."""
    section = node.get("require")
    for name in section.value if section and isinstance(section.value, dict) else ():
        if name not in variants:
            raise Incomplete(f"{node.origin('require', name)}: there is no such variant. {suggestion(name, variants)}")
    written = validate(Requirements, without(node, *node.value.keys() - {"require"})).require
    requirements = {name: section.listed() for name, section in written.items()}
    for name, listed in requirements.items():
        if any(r.kind != "signal" for r in listed) and not isinstance(variants[name], FlightVariant):
            raise node.error(
                ["require", name], "only a flight has metrics and margins, and this variant has no airframe"
            )
    return requirements
