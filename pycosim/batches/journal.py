"""The answers so far, on disk, so that the same command resumes where it was stopped."""

import base64
import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock

from pycosim.base.errors import InputError
from pycosim.batches.bundles import Bundle
from pycosim.batches.data_files import unchanged
from pycosim.batches.jobs import Answer

NAME = "journal.jsonl"
FORMAT = 1


class Journal:
    """A line for each answer, under a key made of all that it depends on. Only the lines' offsets stay in memory.

    Lines are only ever added. A job is done again if its line was cut short by a kill or a full disk, if a file that
    it read has changed, or if it failed or crashed, since the machine may have been the cause.
    """

    def __init__(self, path: Path, timeout: float) -> None:
        self._path, self._timeout = path, timeout
        self._offsets: dict[str, int] = {}
        offset, line = 0, b"\n"
        with path.open("rb") as lines:
            for line in lines:
                with suppress(ValueError, KeyError, TypeError, AttributeError):
                    entry = json.loads(line)
                    current = unchanged(_answer(entry).read) and entry["format"] == FORMAT
                    would_hang_again = entry["status"] == "hung" and entry["timeout"] >= timeout
                    if current and (entry["status"] in ("ok", "diverged") or would_hang_again):
                        self._offsets[entry["key"]] = offset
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
        try:
            with self._path.open("ab") as file:
                offset = file.tell()
                file.write(data)
        except OSError as error:
            raise _unwritable(self._path, error) from error
        return offset


def _answer(entry: dict[str, Any]) -> Answer:
    files = {name: base64.b64decode(content) for name, content in entry["design"].items()}
    design = Bundle(files) if files else None
    return Answer(entry["status"], entry["cause"], entry["measured"], entry["warnings"], design, entry["read"])


@contextmanager
def open_journal(folder: Path, timeout: float) -> Iterator[Journal]:
    """This also locks the folder, so that no second batch can write there."""
    with ExitStack() as stack:
        try:
            stack.enter_context(filelock.FileLock(folder / ".lock", blocking=False))
            (folder / NAME).open("ab").close()
        except filelock.Timeout as error:
            raise InputError(f"{folder}: another batch is writing here. Give each its own --out.") from error
        except OSError as error:
            raise _unwritable(folder / NAME, error) from error
        yield Journal(folder / NAME, timeout)


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot be written: {error.strerror}. Once that is mended, the same command resumes.")
