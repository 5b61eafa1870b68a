"""Making the slave for a file's `fmu` or `model` key: which FMU it runs, and how."""

import functools
import os
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import fields
from typing import Any

from pycosim.base.errors import InputError
from pycosim.base.log import log
from pycosim.config.schema.system import SlaveSpec
from pycosim.cosim import Slave
from pycosim.cosim.isolation import Isolated
from pycosim.cosim.slave import HybridSlave
from pycosim.fmi.archive import Fmu, open_fmu
from pycosim.fmi.binary import why_unloadable
from pycosim.fmi.fmu_slave import FmuSlave
from pycosim.fmi.options import Options, interfaces
from pycosim.fmi.private_copy import piles_up
from pycosim.fmi.restart import Change, Restarting, why_not_restartable
from pycosim.fmi.sharing import why_alone
from pycosim.fmi.variables import ParameterError
from pycosim.modelica import Compiler, cached_fmu, shipped_class, shipped_models

Setting = tuple[str, Any, str]  # of an event: a name within the slave, its value, and where it was written


def fmu_of(spec: SlaveSpec, compiler: Compiler | None) -> Fmu:
    """`compiler` is the scenario's. Without one, the embedded compiler stands in for a shipped FMU that cannot load."""
    if spec.model and spec.class_:
        return open_fmu(cached_fmu(spec.model, spec.class_, spec.compiler or compiler))
    assert spec.fmu is not None
    fmu = open_fmu(spec.fmu)
    if compiler == "openmodelica" or not _shipped_class(fmu):
        return fmu
    if compiler == "embedded":
        return _embedded_build(fmu)
    if not (reason := _why_unloadable(fmu)):
        return fmu
    try:
        built = _embedded_build(fmu)
    except InputError as error:
        raise InputError(f"{fmu.path}: {reason}, and the embedded compiler cannot stand in: {error}") from error
    log.warning(
        "%s: %s, so the embedded compiler's build of the same model is used. `compiler: embedded` asks for that, "
        "without this warning.",
        *(fmu.path.name, reason),
    )
    return built


def uses_compiler(spec: SlaveSpec) -> bool:
    """Whether the scenario's `compiler` affects this slave."""
    return bool(spec.model or (spec.fmu and _shipped_class(open_fmu(spec.fmu))))


@functools.lru_cache(maxsize=64)
def _shipped_class(fmu: Fmu) -> str | None:
    return shipped_class(fmu.folder) if fmu.by_openmodelica else None


@functools.lru_cache(maxsize=64)
def _why_unloadable(fmu: Fmu) -> str | None:
    return why_unloadable(fmu, fmu.description.modelExchange.modelIdentifier)


@functools.lru_cache(maxsize=64)
def _embedded_build(fmu: Fmu) -> Fmu:
    return open_fmu(cached_fmu(shipped_models(), _shipped_class(fmu) or "", "embedded"))


def fmu_slave(
    fmu: Fmu, spec: SlaveSpec, parameters: Mapping[str, Any], expose: Collection[str], settings: Iterable[Setting]
) -> Slave:
    """`settings` are what the run's events set. If one changes a fixed parameter, the slave has to restart for it."""
    given = {key.name: getattr(spec, key.name) for key in fields(Options) if key.name in spec.model_fields_set}
    plain = FmuSlave(fmu, parameters, expose, Options(**given))
    changes: dict[str, Change] = {}
    for name, value, origin in settings:
        with suppress(ParameterError):  # it is a signal, or a mistake that resolving the events will report
            tunings = plain.variables.tunings(name, value)
            fixed = {scalar: pair for scalar, pair in tunings.items() if not plain.variables.is_tunable(scalar)}
            if fixed and (name not in changes or not changes[name].values):
                changes[name] = Change(name, {key: new for key, (old, new) in fixed.items() if new != old}, origin)
    restarts = bool(changes) and not why_not_restartable(fmu, spec.interface)
    plain = plain.with_parameters({}) if restarts else plain
    slave: HybridSlave = Restarting(plain, list(changes.values()), bool(_shipped_class(fmu))) if restarts else plain
    reason = why_alone(fmu, interfaces(fmu)[plain.interface].modelIdentifier)
    if not spec.isolate and ("isolate" in spec.model_fields_set or os.name != "posix"):
        if reason:
            log.warning(
                "%s: %s, so it may share state with other FMUs and with earlier runs, and give wrong results. %s",
                *(fmu.path.name, reason),
                "Remove `isolate: false`." if os.name == "posix" else "Under WSL it would get a process of its own.",
            )
        return slave
    if reason and restarts:
        change = next(iter(changes.values()))
        raise InputError(
            f"{change.origin}: {change.name} is fixed, so changing it takes a second instance in the same process. "
            f"The two could share state, because {reason}. If you know that they do not, add `isolate: false`."
        )
    if spec.isolate:
        return Isolated(slave, spec.timeout)
    return Isolated(slave) if reason or piles_up(fmu) else slave
