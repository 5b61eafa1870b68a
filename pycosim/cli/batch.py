"""`pycosim batch` and `pycosim replay`."""

from pathlib import Path

from rich.text import Text

from pycosim.batches.reading import read_plan
from pycosim.batches.replay import case_as_scenario
from pycosim.batches.results import BatchResults
from pycosim.cli import terminal
from pycosim.cli.progress import counter
from pycosim.cli.run import run_and_report
from pycosim.cli.terminal import Exit
from pycosim.report import console, findings
from pycosim.studies import fly_batch


def run_batch(
    sources: list[str], out: Path, jobs: int | None, cluster: str | None, baseline: Path | None, settings: list[str]
) -> Exit:
    try:
        with counter() as progress:
            results = fly_batch(sources, out, jobs, cluster, baseline, settings, progress)
    except KeyboardInterrupt:
        terminal.err.print(terminal.RESUMES)
        return Exit.INTERRUPTED
    _print(results, out)
    return Exit.of(results.passed, finished=results.fatal.empty)


def _print(results: BatchResults, folder: Path) -> None:
    console.print_table(terminal.out, *findings.overview(results))
    for case in findings.worst_cases(results):
        terminal.out.print(Text.assemble(f"{case.label}: {case.what}\n    ", (case.command, "dim")))
    for line in (*findings.remarks(results), findings.headline(results)):
        terminal.out.print(console.styled(line))
    if results.reused:
        terminal.out.print(f"{results.reused:,} of {len(results.table):,} flights were kept from an earlier run.")
    terminal.out.print(f"Results are in {folder}: report.html, results.csv, results.parquet, junit.xml, summary.md")


def replay_case(study: str, case: int, out: Path, only: list[str] | None, settings: list[str]) -> Exit:
    return run_and_report(lambda: case_as_scenario(read_plan([study], settings), case), out, only)
