"""Unpacking an untrusted ZIP archive."""

import shutil
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from pycosim.base.errors import InputError

MAX_BYTES = 2 * 2**30
MAX_FILES = 50_000


def unpack(archive: Path, folder: Path) -> None:
    """Unpack into the new `folder`. Backslashes count as separators, and no name may lead outside."""
    try:
        with zipfile.ZipFile(archive) as opened:
            entries = opened.infolist()
            if len(entries) > MAX_FILES or sum(entry.file_size for entry in entries) > MAX_BYTES:
                limit = f"{MAX_BYTES // 2**30} GiB and {MAX_FILES:,} files"
                raise InputError(f"{archive}: too large when unpacked; the limit is {limit}")
            names = [entry.filename.replace("\\", "/") for entry in entries]
            for name in names:
                if name.startswith("/") or name[1:2] == ":" or ".." in PurePosixPath(name).parts:
                    raise InputError(f"{archive}: refused, because the entry '{name}' leads outside the archive")
            folder.mkdir()
            for entry, name in zip(entries, names, strict=True):
                if not name.endswith("/"):
                    (folder / name).parent.mkdir(parents=True, exist_ok=True)
                    with opened.open(entry) as source, (folder / name).open("wb") as target:
                        shutil.copyfileobj(source, target)
                    if entry.external_attr >> 16 & 0o100:  # executable: some FMUs start a program of their own
                        (folder / name).chmod(0o755)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, FileExistsError, IsADirectoryError) as error:
        raise InputError(f"{archive}: not a readable ZIP archive: {error}") from error
