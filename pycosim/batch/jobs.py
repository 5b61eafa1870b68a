"""What a worker is asked to do, and the child process's side of doing it."""

import errno
import functools
import gc
import logging
import random
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numba.core import event

from pycosim.assembly.python_slaves import forget_modules
from pycosim.base.errors import InputError
from pycosim.base.log import each_warning_once, log
from pycosim.batch.opened import Readings, Watcher
from pycosim.batch.parcels import Parcel, place_of
from pycosim.config.document import Node
from pycosim.config.variants import FlightVariant, Variant, variant_of
from pycosim.learning.conditioning import eased
from pycosim.runs.checking import warn_before_flying
from pycosim.runs.design import Design
from pycosim.runs.outcome import Outcome
from pycosim.runs.requirements import Watched, measurements
from pycosim.runs.runner import Progress, Runner

PATIENCE = 600.0  # s of silence that are allowed, at least, while our own code compiles, fits or certifies
HEARTBEAT = 0.2  # s
MAX_WARNINGS = 5

Status = Literal["ok", "diverged", "failed", "interrupted", "invalid", "crashed", "hung"]


@dataclass(frozen=True)
class Job:
    """Make the design of a variant, or fly one."""

    task: Literal["design", "fly"]
    node: Node
    parcels: frozenset[str]
    timeout: float  # s without progress
    design: str | None = None  # a parcel; a flight without one makes its own
    signals: Sequence[Watched] = ()
    read: Readings = field(default_factory=dict)  # in making its design


@dataclass(frozen=True)
class Answer:
    status: Status
    cause: str = ""
    measured: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    design: Parcel | None = None
    read: Readings = field(default_factory=dict)


def start_afresh(variant: Variant) -> None:
    """So that no case depends on those before it, through a Python slave's module or the global random numbers."""
    forget_modules()
    random.seed(variant.spec.seed)
    np.random.seed(variant.spec.seed % 2**32)  # noqa: NPY002 (it is users' slaves that may draw from it)


def serve(pipe: Connection) -> None:
    """For each job: any number of floats, each the seconds until the next message at the latest; then an `Answer`, or
    an `InputError` for a full disk, which is not the case's fault; then None, once the FMUs are unloaded."""
    gc.set_threshold(100_000)
    log.addHandler(logging.NullHandler())  # warnings go into the answer, not to the terminal
    eased(0.0)  # Numba takes a second to load its first kernel, which can as well pass while this worker is idle
    pulse, watcher = _Pulse(pipe.send), Watcher()
    event.register("numba:compiler_lock", pulse)
    pipe.send(None)
    while True:
        job, runner = pipe.recv(), Runner()
        pulse.begin(job.timeout)
        with each_warning_once(warnings := list[str]()), watcher.watching(job.read) as read:
            try:
                answer: Answer | InputError = _perform(job, runner, pulse)
            except (Exception, KeyboardInterrupt) as error:  # Ctrl-C does not come here, so a slave raised that
                if _no_room(error):
                    answer = InputError(f"a worker has no room on its disk: {error}. The same command resumes.")
                elif isinstance(error, InputError):
                    answer = Answer("invalid", str(error))
                else:
                    answer = Answer("failed", f"unexpected {type(error).__name__}: {error}")
        pipe.send(
            replace(answer, warnings=warnings[:MAX_WARNINGS], read=read) if isinstance(answer, Answer) else answer
        )
        runner.close()
        pipe.send(None)


def _perform(job: Job, runner: Runner, progress: Progress) -> Answer:
    variant = variant_of(job.node)
    start_afresh(variant)
    if job.task == "design":
        assert isinstance(variant, FlightVariant)
        if isinstance(outcome := runner.design(variant, progress), Design):
            with tempfile.TemporaryDirectory(dir=place_of("")) as folder:
                outcome.save(Path(folder))
                return Answer("ok", measured=outcome.summary(), design=Parcel.of(Path(folder)))
    else:
        warn_before_flying(variant)
        outcome = runner.run(variant, progress, _loaded(job.design) if job.design else None)
    assert isinstance(outcome, Outcome)
    failure = outcome.trace.failure
    cause = f"at t = {failure.time:.6g} s: {failure.cause}" if failure else ""
    return Answer(failure.status if failure else "ok", cause, measurements(outcome, job.signals))


@functools.lru_cache(maxsize=16)
def _loaded(parcel: str) -> Design:
    return Design.load(place_of(parcel))


def _no_room(error: BaseException | None) -> bool:
    full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    return error is not None and (full or _no_room(error.__cause__))


class _Pulse(event.Listener):
    """Tells the parent that the job is alive, and how long a silence to expect."""

    def __init__(self, send: Callable[[float], None]) -> None:
        self._send, self._compiling = send, 0
        self._timeout = self._allowed = PATIENCE
        self._sent = 0.0

    def begin(self, timeout: float) -> None:
        self._timeout = timeout
        self("preparing", 0.0)

    def __call__(self, stage: str, share: float) -> None:
        allowed = (
            max(self._timeout, PATIENCE) if stage.startswith(("preparing", "fitting", "certifying")) else self._timeout
        )
        if allowed != self._allowed or share == 0 or time.monotonic() > self._sent + HEARTBEAT:
            self._allowed, self._sent = allowed, time.monotonic()
            self._send(allowed + HEARTBEAT)

    def on_start(self, _: object) -> None:
        self._compiling += 1
        if self._compiling == 1:
            self._send(max(self._timeout, PATIENCE))

    def on_end(self, _: object) -> None:
        self._compiling -= 1
        if self._compiling == 0:
            self._send(self._allowed + HEARTBEAT)
