"""Finding the libraries that a Modelica text uses: beside it, on MODELICAPATH, or where OpenModelica installs them."""

import functools
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from pycosim.base.cache import content_key
from pycosim.base.files import file_hash, read_text
from pycosim.base.log import log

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
    def release(self) -> str:
        """The version in its name, or else the one in its annotation. Empty if it has neither."""
        if self.version:
            return self.version
        own = re.sub(rf"\b(?!annotation){IDENT}\s*\(\s*version\b", "", read_text(self.entry, MAX_BYTES))
        return str(["", *re.findall(r'[(,]\s*version\s*=\s*"([\d.]*)', own)][-1])

    @functools.cached_property
    def files(self) -> list[Path]:
        if not self.root.is_dir():
            return [self.entry]
        return sorted(path for path in files_in(self.entry.parent) if path.suffix == ".mo")

    @functools.cached_property
    def texts(self) -> dict[Path, str]:
        return {path: read_text(path, MAX_BYTES) for path in self.files}

    @functools.cached_property
    def digest(self) -> str:
        """A hash of the files. The standard library has thousands, so they are read again only after a change."""
        return _digest(tuple((path, path.stat().st_mtime_ns, path.stat().st_size) for path in self.files))


def files_in(top: Path) -> Iterator[Path]:
    """A file itself, or all those below a folder. Links to folders are followed, as the compilers follow them."""
    seen = set()
    for folder, inside, names in os.walk(top, followlinks=True):
        if (real := os.path.realpath(folder)) in seen:
            inside.clear()
            continue
        seen.add(real)
        inside.sort(key=lambda name: (Path(folder, name).is_symlink(), name))
        yield from (path for name in names if (path := Path(folder, name)).is_file())
    if os.path.isfile(top):  # noqa: PTH113 (its name may be too long)
        yield top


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
        Path(folder).expanduser().resolve()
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
                if user.name not in STANDARD:
                    _warn_of_another_version(user, library, versions.get(name))
    return list(found.values())[1:]


def _warn_of_another_version(user: Library, library: Library, wanted: str | None) -> None:
    """The standard library's releases are compatible within one major number."""
    depth = 1 if library.name in STANDARD else None
    if wanted and library.release and _numbers(wanted)[:depth] != _numbers(library.release)[:depth]:
        message = "%s: it asks for %s %s, which was not found. Version %s is used, from %s"
        log.warning(message, user.entry, library.name, wanted, library.release, library.root)


def _numbers(version: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", version)]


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

    def rank(library: Library) -> tuple[object, ...]:
        fits = not wanted or library.release in ("", wanted)
        near = fits or _numbers(library.release)[:1] == _numbers(wanted or "")[:1]
        place = folders.index(library.root.parent)
        return fits, near, -place, library.release == wanted, not library.version, _numbers(library.version)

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
    """The first part of each name in a file, except the classes that the file declares.

    A name after `import` or a leading dot is looked up at the top level, so a nested class does not hide it.
    """
    code = _statements(text)
    declared = re.findall(f"{_CLASS}({IDENT})", code)
    top_level = [] if re.match(r"\s*within\s+\w", code) else declared[:1]
    heads = set(re.findall(rf"(?<!\w)(?<![\w\]]\.)({IDENT})", code))
    absolute = set(re.findall(rf"(?:\bimport\s+(?:{IDENT}\s*=\s*)?|(?<![\w\]])\.)({IDENT})\b(?!\s*=)", code))
    return frozenset(heads - set(declared) | absolute - set(top_level))


def missing_names(texts: Mapping[Path, str]) -> list[str]:
    """Guess the missing libraries: names that come before a dot and are declared nowhere."""
    code = "\n".join(map(_statements, texts.values()))
    heads = dict.fromkeys(re.findall(rf"(?<!\w)(?<![\w\]]\.)({IDENT})\.(?:[A-Za-z_{{]|\*\s*;)", code))
    code = re.sub(rf"\bimport\s+{IDENT}\s*;", "", code)
    declared = set(re.findall(rf"\b({IDENT})\s*(?:[;(=\[,}}]|\bif\b|\bconstrainedby\b)", code))
    return [name for name in heads if name not in declared | _BUILT_IN]
