"""`pycosim run`."""

from contextlib import ExitStack
from pathlib import Path

from pycosim.cli import terminal
from pycosim.cli.terminal import Exit
from pycosim.scenario.loading import load
from pycosim.scenario.overlay import setting


def run_scenario(name: str, out: Path | None, only: list[str] | None, settings: list[str]) -> Exit:
    scenario = load(name, dict(map(setting, settings)))
    folder = out or Path("results") / scenario.path.stem

    from pycosim.report.figures import save_figures
    from pycosim.report.table import comparison, verdict
    from pycosim.study.running import running

    with ExitStack() as until_teardown:
        with terminal.progress_bars(scenario.select(only)) as progress:
            results = until_teardown.enter_context(running(scenario, only, folder, progress))
        terminal.out.print(comparison(results), crop=False, soft_wrap=False)
        for line in verdict(results):
            terminal.out.print(line)
        figures = ", ".join(path.name for path in save_figures(results, folder))
        terminal.out.print(
            f"Results are in {folder}: summary.json, a CSV file for each variant{figures and ', '}{figures}"
        )
    return Exit.DONE if results.passed else Exit.CHECK_FAILED if results.finished else Exit.SIMULATION_FAILED
