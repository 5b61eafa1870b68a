"""Compiling Python functions with Numba, and keeping their machine code in pycosim's cache.

Numba's own cache has two faults. It notices changes only in a kernel's own file, although kernels and constants from
other files are compiled in too. And it fails if both the installation and the home folder are read-only.
"""

import functools
import pickle
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import llvmlite
import numba
import numpy as np
from numba.core import caching, ccallback, compiler, serialize, sigutils

from pycosim.base.cache import PACKAGE, cache_root, content_key
from pycosim.base.errors import InputError
from pycosim.base.files import atomic

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy"}  # division by zero gives inf or nan
_VERSIONS = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)


def kernel(function: Function) -> Function:
    """Compile a function when it is first called, from Python or from another kernel."""
    compiled = numba.njit(**_OPTIONS)(function)
    compiled._cache = _Cache(function)
    return compiled


def inner_kernel(function: Function) -> Function:
    """A kernel that only other kernels call. It compiles faster, and is cached as a part of its callers."""
    return numba.njit(**_OPTIONS, no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False, forceinline=True)(function)


def c_function(signature: Any, source: Callable[..., Any] | None = None) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function at once, so that C code can call it by its `address`.

    A closure is cached by its name, which must then tell what it holds, and by the file of the `source` function.
    """

    def compile_now(function: Callable[..., Any]) -> Any:
        compiled = ccallback.CFunc(function, sigutils.normalize_signature(signature), {}, _OPTIONS | {"_nrt": False})
        compiled._cache = _Cache(function, source)
        compiled.compile()
        return compiled

    return compile_now


class _Cache(caching.NullCache):
    """A file for each function, signature and processor. A damaged file or a full disk costs only time."""

    def __init__(self, function: Callable[..., Any], source: Callable[..., Any] | None = None) -> None:
        self._name, self._file = function.__name__, Path((source or function).__code__.co_filename)

    def _entry(self, signature: Any, codegen: Any) -> Path:
        key = content_key(_sources_key(self._file), str(signature), str(codegen.magic_tuple()), *_VERSIONS)
        return cache_root() / "kernels" / f"{self._name}-{key}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            stored = pickle.loads(self._entry(signature, context.codegen()).read_bytes())
            return compiler.CompileResult._rebuild(context, *stored)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:  # such code holds addresses of this process
            with suppress(InputError), atomic(self._entry(signature, result.codegen)) as scratch:
                scratch.write_bytes(serialize.dumps(result._reduce()))


@functools.cache
def _sources_key(file: Path) -> str:
    """A key that changes with the file, and with any module of pycosim that it imports, directly or not."""
    found = [file]
    for source in found:  # the list grows as it is read
        found += [module for module in _read(source)[1] if module not in found]
    return content_key(*(_read(source)[0] for source in found))


@functools.cache
def _read(file: Path) -> tuple[str, list[Path]]:
    """A file's text, and the files of the pycosim modules that it imports at its top."""
    text, modules = file.read_text(encoding="utf-8"), []
    for module, names in re.findall(r"^(?:from|import) pycosim\b([\w.]*)( import \([^)]*\)|.*)", text, re.MULTILINE):
        path = PACKAGE.joinpath(*module.split("."))
        modules += [
            path.with_suffix(".py"),
            *(path / f"{name}.py" for name in ["__init__", *re.findall(r"\w+", names)]),
        ]
    return text, [module for module in dict.fromkeys(modules) if module.is_file()]
