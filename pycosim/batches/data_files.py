"""The data files that users' code opens during a job, so that the job is done again if one changes."""

import functools
import os
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pycosim.base.cache import cache_root
from pycosim.base.files import file_hash
from pycosim.batches.python_sources import INSTALLED

#: By path, the hash of the content. It is empty for a file that was looked for and was not there.
FileHashes = Mapping[str, str]
Namespace = dict[str, Any]  # a module's

_LIBRARIES = ("<", *(f"{folder}{os.sep}" for folder in (*INSTALLED, Path(__file__).parent.parent)))
_NOT_DATA = (*_LIBRARIES, "/proc/", "/sys/", "/dev/")


def unchanged(hashes: FileHashes) -> bool:
    return all(_fingerprint(path) == content for path, content in hashes.items())


class Watcher:
    """Records the files that Python opens, but not C code. Make one per process: an audit hook cannot be removed."""

    def __init__(self) -> None:
        self._read: dict[str, str] | None = None
        self._written: set[str] = set()
        self._writable: set[str] = set()
        self._remembered: dict[str, tuple[str, list[Namespace]]] = {}  # each file's hash, and the modules that read it
        sys.addaudithook(self._audit)

    @contextmanager
    def watching(self, known: FileHashes) -> Iterator[FileHashes]:
        """A file that the job also writes or removes is a temporary file or a log, and does not count."""
        read = self._read = dict(known)
        self._written, self._writable = set(), set()
        try:
            yield read
        finally:
            self._read = None
            for path, content in list(read.items()):
                changed = (now := _fingerprint(path)) != content
                if path in self._written or (changed and (path in self._writable or not now)):
                    del read[path]
                    self._remembered.pop(path, None)
            # A module that outlives a job may keep what it read, and then later jobs depend on that too.
            self._remembered = {path: x for path, x in self._remembered.items() if any(map(_is_loaded, x[1]))}
            read |= {path: content for path, (content, _) in self._remembered.items()}

    def _audit(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event != "open" or (read := self._read) is None or isinstance(arguments[0], int):
            return
        path, flags = Path(os.fsdecode(arguments[0])).absolute(), arguments[2]
        if (name := str(path)).startswith(_NOT_DATA) or path.suffix == ".py" or "__pycache__" in path.parts:
            return
        if flags & (os.O_WRONLY | os.O_CREAT):
            self._written.add(name)
            return
        if flags & os.O_RDWR:
            self._writable.add(name)
        if name not in read and (readers := _users_modules()) and not path.is_relative_to(cache_root()):
            read[name] = ""  # so that opening it for its hash does not lead here again
            read[name] = _fingerprint(name)
            self._remembered[name] = (read[name], readers)


def _users_modules() -> list[Namespace]:
    """The users' modules that are on the call stack."""
    frames = (frame for frame, _ in traceback.walk_stack(None))
    return [frame.f_globals for frame in frames if not frame.f_code.co_filename.startswith(_LIBRARIES)]


def _is_loaded(module: Namespace) -> bool:
    return getattr(sys.modules.get(module.get("__name__", "")), "__dict__", None) is module


def _fingerprint(name: str) -> str:
    path = Path(name)
    try:
        return _hash(path, path.stat().st_ctime_ns) if path.is_file() else ""
    except OSError:
        return ""


@functools.lru_cache(maxsize=1024)
def _hash(path: Path, _changed: int) -> str:
    return file_hash(path)
