"""Parsing, checking and flattening by rumoca, with every error traced to a file and a line."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import rumoca

from pycosim.base.errors import InputError
from pycosim.base.files import read_text
from pycosim.modelica import workarounds
from pycosim.modelica.libraries import MAX_BYTES, Library
from pycosim.modelica.source import Source

Node = dict[str, Any]  # a piece of rumoca's JSON tree

# rumoca gives no line for an unsupported construct. Each row: words of its message, the construct, a pattern for it.
_UNSUPPORTED = (
    ("loop|statement", "a while-loop", r"\bwhile\b"),
    ("derivative", "der() of anything but a variable", r"\bder\s*\([^()\[]*[-+*/^(]"),
    ("loop|statement", "a break statement", r"\bbreak\b"),
    ("external", "an external function", r"\bexternal\b"),
    ("algorithm", "an algorithm section outside a function", r"\balgorithm\b"),
    ("when|discrete|reinit|sample|clock", "a when-clause", r"\bwhen\b"),
)


def outside_subset(where: str, construct: str) -> InputError:
    return InputError(
        f"{where}: {construct} is outside the subset that the embedded compiler translates (see docs/modelica.md). "
        "Rewrite it, or build with OpenModelica."
    )


def walk(tree: Any, key: str) -> Iterator[Any]:
    """Every value stored under `key`, outermost first."""
    if isinstance(tree, dict):
        if key in tree:
            yield tree[key]
        tree = list(tree.values())
    if isinstance(tree, list):
        for child in tree:
            yield from walk(child, key)


@dataclass(frozen=True)
class FlatModel:
    """A class with its components, inheritance, connections and loops expanded."""

    source: Source
    tree: Node
    files: dict[int, Path]  # by the number that the tree's spans give them

    def where(self, node: Any) -> str:
        """`file:line` of a node of the tree."""
        own = [node[key] for key in ("source_span", "span") if key in node] if isinstance(node, dict) else []
        for span in (*own, *walk(node, "span")):
            if span and (path := self.files.get(span.get("source"))):
                line = self.source.texts[path].encode().count(b"\n", 0, span["start"]) + 1
                return f"{path}:{line}"
        return str(self.source.entry)

    def text(self, node: Node) -> str:
        """A node's source text."""
        span = node["span"]
        path = self.files.get(span["source"])
        return self.source.texts[path].encode()[span["start"] : span["end"]].decode(errors="replace") if path else ""

    def refuse(self, construct: str, node: Any) -> InputError:
        return outside_subset(self.where(node), construct)

    def error(self, message: str, node: Any) -> InputError:
        return InputError(f"{self.where(node)}: {message}")


def flatten(source: Source) -> FlatModel:
    """Flatten `source.model`, from a UTF-8 copy of its files, since rumoca reads no other encoding."""
    for path, text in source.texts.items():
        _check_syntax(path, text)
    if where := workarounds.modified_package(source):
        raise outside_subset(where, "a package with modifiers")
    return _load(source)


def _load(source: Source) -> FlatModel:
    with tempfile.TemporaryDirectory(prefix="pycosim-") as scratch, _without_modelicapath():
        copies = source.copy_to(Path(scratch).resolve())
        roots = [
            Library(copies.get(x.entry, x.entry)).root.resolve() for x in (*source.libraries[1:], *source.standard)
        ]
        with copies[source.entry].open("a") as entry:  # rumoca opens a library only if this file mentions it
            entry.write(f"\n// {' '.join(library.name for library in (*source.libraries, *source.standard))}\n")
        try:
            tree = rumoca.Session(list(map(str, roots))).load(copies[source.entry], model=source.model).to_dict("flat")
        except rumoca.RumocaError as error:
            message = str(error)
            if rewritten := workarounds.rewritten(source, message):
                return _load(rewritten)
            for path, copy in copies.items():
                message = message.replace(str(copy), str(path))
            source.require_model()
            raise _explain(message, source) from error
    files = {_source_number(copy): path for path, copy in copies.items()}
    used = {span["source"] for span in walk(tree, "span") if span and "source" in span}
    for path in (path for library in source.standard for path in library.files):
        if (number := _source_number(path.resolve())) in used:
            files[number] = path
            source = replace(source, texts=source.texts | {path: read_text(path, MAX_BYTES)})
    return FlatModel(source, tree, files)


@contextmanager
def _without_modelicapath() -> Iterator[None]:
    """Hide MODELICAPATH, or rumoca would load its libraries in addition to our copies."""
    given = os.environ.pop("MODELICAPATH", None)
    try:
        yield
    finally:
        if given is not None:
            os.environ["MODELICAPATH"] = given


def _source_number(path: Path) -> int:
    """rumoca numbers a file by the 64-bit FNV-1a hash of its path."""
    number = 0xCBF29CE484222325
    for byte in str(path).encode():
        number = (number ^ byte) * 0x100000001B3 % 2**64
    return number


def _check_syntax(path: Path, text: str) -> None:
    for problem in rumoca.validate_source(text, filename="source.mo"):
        if problem.level == "error" and problem.message.startswith("EP"):
            place = re.search(r"source\.mo:(\d+)", problem.message)
            what = re.search(r"× (.*)", problem.message)
            line = place[1] if place else problem.line
            raise InputError(f"{path}:{line}: syntax error: {what[1] if what else problem.message}")


def _explain(message: str, source: Source) -> InputError:
    reason = re.sub(r"^.*?(could not be compiled|failed in \w+): ", "", message.partition("\nRelated")[0], count=1)
    declaration = source.find(rf"\b(model|block|class)\s+{source.model.rpartition('.')[2]}\b")
    if re.search("unresolved|undefined|not found", reason) and (hint := source.missing_library_hint()):
        return InputError(f"{hint}\nThe compiler said: {reason}")
    if place := re.search(r"\s*\[(.+?:\d+):\d+\]", reason):
        return InputError(f"{place[1]}: {reason.replace(place[0], '')}")
    if "shape mismatch" in reason and (where := source.find(r"\w\s+\w+\s*\[[^\]]*\]\s*\([^;]*=[^;{]*[*/][^;]*;")):
        return outside_subset(
            where, "arithmetic on arrays in the modifier of an array of components (bind it to a parameter)"
        )
    if "unsupported" in reason:
        for words, construct, spelling in _UNSUPPORTED:
            if re.search(words, reason, re.IGNORECASE) and (where := source.find(spelling)):
                return outside_subset(where, construct)
    quoted = (re.escape(word) for word in re.findall(r"[`']([\w.]+)[`']", reason))
    spellings = (rf"\b{form}\b" for word in quoted for form in (word, word.rpartition(".")[2]))
    where = next(filter(None, map(source.find, spellings)), declaration)
    return InputError(f"{where}: {reason.partition('; unknowns[')[0]}")
