"""Unpacking an FMU and reading its model description. None of its code runs here."""

import functools
import io
import re
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lxml import etree

from pycosim.base.cache import cache_root, cached, private_folder
from pycosim.base.errors import InputError
from pycosim.base.files import file_hash, require_file
from pycosim.base.unzip import unpack


@dataclass(frozen=True, eq=False)
class Fmu:
    path: Path
    sha256: str
    folder: Path  # the unpacked archive, which all runs share. An instance gets a `PrivateCopy` of it
    description: Any  # FMPy's ModelDescription
    problems: tuple[str, ...]  # where modelDescription.xml breaks the standard

    @property
    def version(self) -> int:
        return int(self.description.fmiMajorVersion)

    @property
    def platforms(self) -> list[str]:
        """The names of the folders that hold a binary."""
        libraries = (p for p in self.folder.glob("binaries/*/*") if p.suffix in (".so", ".dll", ".dylib"))
        return sorted({library.parent.name for library in libraries})

    @property
    def has_sources(self) -> bool:
        return any(self.folder.glob("sources/**/*.c"))

    @property
    def by_openmodelica(self) -> bool:
        return "OpenModelica" in (self.description.generationTool or "")

    @property
    def by_pycosim(self) -> bool:
        """Whether the embedded compiler made it."""
        return (self.description.generationTool or "").startswith("pycosim embedded")

    @functools.cached_property
    def runs_python(self) -> bool:
        return any(self.folder.glob("resources/*.py"))

    def __reduce__(self) -> tuple[Any, ...]:
        return open_fmu, (self.path,)


def open_fmu(path: Path) -> Fmu:
    require_file(path)
    try:
        return _open(path.absolute(), file_hash(path), _unpacking_folder())
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error


def _unpacking_folder() -> Path:
    """A path that needs no escapes in a URI. An FMU gets its resource folder as a URI, and many do not decode it."""
    folder = cache_root() / "fmus"
    return (private_folder("fmus") or folder) if "%" in folder.as_uri() else folder


@functools.lru_cache(maxsize=64)
def _open(path: Path, sha256: str, parent: Path) -> Fmu:
    # The suffix avoids the entries of older releases, which FMUs may have written to.
    folder = cached(parent / f"{sha256[:32]}-original", lambda scratch: unpack(path, scratch))
    if not (folder / "modelDescription.xml").is_file():
        raise InputError(f"{path}: not an FMU: there is no modelDescription.xml at the top of the archive")
    try:
        description, problems = _read_description(folder)
    except Exception as error:  # FMPy raises plain Exceptions, and others on missing elements
        raise InputError(f"{path}: cannot read modelDescription.xml: {error}") from error
    if description is None:
        raise InputError(f"{path}: FMI 1.0 is not supported. Export the model again as FMI 2.0 or 3.0.")
    return Fmu(path, sha256, folder, description, tuple(problems))


def _read_description(folder: Path) -> tuple[Any, list[str]]:
    from fmpy import read_model_description

    lenient = etree.XMLParser(recover=True, resolve_entities=False)
    root = etree.parse(folder / "modelDescription.xml", lenient).getroot()
    if root is None:
        raise ValueError("it is not XML")
    if root.get("fmiVersion", "").startswith("1"):
        return None, []
    try:
        return read_model_description(folder), []
    except Exception as error:
        problems = list(getattr(error, "problems", [str(error)]))
    _repair(root)
    repaired = io.BytesIO()
    with zipfile.ZipFile(repaired, "w") as archive:
        archive.writestr("modelDescription.xml", etree.tostring(root))
        if (build := folder / "sources" / "buildDescription.xml").is_file():
            archive.writestr("sources/buildDescription.xml", build.read_bytes())
    return read_model_description(repaired, validate=False), problems


def _repair(root: Any) -> None:
    """Fix the violations of the standard that exporters make and that stop FMPy from reading the file."""
    root.set("fmiVersion", re.sub(r"^2\.0.*", "2.0", root.get("fmiVersion", "")))
    types = {element.get("name") for element in root.iterfind("TypeDefinitions/*")}
    for element in root.iterfind("ModelVariables//*"):
        if element.get("declaredType") not in types:
            element.attrib.pop("declaredType", None)
        causality, variability = element.get("causality", ""), element.get("variability")
        if causality.lower().endswith("parameter") and variability not in ("fixed", "tunable"):
            element.set("variability", "fixed")
        elif causality in ("input", "output") and variability in ("fixed", "tunable"):
            element.set("variability", "discrete")
