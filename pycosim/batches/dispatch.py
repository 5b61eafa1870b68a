"""Running a plan: first the designs that its cases share, and then the flights."""

import functools
import json
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from typing import Any, Protocol

from pycosim.base.cache import content_key, own_code
from pycosim.base.versions import versions
from pycosim.batches.bundles import Packer
from pycosim.batches.data_files import FileHashes
from pycosim.batches.jobs import Answer, Job
from pycosim.batches.journal import Journal
from pycosim.batches.plan import Plan, Row, shown

MOST_AT_ONCE = 2048

#: Is called with "designs" or "flights", how many are done, and how many there are.
Count = Callable[[str, int, int], object]


class Workers(Protocol):
    @property
    def capacity(self) -> int:
        """How many jobs to submit at a time."""

    def perform(self, job: Job) -> Answer:
        """Any thread may call this."""

    def close(self) -> None:
        """Make the calls of `perform` return soon."""


@dataclass(frozen=True)
class Answers:
    rows: dict[str, list[Any]]  # by column
    designs: list[dict[str, Any]]
    warnings: list[str]
    reused: int  # rows that an earlier run had finished


@dataclass(frozen=True)
class _Keyed:
    """A row with its job and its key in the journal, and the same for its design."""

    planned: Row
    key: str
    job: Job
    design_key: str  # empty if the row shares no design
    design_job: Job | None


class Dispatcher:
    """Has workers answer the rows that the journal lacks. It starts them only when there is such a row."""

    def __init__(self, journal: Journal, start_workers: Callable[[], Workers], portable: bool, timeout: float) -> None:
        """`portable` says that the workers cannot read this machine's files."""
        self._journal, self._start_workers, self._timeout = journal, start_workers, timeout
        self._packer, self._stack = Packer(portable), ExitStack()
        self.reused = 0  # rows that the journal had

    @functools.cached_property
    def _running(self) -> tuple[Workers, ThreadPoolExecutor]:
        threads = self._stack.enter_context(ThreadPoolExecutor(MOST_AT_ONCE))
        return self._stack.enter_context(closing(self._start_workers())), threads

    def close(self) -> None:
        self._stack.close()

    def run_plan(self, plan: Plan, count: Count) -> Answers:
        def every() -> Iterator[_Keyed]:
            return (_keyed(planned, self._packer, self._timeout) for planned in plan.rows())

        self._complete(every, plan.size, count)
        return _collected(every(), self._journal, self.reused)

    def answers(self, rows: Iterable[Row], count: Count) -> list[Answer]:
        """In the order of the rows. Each has the warnings of its design too."""
        every, journal = [_keyed(planned, self._packer, self._timeout) for planned in rows], self._journal
        self._complete(lambda: every, len(every), count)
        warnings = {key: journal[key].warnings for key in {keyed.design_key for keyed in every} if key in journal}
        found = ((journal[keyed.key], warnings.get(keyed.design_key, [])) for keyed in every)
        return [replace(answer, warnings=[*more, *answer.warnings]) for answer, more in found]

    def _complete(self, every: Callable[[], Iterable[_Keyed]], size: int, count: Count) -> None:
        journal, reused, designs = self._journal, 0, {}
        for keyed in every():
            if keyed.key in journal:
                reused += 1
            elif keyed.design_job and keyed.design_key not in journal:
                designs[keyed.design_key] = keyed.design_job
        self.reused += reused
        if reused == size:
            return
        for stage, jobs, done, total in (
            ("designs", designs.items(), 0, len(designs)),
            ("flights", _pending(every(), journal), reused, size),
        ):
            count(stage, done, total)
            for number, (key, answer) in enumerate(_answers(jobs, *self._running), start=done + 1):
                self._packer.require_unchanged()
                journal[key] = answer
                count(stage, number, total)


@functools.cache
def _software() -> str:
    return own_code() + json.dumps(versions())


def _keyed(planned: Row, packer: Packer, timeout: float) -> _Keyed:
    packed = packer.pack(planned.node)
    signals = [each.columns for each in planned.requirements if each.kind == "signal"]
    signals += [["margins"]] * any(each.kind == "margin" for each in planned.requirements)  # measured only on request
    job = Job(planned.task, packed.node, packed.bundles, timeout, requirements=planned.requirements)
    design_key, design_job = "", None
    if planned.design:
        design = packer.pack(planned.design)
        design_key = content_key("design", _software(), design.key, *sorted(design.bundles))
        design_job = Job("design", design.node, design.bundles, timeout)
    key = content_key(planned.task, _software(), packed.key, *sorted(packed.bundles), design_key, json.dumps(signals))
    return _Keyed(planned, key, job, design_key, design_job)


def _pending(every: Iterable[_Keyed], journal: Journal) -> Iterator[tuple[str, Job | Answer]]:
    """The job of each row that the journal lacks. A row whose design failed gets that failure as its answer."""
    designs: dict[str, tuple[str, FileHashes] | Answer] = {}
    for keyed in every:
        if keyed.key in journal:
            continue
        if not keyed.design_key:
            yield keyed.key, keyed.job
            continue
        if keyed.design_key not in designs:
            made = journal[keyed.design_key]
            failure = Answer(made.status, f"in its design, {made.cause}", read=made.read)
            designs[keyed.design_key] = (made.design.store().name, made.read) if made.design else failure
        if isinstance(design := designs[keyed.design_key], Answer):
            yield keyed.key, design
        else:
            bundle, read = design
            yield keyed.key, replace(keyed.job, design=bundle, bundles=keyed.job.bundles | {bundle}, read=read)


def _answers(
    jobs: Iterable[tuple[str, Job | Answer]], workers: Workers, threads: ThreadPoolExecutor
) -> Iterator[tuple[str, Answer]]:
    """The answers in the order in which they arrive. The next job is prepared while the workers are busy."""
    under_way: dict[Future[Answer], str] = {}

    def finished() -> list[tuple[str, Answer]]:
        done, _ = wait(under_way, timeout=1, return_when=FIRST_COMPLETED)
        return [(under_way.pop(future), future.result()) for future in done]

    for key, job in jobs:
        if isinstance(job, Answer):
            yield key, job
        else:
            while len(under_way) >= workers.capacity:
                yield from finished()
            under_way[threads.submit(workers.perform, job)] = key
    while under_way:
        yield from finished()


def _collected(every: Iterable[_Keyed], journal: Journal, reused: int) -> Answers:
    rows: dict[str, list[Any]] = {}
    designs: dict[str, dict[str, Any]] = {}
    warnings: dict[str, None] = {}
    for number, keyed in enumerate(every):
        planned, answer = keyed.planned, journal[keyed.key]
        row = {"case": planned.case, "variant": planned.variant, "status": answer.status}
        row |= {"scenario": planned.scenario} if planned.scenario else {}
        row |= {key: shown(value) for key, value in planned.settings.items()} | {"cause": answer.cause}
        row |= answer.measured
        rows |= {column: [None] * number for column in row if column not in rows}
        for column, values in rows.items():
            values.append(row.get(column))
        warnings |= dict.fromkeys(answer.warnings)
        if keyed.design_key in journal and keyed.design_key not in designs:
            made = journal[keyed.design_key]
            about = {"variant": planned.variant, "first_case": planned.case, "status": made.status}
            designs[keyed.design_key] = about | made.measured
            warnings |= dict.fromkeys(made.warnings)
    return Answers(rows, list(designs.values()), list(warnings), reused)
