"""The files of an SSP system, and the XML that its formats share."""

import math
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from lxml import etree

from pycosim.base import booleans
from pycosim.base.cache import cache_root, cached
from pycosim.base.errors import InputError, suggestion
from pycosim.base.files import file_hash, read_text, require_file
from pycosim.base.log import log
from pycosim.base.unzip import unpack
from pycosim.cosim.units import BASE_UNITS, Unit
from pycosim.fmi.archive import Fmu

MAX_BYTES = 16 * 2**20

Element = Any

REALS = ("Real", "Float64", "Float32")
INTEGERS = ("Integer", *(f"{sign}Int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64)))
TYPES = (*REALS, *INTEGERS, "Boolean", "String", "Enumeration", "Binary")
TRANSFORMATIONS = tuple(
    f"{k}Transformation" for k in ("Linear", "BooleanMapping", "IntegerMapping", "EnumerationMapping")
)

_ANY_ELEMENT = ("Connectors", "ParameterBindings")
# What each element may hold. Anything else gets a warning, unless it only describes or draws.
_CHILDREN = {
    "SystemStructureDescription": ("System", "Enumerations", "Units", "DefaultExperiment"),
    "System": (*_ANY_ELEMENT, "Elements", "Connections", "SignalDictionaries"),
    "Component": _ANY_ELEMENT,
    "Elements": ("Component", "System", "SignalDictionaryReference"),
    "Connectors": ("Connector",),
    "Connector": (*TYPES, "Clock", "Dimension"),
    "Connections": ("Connection",),
    "Connection": TRANSFORMATIONS,
    "ParameterBindings": ("ParameterBinding",),
    "ParameterBinding": ("ParameterValues", "ParameterMapping"),
    "ParameterValues": ("ParameterSet",),
    "ParameterSet": ("Parameters", "Enumerations", "Units"),
    "Parameters": ("Parameter",),
    "Parameter": (*TYPES, "Dimension"),
    "ParameterMapping": ("ParameterMapping", "MappingEntry"),
    "MappingEntry": TRANSFORMATIONS,
    **dict.fromkeys(TRANSFORMATIONS[1:], ("MapEntry",)),
}
_DESCRIPTIVE = ("Annotations", "MetaData", "Signature", "GraphicalElements", "Geometry")


@dataclass(frozen=True)
class _Place:
    """Where an SSD lies."""

    folder: Path
    top: Path | None = None  # the folder that its archive was unpacked into
    archive: str = ""

    def name(self, path: Path) -> str:
        return f"{self.archive}/{path.relative_to(self.top)}" if self.top else str(path)


@dataclass(frozen=True)
class _File:
    name: str
    root: Element
    place: _Place


class Package:
    """A lone `.ssd` file with what lies beside it, or an unpacked `.ssp` archive."""

    def __init__(self, path: Path) -> None:
        require_file(path)
        self._files: dict[Element, _File] = {}  # of each root, and of each element that was moved to another tree
        self.root = self._description(path, _Place(path.parent), path.suffix.lower() == ".ssp")

    def _description(self, path: Path, place: _Place, is_archive: bool) -> Element:
        if is_archive:
            archive = path
            top = cached((cache_root() / "ssp" / file_hash(path)[:32]).absolute(), lambda into: unpack(archive, into))
            place = _Place(top, top, place.name(archive))
            if not (path := top / "SystemStructure.ssd").is_file():
                raise InputError(f"{place.archive}: there is no SystemStructure.ssd at the top of the archive")
        place = _Place(path.parent, place.top, place.archive)
        root = self._read(path, place.name(path), "SystemStructureDescription", place)
        if root.find("System") is None:
            raise self.error(root, "expected a SystemStructureDescription with a System in it")
        return root

    def included(self, component: Element, path: Path, is_archive: bool) -> Element:
        """The system in the file that a component names."""
        return self.movable(self._description(path, self._file(component).place, is_archive).find("System"))

    def movable(self, element: Element) -> Element:
        """The element, which from now on keeps its file, folder and units wherever it is put."""
        self._files[element] = self._file(element)
        return element

    def _file(self, element: Element) -> _File:
        return next(self._files[e] for e in (element, *element.iterancestors()) if e in self._files)

    def _read(self, path: Path, name: str, tag: str, place: _Place) -> Element:
        parser = etree.XMLParser(encoding="utf-8", resolve_entities=False, remove_comments=True, remove_pis=True)
        try:
            root = etree.fromstring(read_text(path, MAX_BYTES).strip().encode(), parser)
        except etree.XMLSyntaxError as error:
            raise InputError(f"{name}:{error.lineno}: not valid XML: {error.msg}") from error
        for element in root.iter(etree.Element):
            element.tag = element.tag.rpartition("}")[2]
        self._files[root] = _File(name, root, place)
        if root.tag != tag:
            raise self.error(root, f"expected a {tag}, found {root.tag}")
        self._check(root)
        return root

    def _check(self, element: Element) -> None:
        if not (version := element.get("version", "1").strip()).startswith(("1", "2.0", "Draft")) and version != "2":
            raise self.error(element, f"SSP {version} is not supported. Export it as SSP 1.0 or 2.0.")
        allowed = _CHILDREN[element.tag]
        for child in element.iterchildren(etree.Element):
            if child.tag not in allowed and not child.tag.endswith(_DESCRIPTIVE):
                message = f"{child.tag} is not supported in {element.tag}"
                if element.tag in ("Elements", "Parameter", "ParameterValues") or "Transform" in child.tag:
                    raise self.error(child, f"{message}. {suggestion(child.tag, allowed)}")
                self.warn([(child, f"{message}, and is not used. {suggestion(child.tag, allowed)}")])
            elif child.tag in _CHILDREN:
                self._check(child)

    def where(self, element: Element) -> str:
        return f"{self._file(element).name}:{element.sourceline}"

    def error(self, element: Element, message: object) -> InputError:
        return InputError(f"{self.where(element)}: {message}")

    def warn(self, found: list[tuple[Element, str]]) -> None:
        """One warning for all the messages of one kind, since a large parameter set can have hundreds."""
        if found:
            more = f" ({len(found) - 1} more like this)" * (len(found) > 1)
            log.warning("%s: %s%s", self.where(found[0][0]), found[0][1], more)

    def text(self, element: Element, attribute: str) -> str:
        if element.get(attribute) is None:
            raise self.error(element, f"{element.tag} needs the attribute {attribute}")
        return str(element.get(attribute))

    def number(self, element: Element, attribute: str, default: float | None = None) -> float:
        written = self.text(element, attribute) if default is None else element.get(attribute, str(default))
        return float(self.parsed(element, attribute, written, "Real"))

    def parsed(self, element: Element, attribute: str, written: str, kind: str) -> Any:
        """One value of the type `kind`, from the text of an attribute."""
        if kind not in (*REALS, *INTEGERS, "Boolean"):
            return written
        with suppress(ValueError):
            number = booleans.number(written) if kind == "Boolean" else float(written)
            if kind == "Boolean" and number in (0, 1):
                return bool(number)
            if kind in REALS and math.isfinite(number):
                return number
            if kind in INTEGERS and number.is_integer():
                return int(written) if written.strip("+- ").isdigit() else int(number)
        wanted = "true or false" if kind == "Boolean" else "a number" if kind in REALS else "a whole number"
        raise self.error(element, f"{attribute}: expected {wanted}, found {written!r}")

    def flag(self, element: Element, attribute: str) -> bool:
        return bool(self.parsed(element, attribute, element.get(attribute, "false"), "Boolean"))

    def indices(self, element: Element, attribute: str) -> tuple[int, ...]:
        indices = tuple(self.parsed(element, attribute, word, "Integer") for word in element.get(attribute, "").split())
        if min(indices, default=0) < 0:
            raise self.error(element, f"{attribute}: expected no negative number, found {min(indices)}")
        return indices

    def source(self, element: Element, base: Path | None = None) -> Path:
        """The file that an element's `source` names."""
        uri, place = self.text(element, "source").replace("\\", "/"), self._file(element).place
        path = Path(os.path.normpath((base or place.folder) / unquote(uri)))
        if re.match(r"[A-Za-z][\w+.-]*:", uri) or (place.top and not path.is_relative_to(place.top)):
            inside = " inside the archive" if place.top else ""
            raise self.error(element, f"source: expected a relative path{inside}, found {uri!r}")
        if not path.is_file():
            raise self.error(element, f"source: there is no file {uri}")
        return path

    def content(self, element: Element, inline: str, mime: str, fmu: Fmu | None) -> Element:
        """The file that an element names, or else its child at the path `inline`. `fmu` is that of its component."""
        if element.get("type", mime) != mime:
            raise self.error(element, f"the type {element.get('type')} is not supported; only {mime} is")
        found, tag, base = element.find(inline), inline.rpartition("/")[2], element.get("sourceBase", "SSD")
        if not element.get("source"):
            if found is None:
                raise self.error(element, f"{element.tag} has neither a source nor values of its own")
            return found
        if found is not None:
            self.warn([(element, f"{element.tag} has both a source and values of its own. The source is used")])
        place = self._file(element).place
        if base == "SSD":
            path = self.source(element)
        elif base != "component" or fmu is None:
            raise self.error(
                element, f"sourceBase: expected SSD{' or component' if fmu else ' in a system'}, found {base!r}"
            )
        else:  # the standard means a file inside the FMU, but the rules for URIs give one beside it
            path = Path(os.path.normpath(fmu.folder / unquote(element.get("source").replace("\\", "/"))))
            if path.is_relative_to(fmu.folder) and path.is_file():
                return self._read(path, f"{fmu.path.name}/{path.relative_to(fmu.folder)}", tag, place)
            path = self.source(element, fmu.path.parent)
        return self._read(path, place.name(path), tag, place)

    def typed(self, element: Element | None) -> Element | None:
        """The child that gives the type of a connector or a parameter."""
        return None if element is None else next(element.iterchildren(*TYPES), None)

    def unit(self, typed: Element | None) -> Unit | None:
        if typed is None or not (name := typed.get("unit")):
            return None
        base = next((b for unit in self._defined(typed, "Units/Unit", name) for b in unit.iterfind("BaseUnit")), None)
        if base is not None:
            exponents = tuple(self.number(base, symbol, 0) for symbol in BASE_UNITS)
            factor, offset = self.number(base, "factor", 1), self.number(base, "offset", 0)
            if any(exponents) or self.number(base, "rad", 0) or factor != 1 or offset:  # else it is a placeholder
                return Unit(name, exponents, factor, offset)
        return Unit(name)

    def items(self, typed: Element | None) -> dict[str, int]:
        """The items of an enumeration, if its file defines them."""
        found = [] if typed is None else self._defined(typed, "Enumerations/Enumeration", typed.get("name"))
        items = found[0].findall("Item") if found else []
        return {self.text(i, "name"): self.parsed(i, "value", self.text(i, "value"), "Integer") for i in items}

    def _defined(self, user: Element, path: str, name: str | None) -> list[Element]:
        """The definitions of a name in the user's file, the nearest first: an inline parameter set has its own."""
        file = self._file(user)
        scopes = [*(scope for scope in user.iterancestors() if self._file(scope) is file), file.root]
        found = [d for scope in scopes for d in scope.iterfind(path) if d.get("name") == name]
        return found or [d for d in file.root.iterfind(f".//{path}") if d.get("name") == name and self._file(d) is file]
