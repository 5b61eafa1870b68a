"""`pycosim margins`."""

from contextlib import ExitStack
from pathlib import Path

from pycosim.base.output_folder import SUMMARY, claim
from pycosim.cli import terminal
from pycosim.cli.progress import progress_bars
from pycosim.cli.terminal import Exit
from pycosim.config.loading import load
from pycosim.config.overlay import setting
from pycosim.report import console, margin_verdict
from pycosim.report.margin_plots import IMAGES, save_margin_images, save_margin_page
from pycosim.runs.margin_results import measure_scenario


def measure_margins(name: str, out: Path, only: list[str] | None, settings: list[str]) -> Exit:
    with ExitStack() as teardown:
        try:
            with claim(out) as folder:
                scenario = load(name, dict(map(setting, settings)))
                with progress_bars(scenario.select(only)) as progress:
                    results = measure_scenario(scenario, only, folder, progress, teardown, ["report.html", *IMAGES])
                save_margin_page(results, out / "report.html")
                files = ["report.html", SUMMARY, *save_margin_images(results, out)]
        except KeyboardInterrupt:
            terminal.err.print("Stopped. There is no result.")
            return Exit.INTERRUPTED
        if rows := margin_verdict.rows(results):
            console.print_table(terminal.out, margin_verdict.COLUMNS.values(), rows)
        for line in (*margin_verdict.remarks(results), margin_verdict.headline(results)):
            terminal.out.print(console.styled(line))
        terminal.out.print(f"Results are in {out}: {', '.join(files)}")
    return Exit.of(results.passed, results.finished)
