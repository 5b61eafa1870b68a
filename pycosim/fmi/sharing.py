"""Finding, from an FMU's files, the ways in which its instances would share state within one process.

Each instance runs from its own copy of the files. That is not enough for the dynamic loader, which shares libraries by
name and C++'s GNU unique symbols always. On Linux, a few changed bytes in the copy stop both. What remains needs a
process of its own.
"""

import ctypes
import functools
import os
import re
import sys
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from pycosim.fmi import binary
from pycosim.fmi.archive import Fmu
from pycosim.fmi.elf import Elf, read_library

TAG_LENGTH = 3  # how many characters at the start of a library's name are replaced, to make it unique
_NOT_READ_AT_RUN_TIME = ("sources", "documentation")
_OPENERS = {"dlopen", "dlmopen"}
_FORKS = {"fork", "vfork", "_Fork", "clone", "forkpty"}
_RANDOM = {"rand", "random", "drand48", "lrand48", "mrand48"}
# Some exporters pack these too. A process can have only one of each, and uses the one that it has.
# The system's names end in a number, so a plain libutil.so or librt.so is the FMU's own.
_SYSTEM = re.compile(
    r"(ld-linux.*|lib(c|m|mvec|dl|rt|util|resolv|pthread|gcc_s|stdc\+\+))\.so\.[\d.]+|libpython[\d.]*\.so[\d.]*"
)


@dataclass
class Contents:
    """What an instance's copy is made from. Paths are relative to the copy's folder."""

    library: Path
    files: dict[Path, Path]  # each with its original
    edits: dict[Path, list[tuple[int, bytes]]] = field(default_factory=dict)  # the same for all copies
    linked: dict[str, list[tuple[Path, int]]] = field(default_factory=dict)  # libraries to rename, and where named
    runs_python: bool = False
    why_alone: str | None = None  # why two instances in one process may still share state
    plain: bool = False  # it has no other library, and no resources but OpenModelica's

    @functools.cached_property
    def folders(self) -> list[Path]:
        """Parents first. An FMU may write to its resource folder even if it came empty."""
        return sorted({Path("resources"), *(folder for path in self.files for folder in path.parents)})

    @functools.cached_property
    def paths(self) -> list[str]:
        """Of all folders and files."""
        return [str(path) for path in (*self.folders, *self.files)]


def why_alone(fmu: Fmu, identifier: str) -> str | None:
    """Why an instance needs a process with no other instance in it, or None if it does not."""
    return contents(fmu, identifier, binary.library(fmu, identifier)).why_alone


@functools.lru_cache(maxsize=64)
def contents(fmu: Fmu, identifier: str, library: Path) -> Contents:
    """`library` is the FMU's binary, or the one compiled from its sources."""
    tops = (top for top in fmu.folder.iterdir() if top.name not in _NOT_READ_AT_RUN_TIME)
    files = {
        p.relative_to(fmu.folder): p for top in sorted(tops) for p in (top, *sorted(top.rglob("*"))) if p.is_file()
    }
    main = binary.location(fmu, identifier)
    found = Contents(main, files | {main: library}, runs_python=Path("resources/slavemodule.txt") in files)
    others = [path for path in files if not path.match(f"binaries/*/{main.name}")]  # for any platform
    if sys.platform == "linux":
        _separate(found, [path for path in others if not _SYSTEM.fullmatch(path.name)])
    elif brought := [path.name for path in others if path.suffix == main.suffix]:
        found.why_alone = f"it brings the library {brought[0]}"
    if found.runs_python:
        found.why_alone = "it is written in Python"
    has_resources = any(path.parts[0] == "resources" for path in files) and not fmu.by_openmodelica
    found.plain = os.name == "posix" and not (has_resources or found.linked or found.why_alone)
    return found


def _separate(found: Contents, others: list[Path]) -> None:
    """Plan the changes that separate the libraries of two copies."""
    libraries: dict[Path, Elf] = {}
    for path in (found.library, *others):
        try:
            elf = read_library(found.files[path])
            if elf and elf.machine == libraries.get(found.library, elf).machine:
                libraries[path] = elf
        except ValueError as error:
            found.why_alone = f"its library {path.name} cannot be examined: {error}"
    linked = _linked(libraries, found.library.parent)
    places: dict[str, list[tuple[Path, int]]] = defaultdict(list)
    for path, elf in libraries.items():
        found.edits[path] = [edit for name, edit in elf.unique.items() if not _belongs_to_libstdcxx(name, elf)]
        if not elf.imports & _FORKS:  # unlike `_exit`, `exit` can be caught. But a forked child needs `_exit`
            found.edits[path] += elf.exits
        base, strings = elf.strings
        for name in linked:
            whole = [base + match.end(1) for match in re.finditer(b"([\0/])%s(?=\0)" % _pattern(name), strings)]
            places[name] += [(path, place) for place in whole]
            if len(name) <= TAG_LENGTH or any(used == name and at not in whole for at, used in elf.names.items()):
                found.why_alone = f"its library {name} cannot be given a name of its own"  # it ends a longer string
    if not found.why_alone:
        found.linked = dict(places)

    imports = {name for elf in libraries.values() for name in elf.imports}
    scripts = any(path.suffix in (".py", ".pyc") for path in others) and bool(imports & _OPENERS)
    found.runs_python |= scripts or any(name.startswith(("PyImport_", "PyRun_")) for name in imports)
    found.why_alone = found.why_alone or _why_still_shared(found, libraries, linked)


def _why_still_shared(found: Contents, libraries: dict[Path, Elf], linked: set[str]) -> str | None:
    """What two copies could share although the `linked` libraries have new names."""
    unlinked = [p.name for p, elf in libraries.items() if p != found.library and not linked & {p.name, elf.soname}]
    needed = {Path(name).name for elf in libraries.values() for name in elf.needed}
    if outside := [name for name in unlinked if name in needed]:
        return f"it looks for its library {outside[0]} outside its own folders"
    openers = {path: elf for path, elf in libraries.items() if elf.imports & _OPENERS}
    if openers or found.library not in libraries:
        named = [name for name in sorted(linked) for p, elf in openers.items() if _in_code(name, found.files[p], elf)]
        if loaded := unlinked + named:
            return f"it may load its library {loaded[0]} while it runs"
    if drawn := sorted(name for elf in libraries.values() for name in elf.imports & _RANDOM):
        return f"it draws random numbers with the C library's {drawn[0]}(), of which a process has one"
    return None


def _linked(libraries: dict[Path, Elf], start: Path) -> set[str]:
    """The names of the libraries that the loader finds within the FMU. `start` is its working directory."""
    folders = {
        start / folder if "ORIGIN" not in folder else Path(re.sub(r"\$\{?ORIGIN\}?", f"./{path.parent}", folder))
        for path, elf in libraries.items()
        for folder in (*elf.search_path, *(name.rpartition("/")[0] for name in elf.needed if "/" in name))
    }
    reachable = {Path(os.path.normpath(folder)) for folder in folders}
    needed = {name.rpartition("/")[2] for elf in libraries.values() for name in elf.needed}
    return {path.name for path in libraries if path.name in needed and path.parent in reachable}


def _pattern(name: str) -> bytes:
    return re.escape(name.encode("latin-1"))


def _in_code(name: str, file: Path, elf: Elf) -> bool:
    """Whether a library names another outside the loader's own table, as it would for `dlopen`."""
    return len(re.findall(_pattern(name), file.read_bytes())) > len(re.findall(_pattern(name), elf.strings[1]))


def _belongs_to_libstdcxx(symbol: str, elf: Elf) -> bool:
    """Such a symbol must stay unique, since the C++ runtime compares its address with that of its own."""
    with suppress(OSError):
        return "libstdc++.so.6" in elf.needed and hasattr(ctypes.CDLL("libstdc++.so.6"), symbol)
    return False
