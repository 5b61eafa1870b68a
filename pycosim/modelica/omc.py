"""Driving OpenModelica's `omc` through a script."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from collections.abc import Iterable
from pathlib import Path

from pycosim.base.errors import InputError
from pycosim.base.files import read_text
from pycosim.modelica.libraries import MAX_BYTES
from pycosim.modelica.source import Source

TIME_LIMIT = 1800  # s
HOW_TO_GET_OMC = "micromamba create -p DIR -c conda-forge omcompiler, and put DIR/bin on the PATH"

_MESSAGES = "messages.txt"
_OPTIONS = (
    "--fmiFlags=s:cvode",  # else Co-Simulation takes one Euler step for each communication step
    "--fmuRuntimeDepends=modelica",  # the FMU brings CVODE, and any library of the model's own
    "--fmiFilter=internal",  # protected variables can be recorded, as in the embedded compiler's FMUs
)


def find_omc() -> str | None:
    return shutil.which("omc")


def script(entries: Iterable[Path], model: str) -> str:
    """The .mos script. omc reports a failure in a return value and still exits with 0, so the script checks each.

    `getErrorString()` gives nothing when it is another call's argument, so it stands alone.

    The search path is a folder that does not exist. So omc loads only the `entries`, which a cached FMU is keyed by,
    and does not download its index of packages when a name is unknown. An empty path would mean omc's default.
    """
    options = f'version="2.0", fmuType="me_cs", fileNamePrefix="{_prefix(model)}", platforms={{"static"}}'
    steps = [f"loadFile({_string(entry.absolute().as_posix())}, uses=false)" for entry in entries]
    steps.append(f'buildModelFMU({model}, {options}) <> ""')
    lines = ["echo(false);", 'setModelicaPath("no-libraries");', f'setCommandLineOptions("{" ".join(_OPTIONS)}");']
    for step in steps:
        lines += [f"ok := {step};", "messages := getErrorString();"]
        lines += [f'writeFile("{_MESSAGES}", messages, append=true);', "if not ok then exit(1); end if;"]
    return "\n".join([*lines, ""])


def _prefix(model: str) -> str:
    """The name of the FMU's binary. omc shortens a long one, and a single word may clash with its makefile."""
    return model.replace(".", "_") if "." in model and len(model) <= 40 else "model"


def _string(text: str) -> str:
    """A Modelica string literal."""
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'


def compile_fmu(source: Source, scratch: Path) -> Path:
    """Build the FMU inside the empty folder `scratch`, and return its path."""
    omc = find_omc()
    if omc is None:
        raise InputError(
            f"OpenModelica's omc is not on the PATH. Use --compiler embedded, or get it: {HOW_TO_GET_OMC}."
        )
    # Where it can, omc reads the files in place, since a model may name others beside it.
    copies = {} if all(map(_is_utf8, source.texts)) else source.copy_to(scratch / "text")
    entries = [copies.get(library.entry, library.entry) for library in (*source.standard, *reversed(source.libraries))]
    (scratch / "build.mos").write_text(script(entries, source.model), encoding="utf-8")
    failure = f"{source.entry}: OpenModelica could not build {source.model}"
    try:
        code, printed = _call_omc(omc, scratch)
    except subprocess.TimeoutExpired:
        raise InputError(f"{failure}: omc did not finish within {TIME_LIMIT} s") from None
    except OSError as error:
        raise InputError(f"{failure}: {omc} does not start: {error.strerror}") from error
    fmu = scratch / f"{_prefix(source.model)}.fmu"
    if code != 0 or not zipfile.is_zipfile(fmu):
        messages = (scratch / _MESSAGES).read_text(errors="replace") if (scratch / _MESSAGES).exists() else ""
        for path, copy in copies.items():
            messages = messages.replace(str(copy), str(path))
        if re.search(r"Failed to load package|Class \S+ not found in scope (<top>|<TOP>)", messages):
            source.require_model()
        cause = f"omc exited with {code}" if code else "omc wrote no FMU"
        parts = (f"{failure}: {cause}.", messages.strip(), printed.strip(), source.missing_library_hint(messages))
        raise InputError("\n".join(filter(None, parts)))
    return _clean_up(fmu, scratch / "cleaned.fmu")


def _is_utf8(path: Path) -> bool:
    return path.read_bytes().replace(b"\r\n", b"\n") == read_text(path, MAX_BYTES).encode()


def _call_omc(omc: str, scratch: Path) -> tuple[int, str]:
    """The exit code, and the output. omc's folder goes on the PATH, since its C compiler and CMake are there."""
    environment = {"PATH": f"{Path(omc).resolve().parent}{os.pathsep}{os.environ.get('PATH', '')}"}
    if sys.platform == "linux":  # each equation is a C function of its own, which this lets the C compiler inline
        environment["CFLAGS"] = f"-fno-semantic-interposition -fno-math-errno {os.environ.get('CFLAGS', '')}"
    done = subprocess.run(
        [Path(omc).absolute(), "build.mos"],
        cwd=scratch,
        env=os.environ | environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=TIME_LIMIT,
        check=False,
    )
    return done.returncode, done.stdout + done.stderr


def _clean_up(fmu: Path, out: Path) -> Path:
    """Copy the FMU without its build log, and with the name `der(x)` restored where x is an output."""
    with zipfile.ZipFile(fmu) as built, zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as cleaned:
        for entry in built.infolist():
            content = built.read(entry)
            if entry.filename == "modelDescription.xml":
                content = content.replace(b'name="der(_D_outputAlias_', b'name="der(')
            if entry.filename != "resources/static.log":
                cleaned.writestr(entry, content)
    return out
