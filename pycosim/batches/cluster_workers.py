"""Workers of a Dask cluster, which need not share files with this machine.

Each job runs in a child process, as it does locally, so a case cannot crash or block a Dask worker. A worker asks for
the bundles that it lacks, and keeps them in its own cache for later batches too.
"""

import asyncio
import concurrent.futures
import contextlib
import logging
import pickle
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pycosim.base.cache import own_code
from pycosim.base.errors import InputError, SimulationError
from pycosim.base.log import log
from pycosim.batches.bundles import Bundle, folder_of, is_stored
from pycosim.batches.jobs import Answer, Job
from pycosim.batches.local_workers import LocalWorkers

CONNECT_LIMIT = 10.0  # s
LEAST_WAIT = 10.0  # s for a new worker, once the last one has gone
FIRST_WAIT = 4  # times as long for the first worker, which may be in a queue
MOST_DELIVERIES = 50  # how often one job's bundles may be sent; each try may meet a new worker

# On a Dask worker: a child process for each thread, and the bundles that it has found undamaged.
_children = LocalWorkers(capacity=0)
_checked: set[str] = set()


@dataclass(frozen=True)
class _Lacking:
    worker: str
    bundles: list[str]


class ClusterWorkers:
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError as error:
            raise InputError(
                '--cluster needs Dask, here and on the workers: pip install "dask[distributed]"'
            ) from error
        if not log.isEnabledFor(logging.DEBUG):  # it logs a traceback for a lost scheduler, which we report ourselves
            logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        try:
            self._client = distributed.Client(address, timeout=CONNECT_LIMIT, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"--cluster {address}: no Dask scheduler answers there: {error}") from error
        self._address, self._lock = address, threading.Lock()
        self._delivered: dict[tuple[str, str], float] = {}  # when, by worker and bundle
        self._lost = f"the scheduler at {address} is lost. The same command resumes."
        self._threads = 0
        self._empty_since: float | None = time.monotonic()  # None while it has a worker
        self._had_a_worker = False
        self._count_threads()
        if not self._threads:
            log.warning("the cluster has no worker yet. The batch waits for one.")

    def _count_threads(self) -> None:
        before, self._counted_at = self._threads, time.monotonic()
        self._threads = sum(self._client.nthreads().values())
        if self._threads:
            self._empty_since, self._had_a_worker = None, True
        elif before:
            self._empty_since = time.monotonic()
            log.warning("the cluster has no worker left. The batch waits a short time for one.")

    def _recount(self) -> None:
        if time.monotonic() > self._counted_at + 2:
            with contextlib.suppress(Exception):  # if Dask's scheduler is gone, the waiting jobs report it
                self._count_threads()

    @property
    def capacity(self) -> int:
        """Twice the threads, so that each has its next job waiting. Workers may come and go."""
        self._recount()
        return 2 * max(self._threads, 1)

    def _result(self, future: Any, patience: float) -> Any:
        """Dask itself would wait for ever for a new worker."""
        done = threading.Event()  # after a `result` that timed out, Dask would print a traceback on closing
        future.add_done_callback(lambda _: done.set())
        while not (done.wait(1) or future.done()):
            self._recount()
            waited = 0.0 if (since := self._empty_since) is None else time.monotonic() - since
            if not self._had_a_worker and waited > FIRST_WAIT * patience:
                raise SimulationError(
                    f"no worker has joined the cluster within {FIRST_WAIT * patience:g} s. "
                    f"Start one with `dask worker {self._address}`, or raise the study's `timeout` to wait longer."
                )
            if self._had_a_worker and waited > patience:
                raise SimulationError(
                    f"the cluster at {self._address} is lost: it has had no worker for {patience:g} s. "
                    "What has finished is kept, and the same command resumes."
                )
        return future.result()

    def perform(self, job: Job) -> Answer:
        from distributed import KilledWorker

        for _ in range(MOST_DELIVERIES):
            submitted = time.monotonic()
            try:
                future = self._client.submit(_perform, pickle.dumps(job), own_code(), pure=False)
                answer = self._result(future, _patience(job))
            except KilledWorker:
                continue  # a job runs in a child process, so it was not the cause
            except (InputError, SimulationError):
                raise
            except (concurrent.futures.CancelledError, asyncio.CancelledError, OSError) as error:
                raise SimulationError(self._lost) from error
            except Exception as error:
                if self._client.status != "running":
                    raise SimulationError(self._lost) from error
                raise InputError(f"the cluster cannot run pycosim. Is it installed there? {error!r}") from error
            if self._empty_since is None or not self._had_a_worker:  # a worker may come and go between two counts
                self._threads, self._empty_since, self._had_a_worker = max(self._threads, 1), None, True
            if isinstance(answer, Answer):
                return answer
            self._deliver(answer, submitted)
        raise SimulationError("the cluster's workers keep dying, or losing their files. The same command resumes.")

    def _deliver(self, lacking: _Lacking, asked: float) -> None:
        with self._lock:
            for key in lacking.bundles:
                if self._delivered.get((lacking.worker, key), 0.0) < asked:  # else it was sent after the worker asked
                    with contextlib.suppress(OSError), _on_worker(lacking.worker):  # OSError: it has died
                        self._client.run(Bundle.store, Bundle.of(folder_of(key)), workers=[lacking.worker])
                        log.debug("sent %s to %s", key, lacking.worker)
                    self._delivered[lacking.worker, key] = time.monotonic()

    def close(self) -> None:
        with contextlib.suppress(Exception):
            self._client.run(_release, on_error="ignore")
        with contextlib.suppress(Exception):
            self._client.close(timeout=CONNECT_LIMIT)


def _patience(job: Job) -> float:
    return max(LEAST_WAIT, job.timeout / 2)


def _perform(pickled: bytes, code: str) -> Any:
    """The job comes as bytes, since Dask would search a dataclass for tasks and rebuild it."""
    from distributed import get_worker

    address = get_worker().address
    if code != own_code():
        raise InputError(f"the worker {address} has another version of pycosim, so its numbers could differ")
    job = pickle.loads(pickled)
    with _on_worker(address):
        _checked.update(filter(is_stored, job.bundles - _checked))
        lacking = sorted(key for key in job.bundles if key not in _checked or not folder_of(key).exists())
        return _Lacking(address, lacking) if lacking else _children.perform(job)


@contextlib.contextmanager
def _on_worker(address: str) -> Iterator[None]:
    """Say whose fault it is, since the paths in the message are that machine's."""
    try:
        yield
    except InputError as error:
        raise InputError(f"on the worker {address}: {error}") from error


def _release() -> None:
    _children.close_idle()
    _checked.clear()
