"""Build the FMUs of this folder with OpenModelica, and make them fit to hand on. `make fmus` runs it.

Arguments name the classes to build. The default is all.
"""

import os
import re
import shutil
import sys
import tempfile
import zipfile
from pathlib import Path

from lxml import etree

from pycosim.modelica import build_fmu, shipped_models
from pycosim.modelica.omc import find_omc

HERE = Path(__file__).parent
CLASSES = ("RigidBody", "Rotors", "AeroBody", "AeroRotors", "AeroRotors6")

# The runtime tests and copies each number through small functions. Inlining those saves a sixth of a step. The C
# library of conda's compiler has isinf and isnan as calls.
_TESTS = [f"{test}{width}" for test in ("isinf", "isnan") for width in ("", "f", "l")]
FLAGS = " ".join(["-O3", "-flto", *(f"-D__{test}=__builtin_{test}" for test in _TESTS)])


def without_sources(description: bytes) -> bytes:
    root = etree.fromstring(description)
    etree.strip_elements(root, "SourceFiles")
    return etree.tostring(root, encoding="UTF-8", xml_declaration=True)


def without_omc_folder(binary: bytes) -> bytes:
    """conda's compiler has the binary look for libraries where omc is installed. It needs none from there."""
    folder = bytes(Path(find_omc() or "").resolve().parent.parent)
    return binary.replace(folder, b"$ORIGIN".ljust(len(folder), b"/")) if folder + b"/lib\0" in binary else binary


def build(name: str, scratch: Path) -> None:
    """The C sources are left out. They are three quarters of the file, and build only with omc's own SUNDIALS.

    So is omc's list of the equations, which is for its debugger.
    """
    model = Path(shutil.copy(shipped_models(), scratch))  # an assertion's message names this path
    build_fmu(model, f"Multirotor.{name}", scratch / "built.fmu", "openmodelica")
    with zipfile.ZipFile(scratch / "built.fmu") as built:
        files = {path: built.read(path) for path in built.namelist() if not re.match(r"sources/|.*_info\.json", path)}
    files["modelDescription.xml"] = without_sources(files["modelDescription.xml"])
    files["documentation/licenses/NOTICE.md"] = (HERE / "NOTICE.md").read_bytes()
    with zipfile.ZipFile(HERE / f"{name}.fmu", "w") as fmu:
        for path, content in files.items():
            entry = zipfile.ZipInfo(path)
            entry.external_attr = 0o644 << 16
            if not path.endswith("/"):
                fmu.writestr(
                    entry, without_omc_folder(content) if "binaries" in path else content, zipfile.ZIP_DEFLATED
                )


if __name__ == "__main__":
    os.environ["CFLAGS"] = FLAGS
    for name in sys.argv[1:] or CLASSES:
        with tempfile.TemporaryDirectory(prefix="pycosim-") as scratch:
            build(name, Path(scratch))
        print(f"Built fmus/{name}.fmu")
