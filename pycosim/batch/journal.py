"""The answers so far, on disk, so that the same command resumes where it was stopped."""

import base64
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import filelock

from pycosim.base.errors import InputError
from pycosim.batch.bundles import Bundle
from pycosim.batch.data_files import unchanged
from pycosim.batch.jobs import Answer

NAME = "journal.jsonl"
FORMAT = 1


class Journal:
    """A line for each answer, under a key made of all that it depends on. Only the lines' offsets stay in memory.

    Lines are only ever added. One that a kill or a full disk cut short is passed over, and its job is done again.
    So is a job that failed or crashed in an earlier run, since the cause may have been the machine's, and one
    that read a file which has changed since.
    """

    def __init__(self, file: BinaryIO, path: Path, timeout: float) -> None:
        self._file, self._path, self._timeout = file, path, timeout
        self._offsets: dict[str, int] = {}
        offset, line = 0, b"\n"
        with path.open("rb") as lines:
            for line in lines:
                try:
                    entry = json.loads(line)
                    current = unchanged(_answer(entry).read) and entry["format"] == FORMAT
                    would_hang_again = entry["status"] == "hung" and entry["timeout"] >= timeout
                    if current and (entry["status"] in ("ok", "diverged") or would_hang_again):
                        self._offsets[entry["key"]] = offset
                except (ValueError, KeyError, TypeError, AttributeError):
                    pass
                offset += len(line)
        if not line.endswith(b"\n"):
            self._append(b"\n")

    def __contains__(self, key: str) -> bool:
        return key in self._offsets

    def __getitem__(self, key: str) -> Answer:
        with self._path.open("rb") as lines:
            lines.seek(self._offsets[key])
            return _answer(json.loads(lines.readline()))

    def __setitem__(self, key: str, answer: Answer) -> None:
        files = answer.design.files if answer.design else {}
        entry = {"format": FORMAT, "key": key, "timeout": self._timeout, **vars(answer)}
        entry["design"] = {name: base64.b64encode(content).decode() for name, content in files.items()}
        self._offsets[key] = self._append(json.dumps(entry).encode() + b"\n")

    def _append(self, data: bytes) -> int:
        offset = self._file.seek(0, os.SEEK_END)
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            raise _unwritable(self._path, error) from error
        return offset


def _answer(entry: dict[str, Any]) -> Answer:
    files = {name: base64.b64decode(content) for name, content in entry["design"].items()}
    design = Bundle(files) if files else None
    return Answer(entry["status"], entry["cause"], entry["measured"], entry["warnings"], design, entry["read"])


@contextmanager
def open_journal(folder: Path, timeout: float) -> Iterator[Journal]:
    """It also keeps a second batch out of the folder."""
    path, lock = folder / NAME, filelock.FileLock(folder / ".lock", blocking=False)
    try:
        lock.acquire()
        file = path.open("ab", buffering=0)
    except filelock.Timeout as error:
        raise InputError(f"{folder}: another batch is writing here. Give each its own --out.") from error
    except OSError as error:
        lock.release()
        raise _unwritable(path, error) from error
    try:
        with file:
            yield Journal(file, path, timeout)
    finally:
        lock.release()


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot be written: {error.strerror}. Once that is mended, the same command resumes.")
