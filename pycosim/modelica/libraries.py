"""Finding the libraries that a Modelica text uses: beside it, on MODELICAPATH, or where OpenModelica installs them."""

import functools
import os
import re
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from pycosim.base.cache import content_key
from pycosim.base.files import file_hash, read_text

MAX_BYTES = 8 * 2**20  # of one file

#: The Modelica Standard Library, with the two small ones that come with it.
STANDARD = ("Modelica", "ModelicaServices", "Complex")

IDENT = r"[A-Za-z_]\w*"  # a Modelica identifier
_CLASS = r"\b(?:package|model|block|class|record|connector|function|type)\s+"
_NOT_CODE = re.compile(r'//[^\n]*|/\*.*?\*/|"(?:\\.|[^"\\])*"', re.DOTALL)
_BUILT_IN = {"StateSelect", "AssertionLevel", "Connections", "OpenModelica"}


@dataclass(frozen=True)
class Library:
    """A file that stands alone, or a package folder."""

    entry: Path  # the file, or the package.mo at the top of the folder

    @property
    def root(self) -> Path:
        return self.entry.absolute().parent if self.entry.name == "package.mo" else self.entry.absolute()

    @property
    def name(self) -> str:
        return _name_and_version(self.root)[0]

    @property
    def version(self) -> str:
        """As the file or folder is named: `Modelica 4.1.0+maint.om` has 4.1.0."""
        return _name_and_version(self.root)[1]

    @functools.cached_property
    def files(self) -> list[Path]:
        return sorted(self.entry.parent.rglob("*.mo")) if self.root.is_dir() else [self.entry]

    @functools.cached_property
    def texts(self) -> dict[Path, str]:
        return {path: read_text(path, MAX_BYTES) for path in self.files}

    @functools.cached_property
    def resources(self) -> list[Path]:
        """The other files that a build may use: C code, binaries and tables."""
        folder, text = self.entry.absolute().parent, "\n".join(self.texts.values())
        paths = re.findall(rf'modelica://{re.escape(self.name)}/+([^/"\\][^"\\]*)', text)
        paths += re.findall(r'#\s*include\s*\\"([^/"\\][^"\\]*)', text)
        named = [folder / path for path in paths if ".." not in path and path.strip("./")]
        if self.root.is_dir() or re.search(r"\bexternal\b", text):
            named.append(folder / "Resources")
        found = (file for path in named for file in (path.rglob("*") if path.is_dir() else [path]))
        return sorted({file for file in found if file.is_file() and file.suffix != ".mo"})

    @functools.cached_property
    def digest(self) -> str:
        """A hash of the files. The standard library has thousands, so they are read again only after a change."""
        return _digest(tuple((path, path.stat().st_mtime_ns, path.stat().st_size) for path in self.files))


@functools.lru_cache(maxsize=8)
def _digest(stamped: tuple[tuple[Path, int, int], ...]) -> str:
    return content_key(*(file_hash(path) for path, _, _ in stamped))


def _name_and_version(root: Path) -> tuple[str, str]:
    """`Lib copy`, `Lib 2` and `Lib (1)` have no version. They keep their whole name, which no model can refer to."""
    label = root.name.removesuffix(".mo")
    match = re.fullmatch(rf"({IDENT}) (\d+(?:\.\d+)+)(?:[-+]\S+| dev)?", label)
    return (match[1], match[2]) if match else (label, "")


def library_of(file: Path) -> Library:
    """The file itself, or the outermost package folder that it lies in."""
    entry, folder = file, file.absolute().parent
    while (folder / "package.mo").is_file() and folder != folder.parent:
        entry, folder = folder / "package.mo", folder.parent
    return Library(entry)


def code_of(text: str) -> str:
    """The text with its comments and strings blanked, so that searches match only code."""
    return _NOT_CODE.sub(lambda match: re.sub(r"[^\n]", " ", match[0]), text)


def search_path() -> list[Path]:
    folders = [
        Path(folder).expanduser().absolute()
        for variable in ("MODELICAPATH", "OPENMODELICALIBRARY")
        for folder in os.environ.get(variable, "").split(os.pathsep)
        if folder
    ]
    folders.append(Path(os.environ.get("APPDATA") or "~").expanduser() / ".openmodelica" / "libraries")
    if omc := shutil.which("omc"):
        folders.append(Path(omc).resolve().parent.parent / "lib" / "omlibrary")
    return folders


def used_by(own: Library) -> list[Library]:
    """The libraries that `own` uses, directly or indirectly."""
    found, waiting, path = {own.name: own}, [own], search_path()
    while waiting:
        user = waiting.pop(0)
        offered = _libraries_in([user.root.parent, own.root.parent, *path])
        if user.name in STANDARD:
            names, versions = set(STANDARD), dict.fromkeys(STANDARD, user.version)
        else:
            names = set().union(*map(_external_names, user.texts.values()))
            versions = _wanted_versions(user.texts[user.entry])
        for name in sorted((names & offered.keys()) - found.keys()):
            if library := _best_version([x for x in offered[name] if _declares(x, name)], versions.get(name)):
                found[name] = library
                waiting.append(library)
    return list(found.values())[1:]


def _libraries_in(folders: list[Path]) -> dict[str, list[Library]]:
    offered: dict[str, list[Library]] = {}
    for folder in dict.fromkeys(folders):
        for path in _listing(folder):
            if path.suffix == ".mo" or os.path.isfile(path := path / "package.mo"):  # noqa: PTH113 (it may be unreadable)
                offered.setdefault(Library(path).name, []).append(Library(path))
    return offered


def _listing(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if path.name != "package.mo")
    except OSError:
        return []


def _declares(library: Library, name: str) -> bool:
    return name in STANDARD or bool(re.search(rf"{_CLASS}{name}\b", code_of(read_text(library.entry, MAX_BYTES))))


def _best_version(choices: list[Library], wanted: str | None) -> Library | None:
    """The wanted version; else one with no version in its name; else the newest, if possible of the same major number.

    An earlier folder is preferred, unless it has only other versions than the wanted one.
    """

    def numbers(version: str) -> list[int]:
        return [int(part) for part in re.findall(r"\d+", version)]

    def rank(library: Library) -> tuple[object, ...]:
        fits = not wanted or library.version in ("", wanted)
        near = fits or numbers(library.version)[:1] == numbers(wanted or "")[:1]
        place = folders.index(library.root.parent)
        return fits, near, -place, library.version == wanted, not library.version, numbers(library.version)

    folders = [library.root.parent for library in choices]
    return max(choices, key=rank, default=None)


def _wanted_versions(text: str) -> dict[str, str]:
    """From the annotation `uses(Modelica(version = "4.0.0"))`."""
    return dict(re.findall(rf'\b({IDENT})\s*\(\s*version\s*=\s*"([^"\s]*)', text))


def _statements(text: str) -> str:
    """The code of a file, without its annotations."""
    code, parts, start = code_of(text), [], 0
    while match := re.compile(r"\bannotation\s*\(").search(code, start):
        parts.append(code[start : match.start()])
        depth, start = 1, len(code)
        for bracket in re.compile(r"[()]").finditer(code, match.end()):
            if (depth := depth + (1 if bracket[0] == "(" else -1)) == 0:
                start = bracket.end()
                break
    return ";".join([*parts, code[start:]])


@functools.lru_cache(maxsize=4096)
def _external_names(text: str) -> frozenset[str]:
    """The first part of each name in a file, except the classes that the file declares."""
    code = _statements(text)
    return frozenset(re.findall(rf"(?<!\w)(?<![\w\]]\.)({IDENT})", code)) - set(re.findall(f"{_CLASS}({IDENT})", code))


def missing_names(texts: Mapping[Path, str]) -> list[str]:
    """Guess the missing libraries: names that come before a dot and are declared nowhere."""
    code = "\n".join(map(_statements, texts.values()))
    heads = dict.fromkeys(re.findall(rf"(?<!\w)(?<![\w\]]\.)({IDENT})\.(?:[A-Za-z_{{]|\*\s*;)", code))
    code = re.sub(rf"\bimport\s+{IDENT}\s*;", "", code)
    declared = set(re.findall(rf"\b({IDENT})\s*(?:[;(=\[,}}]|\bif\b|\bconstrainedby\b)", code))
    return [name for name in heads if name not in declared | _BUILT_IN]
