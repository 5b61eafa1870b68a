"""The source files that a user's Python slave is made of."""

import ast
import contextlib
import site
import sys
import sysconfig
from collections.abc import Iterator
from importlib.machinery import PathFinder
from pathlib import Path

INSTALLED = [Path(p) for p in (*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib"))]


def sources_of(module: Path | str) -> tuple[list[Path], list[Path]]:
    """All that a module imports, directly or not: the files in its own folder, itself included, and those elsewhere.

    Installed libraries are left out, unless the module is named as one of them.
    """
    folder = module.parent if isinstance(module, Path) else None
    path = [*([str(folder)] if folder else []), *sys.path]
    found: dict[Path, bool] = {}
    waiting = (
        [(module, True)] if isinstance(module, Path) else [(f, False) for f in _files(module.partition(".")[0], path)]
    )
    while waiting:
        file, beside = waiting.pop()
        if file in found:
            continue
        found[file] = beside
        for name in set(_imports(file)) - {"pycosim"}:
            for other in _files(name, path):
                near = folder is not None and (other == folder / f"{name}.py" or other.is_relative_to(folder / name))
                if not near and any(map(other.is_relative_to, INSTALLED)):
                    break
                waiting.append((other, near))
    return sorted(file for file in found if found[file]), sorted(file for file in found if not found[file])


def _files(name: str, path: list[str]) -> Iterator[Path]:
    """The files of a top-level module or package, found without importing it."""
    if spec := PathFinder.find_spec(name, path):
        yield from [Path(spec.origin)] if spec.origin else []
        for package in spec.submodule_search_locations or ():
            yield from Path(package).rglob("*.py")


def _imports(file: Path) -> Iterator[str]:
    with contextlib.suppress(SyntaxError, ValueError):  # importing it will give a better message
        for statement in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(statement, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in statement.names)
            elif isinstance(statement, ast.ImportFrom) and statement.module and not statement.level:
                yield statement.module.partition(".")[0]
