"""Finding the files that come with pycosim. Users name them without a folder or a suffix."""

from pathlib import Path
from typing import Literal

from pycosim.base.cache import PACKAGE
from pycosim.base.errors import InputError, suggestion

FileType = Literal["scenario", "airframe", "study", "configuration", "fmu", "model"]

_PLACES: dict[FileType, tuple[str, str]] = {
    "scenario": ("scenarios", ".yaml"),
    "airframe": ("scenarios/airframes", ".yaml"),
    "study": ("scenarios/studies", ".yaml"),
    "configuration": ("scenarios/logs", ".yaml"),
    "fmu": ("fmus", ".fmu"),
    "model": ("models", ".mo"),
}


def shipped_root() -> Path:
    """A wheel carries the folders inside the package. In a checkout they are beside it."""
    return PACKAGE / "shipped" if (PACKAGE / "shipped").is_dir() else PACKAGE.parent


def locate(name: str, folder: Path = Path(), kind: FileType | None = None) -> Path:
    """The file that a user means: a shipped one for a name with no folder and no suffix, else a path from `folder`."""
    if any(ord(character) < 32 for character in name):
        raise InputError(
            f"the path {name!r} has a control character in it. Within double quotes a backslash starts an escape; "
            "use forward slashes."
        )
    name = name.strip().replace("\\", "/")
    if kind is None or "/" in name or "." in name:
        path = folder / (Path.home() / name[2:] if name.startswith("~/") else name)
        is_repository_path = kind and name == f"{_PLACES[kind][0]}/{path.stem}{_PLACES[kind][1]}"
        if kind and is_repository_path and path.stem in _shipped(kind) and not path.exists():
            raise InputError(f"{path}: no such file. Outside a clone, name the shipped {kind} as '{path.stem}'.")
        return path
    if name not in (shipped := _shipped(kind)):
        other = next((f"That is the name of a shipped {other}." for other in _PLACES if name in _shipped(other)), None)
        own = f"For a file of your own, write its path: {name}{_PLACES[kind][1]}"
        raise InputError(f"no {kind} named '{name}' is shipped. {other or suggestion(name, shipped)} {own}")
    return shipped[name]


def _shipped(kind: FileType) -> dict[str, Path]:
    place, suffix = _PLACES[kind]
    return {path.stem: path for path in sorted((shipped_root() / place).glob(f"*{suffix}"))}
