"""Choosing a compiler, and putting its FMU in place."""

import json
import shutil
import tempfile
import zipfile
from importlib.metadata import version
from pathlib import Path
from typing import Literal

from pycosim.base.cache import cache_root, cached, content_key
from pycosim.base.files import atomic
from pycosim.base.shipped import locate
from pycosim.modelica import omc
from pycosim.modelica.source import Source

Compiler = Literal["openmodelica", "embedded"]

# A note inside each FMU that says what it was built from, so that a stale FMU can be detected.
BUILD_NOTE = "extra/pycosim/build.json"


def build_fmu(file: Path, model: str, out: Path, compiler: Compiler | None = None) -> Compiler:
    """Compile the class `model` of `file` to the FMU `out`, and return the compiler that did it.

    By default that is OpenModelica where `omc` is on the PATH, and otherwise the embedded compiler.
    """
    source = Source.read(file, model)
    compiler = compiler or _default_compiler()
    with tempfile.TemporaryDirectory(prefix="pycosim-") as scratch:
        if compiler == "openmodelica":
            fmu = omc.compile_fmu(source, Path(scratch))
        else:
            from pycosim.modelica import embedded

            fmu = embedded.compile_fmu(source, Path(scratch))
        note = zipfile.ZipInfo(BUILD_NOTE)
        note.external_attr = 0o644 << 16
        with zipfile.ZipFile(fmu, "a") as archive:
            archive.writestr(note, json.dumps({"model": model, "source": source.digest, "compiler": compiler}))
        with atomic(out) as partial:
            shutil.copyfile(fmu, partial)
    return compiler


def cached_fmu(file: Path, model: str, compiler: Compiler | None = None) -> Path:
    """The FMU of a class, built only if this text has not been built before by this version of the compiler."""
    chosen = compiler or _default_compiler()
    own_code = (path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.*")))
    key = content_key(Source.read(file, model).digest, chosen, _version_key(chosen), *own_code)
    name = f"{model.rpartition('.')[2]}.fmu"
    return cached(cache_root() / "built" / key, lambda folder: build_fmu(file, model, folder / name, chosen)) / name


def shipped_class(unpacked: Path) -> str | None:
    """The class that an FMU was built from, if that is a shipped model in its current version."""
    try:
        note = json.loads((unpacked / BUILD_NOTE).read_bytes())
        return str(note["model"]) if note["source"] == Source.read(shipped_models(), note["model"]).digest else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def shipped_models() -> Path:
    return locate("Multirotor", kind="model")


def _version_key(compiler: Compiler) -> str:
    """A string that changes when the compiler is upgraded."""
    if compiler == "embedded":
        return f"{version('rumoca')} {version('casadi')}"
    found = omc.find_omc()
    return f"{Path(found).resolve()} {Path(found).stat().st_mtime_ns}" if found else ""


def _default_compiler() -> Compiler:
    return "openmodelica" if omc.find_omc() else "embedded"
