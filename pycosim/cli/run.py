"""`pycosim run`."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from pycosim.base.files import mtime_ns
from pycosim.cli import terminal
from pycosim.cli.progress import progress_bars
from pycosim.cli.terminal import Exit
from pycosim.config.loading import Scenario, load
from pycosim.config.overlay import setting
from pycosim.report import console, verdict
from pycosim.report.images import save_figures
from pycosim.report.run_page import save_run_page
from pycosim.runs.results import Results
from pycosim.runs.scenario import Designer, run_scenario


def run_file(name: str, out: Path | None, only: list[str] | None, settings: list[str], check_step: bool) -> Exit:
    return run_and_report(load(name, dict(map(setting, settings))), out, only, check_step=check_step)


def run_and_report(
    scenario: Scenario,
    out: Path | None,
    only: list[str] | None,
    designers: Mapping[str, Designer] = {},
    check_step: bool = False,
) -> Exit:
    folder = out or Path("results") / scenario.path.stem
    before = mtime_ns(folder / "summary.json")
    with ExitStack() as teardown:
        try:
            with progress_bars(scenario.select(only)) as progress:
                results = run_scenario(scenario, only, folder, progress, teardown, designers, check_step)
        except KeyboardInterrupt:
            if mtime_ns(folder / "summary.json") == before:
                terminal.err.print("Stopped. Nothing was written.")
            else:
                (folder / "report.html").unlink(missing_ok=True)  # this and the figures are an earlier run's
                save_figures(Results(scenario), folder)
                terminal.err.print(f"Stopped. The traces so far are in {folder}, and its summary.json lists them.")
            return Exit.INTERRUPTED
        save_run_page(results, folder / "report.html")  # before printing, which a closed pipe would end
        files = ["report.html", "summary.json", "a CSV file for each variant"]
        files += [path.name for path in save_figures(results, folder)]
        console.print_table(terminal.out, results.outcomes, verdict.comparison(results))
        lines = [*verdict.remarks(results), verdict.gentlest(results), *verdict.requirement_lines(results)]
        for line in filter(None, lines):
            terminal.out.print(console.styled(line))
        terminal.out.print(f"Results are in {folder}: {', '.join(files)}")
    return Exit.DONE if results.passed else Exit.CHECK_FAILED if results.finished else Exit.SIMULATION_FAILED
