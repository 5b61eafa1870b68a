"""`pycosim export`."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from pycosim.base.output_folder import SUMMARY, claim
from pycosim.cli import terminal
from pycosim.cli.progress import progress_bars
from pycosim.cli.terminal import Exit
from pycosim.config.loading import load
from pycosim.config.overlay import setting
from pycosim.onboard.exporting import budget_of, chosen_variant, export_variant
from pycosim.onboard.results import ExportResults


def export_file(
    source: str,
    out: Path,
    only: list[str] | None,
    settings: list[str],
    precision: str,
    instructions: int | None,
    kib: int | None,
) -> Exit:
    with ExitStack() as teardown:
        try:
            with claim(out) as folder:
                scenario = load(source, dict(map(setting, settings)))
                name, budget = chosen_variant(scenario, only), budget_of(precision, instructions, kib)
                with progress_bars(scenario.select([name])) as progress:
                    results = export_variant(scenario, name, budget, folder, partial(progress, name), teardown)
        except KeyboardInterrupt:
            terminal.err.print("Stopped. Nothing is exported.")
            return Exit.INTERRUPTED
        for line in _findings(results):
            terminal.out.print(line)
        terminal.out.print(f"Results are in {out}: {', '.join([*results.summary['files'], SUMMARY])}")
    return Exit.DONE if results.passed else Exit.CHECK_FAILED


def _findings(results: ExportResults) -> Iterator[str]:
    if flight := results.flight:
        yield (
            f"In {results.precision} precision the FMU's flight is within {flight['position_m']:.2g} m of the "
            f"simulation's, and its rotors' speeds are within {flight['speed_rad_s']:.2g} rad/s."
        )
    if gp := results.gp:
        if "mean_pivots" in gp:
            exact, mean, sigma = (sum(gp[f"{name}_pivots"]) for name in ("exact", "mean", "sigma"))
            yield f"Its GP has {mean} pivots for the mean, and uses {sigma} of them for σ. The exact GP has {exact}."
        for name, key in (("mean", "mean_error"), ("σ", "sigma_error")):
            yield f"Its {name} differs by up to {max(gp[key][:3]):.2g} N and {max(gp[key][3:]):.2g} N·m."
        error, changed = gp["gate_error"], gp["gate_changed"]
        yield f"Its gate differs by up to {error:.2g}, and decides otherwise in {changed:.2%} of the flight."
    if cost := results.cost:
        yield (
            f"On a Cortex-M4F the worst of {cost.steps:,} emulated steps takes {cost.instructions:,} instructions. "
            f"It needs {cost.flash_bytes / 1024:.1f} KiB of flash and {cost.ram_bytes / 1024:.1f} KiB of RAM."
        )
    elif results.not_measured:
        yield f"Its cost on a Cortex-M4F is not measured. For that, {results.not_measured}."
    for check in results.checks:
        yield f"{'Met' if check.passed else 'Not met'} with the FMU: {check.requirement}; {check.finding}."
    for objection in results.objections:
        yield f"The export is refused: {objection}."
    if results.objections and results.budget:
        larger = "a larger budget (--instructions, --kib), or " if results.gp or results.cost else ""
        yield f"Try {'fewer features, or ' if results.gp else ''}{larger}--precision double."
    if not results.objections:
        yield "This code has flown only in simulation."
