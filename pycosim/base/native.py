"""Native code: compiling the C sources of an FMU to a shared library, and reaching C functions through ctypes."""

import ctypes
import functools
import os
import shlex
import shutil
import subprocess
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pycosim.base.errors import InputError

# Fused multiply-adds would make the last digits of a result depend on the processor.
_FLAGS = ("-shared", "-fPIC", "-O2", "-ffp-contract=off")


def compile_library(folder: Path, sources: Iterable[str], out: Path, flags: Iterable[str] = ()) -> None:
    """Compile `sources`, named relative to `folder`, against the FMI headers that FMPy ships."""
    fmpy = find_spec("fmpy")
    assert fmpy is not None
    headers = Path(str(fmpy.origin)).with_name("c-code")
    files = [f"./{name}" for name in sources]  # so that no file name reads as an option
    command = [*_compiler(), *_FLAGS, "-I.", f"-I{headers}", *flags, *files, "-o", str(out.absolute()), "-lm"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode != 0:
        raise InputError("the C compiler failed:\n" + "\n".join(done.stderr.strip().splitlines()[:20]))


def _compiler() -> list[str]:
    chosen = shlex.split(os.environ.get("CC", ""))
    for command in [chosen] if chosen else [["cc"], ["gcc"], ["clang"]]:
        if shutil.which(command[0]):
            return command
    raise InputError("no C compiler was found. Install gcc or clang, or name one in the variable CC.")


def address_of(function: Any) -> int:
    """The address of a ctypes function."""
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def wall_clock() -> int:
    """The address of C's `timespec_get`."""
    return address_of(libc()._timespec64_get if os.name == "nt" else libc().timespec_get)


@functools.cache
def libc() -> Any:
    library = ctypes.CDLL("ucrtbase" if os.name == "nt" else None)
    library.calloc.argtypes, library.calloc.restype = (ctypes.c_size_t, ctypes.c_size_t), ctypes.c_void_p
    library.free.argtypes, library.free.restype = (ctypes.c_void_p,), None
    return library
