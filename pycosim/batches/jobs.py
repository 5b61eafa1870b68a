"""Jobs and their answers, and the code that runs a job in a worker's child process."""

import errno
import functools
import gc
import logging
import random
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from multiprocessing.connection import Connection
from typing import Any, Literal

import numpy as np
from numba.core import event

from pycosim.assembly.python_slaves import forget_modules
from pycosim.base.errors import InputError
from pycosim.base.log import each_warning_once, log
from pycosim.base.progress import Progress, Stage
from pycosim.batches.bundles import Bundle, folder_of
from pycosim.batches.data_files import FileHashes, Watcher
from pycosim.config.document import Node
from pycosim.config.schema.requirements import Requirement
from pycosim.config.variants import FlightVariant, Variant, variant_of
from pycosim.flight.scheduler import eased
from pycosim.runs.checking import warn_before_flying
from pycosim.runs.design import Design, design
from pycosim.runs.hovering import margins_of
from pycosim.runs.judge import Outcome, judge
from pycosim.runs.scenario import run_variant
from pycosim.runs.simulating import FlightFailed

SLOW_LIMIT = 600.0  # s; the shortest time-out while our own code compiles, fits or certifies
HEARTBEAT = 0.2  # s
MAX_WARNINGS = 5

Status = Literal["ok", "diverged", "failed", "interrupted", "invalid", "crashed", "hung"]


@dataclass(frozen=True)
class Job:
    """Make the design of a variant, fly one, or measure its margins."""

    task: Literal["design", "fly", "margins"]
    node: Node
    bundles: frozenset[str]
    timeout: float  # s without progress
    design: str | None = None  # a bundle; a flight without one makes its own
    requirements: Sequence[Requirement] = ()
    read: FileHashes = field(default_factory=dict)  # the data files that were read for its design


@dataclass(frozen=True)
class Answer:
    status: Status
    cause: str = ""
    measured: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    design: Bundle | None = None
    read: FileHashes = field(default_factory=dict)


def reset_user_state(variant: Variant) -> None:
    """Reload users' modules and seed the global random numbers, so that no case depends on an earlier one."""
    forget_modules()
    random.seed(variant.spec.seed)
    np.random.seed(variant.spec.seed % 2**32)  # noqa: NPY002 (users' slaves may draw from it)


def serve(pipe: Connection) -> None:
    """Run jobs until the process is ended. For each job this sends, in order:

    - any number of floats, each the longest time in seconds until the next message;
    - an `Answer`, or an `InputError` for a full disk, which is not the case's fault;
    - None, once the FMUs are unloaded.
    """
    gc.set_threshold(100_000)
    log.addHandler(logging.NullHandler())  # warnings go into the answer, not to the terminal
    eased(0.0)  # Numba takes a second to load its first kernel, so do that before the first job
    heartbeat, watcher = _Heartbeat(pipe.send), Watcher()
    event.register("numba:compiler_lock", heartbeat)
    pipe.send(None)
    while True:
        job, teardown = pipe.recv(), ExitStack()
        heartbeat.begin(job.timeout)
        with each_warning_once(warnings := list[str]()), watcher.watching(job.read) as read:
            try:
                answer: Answer | InputError = _perform(job, heartbeat, teardown)
            except (Exception, KeyboardInterrupt) as error:  # a child gets no Ctrl-C, so a slave raised it
                if _disk_is_full(error):
                    answer = InputError(f"a worker has no room on its disk: {error}. The same command resumes.")
                elif isinstance(error, InputError):
                    answer = Answer("invalid", str(error))
                else:
                    answer = Answer("failed", f"unexpected {type(error).__name__}: {error}")
        pipe.send(
            replace(answer, warnings=warnings[:MAX_WARNINGS], read=read) if isinstance(answer, Answer) else answer
        )
        teardown.close()
        gc.collect(1)  # a flight's arrays hang in cycles, and would pile up under so high a threshold
        pipe.send(None)


def _perform(job: Job, progress: Progress, teardown: ExitStack) -> Answer:
    variant = variant_of(job.node)
    reset_user_state(variant)
    if job.task == "design":
        assert isinstance(variant, FlightVariant)
        try:
            made = design(variant, progress, teardown)
        except FlightFailed as failed:
            return _answer(judge(failed.recording))
        about = {"oracle": variant.spec.oracle.kind if made.trained else None}
        about |= {key: getattr(made.choice, key) for key in ("trans_scale", "rot_scale", "feasible")}
        return Answer("ok", measured=about, design=Bundle(made.to_files()))
    if job.task == "margins":
        assert isinstance(variant, FlightVariant)
        try:
            made = _stored_design(job.design) if job.design else design(variant, progress, teardown)
        except FlightFailed as failed:
            return _answer(judge(failed.recording))
        margins = margins_of(variant, made, progress, teardown)
        if margins.failure:
            return Answer(margins.failure.status, f"the hover {margins.failure}")
        return Answer("ok", measured=margins.measured | {"margins": margins.summary()})
    warn_before_flying(variant)
    designer = (lambda *_: _stored_design(job.design)) if job.design else design
    return _answer(run_variant(variant, job.requirements, progress, teardown, designer))


def _answer(outcome: Outcome) -> Answer:
    if failure := outcome.recording.trace.failure:
        return Answer(failure.status, f"at t = {failure.time:.6g} s: {failure.cause}")
    return Answer("ok", measured=outcome.measured)


@functools.lru_cache(maxsize=16)
def _stored_design(bundle: str) -> Design:
    return Design.from_files(Bundle.of(folder_of(bundle)).files)


def _disk_is_full(error: BaseException | None) -> bool:
    full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    return error is not None and (full or _disk_is_full(error.__cause__))


class _Heartbeat(event.Listener):
    """Tells the parent that the job is alive, and how long to wait for the next message."""

    def __init__(self, send: Callable[[float], None]) -> None:
        self._send, self._compiling = send, 0
        self._timeout = self._allowed = SLOW_LIMIT
        self._sent = 0.0

    def begin(self, timeout: float) -> None:
        self._timeout = timeout
        self(Stage("preparing", slow=True), 0.0)

    def __call__(self, stage: Stage, share: float) -> None:
        allowed = max(self._timeout, SLOW_LIMIT) if stage.slow else self._timeout
        if allowed != self._allowed or share == 0 or time.monotonic() > self._sent + HEARTBEAT:
            self._allowed, self._sent = allowed, time.monotonic()
            self._send(allowed + HEARTBEAT)

    def on_start(self, _: object) -> None:
        self._compiling += 1
        if self._compiling == 1:
            self._send(max(self._timeout, SLOW_LIMIT))

    def on_end(self, _: object) -> None:
        self._compiling -= 1
        if self._compiling == 0:
            self._send(self._allowed + HEARTBEAT)
