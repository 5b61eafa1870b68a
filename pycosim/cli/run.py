"""`pycosim run`."""

import importlib
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from pycosim.base.kernels import compiling_ahead
from pycosim.base.output_folder import SUMMARY, claim, is_ours
from pycosim.cli import terminal
from pycosim.cli.progress import progress_bars
from pycosim.cli.terminal import Exit
from pycosim.config.loading import Scenario, load
from pycosim.config.overlay import setting
from pycosim.report import console, verdict
from pycosim.report.run_page import save_run_page
from pycosim.runs.scenario import Designer, run_scenario

FIGURES = ("error.png", "rates.png", "gate.png", "signals.png")


def run_file(name: str, out: Path, only: list[str] | None, settings: list[str], check_step: bool) -> Exit:
    return run_and_report(lambda: (load(name, dict(map(setting, settings))), {}), out, only, check_step)


def run_and_report(
    read: Callable[[], tuple[Scenario, Mapping[str, Designer]]],
    out: Path,
    only: list[str] | None,
    check_step: bool = False,
) -> Exit:
    """`read` gives the scenario and its designers. It is called once the folder is claimed."""
    with ExitStack() as teardown, ThreadPoolExecutor(1) as meanwhile:
        try:
            with claim(out) as folder, compiling_ahead("pycosim.runs.compile_ahead"):
                scenario, designers = read()
                images = meanwhile.submit(importlib.import_module, "pycosim.report.images")  # flights release the GIL
                with progress_bars(scenario.select(only)) as progress:
                    results = run_scenario(
                        scenario, only, folder, progress, teardown, designers, check_step, ["report.html", *FIGURES]
                    )
                save_run_page(results, out / "report.html")
                figures = images.result().save_figures(results, out)
        except KeyboardInterrupt:
            kept = f"The traces so far are in {out}, and its summary.json lists them."
            terminal.err.print(f"Stopped. {kept if is_ours(out / SUMMARY) else 'There is no result.'}")
            return Exit.INTERRUPTED
        files = ["report.html", SUMMARY, "a CSV file for each variant", *(path.name for path in figures)]
        console.print_table(terminal.out, results.outcomes, verdict.comparison(results))
        lines = [*verdict.remarks(results), verdict.gentlest(results), *verdict.requirement_lines(results)]
        for line in filter(None, lines):
            terminal.out.print(console.styled(line))
        terminal.out.print(f"Results are in {out}: {', '.join(files)}")
    return Exit.of(results.passed, results.finished)
