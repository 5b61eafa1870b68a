"""Progress on standard error: bars on a terminal, and plain lines elsewhere."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn

from pycosim.base.progress import Stage
from pycosim.cli.terminal import err

MAX_SILENCE = 30.0  # s between two lines, while the count moves


@contextmanager
def progress_bars(variants: Iterable[str]) -> Iterator[Callable[[str, Stage, float], None]]:
    """A bar for each variant, or where there is no terminal, a line for each stage."""
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[stage]}", markup=False),
    )
    with Progress(*columns, console=err, disable=not err.is_terminal, redirect_stdout=False) as bars:
        tasks = {name: bars.add_task(name, total=1.0, stage="waiting", start=False) for name in variants}
        announced = set()

        def update(variant: str, stage: Stage, share: float) -> None:
            bars.start_task(tasks[variant])
            bars.update(tasks[variant], completed=1.0 if stage.final else min(share, 0.999), stage=str(stage))
            if not err.is_terminal and (line := f"{variant}: {stage.name}") not in announced:
                announced.add(line)
                err.print(line)

        yield update


@contextmanager
def counter(parts: int = 10) -> Iterator[Callable[[str, int, int | None], None]]:
    """A bar for each thing that is counted. Without a terminal, a line each time 1/`parts` of the total is done."""
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
    )
    with Progress(*columns, console=err, disable=not err.is_terminal, redirect_stdout=False) as bars:
        tasks, began = {}, time.monotonic()
        said: tuple[object, float] = (None, began)

        def update(what: str, done: int, total: int | None) -> None:
            nonlocal said
            if total == 0:
                return
            if what not in tasks:
                for task in bars.tasks:  # complete the earlier bars whose total was not known
                    bars.update(task.id, total=task.completed if task.total is None else task.total)
                tasks[what] = bars.add_task(what, total=total, completed=done)
            bars.update(tasks[what], completed=done)
            part, now = (what, total and parts * done // total), time.monotonic()
            if not err.is_terminal and (part != said[0] or now > said[1] + MAX_SILENCE):
                said = (part, now)
                err.print(f"{what}: {done:,}{f' of {total:,}' if total else ''} done, after {now - began:.0f} s")

        yield update
