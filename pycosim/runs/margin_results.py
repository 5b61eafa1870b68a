"""The margins of each of a scenario's variants: design, hover, and judge the requirements on margins."""

import os
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pycosim.base.errors import InputError
from pycosim.base.exits import no_silent_exit
from pycosim.base.files import write_json
from pycosim.base.log import each_warning_once, log
from pycosim.base.output_folder import SUMMARY, OutputFolder, claim
from pycosim.base.progress import Progress, Stage, silent
from pycosim.base.versions import versions
from pycosim.config.loading import Scenario, load
from pycosim.config.variants import FlightVariant
from pycosim.flight.gains import Scales
from pycosim.runs.checking import check_wiring
from pycosim.runs.design import design
from pycosim.runs.hovering import Margins, margins_of
from pycosim.runs.judge import Check
from pycosim.runs.results import FORMAT
from pycosim.runs.simulating import FlightFailed

if TYPE_CHECKING:
    import pandas as pd


@dataclass
class MarginResults:
    """What `margins` returns. `table`, `summary` and `passed` are public."""

    scenario: Scenario
    variants: dict[str, Margins] = field(default_factory=dict)
    scales: dict[str, Scales] = field(default_factory=dict)  # of each variant whose design was made
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def table(self) -> "pd.DataFrame":
        """A row for each variant and loop. A margin that is unbounded is infinite."""
        import pandas as pd

        found = {
            (name, loop): {"stable": margins.stable} | asdict(figures)
            for name, margins in self.variants.items()
            for loop, figures in margins.loops.items()
        }
        return pd.DataFrame(list(found.values()), pd.MultiIndex.from_tuples(list(found), names=["variant", "loop"]))

    @property
    def checks(self) -> list[tuple[str, Check]]:
        """Each with the name of its variant. Other requirements need a flight, and are left to `run`."""
        return [
            (name, Check.of(requirement, margins.measured))
            for name, margins in self.variants.items()
            for requirement in self.scenario.requirements.get(name, ())
            if requirement.kind == "margin"
        ]

    @property
    def finished(self) -> bool:
        return not any(margins.failure for margins in self.variants.values())

    @property
    def passed(self) -> bool:
        """Whether every variant is stable, and has the margins that are required of it."""
        return all(margins.stable for margins in self.variants.values()) and all(c.passed for _, c in self.checks)

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        gains = {name: {"trans_scale": trans, "rot_scale": rot} for name, (trans, rot) in self.scales.items()}
        return {
            "format": FORMAT,
            "scenario": str(self.scenario.path),
            "passed": self.passed,
            "variants": {name: margins.summary() | gains.get(name, {}) for name, margins in self.variants.items()},
            "requirements": [{"variant": name} | check.summary() for name, check in self.checks],
            "warnings": self.warnings,
            "versions": versions(),
        }


def margins(
    scenario: Scenario | str | os.PathLike[str],
    *,
    only: Iterable[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[str, str, float], object] | None = None,
) -> MarginResults:
    """Measure the margins of a scenario's variants, or of `only` some. With `out`, also write summary.json there.

    Bad input raises `InputError`. A variant that is unstable, or whose simulation fails, raises nothing.
    """
    report = progress or silent
    with no_silent_exit() if out is None else claim(Path(out)) as folder, ExitStack() as teardown:
        scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
        return measure_scenario(scenario, only, folder, lambda name, stage, x: report(name, str(stage), x), teardown)


def measure_scenario(
    scenario: Scenario,
    only: Iterable[str] | None,
    folder: OutputFolder | None,
    progress: Callable[[str, Stage, float], object],
    teardown: ExitStack,
    reports: Iterable[str] = (),
) -> MarginResults:
    """Like `margins`, but the last FMUs stay loaded until `teardown` closes. The caller adds the files `reports`."""
    flights, results = dict[str, FlightVariant](), MarginResults(scenario, warnings=list(scenario.warnings))
    with each_warning_once(results.warnings):
        for name, variant in scenario.select(only).items():
            if not isinstance(variant, FlightVariant):
                raise InputError(f"{scenario.path}: only a flight has margins, and '{name}' has no `airframe`")
            check_wiring(variant)
            flights[name] = variant
        if folder:
            folder.prepare([SUMMARY, *reports], scenario.files)
        for name, variant in flights.items():
            found = results.variants[name] = _measure(name, variant, results, partial(progress, name), teardown)
            progress(name, Stage("failed" if found.failure else "ok", final=True), 1.0)
    if folder:
        write_json(folder.path / SUMMARY, results.summary)
    return results


def _measure(
    name: str, variant: FlightVariant, results: MarginResults, progress: Progress, teardown: ExitStack
) -> Margins:
    try:
        made = design(variant, progress, teardown)
    except FlightFailed as failed:
        return Margins(None, failure=failed.recording.trace.failure)
    results.scales[name] = made.choice.scales(variant.spec.controller.scales)
    if made.choice.feasible is False or (made.certificate and not made.certificate.holds):
        log.warning("%s: its scheduler found no gains, so these are the margins of its fallback gains", name)
    return margins_of(variant, made, progress, teardown)
