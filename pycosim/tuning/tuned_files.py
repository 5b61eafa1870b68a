"""The feasible designs as a scenario, and the study of that scenario on the same fleet."""

import re
import textwrap
from pathlib import Path
from typing import Any

from pycosim.base.files import write_text
from pycosim.base.kinds import Kinds
from pycosim.base.output_folder import MARK
from pycosim.config.document import yaml_text
from pycosim.config.variants import variant_of
from pycosim.methods.oracles import ORACLES
from pycosim.methods.schedulers import SCHEDULERS
from pycosim.tuning.relocating import relocated
from pycosim.tuning.results import TuneResults
from pycosim.tuning.variant_result import VariantResult

SCENARIO, STUDY = "tuned.yaml", "tuned-study.yaml"


def save_tuned(results: TuneResults, folder: Path) -> None:
    """With nothing feasible there is no file, so that nobody flies a design that has no promise."""
    if feasible := {name: result for name, result in results.variants.items() if result.feasible}:
        promises = [f"{name}: {results.promise(name)}" for name in feasible]
        about = f"{MARK} tune, from the study {results.study.plan.name}. The variant with the least effort is first."
        paths = "A relative path starts from this file's folder, so correct it if you move the file."
        _save(folder / SCENARIO, [about, *promises, paths], _scenario(results, feasible, folder))
        about = f"{MARK} tune. `pycosim batch` flies it on vehicles that tuning has not seen."
        _save(folder / STUDY, [about], _study(results, feasible, folder))


def _scenario(results: TuneResults, feasible: dict[str, VariantResult], folder: Path) -> dict[str, Any]:
    """It extends nothing, so a later change to the study's scenario does not change what was validated."""
    variants = {name: _variant(result, folder) for name, result in feasible.items()}
    tuned = {re.split(r"[.[]", key)[0] for result in feasible.values() for key in result.values}
    first, *others = variants.values()
    shared = {
        key: value
        for key, value in first.items()
        if key not in tuned and all(key in other and repr(other[key]) == repr(value) for other in others)
    }
    own = {name: {key: x for key, x in keys.items() if key not in shared} for name, keys in variants.items()}
    margins = results.study.spec.tune.margins
    required = {name: {"margins": margins.model_dump(exclude_none=True)} for name in feasible if margins}
    return shared | {"variants": own} | ({"require": required} if required else {})


def _variant(result: VariantResult, folder: Path) -> dict[str, Any]:
    keys = relocated(variant_of(result.variant.row(result.tuned.values, None).node).node, folder)
    registries: tuple[Kinds, ...] = (ORACLES, SCHEDULERS)
    for kinds in registries:  # other kinds' keys would now get a warning
        if (section := keys.get(kinds.section)) and (kind := kinds.chosen_by(section)):
            keys[kinds.section] = {key: value for key, value in section.items() if key in kind.model_fields}
    return dict(keys)


def _study(results: TuneResults, feasible: dict[str, VariantResult], folder: Path) -> dict[str, Any]:
    study = results.study
    written = relocated(study.node, folder)
    required = study.plan.parts[0].required_in.get("require")
    assert required is not None
    samples = max(len(result.flown) for result in feasible.values())
    keys = {"scenario": SCENARIO, "samples": samples}
    keys |= {key: written[key] for key in ("seed", "redesign", "timeout", "random") if key in written}
    keys |= {"set": {"seed": written["set"]["seed"]}} if "seed" in study.spec.set else {}
    return keys | {"require": {name: relocated(required.value[name], folder) for name in feasible}}


def _save(path: Path, comments: list[str], content: dict[str, Any]) -> None:
    lines = (f"# {line}\n" for comment in comments for line in textwrap.wrap(comment, 118))
    write_text(path, "".join(lines) + yaml_text(content, 118))
