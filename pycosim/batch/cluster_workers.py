"""Workers of a Dask cluster, which need not share files with this machine.

Each job runs in a child process, as it does locally, so a case cannot crash or block a Dask worker. A worker asks for
the bundles that it lacks, and keeps them in its own cache for later batches too.
"""

import concurrent.futures
import contextlib
import pickle
import threading
import time
from dataclasses import dataclass
from typing import Any

from pycosim.base.cache import own_code
from pycosim.base.errors import InputError, SimulationError
from pycosim.base.log import log
from pycosim.batch.bundles import Bundle, folder_of, is_stored
from pycosim.batch.jobs import Answer, Job
from pycosim.batch.local_workers import LocalWorkers

CONNECT_LIMIT = 10.0  # s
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
        try:
            self._client = distributed.Client(address, timeout=CONNECT_LIMIT, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"--cluster {address}: no Dask scheduler answers there: {error}") from error
        self._address, self._lock = address, threading.Lock()
        self._delivered: dict[tuple[str, str], float] = {}  # when, by worker and bundle
        self._count_threads()
        if not self._threads:
            log.warning("the cluster has no worker yet. The batch waits for one.")

    def _count_threads(self) -> None:
        self._threads, self._counted_at = sum(self._client.nthreads().values()), time.monotonic()

    @property
    def capacity(self) -> int:
        """Twice the threads, so that each has its next job waiting. Workers may come and go."""
        if time.monotonic() > self._counted_at + 2:
            with contextlib.suppress(Exception):  # if Dask's scheduler is gone, the waiting jobs report it
                self._count_threads()
        return 2 * max(self._threads, 1)

    def perform(self, job: Job) -> Answer:
        from distributed import KilledWorker

        for _ in range(MOST_DELIVERIES):
            submitted = time.monotonic()
            try:
                answer = self._client.submit(_perform, pickle.dumps(job), own_code(), pure=False).result()
            except KilledWorker:
                continue  # a job runs in a child process, so it was not the cause
            except (InputError, SimulationError):
                raise
            except (concurrent.futures.CancelledError, OSError) as error:
                raise SimulationError(f"the scheduler at {self._address} is lost. The same command resumes.") from error
            except Exception as error:
                raise InputError(f"the cluster cannot run pycosim. Is it installed there? {error!r}") from error
            if isinstance(answer, Answer):
                return answer
            self._deliver(answer, submitted)
        raise SimulationError("the cluster's workers keep dying, or losing their files. The same command resumes.")

    def _deliver(self, lacking: _Lacking, asked: float) -> None:
        with self._lock:
            for key in lacking.bundles:
                if self._delivered.get((lacking.worker, key), 0.0) < asked:  # else it was sent after the worker asked
                    with contextlib.suppress(OSError):  # that worker has died
                        self._client.run(Bundle.store, Bundle.of(folder_of(key)), workers=[lacking.worker])
                        log.debug("sent %s to %s", key, lacking.worker)
                    self._delivered[lacking.worker, key] = time.monotonic()

    def close(self) -> None:
        with contextlib.suppress(Exception):
            self._client.run(_release, on_error="ignore")
        with contextlib.suppress(Exception):
            self._client.close(timeout=CONNECT_LIMIT)


def _perform(pickled: bytes, code: str) -> Any:
    """The job comes as bytes, since Dask would search a dataclass for tasks and rebuild it."""
    from distributed import get_worker

    address = get_worker().address
    if code != own_code():
        raise InputError(f"the worker {address} has another version of pycosim, so its numbers could differ")
    job = pickle.loads(pickled)
    _checked.update(filter(is_stored, job.bundles - _checked))
    lacking = sorted(key for key in job.bundles if key not in _checked or not folder_of(key).exists())
    return _Lacking(address, lacking) if lacking else _children.perform(job)


def _release() -> None:
    _children.close_idle()
    _checked.clear()
