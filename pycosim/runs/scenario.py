"""Running a scenario: design, fly and judge for each of its variants."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

from pycosim.base.errors import InputError
from pycosim.base.exits import no_silent_exit
from pycosim.base.files import write_json
from pycosim.base.log import each_warning_once, log, without_warnings
from pycosim.base.output_folder import SUMMARY, OutputFolder, claim
from pycosim.base.progress import Progress, Stage, silent
from pycosim.config.loading import Scenario, load
from pycosim.config.schema.requirements import Requirement
from pycosim.config.variants import FlightVariant, Variant
from pycosim.runs.checking import check_variant, warn_before_flying
from pycosim.runs.csv_files import save_trace
from pycosim.runs.design import Design, design
from pycosim.runs.fly import fly
from pycosim.runs.hovering import Margins, margins_of
from pycosim.runs.judge import Outcome, judge
from pycosim.runs.recording import Recording
from pycosim.runs.results import Results
from pycosim.runs.simulating import FlightFailed, RunInterrupted
from pycosim.runs.step_check import StepCheck, compare

CHECKING_STEP = Stage("checking the step")

#: The function `design`, or a replacement with the same arguments.
Designer = Callable[[Variant, Progress, ExitStack], Design]


def run_variant(
    variant: Variant,
    requirements: Sequence[Requirement],
    progress: Progress,
    teardown: ExitStack,
    design: Designer = design,
    check_step: bool = False,
) -> Outcome:
    try:
        recording = fly(variant, designed := design(variant, progress, teardown), progress, teardown)
    except FlightFailed as failed:
        return judge(failed.recording, requirements)
    margins = _required_margins(recording, designed, requirements, progress, teardown)
    outcome = judge(recording, requirements, margins)
    if not check_step or outcome.status != "ok":
        return outcome
    try:
        with without_warnings():
            half = fly(variant, designed, lambda _, share: progress(CHECKING_STEP, share), teardown, half_step=True)
            checks = zip(outcome.checks, judge(half, requirements, margins).checks, strict=True)
    except RunInterrupted:
        raise RunInterrupted(recording) from None
    except (InputError, FlightFailed) as error:  # twice the steps may be beyond a limit
        return replace(outcome, step_check=StepCheck(f"it cannot run at half the step: {error}"))
    undecided = [str(a.requirement) for a, b in checks if a.passed != b.passed]
    return replace(outcome, step_check=compare(recording, half, undecided))


def _required_margins(
    recording: Recording, designed: Design, requirements: Sequence[Requirement], progress: Progress, teardown: ExitStack
) -> Margins | None:
    variant, required = recording.variant, any(each.kind == "margin" for each in requirements)
    if not (required and recording.status == "ok" and isinstance(variant, FlightVariant)):
        return None
    try:
        margins = margins_of(variant, designed, progress, teardown)
    except KeyboardInterrupt:
        raise RunInterrupted(recording) from None
    if margins.failure:
        log.warning("the margins cannot be measured: the hover %s", margins.failure)
    return margins


def run(
    scenario: Scenario | str | os.PathLike[str],
    *,
    only: Iterable[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[str, str, float], object] | None = None,
    check_step: bool = False,
) -> Results:
    """Run a scenario's variants, or `only` some of them. With `out`, also write their traces and summary.json there.

    Bad input raises `InputError`. A variant that fails or diverges raises nothing: it has that status, its trace so
    far is kept, and the other variants still run. With `check_step`, each runs again at half the communication step.
    """
    report = progress or silent
    with no_silent_exit() if out is None else claim(Path(out)) as folder, ExitStack() as teardown:
        scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
        results = run_scenario(
            scenario, only, folder, lambda name, stage, share: report(name, str(stage), share), teardown, {}, check_step
        )
        with each_warning_once(results.warnings):
            teardown.close()
    return results


def run_scenario(
    scenario: Scenario,
    only: Iterable[str] | None,
    folder: OutputFolder | None,
    progress: Callable[[str, Stage, float], object],
    teardown: ExitStack,
    designers: Mapping[str, Designer] = {},
    check_step: bool = False,
    reports: Iterable[str] = (),
) -> Results:
    """Like `run`, but the last FMUs stay loaded until `teardown` closes.

    `designers` are by the variant's name. `reports` are the files that the caller will add to the folder.
    """
    variants = scenario.select(only)
    results = Results(scenario, warnings=list(scenario.warnings), planned=list(variants))

    def keep(name: str, outcome: Outcome) -> None:
        results.outcomes[name] = outcome
        if folder:
            save_trace(outcome.recording, folder.path / f"{name}.csv")
            write_json(folder.path / SUMMARY, results.summary)

    with each_warning_once(results.warnings):
        for name, variant in variants.items():
            check_variant(name, variant, scenario.requirements.get(name, ()), scenario.node)
            warn_before_flying(variant)
        if folder:
            folder.prepare([SUMMARY, *reports, *(f"{name}.csv" for name in variants)], scenario.files)
        for name, variant in variants.items():
            requirements, designer = scenario.requirements.get(name, ()), designers.get(name, design)
            try:
                keep(name, run_variant(variant, requirements, partial(progress, name), teardown, designer, check_step))
            except RunInterrupted as stop:
                keep(name, judge(stop.recording, requirements))
                raise
            progress(name, Stage(results.outcomes[name].status, final=True), 1.0)
    return results
