"""Finding, or compiling, the shared library of an FMU."""

import ctypes
import re
from pathlib import Path

import fmpy

from pycosim.base.cache import cached
from pycosim.base.errors import InputError, listing
from pycosim.base.native import compile_library
from pycosim.fmi.archive import Fmu


def platform_name(fmu: Fmu) -> str:
    """This machine's platform name in the FMU's version of the standard."""
    return str(fmpy.platform if fmu.version == 2 else fmpy.platform_tuple)


def location(fmu: Fmu, identifier: str) -> Path:
    """Where the standard puts this platform's binary, within the FMU."""
    return Path("binaries", platform_name(fmu), f"{identifier}{fmpy.sharedLibraryExtension}")


def library(fmu: Fmu, identifier: str) -> Path:
    """The FMU's own binary for this platform, or else one compiled from its sources."""
    if not re.fullmatch(r"[\w.\- ]+", identifier or ""):
        raise InputError(f"{fmu.path}: its modelIdentifier, {identifier!r}, is not a usable name")
    if (own := fmu.folder / location(fmu, identifier)).is_file():
        return own
    missing = f"{fmu.path}: it has no binary for {platform_name(fmu)}"
    if others := [name for name in fmu.platforms if name != platform_name(fmu)]:
        missing += f", only for {listing(others)}"
    if not fmu.has_sources:
        raise InputError(f"{missing}, and no C sources. Ask its supplier for either.")
    try:
        return compiled(fmu, identifier)
    except InputError as error:
        raise InputError(f"{missing}, and its sources do not compile: {error}") from error


def why_unloadable(fmu: Fmu, identifier: str) -> str | None:
    """Try to load the FMU's own binary. Loading may run its code, so this is for an FMU that is trusted."""
    path = fmu.folder / location(fmu, identifier)
    if not path.is_file():
        return f"it has no binary for {platform_name(fmu)}"
    try:
        fmpy.freeLibrary(ctypes.CDLL(str(path))._handle)
    except OSError as error:
        return f"its binary does not load here ({str(error).replace(f'{path}: ', '')})"
    return None


def compiled(fmu: Fmu, identifier: str) -> Path:
    """The library compiled from the FMU's C sources. It is kept beside the unpacked FMU."""
    sources, flags = _sources_and_flags(fmu, identifier)
    entry = Path(f"{fmu.folder}-{identifier}-{fmpy.platform_tuple}{fmpy.sharedLibraryExtension}")
    return cached(entry, lambda out: compile_library(fmu.folder / "sources", sources, out, flags))


def _sources_and_flags(fmu: Fmu, identifier: str) -> tuple[list[str], list[str]]:
    folder = fmu.folder / "sources"
    builds = [b for b in fmu.description.buildConfigurations if b.modelIdentifier == identifier]
    sets = builds[0].sourceFileSets if builds else []
    sources = [name.replace("\\", "/") for files in sets for name in files.sourceFiles]
    flags = [
        f"-D{macro.name}={macro.value}" if macro.value else f"-D{macro.name}"
        for files in sets
        for macro in files.preprocessorDefinitions
    ]
    flags += [f"-I./{directory}" for files in sets for directory in files.includeDirectories]
    if not sources:  # none is listed: take every C file that no other one includes
        found = sorted(folder.rglob("*.c"))
        included = {
            name for path in found for name in re.findall(rb'#\s*include\s*"(?:.*/)?(.*\.c)"', path.read_bytes())
        }
        sources = [path.relative_to(folder).as_posix() for path in found if path.name.encode() not in included]
        flags += [f"-I{directory}" for directory in sorted({header.parent for header in folder.rglob("*.h")})]
    return sources, flags
