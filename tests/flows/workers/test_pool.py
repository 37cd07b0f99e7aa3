import os
import signal
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path

import psutil
import pytest

from flows.workers.pool import Job, Pool, Stopped, Worker, WorkerLost


def job(function, *arguments, seconds=300):
    return Job(int, partial(function, *arguments), seconds)


@pytest.fixture
def pool():
    with closing(Pool()) as made:
        yield made


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (job(signal.raise_signal, signal.SIGKILL), "signal 9"),
        (job(os._exit, 3), "status 3"),
        (job(bytearray, 2**60), "out of memory"),
        (job(time.sleep, 300, seconds=0.2), "overran"),
        (job(int, "x"), "ValueError"),
    ],
)
def test_a_lost_worker_is_replaced(pool, fault, cause):
    first = pool.run(job(os.getpid))
    assert pool.run(job(os.getpid)) == first
    with pytest.raises(WorkerLost, match=cause):
        pool.run(fault)
    assert not psutil.pid_exists(first)
    assert pool.run(job(os.getpid)) != first


def test_what_a_solver_prints_is_not_taken_for_its_answer(pool):
    assert pool.run(job(os.write, 1, b"noise")) == 5


def test_no_read_is_pending_on_a_workers_standard_input(pool):
    """On Windows, importing NumPy would wait for it."""
    assert os.path.samestat(pool.run(job(os.fstat, 0)), Path(os.devnull).stat())


def test_on_windows_a_worker_is_given_its_own_process_group(monkeypatch):
    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 512, raising=False)
    monkeypatch.setattr(subprocess, "Popen", lambda _, **settings: settings)
    assert Worker()._process["creationflags"] == 512


def test_closing_stops_a_busy_worker(pool):
    pid, taken = pool.run(job(os.getpid)), threading.Event()
    with ThreadPoolExecutor() as threads:
        busy = threads.submit(pool.run, job(time.sleep, 300), lambda _: taken.set())
        taken.wait()
        pool.close()
        assert isinstance(busy.exception(), Stopped)
    assert not psutil.pid_exists(pid)
