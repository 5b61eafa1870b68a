"""Running a plan: first the designs that its cases share, and then the flights."""

import functools
import json
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, Protocol

from pycosim.base.cache import content_key, own_code
from pycosim.base.versions import versions
from pycosim.batch.jobs import Answer, Job
from pycosim.batch.journal import Journal
from pycosim.batch.opened import Readings
from pycosim.batch.parcels import Packer
from pycosim.batch.plan import Flight, Plan, shown
from pycosim.runs.requirements import watched

MOST_AT_ONCE = 2048

#: Is told what is being done, how many of those are done, and how many there are.
Progress = Callable[[str, int, int], object]


class Workers(Protocol):
    @property
    def capacity(self) -> int:
        """How many jobs to have under way."""

    def perform(self, job: Job) -> Answer:
        """Any thread may call this."""

    def close(self) -> None:
        """Make the calls of `perform` return soon."""


@dataclass(frozen=True)
class Flown:
    rows: dict[str, list[Any]]  # by column
    designs: list[dict[str, Any]]
    warnings: list[str]
    reused: int  # rows that an earlier run had finished


@dataclass(frozen=True)
class _Keyed:
    flight: Flight
    key: str
    job: Job
    design_key: str = ""
    design_job: Job | None = None


def fly(plan: Plan, journal: Journal, hire: Callable[[], Workers], portable: bool, progress: Progress) -> Flown:
    """Workers are hired if any flight is left. `portable` says that they do not see our files."""
    packer = Packer(portable)

    def every() -> Iterator[_Keyed]:
        return (_keyed(flight, packer, plan.timeout) for flight in plan.flights())

    reused, designs = 0, {}
    for keyed in every():
        if keyed.key in journal:
            reused += 1
        elif keyed.design_job and keyed.design_key not in journal:
            designs[keyed.design_key] = keyed.design_job
    if reused < plan.size:
        with ThreadPoolExecutor(MOST_AT_ONCE) as threads, closing(hire()) as workers:
            for stage, jobs, done, total in (
                ("designs", designs.items(), 0, len(designs)),
                ("flights", _flights(every(), journal), reused, plan.size),
            ):
                progress(stage, done, total)
                for number, (key, answer) in enumerate(_answers(jobs, workers, threads), start=done + 1):
                    packer.require_unchanged()
                    journal[key] = answer
                    progress(stage, number, total)
    return _collected(every(), journal, reused)


@functools.cache
def _software() -> str:
    return own_code() + json.dumps(versions())


def _keyed(flight: Flight, packer: Packer, timeout: float) -> _Keyed:
    packed, signals = packer.pack(flight.node), watched(flight.requirements)
    job = Job("fly", packed.node, packed.parcels, timeout, signals=signals)
    design = packer.pack(flight.design) if flight.design else None
    design_key = content_key("design", _software(), design.key, *sorted(design.parcels)) if design else ""
    key = content_key(_software(), packed.key, *sorted(packed.parcels), design_key, json.dumps(signals))
    return _Keyed(flight, key, job, design_key, Job("design", design.node, design.parcels, timeout) if design else None)


def _flights(every: Iterable[_Keyed], journal: Journal) -> Iterator[tuple[str, Job | Answer]]:
    """Those that are yet to be flown. One whose design failed has its answer already."""
    designs: dict[str, tuple[str, Readings] | Answer] = {}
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
            parcel, read = design
            yield keyed.key, replace(keyed.job, design=parcel, parcels=keyed.job.parcels | {parcel}, read=read)


def _answers(
    jobs: Iterable[tuple[str, Job | Answer]], workers: Workers, threads: ThreadPoolExecutor
) -> Iterator[tuple[str, Answer]]:
    """As they come. The next job is made ready while the workers are busy."""
    under_way: dict[Future[Answer], str] = {}
    finished: list[tuple[str, Answer]] = []

    def wait_for_one() -> None:
        done, _ = wait(under_way, timeout=1, return_when=FIRST_COMPLETED)
        finished.extend((under_way.pop(future), future.result()) for future in done)

    for key, job in jobs:
        if isinstance(job, Answer):
            finished.append((key, job))
        else:
            while len(under_way) >= workers.capacity:
                wait_for_one()
            under_way[threads.submit(workers.perform, job)] = key
        while finished:
            yield finished.pop(0)
    while under_way:
        wait_for_one()
        while finished:
            yield finished.pop(0)


def _collected(every: Iterable[_Keyed], journal: Journal, reused: int) -> Flown:
    rows: dict[str, list[Any]] = {}
    designs: dict[str, dict[str, Any]] = {}
    warnings: dict[str, None] = {}
    for number, keyed in enumerate(every):
        flight, answer = keyed.flight, journal[keyed.key]
        row = {"case": flight.case, "variant": flight.variant, "status": answer.status}
        row |= {"scenario": flight.scenario} if flight.scenario else {}
        row |= {key: shown(value) for key, value in flight.settings.items()} | {"cause": answer.cause}
        row |= answer.measured
        rows |= {column: [None] * number for column in row if column not in rows}
        for column, values in rows.items():
            values.append(row.get(column))
        warnings |= dict.fromkeys(answer.warnings)
        if keyed.design_key in journal and keyed.design_key not in designs:
            made = journal[keyed.design_key]
            about = {"variant": flight.variant, "first_case": flight.case, "status": made.status}
            designs[keyed.design_key] = about | made.measured
            warnings |= dict.fromkeys(made.warnings)
    return Flown(rows, list(designs.values()), list(warnings), reused)
