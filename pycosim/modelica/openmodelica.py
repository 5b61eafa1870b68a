"""Driving OpenModelica's `omc` through a script."""

import shutil
import subprocess
import zipfile
from pathlib import Path

from pycosim.base.errors import InputError
from pycosim.modelica.source import Source

TIME_LIMIT = 1800  # s
_PREFIX = "model"  # omc shortens long prefixes, and its makefiles stumble over unusual ones


def find_omc() -> str | None:
    return shutil.which("omc")


def script(source: Source) -> str:
    """The .mos script. omc reports a failure in a return value and still exits with 0, so the script checks each."""
    options = f'version="2.0", fmuType="me_cs", fileNamePrefix="{_PREFIX}", platforms={{"static"}}'
    return f"""\
echo(false);
loaded := loadFile({_string(source.entry.absolute().as_posix())});
print(getErrorString());
if not loaded then
  exit(1);
end if;
fmu := buildModelFMU({source.model}, {options});
print(getErrorString());
if fmu == "" then
  exit(1);
end if;
"""


def _string(text: str) -> str:
    """A Modelica string literal."""
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'


def compile_fmu(source: Source, scratch: Path) -> Path:
    """Build the FMU inside the empty folder `scratch`, and return its path."""
    omc = find_omc()
    if omc is None:
        raise InputError("OpenModelica's omc is not on the PATH. Install it, or use --compiler embedded.")
    (scratch / "build.mos").write_text(script(source), encoding="utf-8")
    failure = f"{source.entry}: OpenModelica could not build {source.model}"
    try:
        done = subprocess.run(
            [omc, "build.mos"],
            cwd=scratch,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=TIME_LIMIT,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"{failure}: omc did not finish within {TIME_LIMIT} s") from None
    except OSError as error:
        raise InputError(f"{failure}: {omc} does not start: {error.strerror}") from error
    fmu = scratch / f"{_PREFIX}.fmu"
    if done.returncode != 0 or not zipfile.is_zipfile(fmu):
        cause = f"omc exited with {done.returncode}" if done.returncode else "omc wrote no FMU"
        raise InputError(f"{failure}: {cause}.\n{(done.stdout + done.stderr).strip()}".strip())
    return fmu
