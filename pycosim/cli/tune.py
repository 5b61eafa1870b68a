"""`pycosim tune`."""

from pathlib import Path

from pycosim.cli import terminal
from pycosim.cli.progress import counter
from pycosim.cli.terminal import Exit
from pycosim.report import console, tune_verdict
from pycosim.studies import fly_tuning
from pycosim.tuning.results import TABLES
from pycosim.tuning.tuned_files import SCENARIO, STUDY


def run_tune(study: str, out: Path, jobs: int | None, cluster: str | None, settings: list[str]) -> Exit:
    try:
        with counter(parts=2) as progress:
            results = fly_tuning(study, out, jobs, cluster, settings, progress)
    except KeyboardInterrupt:
        terminal.err.print(terminal.RESUMES)
        return Exit.INTERRUPTED
    console.print_table(terminal.out, *tune_verdict.overview(results))
    for line in (*tune_verdict.remarks(results), tune_verdict.headline(results)):
        terminal.out.print(console.styled(line))
    if results.reused:
        terminal.out.print(f"{results.reused:,} flights and margins were kept from an earlier run.")
    files = ["report.html", *([SCENARIO, STUDY] if results.passed else []), "summary.json", *TABLES]
    terminal.out.print(f"Results are in {out}: {', '.join(files)}")
    return Exit.of(results.passed, finished=results.simulated)
