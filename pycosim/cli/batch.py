"""`pycosim batch` and `pycosim replay`."""

from contextlib import ExitStack, closing
from pathlib import Path

from rich.text import Text

from pycosim.base.log import each_warning_once, log
from pycosim.base.output_folder import SUMMARY, claim
from pycosim.batches.baseline import Baseline
from pycosim.batches.dispatch import Workers, run_plan
from pycosim.batches.journal import open_journal
from pycosim.batches.local_workers import LocalWorkers, usable_cores
from pycosim.batches.reading import read_plan
from pycosim.batches.replay import case_as_scenario
from pycosim.batches.results import BatchResults
from pycosim.cli import terminal
from pycosim.cli.progress import counter
from pycosim.cli.run import run_and_report
from pycosim.cli.terminal import Exit
from pycosim.report import console, findings
from pycosim.report.batch_page import save_batch_page
from pycosim.report.junit import save_junit
from pycosim.report.markdown import save_markdown

_TABLES = ("results.csv", "results.parquet")


def run_batch(
    sources: list[str],
    out: Path,
    jobs: int | None,
    cluster: str | None,
    against: Path | None,
    settings: list[str],
) -> Exit:
    def start_workers() -> Workers:
        if cluster is None:
            return local
        from pycosim.batches.cluster_workers import ClusterWorkers

        return ClusterWorkers(cluster)

    if jobs and cluster:
        log.warning("--jobs has no effect on a cluster, where each thread of each Dask worker takes a flight")
    warnings: list[str] = []
    inputs = [against / name for name in _TABLES] if against else []
    try:
        with claim(out, inputs, _TABLES) as folder, each_warning_once(warnings), ExitStack() as stack:
            plan = read_plan(sources, settings)
            # They take as long to start as the plan takes to check.
            count = 0 if cluster else min(jobs or usable_cores(), plan.size)
            local = stack.enter_context(closing(LocalWorkers(count)))
            plan.check()
            baseline = Baseline(against, plan, out) if against else None
            files = (file for part in plan.parts for file in part.scenario.files)
            folder.prepare([*_TABLES, SUMMARY, "junit.xml", "summary.md", "report.html"], files)
            with open_journal(out, plan.timeout) as journal:
                with counter() as progress:
                    answers = run_plan(plan, journal, start_workers, cluster is not None, progress)
                results = BatchResults.of(plan, answers, baseline, warnings)
                results.save(out)
                save_junit(results, out / "junit.xml")
                save_markdown(results, out / "summary.md")
                save_batch_page(results, out / "report.html")
            for warning in results.warnings:
                log.warning("%s", warning)
    except KeyboardInterrupt:
        terminal.err.print("Stopped. What has finished is kept, and the same command resumes.")
        return Exit.INTERRUPTED
    _print(results, out)
    return Exit.DONE if results.passed else Exit.CHECK_FAILED if results.fatal.empty else Exit.SIMULATION_FAILED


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
