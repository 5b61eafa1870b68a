"""flight.yaml: a variant, with the exported FMU in place of its flight computer."""

import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from pycosim.assembly.python_slaves import module_file
from pycosim.base.keys import files_in
from pycosim.base.log import log
from pycosim.base.output_folder import MARK
from pycosim.base.shipped import locate
from pycosim.config.document import Node, Text
from pycosim.config.loading import Scenario
from pycosim.config.overlay import assign, without
from pycosim.config.variants import FlightVariant
from pycosim.methods.metrics import METRICS
from pycosim.methods.oracles import NOT_IN_TRAINING


def flight_file(scenario: Scenario, name: str, settings: Mapping[str, Any], fmu: Path) -> str:
    """The text, for the folder of the `fmu`. It keeps the variant's name and its requirements."""
    variant, folder = scenario.variants[name], fmu.parent.resolve()
    assert isinstance(variant, FlightVariant)
    files = set(files_in(variant.spec))

    def plain(node: Node, key: str = "") -> Any:
        """With each path made to start from the new folder."""
        value = node.value
        if isinstance(value, dict):
            return {str(key): plain(child, key) for key, child in value.items()}
        if isinstance(value, list):
            return [plain(child) for child in value]
        if not isinstance(value, str):
            return value
        origin, (module, _, cls) = value.folder if isinstance(value, Text) else Path(), value.rpartition(":")
        if key == "python" and (path := module_file(module, origin)).is_file():
            return f"{_relative(path, folder)}:{cls}"
        is_path = value.isprintable() and (path := locate(value, origin)).resolve() in files
        return _relative(path, folder) if is_path else str(value)

    controller = {key: value for key, value in settings["controller"].items() if value is not None}
    keys = plain(without(variant.node, *NOT_IN_TRAINING, "controller", "description"))
    keys |= {"computer": fmu.name, "controller": controller, "variants": {name: {}}}
    if required := _requirements(scenario, name):
        keys["require"] = {name: plain(required)}
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.default_flow_style, yaml.width, yaml.sort_base_mapping_type_on_output = None, 120, False  # type: ignore
    yaml.dump(keys, text)
    return f"# {MARK}. The keys under `controller` only say what {fmu.name} has built in.\n{text.getvalue()}"


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder)).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


def _requirements(scenario: Scenario, name: str) -> Node | None:
    """Without those that need a view into the oracle."""
    node = scenario.node
    for key, value in scenario.overrides:
        node = assign(node, key, value) if key.partition(".")[0] == "require" else node
    if not ((section := node.get("require", name)) and section.value):
        return None
    hidden = ["certificate", *(metric.name for metric in METRICS.values() if metric.quantity == "clipped")]
    for key in section.value.keys() & hidden:
        log.warning("%s: exported code cannot be judged by it, so flight.yaml leaves it out", section.origin(key))
    return kept if (kept := without(section, *hidden)).value else None
