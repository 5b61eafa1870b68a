"""Keeping the modules of an FMU that is written in Python apart from all others in this interpreter."""

import importlib
import sys
import traceback
from collections import deque
from collections.abc import Callable
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any

Modules = dict[str, ModuleType]  # a top-level module or package, with its submodules

_hidden: list[tuple[str, Modules]] = []  # modules that an FMU's modules of the same name replace, oldest first


def instantiate(call: Callable[..., None], folder: Path, messages: deque[str], **options: Any) -> None:
    """Make `call`. If it fails, add the exception to `messages`, since PythonFMU discards that."""
    raised: list[BaseException] = []

    def on_call(frame: FrameType, *_: Any) -> Any:
        called_by_the_binary = frame.f_back and frame.f_back.f_code.co_name == "_call"  # FMPy's frame
        return on_event if called_by_the_binary else None

    def on_event(frame: FrameType, event: str, argument: Any) -> Any:
        if event == "exception":
            raised[:] = [argument[1].with_traceback(argument[2])]
        return on_event

    _hide_same_names(resources := folder / "resources")
    if (resources / "pythonfmu3").is_dir():  # its binary crashes if the script fails to import, so try that first
        sys.path.insert(0, str(resources))
        try:
            importlib.import_module((resources / "slavemodule.txt").read_text().strip())
        except Exception as error:
            messages.append(_described(error, folder))
            raise
    tracer = sys.gettrace()
    sys.settrace(on_call)
    try:
        call(**options)
    except Exception:
        messages.extend(_described(error, folder) for error in raised)
        raise
    finally:
        sys.settrace(tracer)


def _described(error: BaseException, folder: Path) -> str:
    own = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename.startswith(str(folder))]
    where = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{where}"


def _hide_same_names(resources: Path) -> None:
    """Hide every imported module that has the name of one in `resources`, so that the FMU imports its own."""
    for path in resources.iterdir():
        # A package with compiled parts cannot be imported twice.
        is_package = any(path.glob("**/*.py")) and not any(p.suffix in (".so", ".pyd") for p in path.rglob("*"))
        if (is_package or path.suffix in (".py", ".pyc")) and path.stem in sys.modules and path.stem != "__main__":
            _hidden.append((path.stem, _take(path.stem)))


def forget(folder: Path) -> None:
    """Remove all that was imported from `folder`, and restore the modules that it replaced."""

    def inside(path: object) -> bool:
        return str(folder) in str(path)

    def is_from_there(module: object) -> bool:
        known = object.__getattribute__(module, "__dict__") if isinstance(module, ModuleType) else {}  # loads nothing
        return inside(known.get("__file__") or known.get("__path__"))

    for name in [name for name, module in list(sys.modules.items()) if is_from_there(module)]:
        del sys.modules[name]
    sys.path[:] = [path for path in sys.path if not inside(path)]
    for path in [path for path in sys.path_importer_cache if inside(path)]:
        del sys.path_importer_cache[path]
    for i, (top, modules) in reversed(list(enumerate(_hidden))):
        if is_from_there(modules[top]):
            del _hidden[i]
        elif top not in sys.modules:
            sys.modules.update(_hidden.pop(i)[1])


def _take(top: str) -> Modules:
    return {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] == top}
