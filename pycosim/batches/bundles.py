"""Copying a scenario's files into bundles that are named by their content, so that a case can run anywhere."""

import json
import shutil
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from pycosim.assembly.python_slaves import module_file
from pycosim.base.cache import cache_root, cached, content_key
from pycosim.base.errors import InputError
from pycosim.base.files import mtime_ns, require_file
from pycosim.base.keys import one_or_more
from pycosim.base.shipped import FileType, locate
from pycosim.batches.python_sources import sources_of
from pycosim.config.document import Node, Text
from pycosim.config.drawing import listed
from pycosim.config.overlay import read_extending
from pycosim.methods.oracles import ORACLES
from pycosim.methods.references import REFERENCES
from pycosim.methods.schedulers import SCHEDULERS
from pycosim.modelica.source import Source

Place = tuple[str, frozenset[str]]  # the path that replaces a file's name, and the bundles that the file needs

_FILES = {
    ("wind", "table"),
    ("wind", "field", "table"),
    *((kinds.section, key) for kinds in (ORACLES, REFERENCES, SCHEDULERS) for key in kinds.file_keys),
}
_SLAVES_FILES: dict[str, FileType | None] = {"fmu": "fmu", "model": "model", "table": None}


@dataclass(frozen=True)
class Bundle:
    files: Mapping[str, bytes]  # by their paths within it

    @cached_property
    def key(self) -> str:
        return content_key(*(part for name in sorted(self.files) for part in (name, self.files[name])))

    def store(self) -> Path:
        """Put it in this machine's cache."""

        def write(folder: Path) -> None:
            for name, content in self.files.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(content)

        if folder_of(self.key).exists() and not is_stored(self.key):
            shutil.rmtree(folder_of(self.key), ignore_errors=True)
        return cached(folder_of(self.key), write)

    @classmethod
    def of(cls, folder: Path) -> "Bundle":
        files = (path for path in sorted(folder.rglob("*")) if path.is_file() and "__pycache__" not in path.parts)
        return cls({path.relative_to(folder).as_posix(): path.read_bytes() for path in files})


def folder_of(key: str) -> Path:
    return cache_root() / "bundles" / key


def is_stored(key: str) -> bool:
    """Whether this machine has the bundle, undamaged."""
    return folder_of(key).is_dir() and Bundle.of(folder_of(key)).key == key


class _Stored(Text):
    """A path relative to the folder of bundles, on whichever machine reads it."""

    @property
    def folder(self) -> Path:  # type: ignore[override]
        return cache_root() / "bundles"


@dataclass(frozen=True)
class Packed:
    node: Node  # whose paths lead into bundles
    bundles: frozenset[str]
    key: str  # changes with any value, and with any byte of any file


class Packer:
    """Reads each file once and keeps a copy in the cache, so that editing the file does not affect a running batch.

    Unless it must be `portable`, a Python slave is left where it is, beside any data that it reads.
    """

    def __init__(self, portable: bool) -> None:
        self._portable = portable
        self._in_place: dict[Path, int | None] = {}  # the files that workers read where they are
        self._packed: dict[Hashable, Place] = {}

    def pack(self, node: Node) -> Packed:
        bundles: set[str] = set()
        portable = self._rewritten(node, bundles, True)
        key = content_key(json.dumps(portable.plain(), default=str))
        return Packed(portable if self._portable else self._rewritten(node, bundles, False), frozenset(bundles), key)

    def _rewritten(self, node: Node, bundles: set[str], portable: bool, path: tuple[Any, ...] = ()) -> Node:
        def stored(name: Node, make: Callable[..., Place], *more: Hashable) -> Node:
            wanted = (make, name.value, getattr(name.value, "folder", Path()), portable, *more)
            if wanted not in self._packed:
                try:
                    self._packed[wanted] = make(*wanted[1:])
                except (InputError, OSError) as error:
                    raise InputError(f"{name.where}: {error}") from error
            text, needed = self._packed[wanted]
            bundles.update(needed)
            return Node(_Stored(text), name.where, name.below_kind)

        if path[:3] == ("oracle", "training", "flights") and len(path) == 4:
            path = ()  # each is a scenario's overlay
        if path[:4] == ("oracle", "training", "fleet", "random") and path[5:] == ("choice",):
            key = tuple(path[4].split("."))  # each choice is a value of that key
            return Node([self._rewritten(x, bundles, portable, key) for x in listed(node)], node.where)
        if isinstance(node.value, dict):
            children = {key: self._rewritten(x, bundles, portable, (*path, key)) for key, x in node.value.items()}
            python = children.get("python") if len(path) == 2 and path[0] == "slaves" else None
            if python and isinstance(python.value, str):
                children["python"] = stored(python, self._python, _paths(children.pop("files", None)))
            return Node(type(node.value)(children), node.where, node.below_kind)
        if isinstance(node.value, list) and path == ("oracle", "training", "flights"):
            return Node([self._rewritten(x, bundles, portable, (*path, 0)) for x in node.value], node.where)
        role = path[2] if len(path) == 3 and path[0] == "slaves" else "airframe" if path == ("airframe",) else None
        if isinstance(node.value, str) and (path in _FILES or role in ("airframe", *_SLAVES_FILES)):
            return stored(node, self._file, role)
        return node

    def _file(self, text: str, folder: Path, portable: bool, role: str | None) -> Place:
        path = locate(text, folder, "airframe" if role == "airframe" else _SLAVES_FILES.get(role or ""))
        require_file(path)
        needed: set[str] = set()
        if role == "airframe":
            airframe = self._rewritten(read_extending(path, "airframe"), needed, portable)
            entry, files = path.name, {path.name: json.dumps(_from_a_bundle(airframe), ensure_ascii=False).encode()}
        elif role == "model":
            source = Source.read(path, "Any")
            entry = next(place for file, place in source.layout.items() if file.samefile(path)).as_posix()
            files = {place.as_posix(): file.read_bytes() for file, place in source.layout.items()}
            if source.standard:  # each machine has its own, but its content is part of the key
                files[".elsewhere"] = content_key(*(library.digest for library in source.standard)).encode()
        else:
            entry, files = path.name, {path.name: path.read_bytes()}
        key = Bundle(files).store().name
        return f"{key}/{entry}", frozenset({key, *needed})

    def _python(self, reference: str, folder: Path, portable: bool, data: tuple[Path, ...]) -> Place:
        """Modules outside the slave's folder are not copied, but their content is part of the key."""
        module, _, name = reference.rpartition(":")
        file = module_file(module, folder).resolve()
        beside, elsewhere = sources_of(file if file.is_file() else module)
        for path in data:
            require_file(path)
            if not (beside and path.is_relative_to(file.parent)):
                raise InputError(
                    f"`files` are copied with the module {file}, so {path} must be in its folder, or below"
                )
        beside += data
        self._in_place |= {path: mtime_ns(path) for path in (*elsewhere, *(() if portable else beside))}
        if not portable:
            return f"{file.as_posix()}:{name}" if beside else reference, frozenset()
        files = {path.relative_to(file.parent).as_posix(): path.read_bytes() for path in beside}
        key = Bundle(files | {".elsewhere": content_key(*map(Path.read_bytes, elsewhere)).encode()}).store().name
        return f"{key}/{file.name}:{name}" if beside else reference, frozenset({key})

    def require_unchanged(self) -> None:
        """Stop if a source file has changed. Its new results would be stored under the key of the old code."""
        for path, stamp in self._in_place.items():
            if mtime_ns(path) != stamp:
                raise InputError(f"{path} has changed while the batch ran. Run the same command again.")


def _paths(node: Node | None) -> tuple[Path, ...]:
    """The paths under `files`. A link keeps its own name, since the slave opens it by that name."""
    paths = [locate(str(name), getattr(name, "folder", Path())) for name in one_or_more(node and node.plain())]
    return tuple(path.parent.resolve() / path.name for path in paths)


def _from_a_bundle(node: Node) -> Any:
    """The plain values of a file that is itself in a bundle. Its paths to other bundles need `../` in front."""
    if isinstance(node.value, dict):
        return {key: _from_a_bundle(child) for key, child in node.value.items()}
    in_another = isinstance(node.value, _Stored) and "/" in node.value and not Path(node.value).is_absolute()
    return f"../{node.value}" if in_another else node.plain()
