"""Our own traces, whose column map is known."""

import filecmp
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pycosim.base.errors import InputError
from pycosim.base.tables import Sheet
from pycosim.config.schema.airframe import FrameSpec
from pycosim.config.schema.logs import ColumnsSpec
from pycosim.learning.stored import SAME
from pycosim.logs.config import Config
from pycosim.logs.log import Log
from pycosim.logs.mapped import read_mapped

# In order of preference: a vehicle with sensors knows its estimates alone, and so should its labels.
_SOURCES = {
    "position": ("estimator.p", "state.p"),
    "velocity": ("estimator.v", "state.v"),
    "attitude": ("estimator.q", "state.q"),
    "rate": ("estimator.omega", "imu.rate", "state.omega"),
    "specific_force": ("imu.specific_force",),
    "rotors": ("allocator.speed",),
}


def is_trace(sheet: Sheet) -> bool:
    found = _sources(sheet)
    return "time" in sheet and "attitude" in found and bool(found.keys() & {"position", "velocity"})


def read_trace(sheet: Sheet, config: Config) -> Log:
    columns: dict[str, Any] = {"time": "time", **_sources(sheet)}
    columns["attitude"] = {"from": columns["attitude"], "form": "wxyz"}
    count = config.airframe.rotor_count
    if "rotors" in columns and (f"allocator.speed[{count}]" not in sheet or f"allocator.speed[{count + 1}]" in sheet):
        raise InputError(
            f"{sheet.path}: it is of another airframe than that of {config.path}, which has {count} rotors"
        )

    frame, mass, warnings = config.spec.frame, config.airframe.mass, []
    if recorded := _recorded(sheet.path):
        frame, mass = recorded
    elif not config.node.get("frame"):
        warnings.append(f"{sheet.path}: no summary.json beside it lists it, so NED and FRD are assumed")
    if not np.isclose(mass, config.airframe.mass, rtol=SAME):
        masses = f"{mass:g} kg, and that of {config.path} has {config.airframe.mass:g} kg"
        warnings.append(f"{sheet.path}: it was flown with an airframe of {masses}")
    log = read_mapped(sheet, config, ColumnsSpec.model_validate(columns), frame)
    return replace(log, kind="trace", warnings=warnings)


def variants_in(folder: Path) -> dict[str, Any]:
    """Those of the summary that `pycosim run` left there, if it left one."""
    try:
        return dict(json.loads((folder / "summary.json").read_bytes())["variants"])
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return {}


def _sources(sheet: Sheet) -> dict[str, str]:
    found = {name: [vector for vector in vectors if f"{vector}[1]" in sheet] for name, vectors in _SOURCES.items()}
    return {name: vectors[0] for name, vectors in found.items() if vectors}


def _recorded(path: Path) -> tuple[FrameSpec, float] | None:
    """The frame and the nominal mass. For a copy or a renamed file, those on which all the variants agree."""
    variants = variants_in(path.parent)
    listed = [path.parent / f"{name}.csv" for name in variants]
    if path.stem not in variants and all(other.is_file() and not filecmp.cmp(other, path) for other in listed):
        return None  # it is left from an earlier run
    try:
        found = {
            (FrameSpec.model_validate(variant["scenario"]["frame"]), float(variant["airframe"]["mass"]))
            for variant in ([variants[path.stem]] if path.stem in variants else variants.values())
        }
    except (ValueError, KeyError, TypeError):
        return None
    return found.pop() if len(found) == 1 else None
