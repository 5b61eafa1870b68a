"""Workers on this machine: child processes, which are replaced when they crash, hang or have done many jobs."""

import contextlib
import os
import signal
import threading
from dataclasses import dataclass, field

from pycosim.base.errors import InputError, SimulationError
from pycosim.base.processes import LAUNCH_LIMIT, Child, ChildExited
from pycosim.batches.jobs import SLOW_LIMIT, Answer, Job, serve

JOBS_PER_CHILD = 500  # some FMUs leak
MOST_KILLS = 3  # how often one job's process may be killed, from outside or for lack of memory
MOST_CRASHES = 2  # the second try has a new process, so a second crash is the job's fault

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def usable_cores() -> int:
    """The cores that this process may run on, within its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with contextlib.suppress(OSError, ValueError), open("/sys/fs/cgroup/cpu.max") as limits:  # noqa: PTH123
        quota, period = map(int, limits.read().split())
        return min(cores, -(-quota // period))
    return cores


@dataclass(eq=False)
class _Worker:
    child: Child = field(default_factory=lambda: Child(serve, _ONE_THREAD))
    jobs: int = 0


class LocalWorkers:
    """`perform` may be called from `capacity` threads at once. Each borrows a child, or starts one."""

    def __init__(self, capacity: int) -> None:
        """All the children start now, so that they are ready when the first one has made the design."""
        self.capacity = capacity
        self._lock, self._closed = threading.Lock(), False
        self._idle = [_Worker() for _ in range(capacity)]
        self._busy: set[_Worker] = set()

    def perform(self, job: Job) -> Answer:
        kills = crashes = 0
        while True:
            worker = self._borrow()
            try:
                return _attempt(worker, job)
            except TimeoutError:
                return Answer("hung", f"no progress for {job.timeout:g} s. If it is only slow, raise `timeout`.")
            except ChildExited as ended:
                killed = ended.code in (-signal.SIGKILL, -signal.SIGTERM)
                kills, crashes = kills + killed, crashes + (not killed)
                if self._closed or kills == MOST_KILLS or crashes == MOST_CRASHES:
                    return Answer("crashed", f"its process {ended}")
            finally:
                self._give_back(worker)

    def _borrow(self) -> _Worker:
        with self._lock:
            if self._closed:
                raise SimulationError("the batch was stopped")
            worker = self._idle.pop() if self._idle else _Worker()
            self._busy.add(worker)
            return worker

    def _give_back(self, worker: _Worker) -> None:
        with self._lock:
            self._busy.remove(worker)
            if not (self._closed or worker.child.closed or worker.jobs >= JOBS_PER_CHILD):
                self._idle.append(worker)
                return
        worker.child.close()

    def close_idle(self) -> None:
        with self._lock:
            idle, self._idle = self._idle, []
        for worker in idle:
            worker.child.close()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for worker in self._busy:
                worker.child.kill()
        self.close_idle()


def _attempt(worker: _Worker, job: Job) -> Answer:
    child, message = worker.child, SLOW_LIMIT
    if worker.jobs == 0:
        try:
            child.receive(LAUNCH_LIMIT)
        except (ChildExited, TimeoutError) as error:
            if getattr(error, "code", 0) < 0:
                raise
            raise SimulationError(f"a worker process could not start: it {str(error) or 'hung'}") from error
    worker.jobs += 1
    child.send(job)
    while isinstance(message, float):
        message = child.receive(message)
    with contextlib.suppress(ChildExited, TimeoutError):  # keep the answer, even if unloading the FMUs fails
        while isinstance(child.receive(job.timeout), float):
            pass
    if isinstance(message, InputError):
        raise message
    if message.status == "failed":  # it may have left the process in a bad state
        child.close()
    return message
