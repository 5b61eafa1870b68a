"""The copy of an FMU's files that one instance runs from. No FMU ever sees the unpacked archive in the cache."""

import ctypes
import functools
import itertools
import os
import re
import secrets
import shutil
import stat
import string
import sys
import weakref
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO

import fmpy

from pycosim.base.cache import content_key, private_folder
from pycosim.base.errors import InputError
from pycosim.fmi.archive import Fmu
from pycosim.fmi.sharing import TAG_LENGTH, Contents

MAX_LEFT_LOADED = 8  # copies of one FMU that may stay in this process's memory after their instances are freed
_LONG_AGO = 10**9  # s since 1970

_left_loaded: Counter[str] = Counter()  # by the FMU's hash
_numbers = itertools.count()


class PrivateCopy:
    """A lock file beside the folder is held until `release`, so a free lock shows that no instance has the folder.

    Copying takes longer than making a small instance. So the copy of a plain FMU is kept for the next instance, in any
    process, as long as nothing in it has changed and its binary has really been unloaded. Any other copy is removed.
    """

    def __init__(self, fmu: Fmu, contents: Contents) -> None:
        self._sha256, self._contents = fmu.sha256, contents
        self._names = {name: _unused_name(name) for name in contents.linked}
        try:
            kept = _lock_kept(Path(f"{fmu.folder}-copies"), contents.library) if contents.plain else None
            self.folder, self._lock = kept or _lock_new(fmu.folder.with_name("instances"))
            self._remove = weakref.finalize(self, _remove, self.folder, self._lock, os.getpid())
            try:
                self._as_made = self._reuse_or_fill() if kept else None
                if not kept:
                    self._fill()
            except BaseException:
                self._remove()
                raise
        except OSError as error:
            raise InputError(
                f"{fmu.path}: cannot copy its files within {fmu.folder.parent}: {error.strerror or error}. "
                "Set PYCOSIM_CACHE to a writable folder with free space."
            ) from error

    def _fill(self) -> None:
        contents = self._contents
        for folder in contents.folders:
            (self.folder / folder).mkdir()
        for path, original in contents.files.items():
            shutil.copyfile(original, self.folder / path).chmod(original.stat().st_mode | stat.S_IWUSR)
        edits = {path: list(fixed) for path, fixed in contents.edits.items()}
        for name, new in self._names.items():
            for path, place in contents.linked[name]:
                edits[path].append((place, new[:TAG_LENGTH].encode()))
            for path in (path for path in edits if path.name == name):
                (self.folder / path).with_name(new).symlink_to(name)
        for path in filter(edits.get, edits):
            with (self.folder / path).open("r+b") as file:
                for place, content in edits[path]:
                    file.seek(place)
                    file.write(content)

    def _reuse_or_fill(self) -> bytes:
        """The lock file holds the fingerprint of the copy as it was made."""
        if (found := self._fingerprint()) and found == self._lock.read():
            return found
        _delete(self.folder)
        self._fill()
        for path in self._contents.paths:
            os.utime(self.folder / path, (_LONG_AGO, _LONG_AGO))  # else a write within one clock tick would not show
        self._lock.seek(0)
        self._lock.write(made := self._fingerprint())
        self._lock.truncate()
        return made

    def _fingerprint(self) -> bytes:
        """It changes when any file is written, added or deleted. Empty if one is missing."""
        try:
            found = [os.lstat(f"{self.folder}/{path}") for path in self._contents.paths]
        except OSError:
            return b""
        stamps = [(s.st_ino, s.st_mode, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for s in found]
        return content_key(repr(stamps), str(self._contents.files[self._contents.library])).encode()

    def in_original_names(self, message: str) -> str:
        """A message of the loader, without the names that only this copy has."""
        for name, new in self._names.items():
            message = message.replace(new, name)
        return re.sub(rf"{re.escape(str(self.folder))}[^:]*[/\\]", "", message)

    def release(self) -> None:
        """Call this once, after unloading the binary."""
        if any(_is_loaded(f"{self.folder}/{path}") for path in {self._contents.library, *self._contents.edits}):
            _left_loaded[self._sha256] += 1
        elif self._as_made and self._as_made == self._fingerprint():
            self._remove.detach()
            self._lock.close()
        self._remove()


def piles_up(fmu: Fmu) -> bool:
    """Whether this FMU's binaries have often failed to unload, so that more instances here would waste memory."""
    return _left_loaded[fmu.sha256] >= MAX_LEFT_LOADED


def _is_loaded(name: str) -> bool:
    with suppress(OSError, AttributeError):  # Windows has no RTLD_NOLOAD
        fmpy.freeLibrary(ctypes.CDLL(name, os.RTLD_NOLOAD)._handle)
        return True
    return False


def _unused_name(name: str) -> str:
    """A library name of the same length, which the loader does not know."""
    digits = string.digits + string.ascii_uppercase
    while True:
        number = next(_numbers)
        new = "".join(digits[number // len(digits) ** i % len(digits)] for i in range(TAG_LENGTH)) + name[TAG_LENGTH:]
        if new != name and not _is_loaded(new):
            return new


def _lock_kept(parent: Path, library: Path) -> tuple[Path, IO[bytes]] | None:
    """The first free folder of those that are kept, and its lock. None if the cache is read-only, or has no locks."""
    with suppress(OSError):
        parent.mkdir(exist_ok=True)
        for folder in (parent / str(number) for number in itertools.count()):
            # The loader knows a binary by its path, even when the file has been replaced.
            if not _is_loaded(f"{folder}/{library}") and (lock := _try_lock(folder, os.O_CREAT)):
                return folder, lock
    return None


def _lock_new(parent: Path) -> tuple[Path, IO[bytes]]:
    """A path that has never been used, and its lock."""
    with suppress(OSError):
        parent.mkdir(exist_ok=True)
    if not os.access(parent, os.W_OK):  # the cache may be filled in advance, and read-only
        parent = private_folder("instances") or parent
    _remove_abandoned(parent)
    while True:
        folder = parent / secrets.token_hex(8)
        try:
            if lock := _try_lock(folder, os.O_CREAT):
                return folder, lock
        except OSError:  # where there are no locks, no other process can take it for abandoned
            return folder, folder.with_suffix(".lock").open("wb")


def _try_lock(folder: Path, flags: int = 0) -> IO[bytes] | None:
    """None if another instance has the folder. The `filelock` package takes longer to import than a short run takes."""
    path = folder.with_suffix(".lock")
    with ExitStack() as on_failure:
        lock = on_failure.enter_context(os.fdopen(os.open(path, os.O_RDWR | flags, 0o666), "r+b", buffering=0))
        with suppress(BlockingIOError, FileNotFoundError):
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if os.path.samestat(path.stat(), os.fstat(lock.fileno())):  # its last holder may just have deleted it
                on_failure.pop_all()
                return lock
    return None


@functools.cache
def _remove_abandoned(parent: Path) -> None:
    """Remove the copies of killed processes. It runs once in each process, before that makes a copy there."""
    for path in parent.glob("*.lock"):
        with suppress(OSError):
            if lock := _try_lock(path.with_suffix("")):
                _remove(path.with_suffix(""), lock, os.getpid())


def _remove(folder: Path, lock: IO[bytes], owner: int) -> None:
    if os.getpid() == owner:  # and not a fork of it
        with lock, suppress(OSError):
            _delete(folder)
            if sys.platform == "win32":  # it cannot delete an open file
                lock.close()
            folder.with_suffix(".lock").unlink()


def _delete(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    if folder.exists():  # the FMU may have made a folder read-only
        folder.chmod(0o700)
        for inside, names, _ in os.walk(folder):
            for path in (Path(inside, name) for name in names if not Path(inside, name).is_symlink()):
                path.chmod(0o700)
        shutil.rmtree(folder)
