"""`batch` and `tune` from a study's file to a folder of results, for Python and for the command line."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from pycosim.base.errors import InputError
from pycosim.base.log import each_warning_once, log
from pycosim.base.output_folder import SUMMARY, claim, given_or_temporary
from pycosim.base.progress import silent
from pycosim.batches.baseline import Baseline
from pycosim.batches.dispatch import Dispatcher, Workers
from pycosim.batches.journal import open_journal
from pycosim.batches.local_workers import LocalWorkers, usable_cores
from pycosim.batches.reading import read_plan
from pycosim.batches.results import BatchResults
from pycosim.config.document import Node
from pycosim.report.batch_page import save_batch_page
from pycosim.report.junit import save_junit
from pycosim.report.markdown import save_markdown
from pycosim.report.tune_page import save_tune_page
from pycosim.tuning.flying import Count, fly_and_tune
from pycosim.tuning.results import TABLES, TuneResults
from pycosim.tuning.study import read_tuning
from pycosim.tuning.tuned_files import SCENARIO, STUDY, save_tuned

PathLike = str | os.PathLike[str]

_ROWS = ("results.csv", "results.parquet")


def batch(
    study: PathLike | Sequence[PathLike],
    overrides: Mapping[str, Any] | None = None,
    *,
    out: PathLike | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    baseline: PathLike | None = None,
    progress: Count | None = None,
) -> BatchResults:
    """Fly every case of a study, or some scenarios, and judge them. With `out`, write the results there, and resume.

    `overrides` maps dotted keys to values, as `--set` does. Bad input raises `InputError`. A flight that goes wrong
    raises nothing: its row has that status.
    """
    sources = [os.fspath(each) for each in ([study] if isinstance(study, str | os.PathLike) else study)]
    if not sources:
        raise InputError("expected a study, or at least one scenario")
    with given_or_temporary(out) as folder:
        against = None if baseline is None else Path(baseline)
        return fly_batch(sources, folder, jobs, cluster, against, _options(overrides), progress or silent)


def tune(
    study: PathLike,
    overrides: Mapping[str, Any] | None = None,
    *,
    out: PathLike | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: Count | None = None,
) -> TuneResults:
    """Find and validate the values with the least effort. With `out`, write the results there, and resume.

    `overrides` maps dotted keys to values, as `--set` does. Bad input raises `InputError`. If nothing is feasible it
    raises nothing, and `best` is None.
    """
    with given_or_temporary(out) as folder:
        return fly_tuning(os.fspath(study), folder, jobs, cluster, _options(overrides), progress or silent)


def fly_batch(
    sources: Sequence[str],
    out: Path,
    jobs: int | None,
    cluster: str | None,
    against: Path | None,
    options: Sequence[str],
    count: Count,
) -> BatchResults:
    warnings: list[str] = []
    inputs = [against / name for name in _ROWS] if against else []
    with claim(out, inputs, _ROWS) as folder, each_warning_once(warnings), ExitStack() as stack:
        plan = read_plan(sources, options)
        start_workers = _workers(stack, jobs, cluster, plan.size)
        plan.check()
        baseline = Baseline(against, plan, out) if against else None
        files = (file for part in plan.parts for file in part.scenario.files)
        folder.prepare([*_ROWS, SUMMARY, "junit.xml", "summary.md", "report.html"], files)
        journal = stack.enter_context(open_journal(out, plan.timeout))
        with closing(Dispatcher(journal, start_workers, cluster is not None, plan.timeout)) as dispatcher:
            answers = dispatcher.run_plan(plan, count)
        results = BatchResults.of(plan, answers, baseline, warnings)
        results.save(out)
        save_junit(results, out / "junit.xml")
        save_markdown(results, out / "summary.md")
        save_batch_page(results, out / "report.html")
        for warning in results.warnings:
            log.warning("%s", warning)
    return results


def fly_tuning(
    source: str, out: Path, jobs: int | None, cluster: str | None, options: Sequence[str], count: Count
) -> TuneResults:
    warnings: list[str] = []
    with claim(out, results=TABLES) as folder, each_warning_once(warnings), ExitStack() as stack:
        study = read_tuning(source, options)
        folder.prepare([*TABLES, SCENARIO, STUDY, SUMMARY, "report.html"], study.files)
        start_workers = _workers(stack, jobs, cluster, study.rules.max_flights)
        journal = stack.enter_context(open_journal(out, study.spec.timeout))
        with closing(Dispatcher(journal, start_workers, cluster is not None, study.spec.timeout)) as dispatcher:
            flown = fly_and_tune(study, dispatcher, count)
        results = TuneResults.of(study, flown, dispatcher.reused, warnings)
        save_tuned(results, out)
        results.save(out)
        save_tune_page(results, out / "report.html")
    return results


def _workers(stack: ExitStack, jobs: int | None, cluster: str | None, most: int) -> Callable[[], Workers]:
    """Local workers begin to start at once, since that takes as long as checking a plan. A cluster is reached later."""

    def on_the_cluster() -> Workers:
        from pycosim.batches.cluster_workers import ClusterWorkers

        return ClusterWorkers(str(cluster))

    if jobs is not None and not (isinstance(jobs, int) and jobs >= 1):
        raise InputError(f"jobs: expected a whole number from 1, found {jobs!r}")
    if cluster is None:
        local = stack.enter_context(closing(LocalWorkers(min(jobs or usable_cores(), most))))
        return lambda: local
    if jobs:
        log.warning("--jobs has no effect on a cluster, where each thread of each Dask worker takes a flight")
    return on_the_cluster


def _options(overrides: Mapping[str, Any] | None) -> list[str]:
    """As the command line has them, so that a report's commands can repeat them."""
    plain = {key: Node.of(value, "").plain() for key, value in (overrides or {}).items()}
    return [f"{key}={json.dumps(value, ensure_ascii=False, default=str)}" for key, value in plain.items()]
