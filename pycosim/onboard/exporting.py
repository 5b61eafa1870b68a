"""`export`: choosing a variant, refusing what cannot be exported, and keeping only files that pass their trial."""

import os
from collections.abc import Callable, Iterable
from contextlib import ExitStack

from pycosim.assembly.computer import require_closed
from pycosim.base.errors import InputError, SimulationError, listing
from pycosim.base.files import write_json
from pycosim.base.log import each_warning_once, log
from pycosim.base.output_folder import SUMMARY, OutputFolder, claim, given_or_temporary
from pycosim.base.progress import Progress, Stage, silent
from pycosim.config.loading import Scenario, load
from pycosim.config.variants import FlightVariant
from pycosim.onboard.c_values import Untranslatable
from pycosim.onboard.flight_file import remove_copies
from pycosim.onboard.reduction import Budget
from pycosim.onboard.results import FILES, ExportResults, Precision
from pycosim.onboard.trial import Trial
from pycosim.runs.checking import check_variant
from pycosim.runs.design import design
from pycosim.runs.simulating import FlightFailed


def export(
    scenario: Scenario | str | os.PathLike[str],
    *,
    only: Iterable[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    precision: Precision = "single",
    instructions: int | None = None,
    kib: int | None = None,
    progress: Callable[[str, str, float], object] | None = None,
) -> ExportResults:
    """Write one variant's flight computer to `out`, as C and as an FMU. Without `out`, only try it.

    `instructions` and `kib` are the budget of a step on a Cortex-M4F. What cannot be exported raises `InputError`, and
    a variant that does not fly raises `SimulationError`. An export that is beyond a limit leaves only summary.json.
    """
    report = progress or silent
    with ExitStack() as stack:
        path = stack.enter_context(given_or_temporary(out))
        folder = stack.enter_context(claim(path))
        scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
        name, budget = chosen_variant(scenario, only), budget_of(precision, instructions, kib)
        return export_variant(scenario, name, budget, folder, lambda stage, x: report(name, str(stage), x), stack)


def chosen_variant(scenario: Scenario, only: Iterable[str] | None) -> str:
    if len(names := list(scenario.select(only))) > 1:
        raise InputError(f"{scenario.path}: an export is of one variant. Choose with --only: {listing(names)}")
    return names[0]


def budget_of(precision: str, instructions: int | None, kib: int | None) -> Budget | None:
    """None stands for double precision."""
    given = {name: x for name, x in (("instructions", instructions), ("kib", kib)) if x is not None}
    if precision not in ("single", "double"):
        raise InputError(f"precision: expected single or double, found {precision!r}")
    for name, value in given.items():
        if precision == "double":
            raise InputError(f"{name}: double precision reduces nothing, and so takes no budget")
        if not isinstance(value, int) or not 0 < value < 2**31:
            raise InputError(f"{name}: expected a whole number from 1 to 2e9, found {value!r}")
    return Budget(**given) if precision == "single" else None


def export_variant(
    scenario: Scenario, name: str, budget: Budget | None, folder: OutputFolder, progress: Progress, teardown: ExitStack
) -> ExportResults:
    """Like `export`, in a folder that is claimed. The last FMUs stay loaded until `teardown` closes."""
    results = ExportResults(scenario, name, "single" if budget else "double", budget, warnings=list(scenario.warnings))
    folder.prepare([SUMMARY, *FILES], scenario.files)
    remove_copies(folder.path, scenario.files)
    with each_warning_once(results.warnings), ExitStack() as unless_accepted:
        unless_accepted.callback(folder.remove, FILES)
        unless_accepted.callback(remove_copies, folder.path, scenario.files)
        variant = _exportable(scenario, name)
        try:
            made = design(variant, progress, teardown)
        except FlightFailed as failed:
            raise SimulationError(f"{name} {failed.recording.trace.failure}") from None
        if made.choice.feasible is False:
            log.warning("%s: its scheduler found no gains that keep the tolerance, so its fallback is exported", name)
        if made.certificate and not made.certificate.holds:
            log.warning("%s: its gains are not certified", name)
        try:
            Trial(results, variant, made, progress, teardown).run(folder.path)
        except Untranslatable as error:
            raise variant.node.error(["oracle", "kind"], f"it cannot be exported: {error}") from error
        if not results.objections:
            unless_accepted.pop_all()
    write_json(folder.path / SUMMARY, results.summary)
    progress(Stage("failed" if results.objections else "ok", final=True), 1.0)
    return results


def _exportable(scenario: Scenario, name: str) -> FlightVariant:
    if not isinstance(variant := scenario.variants[name], FlightVariant):
        raise InputError(f"{scenario.path}: only a flight can be exported, and '{name}' has no `airframe`")
    spec, node = variant.spec, variant.node
    if spec.computer:
        raise node.error(["computer"], "it is exported already. Export the scenario that it was made from.")
    require_closed(variant)
    if spec.oracle.learns_in_flight:
        raise node.error(["oracle", "online"], "the online GP cannot be exported, since its work varies as it learns")
    if spec.monitor and spec.oracle.bounds_its_error:
        raise node.error(
            ["monitor" if node.get("monitor") else "certificate"],
            "the GP's monitor and its fallback gains cannot be exported. To go without them, set `monitor: false`.",
        )
    check_variant(name, variant, scenario.requirements.get(name, ()), scenario.node)
    return variant
