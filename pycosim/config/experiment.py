"""An FMU as a scenario: its default experiment."""

import math
import re
from pathlib import Path
from typing import Any

from pycosim.base.errors import InputError, near_miss
from pycosim.base.log import log
from pycosim.config.document import Node
from pycosim.config.schema.system import SystemSpec
from pycosim.fmi.archive import Fmu, open_fmu
from pycosim.fmi.options import choose_interface, declared_step
from pycosim.fmi.variables import Variables

STEPS = 500  # if the FMU names no step
_SCENARIO_KEYS = {*SystemSpec.model_fields, "variants", "require"}
_SLAVE_KEYS = {"interface", "solver", "solver_step", "tolerance", "substeps", "feedthrough", "isolate", "timeout"}
_OTHER_TOOLS_KEYS = {"stop_time": "duration", "step_size": "rate", "output_interval": "rate"}


def is_fmu(path: Path) -> bool:
    return path.suffix.lower() == ".fmu"


def read_experiment(path: Path) -> Node:
    """The slave has the file's name. An FMU with no outputs has its local variables recorded."""
    fmu, name = open_fmu(path), _slave_name(path)
    experiment, variables = fmu.description.defaultExperiment, fmu.description.modelVariables
    start, stop, tolerance = (getattr(experiment, key, None) for key in ("startTime", "stopTime", "tolerance"))
    start = float(start or 0)
    duration = float(stop) - start if stop is not None and start < float(stop) < math.inf else 1.0
    slave: dict[str, Any] = {"fmu": path.absolute()}
    if float(tolerance or 0) > 0 and not (fmu.by_openmodelica and choose_interface(fmu, None) == "co-simulation"):
        slave["tolerance"] = float(tolerance or 0)
    keys = {"start_time": start, "duration": duration, "rate": _rate(fmu, duration), "slaves": {name: slave}}
    if not any(variable.causality == "output" for variable in variables):
        moving = (v for v in variables if v.causality == "local" and v.variability in ("continuous", "discrete"))
        keys["record"] = [f"{name}.{variable.name}" for variable in moving]
    return Node.of(keys, str(path))


def scenario_override(path: Path, key: str, value: Node) -> tuple[str, Node]:
    """What `--set key=value` sets when an FMU is run alone: its variable, or a key of the scenario or the slave."""
    name, variables = _slave_name(path), Variables(open_fmu(path), {})
    bare, head = key.removeprefix("parameters."), re.split(r"[.\[]", key)[0]
    if variables.named([bare]):
        if bare == key and head in _SCENARIO_KEYS:
            log.warning("'%s' sets the FMU's variable. For the scenario's key, `extend` the FMU in a file.", key)
    elif key == "record":
        signals = value.value if isinstance(value.value, list) else [value]
        signals = [s if str(s.value).startswith(f"{name}.") else Node(f"{name}.{s.value}", s.where) for s in signals]
        return key, value if value.value is None else Node(signals, value.where)
    elif bare == key and head in _SCENARIO_KEYS:
        return key, value
    elif key in _SLAVE_KEYS:
        return f"slaves.{name}.{key}", value
    elif meant := _misspelt_key(key, variables):
        raise InputError(f"{value.where}: neither a variable of {path.name} nor a key. Did you mean '{meant}'?")
    else:
        bare = bare.removeprefix(f"{name}.")
    return f"parameters.{name}.{bare}", value


def _misspelt_key(word: str, variables: Variables) -> str | None:
    """The key that `word` is close to, unless a variable is closer."""
    keys = {key: key for key in sorted(_SCENARIO_KEYS | _SLAVE_KEYS)} | _OTHER_TOOLS_KEYS
    meant = None if "." in word else near_miss(word, [*keys, *(variable.name for variable in variables.all)])
    return keys.get(meant or "")


def _slave_name(path: Path) -> str:
    return re.sub(r"^\W|[^\w -]", "_", path.stem)


def _rate(fmu: Fmu, duration: float) -> float:
    """The communication rate. Unless the FMU's step is fixed, a whole number of steps ends at the stop time."""
    interface = fmu.description.coSimulation if choose_interface(fmu, None) == "co-simulation" else None
    fixed = float((interface and interface.fixedInternalStepSize) or 0)
    step = max(declared_step(fmu), fixed)
    if fixed and not declared_step(fmu):
        step *= max(1, round(duration / STEPS / fixed))
    if not 0 <= step < math.inf:
        raise InputError(f"{fmu.path}: its default experiment has a step of {step:g} s")
    if fixed or (step and interface and not interface.canHandleVariableCommunicationStepSize):
        return 1 / step
    return (math.ceil(duration / step * (1 - 1e-9)) if step else STEPS) / duration
