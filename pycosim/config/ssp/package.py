"""The files of an SSP system, and the XML that its formats share."""

import math
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from lxml import etree

from pycosim.base import booleans
from pycosim.base.cache import cache_root, cached
from pycosim.base.errors import InputError
from pycosim.base.files import file_hash, read_text, require_file
from pycosim.base.unzip import unpack
from pycosim.cosim.units import Unit

MAX_BYTES = 16 * 2**20

Element = Any


@dataclass(frozen=True)
class Linear:
    scale: float = 1.0
    offset: float = 0.0

    def then(self, other: "Linear") -> "Linear":
        return Linear(other.scale * self.scale, other(self.offset))

    def __call__(self, value: float) -> float:
        return self.scale * value + self.offset


class Package:
    """An unpacked archive, or the folder of a lone .ssd. Tags lose their namespaces, which differ between tools."""

    def __init__(self, path: Path) -> None:
        require_file(path)
        self._archive = path if path.suffix.lower() == ".ssp" else None
        if self._archive:
            self._folder = cached(cache_root() / "ssp" / file_hash(path)[:32], lambda scratch: unpack(path, scratch))
            if not (path := self._folder / "SystemStructure.ssd").is_file():
                raise InputError(f"{self._archive}: there is no SystemStructure.ssd at the top of the archive")
        else:
            self._folder = path.parent
        self._names: dict[Element, str] = {}
        self.root = self.read(path)

    def read(self, path: Path) -> Element:
        name = f"{self._archive}/{path.relative_to(self._folder)}" if self._archive else str(path)
        parser = etree.XMLParser(encoding="utf-8", resolve_entities=False, remove_comments=True, remove_pis=True)
        try:
            root = etree.fromstring(read_text(path, MAX_BYTES).strip().encode(), parser)
        except etree.XMLSyntaxError as error:
            raise InputError(f"{name}:{error.lineno}: not valid XML: {error.msg}") from error
        for element in root.iter(etree.Element):
            element.tag = element.tag.rpartition("}")[2]
        self._names[root] = name
        return root

    def where(self, element: Element) -> str:
        return f"{self._names[element.getroottree().getroot()]}:{element.sourceline}"

    def error(self, element: Element, message: object) -> InputError:
        return InputError(f"{self.where(element)}: {message}")

    def text(self, element: Element, attribute: str) -> str:
        if element.get(attribute) is None:
            raise self.error(element, f"{element.tag} needs the attribute {attribute}")
        return str(element.get(attribute))

    def number(self, element: Element, attribute: str, default: float | None = None) -> float:
        written = self.text(element, attribute) if default is None else element.get(attribute, default)
        with suppress(ValueError):
            if math.isfinite(float(written)):
                return float(written)
        raise self.error(element, f"{attribute}: expected a number, found {written!r}")

    def source(self, element: Element) -> Path:
        """The file that an element's `source` names."""
        uri = self.text(element, "source").replace("\\", "/")
        path = Path(os.path.normpath(self._folder / unquote(uri)))
        if urlsplit(uri).scheme or (self._archive and not path.is_relative_to(self._folder)):
            inside = " inside the archive" if self._archive else ""
            raise self.error(element, f"source: expected a relative path{inside}, found {uri!r}")
        if not path.is_file():
            raise self.error(element, f"source: there is no file {uri}")
        return path

    def content(self, element: Element, inline: str) -> Element:
        """What an element holds: the file that it names, or else its child at the path `inline`."""
        found = self.read(self.source(element)) if element.get("source") else element.find(inline)
        if found is None:
            raise self.error(element, f"{element.tag} has neither a source nor values of its own")
        return found

    def transformation(self, element: Element) -> Linear:
        for child in element.iterchildren(etree.Element):
            if child.tag == "LinearTransformation":
                return Linear(self.number(child, "factor", 1.0), self.number(child, "offset", 0.0))
            if child.tag.endswith("Transformation"):
                raise self.error(child, f"{child.tag} is not supported; only LinearTransformation is")
        return Linear()

    def unit(self, typed: Element | None) -> str | Unit | None:
        """The unit of a `Real` element, with the definition that its file gives."""
        if typed is None or not (name := typed.get("unit")):
            return None
        for unit in typed.getroottree().iterfind(".//Units/Unit"):
            if unit.get("name") == name and (base := unit.find("BaseUnit")) is not None and len(base.attrib):
                exponents = tuple(self.number(base, symbol, 0) for symbol in ("kg", "m", "s", "A", "K", "mol", "cd"))
                return Unit(name, exponents, self.number(base, "factor", 1.0), self.number(base, "offset", 0.0))
        return str(name)


def suppresses_conversion(element: Element) -> bool:
    """Whether a connection or a mapping asks that its values be passed on with no conversion of units."""
    flag = element.get("suppressUnitConversion")
    return flag == "1" or bool(booleans.boolean(flag))
