"""`pycosim batch` and `pycosim replay`."""

from contextlib import ExitStack, closing
from pathlib import Path

from rich.text import Text

from pycosim.base.files import check_writable
from pycosim.base.log import each_warning_once, log
from pycosim.batch.baseline import Baseline
from pycosim.batch.dispatch import Workers, run_plan
from pycosim.batch.journal import open_journal
from pycosim.batch.local_workers import LocalWorkers, usable_cores
from pycosim.batch.reading import read_plan
from pycosim.batch.replay import case_as_scenario
from pycosim.batch.results import BatchResults
from pycosim.cli import terminal
from pycosim.cli.progress import counter
from pycosim.cli.run import run_and_report
from pycosim.cli.terminal import Exit
from pycosim.report import console, findings
from pycosim.report.batch_page import save_batch_page
from pycosim.report.junit import save_junit
from pycosim.report.markdown import save_markdown


def run_batch(
    sources: list[str],
    out: Path | None,
    jobs: int | None,
    cluster: str | None,
    against: Path | None,
    settings: list[str],
) -> Exit:
    def start_workers() -> Workers:
        if cluster is None:
            return local
        from pycosim.batch.cluster_workers import ClusterWorkers

        return ClusterWorkers(cluster)

    if jobs and cluster:
        log.warning("--jobs has no effect on a cluster, where each thread of each Dask worker takes a flight")
    warnings: list[str] = []
    with each_warning_once(warnings), ExitStack() as stack:
        plan = read_plan(sources, settings)
        # They take as long to start as the plan takes to check.
        local = stack.enter_context(closing(LocalWorkers(0 if cluster else min(jobs or usable_cores(), plan.size))))
        plan.check()
        folder = out or Path("results") / plan.name
        baseline = Baseline(against, plan, folder) if against else None
        check_writable(folder)
        with open_journal(folder, plan.timeout) as journal:
            try:
                with counter() as progress:
                    answers = run_plan(plan, journal, start_workers, cluster is not None, progress)
            except KeyboardInterrupt:
                terminal.err.print("Stopped. What has finished is kept, and the same command resumes.")
                return Exit.INTERRUPTED
            results = BatchResults.of(plan, answers, baseline, warnings)
            results.save(folder)
            save_junit(results, folder / "junit.xml")
            save_markdown(results, folder / "summary.md")
            save_batch_page(results, folder / "report.html")
        for warning in results.warnings:
            log.warning("%s", warning)
    _print(results, folder)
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


def replay_case(study: str, case: int, out: Path | None, only: list[str] | None, settings: list[str]) -> Exit:
    scenario, designers = case_as_scenario(read_plan([study], settings), case)
    return run_and_report(scenario, out, only, designers)
