"""The files besides Modelica text that a build may read: C code, binaries and tables."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from urllib.parse import unquote

from pycosim.modelica.libraries import Library, files_in

_INCLUDE = re.compile(r'#\s*include\s*(?:\\?"|<)([^">\\\n]+)')  # in C, or in a Modelica string
_C_SUFFIXES = (".c", ".h", ".cpp", ".hpp", ".inc")


def resources_of(library: Library, users: Sequence[Library]) -> list[Path]:
    """The library's `Resources` folders, its files that any of the `users` names, and the C code that it includes."""
    folder, text = library.entry.absolute().parent, "\n".join(library.texts.values())
    named = [path for user in users for code in user.texts.values() for path in _addressed(library, code)]
    named += map(Path, re.findall(r'\bloadResource\s*\(\s*"(?:file://)?(/[^"\\]+)"', text))
    if library.root.is_dir() or re.search(r"\bexternal\b", text):
        named += {path.absolute().parent / "Resources" for path in library.files}
    # The folder that the text lies in may hold a whole project, so only what is included or linked is taken from it.
    found = {file for path in named if not folder.is_relative_to(path) for file in files_in(path)}
    searched = [folder, *(path for path in named if path.is_dir())]
    for linked in re.findall(r'\bLibrary\s*=\s*(\{[^}]*\}|"[^"]*")', text):
        for name in re.findall(r'"([\w.-]+)"', linked):
            found.update(file for path in searched for file in path.glob(f"lib{name}.*") if file.is_file())
    waiting = [(text, folder), *(_c_code(file) for file in found if file.suffix in _C_SUFFIXES)]
    for code, beside in waiting:
        for name in _INCLUDE.findall(code):
            for file in (_normal(path / name) for path in (beside, *searched)):
                if file not in found and os.path.isfile(file):  # noqa: PTH113 (it may be unreadable)
                    found.add(file)
                    waiting.append(_c_code(file))
    return sorted(file for file in found if file.suffix != ".mo")


def _addressed(library: Library, text: str) -> Iterator[Path]:
    """What addresses such as `modelica://Lib.Sub/Data/table.txt` may mean. `Sub` need not have a folder of its own."""
    top = library.entry.absolute().parent
    for classes, path in re.findall(rf'(?i:modelica)://{re.escape(library.name)}((?:\.\w+)*)/+([^"\\\n]+)', text):
        parts = classes.split(".")[1:]
        yield from (_normal(top.joinpath(*parts[:depth], unquote(path))) for depth in range(len(parts) + 1))


def _normal(path: Path) -> Path:
    return Path(os.path.normpath(path))


def _c_code(file: Path) -> tuple[str, Path]:
    return file.read_text(errors="replace"), file.parent
