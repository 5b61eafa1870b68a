"""The folder that a command writes its results to. Old reports are removed first, so that none looks like a new one.

    with claim(path) as folder:        # before any input is read
        ...                            # read the input
        folder.prepare(names, inputs)  # before the work begins
        ...                            # work, and write the files

A file is removed only if its content shows that pycosim wrote it. So a new kind of file needs an entry in
`_SIGNATURES`, or else `MARK` near its start.
"""

import json
import os
import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from itertools import count
from pathlib import Path
from typing import Any

from pycosim.base.errors import InputError
from pycosim.base.exits import no_silent_exit
from pycosim.base.files import check_writable
from pycosim.base.log import log

MARK = "Written by pycosim"
SUMMARY = "summary.json"
#: The files that show a verdict, of all the commands. No command reads these as its input.
REPORTS = (
    *(SUMMARY, "report.html", "junit.xml", "summary.md"),
    *("error.png", "rates.png", "gate.png", "signals.png", "predictions.png", "bode.png", "nyquist.png"),
)

_END = 4096  # bytes at each end of a file, in which its signature is looked for
_SIGNATURES = {
    ".html": "<title>[^<]* – pycosim</title>".encode(),
    ".xml": rb'<testsuites name=.*<testcase classname="[^"]*" name="finishes"',
    ".md": r"\A## (✅|❌|⚠️)[^\n]*\n\n\*\*[^\n]*\*\*\r?\n.*\n\|  \| ".encode(),
    ".csv": rb"\A(case,variant,status,|variant,candidate,outcome,|time(\n|,[^,.\[(\n]+\.))",  # rows, or a trace
    ".npz": rb"about\.npy",
    ".png": rb"IHDR\0\0(\x04\x92|\x05\x28|\x07\xbc).*Software\0Matplotlib",  # older plots, by their widths
}


class OutputFolder:
    def __init__(self, path: Path, inputs: Iterable[Path]) -> None:
        self.path, self._inputs = path, set(inputs)

    def prepare(self, names: Iterable[str], inputs: Iterable[Path] = (), keep: Iterable[str] = ()) -> None:
        """Make the folder, and make room for the files `names`. Those in `keep` stay until they are replaced.

        Raises `InputError` if one of these files is an input, or the user's own data.
        """
        self._inputs.update(inputs)
        check_writable(self.path)
        taken = [self.path / name for name in (*names, *keep) if (self.path / name).is_file()]
        for path in taken:
            if self._is_input(path):
                raise InputError(f"{path}: it is an input, and the results would replace it. Give another --out.")
            if path.name not in REPORTS and not is_ours(path):
                raise InputError(
                    f"{path}: pycosim did not write it, and the results would replace it. "
                    "Move it, or give another --out."
                )
        for path in taken:
            if not is_ours(path):
                _set_aside(path)
        self.remove(path.name for path in taken if path.name not in keep)

    def remove(self, names: Iterable[str]) -> None:
        """Remove those of these files that pycosim wrote, and that are not inputs."""
        for path in (self.path / name for name in names):
            if is_ours(path) and not self._is_input(path):
                try:
                    path.unlink(missing_ok=True)
                except OSError as error:
                    raise InputError(f"{path}: this earlier result cannot be removed: {error.strerror}") from error

    def _is_input(self, path: Path) -> bool:
        return any(os.path.exists(other) and path.samefile(other) for other in self._inputs)  # noqa: PTH110


def withdraw_verdict(path: Path) -> None:
    """Remove the old reports, as `claim` does. A command calls this early, since it may be stopped during imports."""
    OutputFolder(path, ()).remove(REPORTS)


@contextmanager
def claim(path: Path, inputs: Iterable[Path] = (), results: Iterable[str] = ()) -> Iterator[OutputFolder]:
    """Remove the folder's reports, now and if the block raises. A summary that says `"passed": false` then stays.

    `results` are more files to remove if it raises. Print after the block, so that a closed pipe removes nothing.
    """
    folder = OutputFolder(path, inputs)
    folder.remove(REPORTS)
    try:
        with no_silent_exit():
            yield folder
    except BaseException:
        shows_failure = _summary(path / SUMMARY).get("passed") is False
        with suppress(InputError):
            folder.remove(name for name in (*REPORTS, *results) if not (name == SUMMARY and shows_failure))
        raise


def is_ours(path: Path) -> bool:
    """Whether this is a file that pycosim wrote."""
    try:
        if not path.is_file():
            return False
        if path.suffix == ".json":
            return bool(_summary(path))
        if path.suffix == ".parquet":
            import pyarrow.parquet

            return bool(pyarrow.parquet.read_schema(path).names[:3] == ["case", "variant", "status"])
        with path.open("rb") as file:
            ends = file.read(_END)
            file.seek(max(file.tell(), file.seek(0, os.SEEK_END) - _END))
            ends += file.read()
    except (OSError, ValueError):
        return False
    signature = _SIGNATURES.get(path.suffix)
    return MARK.encode() in ends or bool(signature and re.search(signature, ends.replace(b"\r\n", b"\n"), re.DOTALL))


def _summary(path: Path) -> dict[str, Any]:
    """The content of a summary.json. Empty unless pycosim wrote it, which its `format` and `versions` show."""
    with suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
        content = json.loads(path.read_bytes())
        if "pycosim" in content["versions"] and "format" in content:
            return dict(content)
    return {}


def _set_aside(path: Path) -> None:
    names = (path.with_name(f"{path.name}.bak{number or ''}") for number in count())
    free = next(name for name in names if not os.path.lexists(name))
    path.rename(free)
    log.warning("%s: pycosim did not write it, so it is kept as %s", path, free.name)


@contextmanager
def given_or_temporary(out: str | os.PathLike[str] | None) -> Iterator[Path]:
    """The folder `out`. Without one, a temporary folder that is removed afterwards."""
    with tempfile.TemporaryDirectory(prefix="pycosim-") if out is None else nullcontext(out) as folder:
        yield Path(folder)
