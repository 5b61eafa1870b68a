"""Exporting a variant: design it, generate the C and the FMU, fly that, and compare."""

import os
import tempfile
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Literal

from pycosim.assembly.computer import described, require_closed, settings
from pycosim.assembly.flight import build_flight
from pycosim.base.errors import InputError, SimulationError, listing
from pycosim.base.files import atomic, write_json, write_text
from pycosim.base.log import each_warning_once, log, without_warnings
from pycosim.base.output_folder import SUMMARY, OutputFolder, claim
from pycosim.base.progress import Progress, Stage, silent
from pycosim.base.versions import versions
from pycosim.config.loading import Scenario, load, load_quietly
from pycosim.config.schema.requirements import Requirement
from pycosim.config.variants import FlightVariant
from pycosim.cosim import Trace
from pycosim.cosim.compiled import CompiledSlave
from pycosim.learning.oracle import Oracle
from pycosim.onboard import comparison, target
from pycosim.onboard.c_values import Untranslatable
from pycosim.onboard.flight_file import flight_file, remove_copies
from pycosim.onboard.fmu import build_fmu
from pycosim.onboard.interface import Notes
from pycosim.onboard.reduction import Budget, Reduced, reduce
from pycosim.onboard.sources import HEADER, SOURCE, Sources, generate
from pycosim.runs.checking import check_variant
from pycosim.runs.design import Design, design
from pycosim.runs.judge import Check
from pycosim.runs.results import FORMAT
from pycosim.runs.scenario import run_variant
from pycosim.runs.simulating import FlightFailed, trace_of

Precision = Literal["single", "double"]
FMU, FLIGHT = "controller.fmu", "flight.yaml"
FILES = (HEADER, SOURCE, FMU, FLIGHT)


@dataclass
class ExportResults:
    """What `export` returns. `summary` and `passed` are public."""

    scenario: Scenario
    variant: str
    precision: Precision
    budget: Budget | None  # None in double precision, which reduces nothing
    settings: dict[str, Any] = field(default_factory=dict)
    flight: dict[str, Any] | None = None  # how it differs from the simulation's; None if it did not finish
    gp: dict[str, Any] | None = None
    cost: target.Cost | None = None
    not_measured: str | None = None  # what the user can do to have the cost measured
    objections: list[str] = field(default_factory=list)  # the reasons why the export is refused
    checks: list[Check] = field(default_factory=list)  # the variant's requirements, on the FMU's flight
    warnings: list[str] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        """Whether the files were written, and the FMU's flight meets the variant's requirements."""
        return not self.objections and all(check.passed for check in self.checks)

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        return {
            "format": FORMAT,
            "scenario": str(self.scenario.path),
            "variant": self.variant,
            "passed": self.passed,
            "refused": self.objections,
            "files": [] if self.objections else list(FILES),
            "precision": self.precision,
            **self.settings,
            "budget": self.budget and self.budget._asdict(),
            "difference": self.flight,
            "gp": self.gp,
            "target": self.cost and {"cpu": "cortex-m4f", "flags": " ".join(target.FLAGS)} | asdict(self.cost),
            "requirements": [{"variant": self.variant} | check.summary() for check in self.checks],
            "warnings": self.warnings,
            "versions": versions(),
        }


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
        path = Path(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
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
            _Trial(results, variant, made, progress, teardown).run(folder.path)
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


class _Trial:
    """Flies the simulation once. Then it writes the files, flies the FMU and measures it, and fills in the results."""

    def __init__(
        self, results: ExportResults, variant: FlightVariant, made: Design, progress: Progress, teardown: ExitStack
    ) -> None:
        self.results, self.variant, self.made, self.progress, self.teardown = results, variant, made, progress, teardown
        self.scales = made.choice.scales(variant.spec.controller.scales)
        self.flight = build_flight(variant, self.scales, made.trained)
        oracle = self.flight.system.slaves.get("oracle")
        if oracle and not isinstance(oracle, CompiledSlave):
            raise Untranslatable(f"the slave of '{variant.spec.oracle.kind}' is not made of kernels")
        self.gp = oracle if isinstance(oracle, Oracle) else None
        self.simulated = self._flown(variant, "flying")
        if self.simulated.failure:
            raise SimulationError(f"{results.variant} {self.simulated.failure}. It is not exported.")
        results.settings = settings(variant, self.flight.controller, self.scales)

    def run(self, out: Path) -> None:
        results, budget = self.results, self.results.budget
        twin, requirements = self._attempt(out, self._reduced(budget))
        if budget and self.gp and results.cost and (less := budget.less_the_excess(*results.cost.needs)) != budget:
            smaller = None  # the estimate of what all but the GP takes was too low
            with suppress(InputError):  # it is raised if even the smallest GP would not fit
                smaller = self._reduced(less)
            if smaller:
                twin, requirements = self._attempt(out, smaller)
        if budget and results.cost and budget.less_the_excess(*results.cost.needs) != budget:
            instructions, kib = results.cost.needs
            results.objections.append(
                f"it takes {instructions:,} instructions and {kib:.1f} KiB, "
                f"and the budget is {budget.instructions:,} and {budget.kib}"
            )
        if requirements and not results.objections:
            with without_warnings():
                results.checks = run_variant(twin, requirements, self.progress, self.teardown).checks

    def _reduced(self, budget: Budget | None) -> Reduced | None:
        if not (budget and self.gp):
            return None
        self.progress(Stage("reducing the GP"), 0.0)
        return reduce(self.gp, budget)

    def _attempt(self, out: Path, reduced: Reduced | None) -> tuple[FlightVariant, Sequence[Requirement]]:
        """Gives the variant of flight.yaml, and its requirements."""
        results = self.results
        results.flight = results.gp = results.cost = None
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            sources, library = self._write(out, Path(scratch), reduced)
            written = load_quietly(out / FLIGHT, None)
            twin = written.variants[results.variant]
            assert isinstance(twin, FlightVariant)
            try:
                exported = self._flown(twin, "flying the FMU")
            except InputError as error:
                raise InputError(f"{error}{self._hint()}") from error
            self._compare(exported, reduced)
            if not results.objections:
                too_slow = self.gp and not reduced  # a whole GP in emulated doubles takes minutes to count
                results.not_measured = "use single precision" if too_slow else target.why_not_measurable()
                if not results.not_measured:
                    self.progress(Stage("emulating"), 0.0)
                    results.cost = target.measure(sources, library, comparison.inputs_of(exported))
        return twin, written.requirements.get(results.variant, ())

    def _write(self, out: Path, scratch: Path, reduced: Reduced | None) -> tuple[Sources, Path]:
        """Gives the sources, and their library for this computer."""
        self.progress(Stage("compiling"), 0.0)
        results, system = self.results, self.flight.system
        title = f"{results.scenario.path.name}, variant {results.variant}"
        notes = Notes.of(title, self.variant.plant, self.flight.known)
        sources = generate(system, self.scales, notes, results.precision == "single", reduced)
        ports = {part: described(getattr(system.slaves.get(part), "outputs", ())) for part in ("oracle", "allocator")}
        with atomic(out / FMU) as path:
            library = build_fmu(sources, results.settings | ports, scratch, path)
        flight = flight_file(results.scenario, results.variant, system, results.settings, out / FMU)
        for file, text in (sources.files | {FLIGHT: flight}).items():
            write_text(out / file, text)
        return sources, library

    def _compare(self, exported: Trace, reduced: Reduced | None) -> None:
        results = self.results
        if exported.failure:
            results.objections.append(f"its flight {exported.failure}{self._hint()}")
            return
        results.flight = comparison.flight_difference(self.simulated, exported, self.variant.spec.tolerance)
        results.gp = self.gp and comparison.gp_difference(self.gp, reduced, self.simulated, exported)
        results.objections += comparison.objections(results.flight, results.gp)

    def _hint(self) -> str:
        """Why a flight may fail only from the export's folder."""
        slaves = (*self.variant.spec.slaves.values(), *self.variant.plant.spec.slaves.values())
        hint = ". A Python slave is copied beside flight.yaml, so list the data that it reads under its `files`"
        return hint if any(slave.python for slave in slaves) else ""

    def _flown(self, variant: FlightVariant, stage: str) -> Trace:
        system = comparison.recorded(build_flight(variant, self.scales, self.made.trained).system)
        return trace_of(system, partial(self.progress, Stage(stage)), self.teardown)
