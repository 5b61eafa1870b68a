"""Compiling Python functions with Numba, and keeping their machine code in pycosim's cache.

Numba's own cache has two faults. It notices changes only in a kernel's own file, although kernels and constants from
other files are compiled in too. And it fails if both the installation and the home folder are read-only.
"""

import functools
import importlib
import pickle
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
import numba
import numpy as np
from numba.core import caching, ccallback, codegen, compiler, serialize, sigutils
from numba.core.runtime import rtsys

from pycosim.base.cache import PACKAGE, cache_root, content_key
from pycosim.base.errors import InputError
from pycosim.base.files import atomic, write_text
from pycosim.base.processes import Child

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy"}  # division by zero gives inf or nan
_INNER = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
_VERSIONS = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)


def kernel(function: Function) -> Function:
    """Compile a function when it is first called, from Python or from another kernel."""
    return cast(Function, _Kernel(function))


def inner_kernel(function: Function) -> Function:
    """A kernel that only other kernels call. It has no reference counting, so it may not make or return arrays."""
    return numba.njit(**_INNER, _nrt=False)(function)


def c_function(signature: Any, source: Callable[..., Any] | None = None) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function at once, so that C code can call it by its `address`.

    The cache's key is the function's name and the file of `source`. So each different closure needs its own name.
    """

    def compile_now(function: Callable[..., Any]) -> Any:
        options = _OPTIONS | {"_nrt": False}
        compiled = ccallback.CFunc(function, sigutils.normalize_signature(signature), {}, options, _Outermost)
        compiled._cache = _Cache(function, source)
        compiled.compile()
        return compiled

    return compile_now


@contextmanager
def compiling_ahead(module: str) -> Iterator[None]:
    """During the block, a second process imports `module`, which compiles kernels. This happens once for a cache."""
    file = PACKAGE.parent.joinpath(*module.split(".")).with_suffix(".py")
    with ExitStack() as afterwards:
        with suppress(OSError, InputError):
            if not (done := cache_root() / "kernels" / f"ahead-{content_key(_sources_key(file), *_VERSIONS)}").exists():
                write_text(done, module)
                afterwards.enter_context(closing(Child(_import))).send(module)
        yield


def _import(pipe: Connection) -> None:
    importlib.import_module(pipe.recv())


class _Kernel:
    """Python calls a compiled and cached function. Other kernels get a copy to inline, with no wrapper for Python."""

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self.py_func, self._inner = function, numba.njit(**_INNER, _nrt=True)(function)
        self._numba_type_ = numba.typeof(self._inner)

    @functools.cached_property
    def compiled(self) -> Any:
        compiled = numba.njit(**_OPTIONS, no_cfunc_wrapper=True, pipeline_class=_Outermost)(self.py_func)
        compiled._cache = _Cache(self.py_func)
        return compiled

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled(*arguments)


class _Outermost(compiler.Compiler):
    """Makes machine code only for the outermost function. Numba would also make it for each function it calls."""

    def compile_extra(self, function: Any) -> Any:
        generator = self.state.targetctx.codegen()
        self.state.library = codegen.JITCodeLibrary(generator, function.__qualname__)
        self.state.library.enable_object_caching()
        before, generator._library_class = generator._library_class, _OnlyForLinking
        try:
            return super().compile_extra(function)
        finally:
            generator._library_class = before


class _OnlyForLinking(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        return _WithoutAddresses(self._codegen)


class _WithoutAddresses:
    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __getattr__(self, name: str) -> Any:
        return (lambda *_: None) if name == "set_env" else getattr(self._generator, name)


class _Cache(caching.NullCache):
    """A file for each function, signature and processor. If it cannot be read or written, we just compile again."""

    def __init__(self, function: Callable[..., Any], source: Callable[..., Any] | None = None) -> None:
        self._name, self._file = function.__name__, Path((source or function).__code__.co_filename)

    def _entry(self, signature: Any, generator: Any) -> Path:
        key = content_key(_sources_key(self._file), str(signature), str(generator.magic_tuple()), *_VERSIONS)
        return cache_root() / "kernels" / f"{self._name}-{key}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # only compiling needs the rest of Numba, which takes a third of a second to load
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
