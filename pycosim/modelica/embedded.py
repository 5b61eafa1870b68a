"""The embedded compiler, from end to end."""

import zipfile
from importlib.metadata import version
from pathlib import Path

import fmpy

from pycosim.base.native import compile_library
from pycosim.modelica.emit import C_FILES, fmu_files
from pycosim.modelica.frontend import flatten
from pycosim.modelica.source import Source
from pycosim.modelica.translate import translate


def compile_fmu(source: Source, scratch: Path) -> Path:
    """Build the FMU inside the empty folder `scratch`, and return its path."""
    tool = f"pycosim embedded compiler (rumoca {version('rumoca')}, CasADi {version('casadi')})"
    files = fmu_files(translate(flatten(source)), source, tool)
    (scratch / "sources").mkdir()
    for name, content in files.items():
        (scratch / name).write_bytes(content)
    library = scratch / f"{source.identifier}{fmpy.sharedLibraryExtension}"
    # Hidden symbols keep two models in one process from calling each other's equations.
    compile_library(scratch / "sources", C_FILES, library, ["-fvisibility=hidden", "-fno-math-errno"])
    files[f"binaries/{fmpy.platform}/{library.name}"] = library.read_bytes()

    fmu = scratch / f"{source.identifier}.fmu"
    with zipfile.ZipFile(fmu, "w") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)  # with no date, the same text builds to the same bytes
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return fmu
