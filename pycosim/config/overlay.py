"""Laying one tree over another, which is what `extends`, a variant and `--set` all do."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from pycosim.base.errors import InputError
from pycosim.base.shipped import FileType, locate
from pycosim.config.document import Node, parse, read_document
from pycosim.config.experiment import read_experiment
from pycosim.config.ssp import read_ssp

MAX_EXTENDS = 16
_READERS = {".ssp": read_ssp, ".ssd": read_ssp, ".fmu": read_experiment}


def merge(base: Node, top: Node) -> Node:
    """Mappings merge key by key. Anything else, a list too, replaces what was there."""
    if not (isinstance(base.value, dict) and isinstance(top.value, dict)):
        return top
    # A key that is set again moves to the end, so that `p` and `p[3]` as parameters apply in the order given.
    kept = {
        key: node for key, node in base.value.items() if not isinstance(base.value, _Parameters) or key not in top.value
    }
    if "kind" in top.value:
        kept = {key: replace(node, below_kind=True) for key, node in kept.items()}
    laid = {key: merge(base.value[key], node) if key in base.value else node for key, node in top.value.items()}
    return Node(type(base.value)(kept | laid), top.where)


def without(node: Node, *keys: str) -> Node:
    return Node({key: child for key, child in node.value.items() if key not in keys}, node.where)


def read_extending(path: Path, kind: FileType, children: tuple[Path, ...] = ()) -> Node:
    """A file laid over the chain of files that it `extends`."""
    node = _with_flat_parameters(_READERS.get(path.suffix.lower(), read_document)(path))
    if (parent := node.get("extends")) is None:
        return node
    children = (*children, path.resolve())
    try:
        if not isinstance(parent.value, str):
            raise InputError("expected the path of one file")
        parent_path = locate(parent.value, path.parent, kind)
        if parent_path.resolve() in children or len(children) > MAX_EXTENDS:
            raise InputError(f"the files extend each other in a circle, or more than {MAX_EXTENDS} deep")
        base = read_extending(parent_path, kind, children)
    except InputError as error:
        raise node.error(["extends"], error) from error
    return Node(merge(base, without(node, "extends")).value, node.where)


def setting(option: str) -> tuple[str, Node]:
    """The key and the value of `--set dotted.key=value`. The value is YAML."""
    key, equals, value = option.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {option}: expected dotted.key=value")
    return key.strip(), parse(value, f"--set {option}", lines=False)


def assign(node: Node, key: str, value: Node) -> Node:
    """Lay a value over a tree at a dotted key, in which `list[1]` is a list's first element."""
    indexed = re.fullmatch(r"([^\[]+)\[(\d+)\](?:\.(.+))?", key)
    if indexed is None or "parameters" in indexed[1].split("."):  # there the brackets are part of a variable's name
        return merge(node, nested(key, value))
    head, number, rest = indexed[1], int(indexed[2]), indexed[3]
    found = node.get(*head.split("."))
    if found is None or not isinstance(found.value, list):
        raise InputError(f"{value.where}: {key}: the scenario writes no list at {head}. Set the whole list first.")
    if not 1 <= number <= len(found.value):
        raise InputError(f"{value.where}: {key}: expected an index from 1 to {len(found.value)}")
    elements, (action, _, name) = list(found.value), (rest or "").partition(".")
    if head.endswith("events") and name:  # the name of a signal, dots and all
        rest, value = action, Node({name: value}, value.where)
    elements[number - 1] = assign(elements[number - 1], rest, value) if rest else value
    return merge(node, nested(head, Node(elements, found.where)))


def nested(key: str, value: Node) -> Node:
    """The tree that has `value` at a dotted key."""
    for part in reversed(key.split(".")):
        value = Node({part: value}, value.where)
    return _with_flat_parameters(value)


class _Parameters(dict[str, Node]):
    """A mapping whose keys are the dotted names of variables."""


def _with_flat_parameters(node: Node) -> Node:
    """Make `parameters: {body: {mass: 1}}` into `parameters: {body.mass: 1}`, so that the two spellings merge."""
    if isinstance(node.value, list):
        return Node([_with_flat_parameters(child) for child in node.value], node.where)
    if not isinstance(node.value, dict):
        return node
    items = {key: _with_flat_parameters(child) for key, child in node.value.items()}
    if "parameters" in items and isinstance(items["parameters"].value, dict):
        flat = _Parameters()
        for name, leaf in _leaves(items["parameters"], ""):
            if flat.setdefault(name, leaf) is not leaf:
                raise InputError(f"{leaf.where}: the parameter {name} is repeated; it is also at {flat[name].where}")
        items["parameters"] = Node(flat, items["parameters"].where)
    return Node(items, node.where)


def _leaves(node: Node, prefix: str) -> Iterator[tuple[str, Node]]:
    for key, child in node.value.items():
        yield from _leaves(child, f"{prefix}{key}.") if isinstance(child.value, dict) else [(prefix + key, child)]
