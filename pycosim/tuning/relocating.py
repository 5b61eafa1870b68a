"""A tree as plain values for a file in another folder."""

import os
from pathlib import Path
from typing import Any

from pycosim.assembly.python_slaves import module_file
from pycosim.base.shipped import locate
from pycosim.config.document import Node, Text


def relocated(node: Node, folder: Path, key: str = "") -> Any:
    """Paths within the working folder stay relative, so that a project can be moved. Others become absolute."""
    value = node.value
    if isinstance(value, dict):
        return {str(name): relocated(child, folder, name) for name, child in value.items()}
    if isinstance(value, list):
        return [relocated(child, folder, key) for child in value]
    if not isinstance(value, Text) or not value.isprintable():
        return str(value) if isinstance(value, str) else value
    name, suffix = str(value), ""
    if key == "python":
        module, _, cls = value.rpartition(":")
        file, suffix = module_file(module, value.folder), f":{cls}"
    elif "." in name or "/" in name or key in ("table", "files"):
        file = locate(name, value.folder)
    else:  # a word, or the name of a shipped file
        return name
    if not os.path.isfile(file):  # noqa: PTH113 (unlike Path.is_file, it tolerates text that is too long)
        return name
    file, folder = file.parent.resolve() / file.name, folder.resolve()
    near = all(path.is_relative_to(Path.cwd()) for path in (file, folder))
    return Path(os.path.relpath(file, folder) if near else file).as_posix() + suffix
