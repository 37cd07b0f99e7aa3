"""Solves on a Dask cluster.

The Prefect tasks stay with the flow, and only a job and its result travel. So the cluster needs
neither the store's disk nor a route to the Prefect server.
"""

import threading
from concurrent.futures import CancelledError
from contextlib import closing, suppress
from importlib.util import find_spec
from typing import Any

from flows.errors import RunError
from flows.workers.pool import Job, Pool, Stopped, Worker, WorkerLost
from ots.errors import InputError

# Used on the Dask workers. Nobody tells them that a sweep is over, so idle solvers retire.
_POOL = Pool(idle_seconds=3.0)


class Cluster:
    """Like a `Pool`, with the solver processes on the cluster's workers."""

    def __init__(self, address: str) -> None:
        try:
            from prefect_dask import PrefectDaskClient
        except ImportError:
            raise _not_installed() from None
        self._client = _connect(PrefectDaskClient, address)
        self._address = address
        self._closed = False

    def threads(self) -> int:
        try:
            return sum(self._client.nthreads().values())
        except (OSError, RuntimeError):
            raise self._lost() from None

    def run(self, job: Job) -> Any:
        from distributed import KilledWorker

        try:
            future = self._client.submit(_run_there, job, pure=False)
            while True:
                if self._closed:
                    raise Stopped
                with suppress(TimeoutError):
                    return future.result(timeout=0.5)
        except KilledWorker:
            raise WorkerLost("each Dask worker that took this solve died") from None
        except (InputError, WorkerLost, Stopped):
            raise
        except (Exception, CancelledError) as error:
            if self._closed:
                raise Stopped from None
            if self._client.status != "running" or isinstance(error, CancelledError):
                raise self._lost() from None
            raise WorkerLost(f"Dask failed: {type(error).__name__}: {error}") from None

    def close(self) -> None:
        self._closed = True
        self._client.close()

    def _lost(self) -> RunError:
        return RunError(
            f"the Dask scheduler at {self._address} no longer answers. What had finished is "
            "stored, and the same command will go on from there."
        )


def cluster_threads(address: str) -> int:
    if find_spec("prefect_dask") is None:
        raise _not_installed()
    from distributed import Client

    with closing(_connect(Client, address)) as client:
        return sum(client.nthreads().values())


def _connect(client: Any, address: str) -> Any:
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("--dask-address: give the scheduler's address, such as tcp://HOST:8786")
    try:
        return client(address, set_as_default=False, timeout=15)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"--dask-address: no Dask scheduler answers at {address}: {error}"
        ) from None


def _not_installed() -> InputError:
    return InputError("--dask-address needs prefect-dask: pip install 'ots-pipeline[dask]'")


def _run_there(job: Job) -> Any:
    """Dask cannot interrupt a task, so watch for its being cancelled, or its client's death."""
    from distributed import get_worker

    host = get_worker()
    task = host.state.tasks[host.get_current_task()]
    finished = threading.Event()

    def kill_if_unwanted(worker: Worker) -> None:
        while not finished.wait(0.5):
            if task.state == "cancelled":
                worker.kill()

    def watch(worker: Worker) -> None:
        threading.Thread(target=kill_if_unwanted, args=[worker], daemon=True).start()

    try:
        return _POOL.run(job, watch)
    finally:
        finished.set()
