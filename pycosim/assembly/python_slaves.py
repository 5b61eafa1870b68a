"""A user's own slave, named as `module:Class`."""

import contextlib
import functools
import importlib
import inspect
import sys
import traceback
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

from pycosim.base.cache import content_key
from pycosim.base.errors import InputError, suggestion
from pycosim.base.files import file_hash
from pycosim.cosim import Port, Slave
from pycosim.fmi.variables import ParameterError

# For each folder of a user's module: whether we added it to Python's path, and the modules that were loaded before.
_folders: dict[Path, tuple[bool, set[str]]] = {}


def python_slave(reference: str, folder: Path, parameters: Mapping[str, Any]) -> Slave:
    """The module is looked for beside the file that names it, and then on Python's path. `parameters` are keywords."""
    cls = _find_class(reference, folder)
    accepted = inspect.signature(cls).parameters
    keywords: dict[str, Any] = {}
    for name, value in parameters.items():
        path = name.split(".")  # a mapping arrives as dotted names
        level, first = keywords, path[0]
        for key in path[:-1]:
            if not isinstance(level.get(key), dict):
                level[key] = {}
            level = level[key]
        level[path[-1]] = as_declared(value, cls, first)
        if first not in accepted and not any(p.kind is p.VAR_KEYWORD for p in accepted.values()):
            raise ParameterError(name, f"{cls.__name__} takes no parameter '{first}'. {suggestion(first, accepted)}")
    try:
        slave = cls(**keywords)
    except (Exception, SystemExit) as error:
        raise InputError(f"{reference} could not be made: {_brief(error)}") from error
    for side in ("inputs", "outputs"):
        ports = getattr(slave, side)
        if not isinstance(ports, Sequence) or not all(isinstance(port, Port) for port in ports):
            raise InputError(f'{cls.__name__}.{side} must be a list of ports, such as [Port("x")]')
    return slave


def module_file(module: str, folder: Path) -> Path:
    """Where a module would be, if it lies beside the file that names it."""
    return folder / (module.replace("\\", "/") if module.endswith(".py") else f"{module.replace('.', '/')}.py")


def forget_modules() -> None:
    """Unload users' modules, so that their global variables start fresh when they are next used."""
    _load_file.cache_clear()
    while _folders:
        folder, (added, before) = _folders.popitem()
        for name in sys.modules.keys() - before:
            top, file = name.partition(".")[0], getattr(sys.modules[name], "__dict__", {}).get("__file__")
            if top != "pycosim" and file and file.startswith(str(folder / top)):
                del sys.modules[name]
        if added and str(folder) in sys.path:
            sys.path.remove(str(folder))


def _find_class(reference: str, folder: Path) -> type[Slave]:
    name, colon, class_name = reference.rpartition(":")
    if not (colon and name and class_name):
        raise InputError(f'expected "module:Class", found {reference!r}')
    file = module_file(name, folder)
    try:
        module = _load_file(file.resolve(), file_hash(file)) if file.is_file() else importlib.import_module(name)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and not file.is_file() and f"{name}.".startswith(f"{error.name}."):
            raise InputError(f"there is no {file}, and no installed module {name}") from error
        raise InputError(f"{name} could not be imported: {_brief(error)}") from error
    classes: dict[str, Any] = {key: value for key, value in vars(module).items() if inspect.isclass(value)}
    if class_name not in classes:
        raise InputError(f"{name} has no class {class_name}. {suggestion(class_name, classes)}")
    if not issubclass(classes[class_name], Slave):
        raise InputError(f"{class_name} must derive from pycosim.Slave")
    return classes[class_name]


@functools.cache
def _load_file(file: Path, sha256: str) -> ModuleType:
    """Import a file under a unique name, so that two scenarios can each have a pilot.py, and an edit takes effect."""
    module = ModuleType(f"{file.stem}_{content_key(str(file), sha256)[:8]}")
    module.__file__, sys.modules[module.__name__] = str(file), module
    _folders.setdefault(file.parent, (str(file.parent) not in sys.path, set(sys.modules)))
    if str(file.parent) not in sys.path:
        sys.path.append(str(file.parent))  # so that it can import the modules beside it
    exec(compile(file.read_bytes(), file, "exec"), vars(module))
    return module


def as_declared(value: Any, cls: type[Slave], name: str) -> Any:
    """A quoted number is a number, unless the class says that it wants text for this parameter."""
    if isinstance(value, list):
        return [as_declared(item, cls, name) for item in value]
    if not isinstance(value, str):
        return value
    parameter = inspect.signature(cls).parameters.get(name)
    if not (parameter and ("str" in str(parameter.annotation) or isinstance(parameter.default, str))):
        for number in (int, float):
            with contextlib.suppress(ValueError):
                return number(value)
    return value


def _brief(error: BaseException) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = "" if frame.filename == __file__ else f" ({Path(frame.filename).name}:{frame.lineno})"
    return f"{type(error).__name__}: {error}{place}"
