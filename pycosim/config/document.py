"""YAML as a tree in which every value knows its file and its line."""

import functools
import io
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import YAMLError

from pycosim.base import booleans
from pycosim.base.errors import InputError
from pycosim.base.files import read_text
from pycosim.base.log import log

MAX_BYTES = 2**20
MAX_DEPTH = 32
MAX_VALUES = 100_000  # counting what aliases repeat

_INTEGER = re.compile(r"[-+]?[0-9]{1,30}")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_DECIMAL_COMMA = re.compile(r"[-+]?[0-9]+,[0-9]+")
# What word processors and web pages put in place of a space, a minus or nothing.
_LOOKALIKES = str.maketrans({"\xa0": " ", "\u202f": " ", "\u2212": "-", "\u200b": None, "\ufeff": None})


class Text(str):
    """A string that remembers its file's folder, in case it is a relative path."""

    folder = Path()


@dataclass(frozen=True)
class Node:
    value: Any  # a dict or a list of nodes, or a scalar
    where: str  # file:line, or the option that set it
    below_kind: bool = False  # it comes from a lower layer than the `kind` beside it

    def plain(self) -> Any:
        if isinstance(self.value, dict):
            return {key: node.plain() for key, node in self.value.items()}
        return [node.plain() for node in self.value] if isinstance(self.value, list) else self.value

    def get(self, *path: str | int) -> "Node | None":
        node = self
        for key in path:
            children = dict(enumerate(node.value)) if isinstance(node.value, list) else node.value
            if not isinstance(children, dict) or key not in children:
                return None
            node = children[key]
        return node

    def plain_at(self, *path: str | int) -> Any:
        """The plain value at a path. None if there is no such key."""
        return node.plain() if (node := self.get(*path)) else None

    def origin(self, *path: str | int) -> str:
        """`file:line: dotted.key`, with the line of the deepest part of the path that exists."""
        node: Node | None = self
        where, key = self.where, ""
        for part in path:
            if part == 0 and node and not isinstance(node.value, list):
                continue  # a single value was written in place of a list
            node = node and node.get(part)
            where = node.where if node else where
            key += f"[{part + 1}]" if isinstance(part, int) else f".{part}"
        return f"{where}: {key.removeprefix('.')}" if key else where

    def error(self, path: Iterable[str | int], message: object) -> InputError:
        return InputError(f"{self.origin(*path)}: {message}")

    @classmethod
    def of(cls, value: Any, where: str) -> "Node":
        """Make a tree from Python or NumPy values."""
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, Mapping):
            return cls({str(key): cls.of(item, where) for key, item in value.items()}, where)
        if isinstance(value, list | tuple):
            return cls([cls.of(item, where) for item in value], where)
        return cls(str(value) if isinstance(value, Path) else value, where)


def read_document(path: Path) -> Node:
    node = parse(read_text(path, MAX_BYTES), f"{path}", path.parent)
    if not isinstance(node.value, dict):
        found = "nothing" if node.value is None else "a list" if isinstance(node.value, list) else "plain text"
        raise InputError(f"{node.where}: expected lines of `key: value`, found {found}")
    return node


@functools.lru_cache(maxsize=64)  # a batch reads one airframe for every case, and no tree is ever changed
def parse(text: str, name: str, folder: Path = Path(), lines: bool = True) -> Node:
    """YAML 1.2 with the core schema: `1e-5` is a number, and `no` is a word."""
    text = text.translate(_LOOKALIKES)
    reader = _Reader(YAML(typ="safe", pure=True).parse(text), text, name, folder, lines)
    try:
        return reader.document()
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = mark.line if mark else text.count("\n", 0, getattr(error, "position", 0))
        problem = getattr(error, "problem", None) or getattr(error, "reason", error)
        if (opened := getattr(error, "context_mark", None)) and opened.line != line:
            problem = f"{problem}, {getattr(error, 'context', '')} that starts on line {opened.line + 1}"
        if "'\\t'" in str(problem):
            problem = "found a tab; indent with spaces"
        elif "but got '['" in str(problem):
            problem = f'{problem}. Inside brackets or braces, quote a name with an index: "body.p[1]"'
        elif "escape" in str(problem) or "hex" in str(problem):
            problem = f"{problem}. Within double quotes a backslash starts an escape; use forward slashes in paths"
        raise InputError(f"{reader.where(line)}: not valid YAML: {problem}") from error


class _Reader:
    """Builds the tree from the parser's events, so that the limits act before anything has been expanded."""

    def __init__(self, stream: Iterator[Any], text: str, name: str, folder: Path, lines: bool) -> None:
        self._stream, self._name, self._folder, self._lines = stream, name, folder, lines
        self._text = text
        self._anchors: dict[str, tuple[Node, int, int]] = {}  # with its number of values, and its height
        self._count = self._deepest = 0

    def where(self, line: int) -> str:
        return f"{self._name}:{line + 1}" if self._lines else self._name

    def document(self) -> Node:
        roots = [self._node(event, 0) for event in self._stream if isinstance(event, events.NodeEvent)]
        first, *others = [root for root in roots if root.value is not None] or [Node(None, self.where(0))]
        if others:
            raise InputError(f"{others[0].where}: a second YAML document starts here; expected only one")
        return first

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._stream), events.CollectionEndEvent):
            yield event

    def _grow(self, values: int, depth: int, where: str) -> None:
        self._count, self._deepest = self._count + values, max(self._deepest, depth)
        if depth > MAX_DEPTH:
            raise InputError(f"{where}: nested deeper than the limit of {MAX_DEPTH} levels")
        if self._count > MAX_VALUES:
            raise InputError(f"{where}: more than the limit of {MAX_VALUES:,} values, counting what aliases repeat")

    def _node(self, event: Any, depth: int) -> Node:
        where, before = self.where(event.start_mark.line), self._count
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                raise InputError(f"{where}: the alias *{event.anchor} has no finished anchor before it")
            node, values, height = self._anchors[event.anchor]
            self._grow(values, depth + height, where)
            return node
        if event.tag is not None:
            raise InputError(f"{where}: YAML tags such as {event.tag} are not supported")
        self._grow(1, depth, where)
        if isinstance(event, events.MappingStartEvent):
            node = Node(self._mapping(depth), where)
        elif isinstance(event, events.SequenceStartEvent):
            node = Node([self._node(child, depth + 1) for child in self._children()], where)
            if event.flow_style and all(type(item.value) is int for item in node.value):
                self._warn_of_decimal_commas(event.end_mark.index, where)
        else:
            node = Node(self._scalar(event), where)
        if event.anchor:
            self._anchors[event.anchor] = (node, self._count - before, self._deepest - depth)
        return node

    def _warn_of_decimal_commas(self, start: int, where: str) -> None:
        """`[0,5, 1]` is three numbers, but its spaces suggest two."""
        inside = self._text[start : self._text.find("]", start)]
        parts = re.split(r",\s+", inside.strip())
        pairs = [part for part in parts if _DECIMAL_COMMA.fullmatch(part) and part != "0,0"]
        if pairs and len(parts) > 1 and all(part.count(",") < 2 for part in parts):
            log.warning("%s: '%s' is read as two numbers. If that is a decimal comma, write a point", where, pairs[0])

    def _mapping(self, depth: int) -> dict[str, Node]:
        items: dict[str, Node] = {}
        for key in self._children():
            where = self.where(key.start_mark.line)
            if not isinstance(key, events.ScalarEvent):
                raise InputError(f"{where}: expected a name as a key")
            if key.value in items:
                raise InputError(f"{where}: the key '{key.value}' is repeated; it is also at {items[key.value].where}")
            items[key.value] = Node(self._node(next(self._stream), depth + 1).value, where)
        if merged := items.pop("<<", None):
            for defaults in merged.value if isinstance(merged.value, list) else [merged]:
                if not isinstance(defaults.value, dict):
                    raise InputError(f"{merged.where}: << expects a mapping")
                items = defaults.value | items
        return items

    def _scalar(self, event: Any) -> Any:
        word = event.value
        if not event.style:
            if word.lower() in ("", "~", "null"):
                return None
            if (truth := booleans.boolean(word)) is not None:
                return truth
            if _FLOAT.fullmatch(word):
                return int(word) if _INTEGER.fullmatch(word) else float(word)
        text = Text(word)
        text.folder = self._folder
        return text


def yaml_text(content: Any, width: int) -> str:
    """Plain values as YAML, with the keys in their own order."""
    writer, text = YAML(typ="safe", pure=True), io.StringIO()
    writer.default_flow_style, writer.width, writer.sort_base_mapping_type_on_output = None, width, False  # type: ignore
    writer.dump(content, text)
    return text.getvalue()
