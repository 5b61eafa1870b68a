"""`pycosim margins`."""

from contextlib import ExitStack
from pathlib import Path

from pycosim.cli import terminal
from pycosim.cli.progress import progress_bars
from pycosim.cli.terminal import Exit
from pycosim.config.loading import load
from pycosim.config.overlay import setting
from pycosim.report import console, margin_verdict
from pycosim.report.margin_plots import IMAGES, save_margin_images, save_margin_page
from pycosim.runs.margin_results import measure_scenario


def measure_margins(name: str, out: Path | None, only: list[str] | None, settings: list[str]) -> Exit:
    folder = out or Path("results") / f"{Path(name).stem}-margins"
    for earlier in ("summary.json", "report.html", *IMAGES) if folder.is_dir() else ():
        (folder / earlier).unlink(missing_ok=True)
    scenario = load(name, dict(map(setting, settings)))
    with ExitStack() as teardown:
        try:
            with progress_bars(scenario.select(only)) as progress:
                results = measure_scenario(scenario, only, folder, progress, teardown)
        except KeyboardInterrupt:
            terminal.err.print("Stopped. Nothing was written.")
            return Exit.INTERRUPTED
        save_margin_page(results, folder / "report.html")  # before printing, which a closed pipe would end
        files = ["report.html", "summary.json", *save_margin_images(results, folder)]
        if rows := margin_verdict.rows(results):
            console.print_table(terminal.out, margin_verdict.COLUMNS.values(), rows)
        for line in (*margin_verdict.remarks(results), margin_verdict.headline(results)):
            terminal.out.print(console.styled(line))
        terminal.out.print(f"Results are in {folder}: {', '.join(files)}")
    return Exit.DONE if results.passed else Exit.CHECK_FAILED if results.finished else Exit.SIMULATION_FAILED
