"""The command line's study, or its scenario files and folders, as a plan."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from pycosim.base.errors import Incomplete, InputError, listing, near_miss
from pycosim.base.log import log
from pycosim.base.shipped import locate
from pycosim.batches.draws import Settings
from pycosim.batches.plan import Part, Plan
from pycosim.config.document import Node, read_document
from pycosim.config.loading import load, load_quietly, requirements_of
from pycosim.config.overlay import assign, read_extending, setting
from pycosim.config.schema.flight import FlightSpec
from pycosim.config.schema.study import MAX_CASES, StudySpec
from pycosim.config.validation import validate
from pycosim.methods.oracles import describes_a_fleet

_SCENARIO_KEYS = {*FlightSpec.model_fields, "variants"} - StudySpec.model_fields.keys()


def read_plan(sources: Sequence[str], options: Sequence[str] = ()) -> Plan:
    """`sources` are one study, or scenario files and folders of them. `options` are the values of `--set`."""
    overrides = dict(map(setting, options))
    paths = [path for source in sources for path in _files(source)]
    studies = [path for path in paths if _kind(path) == "study"]
    if studies and len(paths) > 1:
        raise InputError(f"{studies[0]} is a study, and a batch runs one study alone, or any number of scenarios")
    if studies:
        return _study(sources[0], studies[0], overrides, list(options))
    paths = list({path.resolve(): path for path in paths}.values())
    stems = [path.stem for path in paths]
    parts = []
    for path in paths:
        scenario = load(path, overrides)
        label = path.stem if stems.count(path.stem) == 1 else path.as_posix()
        parts.append(Part(label, scenario, list(scenario.variants), scenario.requirements, scenario.node))
    return Plan(Path(sources[0]).absolute().stem if len(sources) == 1 else "scenarios", parts, list(options))


def _study(source: str, path: Path, overrides: Settings, options: list[str]) -> Plan:
    node = read_extending(path, "study")
    for key, value in overrides.items():
        if re.split(r"[.[]", key)[0] in _SCENARIO_KEYS:
            key = f"set.{key}"
        literal = re.fullmatch(r"(set|grid|random|tune\.vary)\.(.+)", key)  # in these sections a key may contain dots
        node = assign(node, literal[1], Node({literal[2]: value}, value.where)) if literal else assign(node, key, value)
    spec = validate(StudySpec, node)
    given = ((node.get("set") or Node({}, "")).value or {}) | _fleet_for_training(node, spec)
    if {"oracle", "scheduler", "oracle.kind", "scheduler.kind"} & {*spec.grid, *spec.random}:
        # Only the cases show which keys have an effect, so `Plan.check` gives the warnings.
        scenario = replace(load_quietly(spec.scenario, given), warnings=[])
    else:
        scenario = load(spec.scenario, given)
    try:
        variants = list(scenario.select(spec.only))
    except InputError as error:
        raise node.error(["only"], error) from error
    own = "require" in spec.model_fields_set
    requirements = requirements_of(node, scenario.variants) if own else scenario.requirements
    if own and not requirements and scenario.requirements:
        log.warning("%s: it is empty, and so drops the scenario's requirements", node.origin("require"))
    for name in sorted(requirements.keys() - variants) if own else ():
        log.warning("%s: it is skipped, since `only` leaves that variant out", node.origin("require", name))
    part = Part("", scenario, variants, requirements, node if own else scenario.node)
    plan = Plan(path.stem, [part], options, source, node, spec)
    if plan.cases > MAX_CASES:
        raise node.error(["samples"], f"the study has {plan.cases:,} cases; the limit is {MAX_CASES:,}")
    return plan


def _fleet_for_training(node: Node, spec: StudySpec) -> Settings:
    """What `train_on_fleet` stands for, as keys of the scenario."""
    switch, random = node.get("train_on_fleet"), node.get("random")
    if not (spec.train_on_fleet and switch and random):
        return {}
    draws = {key: draw for key, draw in random.value.items() if describes_a_fleet(key)}
    return {
        "oracle.training.fleet": Node(None, switch.where),  # drops a fleet that the scenario has
        "oracle.training.fleet.random": Node(draws, random.where),
        "oracle.training.fleet.vehicles": Node(spec.train_on_fleet, switch.where),
        "oracle.training.fleet.seed": Node(spec.seed, switch.where),
    }


def _files(source: str) -> list[Path]:
    """The file itself, or a folder's scenarios. Studies, airframes and fragments that others extend are left out."""
    folder = Path(source.replace("\\", "/"))
    if not folder.is_dir():
        try:
            return [locate(source, kind="study")]
        except InputError as error:
            try:
                return [locate(source, kind="scenario")]
            except InputError:
                raise error from None
    files = _yaml_in(folder)
    scenarios = [p for p in files if p.name[0] != "_" and _kind(p) == "scenario" and not _is_a_fragment(p, files)]
    if not scenarios:
        raise InputError(f"{folder}: there is no scenario in this folder")
    for path in sorted({*files} - {*scenarios}):
        why = "its name begins with _" if path.name[0] == "_" else "it is not a whole scenario"
        log.warning("%s is passed over, since %s", path, why)
    if deeper := [f"{path}/" for path in sorted(folder.iterdir()) if path.name[0] != "." and _has_scenarios(path)]:
        log.warning("subfolders are passed over: %s. Name them to fly their scenarios too.", listing(deeper))
    return scenarios


def _yaml_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.suffix.lower() in (".yaml", ".yml") and path.name[0] != ".")


def _has_scenarios(folder: Path) -> bool:
    try:
        return any(_kind(path) == "scenario" for path in _yaml_in(folder))
    except (InputError, OSError):  # it is a file, or holds other YAML files
        return False


def _kind(path: Path) -> str:
    try:
        keys = read_extending(path, "scenario").value.keys()
    except InputError as error:  # a bare name after `extends` may name a shipped file of another kind
        for kind in ("study", "airframe", "configuration"):
            try:
                read_extending(path, kind)
            except InputError:
                continue
            return kind
        raise error from None
    if keys & {"duration", "variants", "reference"} and "scenario" not in keys:
        return "scenario"
    return "study" if near_miss("scenario", keys) or keys & {"only", "set", "grid", "random", "samples"} else "other"


def _is_a_fragment(path: Path, neighbours: list[Path]) -> bool:
    """Whether it is incomplete, and one of the others extends it. Any other mistake in it is still an error."""
    parents = (read_document(other).get("extends") for other in neighbours if other.name[0] != "_")
    if not any(parent and path.parent / str(parent.value) == path for parent in parents):
        return False
    try:
        load(path)
    except Incomplete:
        return True
    return False
