"""flight.yaml: a variant, with the exported FMU in place of its flight computer."""

import shutil
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pycosim.base.errors import InputError
from pycosim.base.log import log
from pycosim.base.output_folder import MARK
from pycosim.base.shipped import locate
from pycosim.batches.bundles import Bundle, Packer, folder_of
from pycosim.config.document import Node, yaml_text
from pycosim.config.loading import Scenario
from pycosim.config.overlay import assign, without
from pycosim.cosim import System
from pycosim.methods.metrics import METRICS
from pycosim.methods.oracles import NOT_IN_TRAINING

COPIES = "files"  # the folder with copies of the user's files, each in a folder that is named by its content


def flight_file(scenario: Scenario, name: str, system: System, settings: Mapping[str, Any], fmu: Path) -> str:
    """The text, for the folder of the `fmu`. The user's files are copied there, so that the folder can be moved."""
    node, hidden = scenario.variants[name].node, _hidden_signals(system)
    keys = _with_copied_files(without(node, *NOT_IN_TRAINING, "controller", "description"), fmu.parent / COPIES)
    if record := scenario.variants[name].spec.record:
        keys["record"] = [signal for signal in record if signal.partition("[")[0] not in hidden] or ["state.p"]
    controller = {key: value for key, value in settings["controller"].items() if value is not None}
    keys |= {"computer": fmu.name, "controller": controller, "variants": {name: {}}}
    if required := _requirements(scenario, name, hidden):
        keys["require"] = {name: required}
    text = yaml_text(_plain(keys), 120)
    return f"# {MARK}. The keys under `controller` only say what {fmu.name} has built in.\n{text}"


def remove_copies(out: Path, inputs: Iterable[Path]) -> None:
    """Remove an earlier export's copies. One stays if it was edited, and all stay if one is among the `inputs`."""
    copies = (out / COPIES).resolve()
    if any(path.resolve().is_relative_to(copies) for path in inputs):
        return
    with suppress(OSError):
        for folder in list(copies.glob("[0-9a-f]" * 32)):
            if Bundle.of(folder).key == folder.name:
                shutil.rmtree(folder)
                with suppress(OSError):
                    copies.rmdir()  # if that was the last


def _with_copied_files(node: Node, copies: Path) -> dict[str, Any]:
    """A shipped airframe keeps its name."""
    airframe = str(node.value["airframe"].value)
    is_shipped = locate(airframe, kind="airframe") != locate(airframe)
    packed = Packer(portable=True).pack(without(node, "airframe") if is_shipped else node)
    for key in packed.bundles:
        try:
            shutil.copytree(folder_of(key), copies / key, dirs_exist_ok=True)
        except OSError as error:
            raise InputError(f"{copies}: the flight's files cannot be copied there: {error}") from error
    keys = node.plain() | packed.node.plain()
    return {key: _plain(value, packed.bundles) for key, value in keys.items()}


def _plain(value: Any, bundles: Collection[str] = ()) -> Any:
    """Built-in types only, and paths into the `bundles` as seen from flight.yaml."""
    if isinstance(value, dict):
        return {str(key): _plain(child, bundles) for key, child in value.items()}
    if isinstance(value, list):
        return [_plain(child, bundles) for child in value]
    if isinstance(value, str):
        return f"{COPIES}/{value}" if value.partition("/")[0] in bundles else str(value)
    return value


def _hidden_signals(system: System) -> set[str]:
    """The simulation's signals that lie within the FMU."""
    ports = {name: system.slaves[name].inputs for name in ("oracle", "controller") if name in system.slaves}
    if labels := system.slaves.get("labels"):
        ports["labels"] = (*labels.inputs, *labels.outputs)
    return {f"{slave}.{port.name}" for slave, its in ports.items() for port in its}


def _requirements(scenario: Scenario, name: str, hidden: Collection[str]) -> dict[str, Any]:
    """Without those that need a view into the FMU."""
    node = scenario.node
    for key, value in scenario.overrides:
        node = assign(node, key, value) if key.partition(".")[0] == "require" else node
    if not ((section := node.get("require", name)) and section.value):
        return {}
    kept: dict[str, Any] = section.plain()
    metrics = ["certificate", *(metric.name for metric in METRICS.values() if metric.quantity == "clipped")]
    signals = [signal for signal in kept.get("signals") or () if signal.partition("[")[0] in hidden]
    for *within, key in (*((key,) for key in metrics if key in kept), *(("signals", x) for x in signals)):
        del (kept["signals"] if within else kept)[key]
        where = section.origin(*within, key)
        log.warning("%s: exported code cannot be judged by it, so flight.yaml leaves it out", where)
    return kept
