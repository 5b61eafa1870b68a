"""What an importer has to know about OpenModelica's FMUs. All of it was seen in version 1.26.3.

Co-Simulation takes one Euler step in each `doStep`, unless the FMU was built with CVODE. Even then it handles a state
event only at the end of the step, and ignores the importer's tolerance. So pycosim prefers Model Exchange.

In Model Exchange, `pycosim.fmi.equations` handles two deviations. Fetching derivatives or event indicators evaluates
only the equations that the derivatives need, and leaves the others stale. And a trial point outside an equation's
domain returns fmi2Error, where the standard asks for fmi2Discard.
"""

import functools
import re

from pycosim.fmi.archive import Fmu

#: OpenModelica never makes an output a state. It adds a state whose name is this prefix and the output's name.
STATE_PREFIX = "_D_outputAlias_"


def steps_by_euler(fmu: Fmu) -> bool:
    """Whether the FMU has states, and its Co-Simulation integrates them by Euler steps."""
    if not (fmu.by_openmodelica and fmu.description.derivatives):
        return False
    return not any(b'"cvode"' in flags.read_bytes() for flags in fmu.folder.glob("resources/*_flags.json"))


def has_generated_sources(fmu: Fmu) -> bool:
    """Whether the FMU includes OpenModelica's generated C code, which the functions below read."""
    return fmu.by_openmodelica and any(fmu.folder.glob("sources/*_06inz.c"))


@functools.lru_cache(maxsize=64)
def hidden_state(fmu: Fmu) -> str | None:
    """Describe internal state of the model that its continuous states and variables do not expose, if any."""
    if re.search(r"\bstore(DelayedExpression|SpatialDistribution)\(", _generated(fmu, "*_07dly*.c", "*_18spd*.c")):
        return "the past of a delayed signal"
    listed = {variable.name for variable in fmu.description.modelVariables}
    if hidden := set(re.findall(r"/\* ([^$\s]\S*) DISCRETE \*/", _generated(fmu, "*_06inz*.c"))) - listed:
        return f"the protected discrete variable {min(hidden)}"
    if hidden := {name for name in initialised_parameters(fmu) - listed if "$" not in name}:
        return f"the protected parameter {min(hidden)}, which an initial equation computes once"
    return None


def initialised_parameters(fmu: Fmu) -> set[str]:
    """The parameters that initial equations compute, such as a trim."""
    return set(re.findall(r"/\* (\S+) PARAM \*/\)? = ", _generated(fmu, "*_06inz*.c")))


@functools.lru_cache(maxsize=64)
def mixes_clocks_and_samples(fmu: Fmu) -> bool:
    text = _generated(fmu, "*.c")
    return all(re.search(rf"->{count} = [1-9]", text) for count in ("nBaseClocks", "nSamples"))


def _generated(fmu: Fmu, *patterns: str) -> str:
    files = (file for pattern in patterns for file in fmu.folder.glob(f"sources/{pattern}"))
    return "".join(file.read_text(errors="replace") for file in files) if fmu.by_openmodelica else ""
