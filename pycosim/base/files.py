"""Reading text in any common encoding, and writing files atomically."""

import codecs
import hashlib
import json
import math
import os
import re
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pycosim.base.errors import InputError, suggestion

# UTF-32's little-endian mark begins with UTF-16's, so it has to be tried first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def require_file(path: Path) -> None:
    """Refuse a path that is not a file, and suggest a similar name from the same folder."""
    if os.path.isdir(path):  # noqa: PTH112 (unlike Path.is_dir, it tolerates names that are too long)
        raise InputError(f"{path}: expected a file, found a folder")
    if not os.path.isfile(path):  # noqa: PTH113
        try:
            neighbours = sorted(p.name for p in path.parent.iterdir() if p.suffix == path.suffix and p.is_file())
        except OSError:
            neighbours = []
        raise InputError(f"{path}: no such file. {suggestion(path.name, neighbours) if neighbours else ''}".strip())


def read_text(path: Path, max_bytes: int) -> str:
    """The text of a user's file, with "\\n" for every line end."""
    require_file(path)
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    if len(data) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes / 2**20:g} MiB")
    text = _decode(data)
    if "\0" in text:
        raise InputError(f"{path}: not a text file. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    marked = next((encoding for mark, encoding in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if marked is None and b"\0" in data[:2]:  # UTF-16 without a mark: ASCII alternates with zero bytes
        marked = "utf-16-be" if data[0] == 0 else "utf-16-le"
    text = data.decode(marked or "utf-8", errors="replace")
    # UTF-8 may have a stray byte. But if most non-ASCII characters are invalid, the text is in a Windows code page.
    invalid = text.count("\ufffd")
    if marked or invalid == 0 or 2 * invalid < sum(ord(c) > 127 for c in text):
        return text
    return data.decode("cp1252", errors="replace")


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` if the block succeeds, and is deleted if the block raises."""
    scratch = path.with_name(f".{secrets.token_hex(6)}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error


def write_text(path: Path, text: str) -> None:
    with atomic(path) as partial:
        partial.write_text(text, encoding="utf-8", errors="replace")


def for_xml(text: str) -> str:
    """Replace the characters that XML cannot hold, such as most control characters."""
    return re.sub("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]", "\ufffd", text)


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(_finite(content), indent=2, ensure_ascii=False) + "\n")


def _finite(value: Any) -> Any:
    """Replace NaN and infinity, which JSON lacks, with None."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def check_writable(folder: Path) -> None:
    """Make `folder`, and refuse it now if a long run could not save its results there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as a folder for results: {error.strerror}") from error


def mtime_ns(path: Path) -> int | None:
    """When a file was last written, in ns. None if it is not there."""
    return path.stat().st_mtime_ns if path.exists() else None


def file_hash(path: Path) -> str:
    """The SHA-256 of a file, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
