"""A store for things that are slow to make, keyed by what they are made from."""

import contextlib
import functools
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

import platformdirs

from pycosim.base.errors import InputError

PACKAGE = Path(__file__).parent.parent


def cache_root() -> Path:
    """`$PYCOSIM_CACHE`, or the user's cache folder. Anything in it may be deleted between runs."""
    if chosen := os.environ.get("PYCOSIM_CACHE"):
        return Path(chosen).absolute()
    usual = Path(platformdirs.user_cache_dir("pycosim")).absolute()
    writable = os.access(next(filter(os.path.exists, (usual, *usual.parents))), os.W_OK)
    return usual if writable else private_folder("cache") or usual


def private_folder(name: str) -> Path | None:
    """A folder among the temporary files that only this user can enter. None if it cannot be made."""
    if not hasattr(os, "getuid"):
        return None
    with contextlib.suppress(OSError):
        folder = Path(tempfile.gettempdir()) / f"pycosim-{name}-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        if folder.lstat().st_uid == os.getuid() and not folder.stat().st_mode & 0o077:
            return folder
    return None


def content_key(*parts: bytes | str) -> str:
    """A name that changes whenever any of the parts does."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(hashlib.sha256(part.encode() if isinstance(part, str) else part).digest())
    return digest.hexdigest()[:32]


@functools.cache
def own_code() -> str:
    """A key that changes with any change to pycosim's own source."""
    sources = sorted(path for path in PACKAGE.rglob("*.*") if path.suffix in (".py", ".c", ".h"))
    return content_key(*(path.read_bytes().replace(b"\r\n", b"\n") for path in sources))


def cached(entry: Path, make: Callable[[Path], object]) -> Path:
    """Return `entry`, a file or a folder, after `make(path)` has created it if it was missing.

    Parallel runs wait for the one that makes the entry. It is renamed into place, so it is either complete or absent.
    If a run is killed, the next one removes its partial entry.
    """
    if entry.exists():
        return entry
    import filelock  # imported late, because it loads asyncio and a cache hit does not need it

    scratch = entry.with_name(f"partial-{entry.name}")
    try:
        entry.parent.mkdir(parents=True, exist_ok=True)
        with filelock.FileLock(entry.with_name(f"{entry.name}.lock")):
            if not entry.exists():
                _remove(scratch)
                try:
                    make(scratch)
                    scratch.rename(entry)
                finally:
                    _remove(scratch)
    except OSError as error:
        raise InputError(
            f"cannot write to the cache at {entry.parent}: {error.strerror or error}. "
            "Set PYCOSIM_CACHE to a writable folder with free space."
        ) from error
    return entry


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
