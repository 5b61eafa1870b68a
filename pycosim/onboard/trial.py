"""Writing an export's files and trying them: against the simulation's flight, the budget and the requirements."""

import tempfile
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

from pycosim.assembly.computer import described, settings
from pycosim.assembly.flight import build_flight
from pycosim.base.errors import InputError, SimulationError
from pycosim.base.files import atomic, write_text
from pycosim.base.log import without_warnings
from pycosim.base.progress import Progress, Stage
from pycosim.config.loading import load_quietly
from pycosim.config.schema.requirements import Requirement
from pycosim.config.variants import FlightVariant
from pycosim.cosim import Trace
from pycosim.cosim.compiled import CompiledSlave
from pycosim.learning.oracle import Oracle
from pycosim.onboard import comparison, target
from pycosim.onboard.c_values import Untranslatable
from pycosim.onboard.flight_file import flight_file
from pycosim.onboard.fmu import build_fmu
from pycosim.onboard.interface import Notes
from pycosim.onboard.reduction import Budget, Reduced, reduce
from pycosim.onboard.results import FLIGHT, FMU, ExportResults
from pycosim.onboard.sources import Sources, generate
from pycosim.runs.design import Design
from pycosim.runs.scenario import run_variant
from pycosim.runs.simulating import trace_of


class Trial:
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
        results.gp = comparison.gp_difference(self.gp, reduced, self.simulated, exported) if self.gp else None
        results.objections += comparison.objections(results.flight, results.gp)

    def _hint(self) -> str:
        """Why a flight may fail only from the export's folder."""
        slaves = (*self.variant.spec.slaves.values(), *self.variant.plant.spec.slaves.values())
        hint = ". A Python slave is copied beside flight.yaml, so list the data that it reads under its `files`"
        return hint if any(slave.python for slave in slaves) else ""

    def _flown(self, variant: FlightVariant, stage: str) -> Trace:
        system = comparison.recorded(build_flight(variant, self.scales, self.made.trained).system)
        return trace_of(system, partial(self.progress, Stage(stage)), self.teardown)
