"""Solver processes that can be killed one at a time, and that die with their parent.

Each is a plain subprocess with pipes of its own. Pools built on multiprocessing share one channel,
which a killed worker can break for the rest, and cannot start inside a Dask worker.
"""

import ctypes
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from queue import SimpleQueue
from typing import IO, Any

from flows.workers.children import kill_child, start_child, take_pipes
from ots.errors import InputError

START_SECONDS = 600.0
"""For a new process to import the solvers and compile its kernel, even on a busy machine."""
_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
_PR_SET_PDEATHSIG = 1


class WorkerLost(Exception):
    """The process crashed, ran out of memory or overran its time. Another may do better."""


class Stopped(Exception):
    """The sweep is ending, and this job was given up."""


@dataclass(frozen=True)
class Job:
    """Two picklable calls. `prepare` is slow only the first time, and `seconds` is for `work`."""

    prepare: Callable[[], None]
    work: Callable[[], Any]
    seconds: float


class Worker:
    def __init__(self) -> None:
        self._process = start_child(__name__, env=os.environ | dict.fromkeys(_ONE_THREAD, "1"))
        self._overran = False

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def call(self, function: Callable[[], Any], seconds: float) -> Any:
        requests, replies = self._process.stdin, self._process.stdout
        assert requests and replies
        timer = threading.Timer(seconds, self._overrun)
        timer.daemon = True
        timer.start()
        try:
            _send(requests, pickle.dumps(function))
            value, error = pickle.load(replies)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise WorkerLost(self._cause(seconds)) from None
        finally:
            timer.cancel()
        if error is not None:
            raise error
        return value

    def kill(self) -> None:
        kill_child(self._process)

    def close(self) -> None:
        self.kill()
        for pipe in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                assert pipe
                pipe.close()

    def _overrun(self) -> None:
        self._overran = True
        self.kill()

    def _cause(self, seconds: float) -> str:
        self.kill()
        code = self._process.returncode
        if self._overran:
            return f"the solver overran its time, and was killed after {seconds:.0f} s"
        if code >= 0:
            return f"the solver process ended with status {code}"
        hint = ", as when memory runs out" if code == -9 else ""
        return f"the solver process was ended by signal {-code}{hint}"


class Pool:
    """Runs each job on an idle worker or a new one. Each caller's thread runs one at a time."""

    def __init__(self, idle_seconds: float | None = None) -> None:
        self._idle_seconds = idle_seconds
        self._lock = threading.Lock()
        self._idle: dict[object, Worker] = {}
        self._busy: set[Worker] = set()
        self._closed = False

    def run(self, job: Job, watch: Callable[[Worker], None] | None = None) -> Any:
        worker = self._take()
        try:
            if watch:
                watch(worker)
            worker.call(job.prepare, START_SECONDS)
            return worker.call(job.work, job.seconds)
        except WorkerLost:
            worker.kill()
            if self._closed:
                raise Stopped from None
            raise
        finally:
            self._give_back(worker)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for worker in self._busy:
                worker.kill()
            while self._idle:
                self._idle.popitem()[1].close()

    def _take(self) -> Worker:
        with self._lock:
            if self._closed:
                raise Stopped
            while self._idle:
                worker = self._idle.popitem()[1]
                if worker.alive:
                    break
                worker.close()
            else:
                try:
                    worker = Worker()
                except OSError as error:
                    raise WorkerLost(f"no solver process could start: {error.strerror}") from None
            self._busy.add(worker)
            return worker

    def _give_back(self, worker: Worker) -> None:
        with self._lock:
            self._busy.discard(worker)
            if not worker.alive:
                worker.close()
                return
            rest = object()
            self._idle[rest] = worker
        if self._idle_seconds is not None:
            timer = threading.Timer(self._idle_seconds, self._retire, [rest])
            timer.daemon = True
            timer.start()

    def _retire(self, rest: object) -> None:
        with self._lock:
            if worker := self._idle.pop(rest, None):
                worker.close()


def serve() -> None:
    """The worker's side: answer calls until the parent is gone."""
    requests, replies = take_pipes()
    if sys.platform == "linux":
        # The kernel does this even while native code holds the interpreter.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        with suppress(OSError):  # when memory runs out, lose a worker and not the sweep
            Path("/proc/self/oom_score_adj").write_text("1000")
    calls: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_listen, args=[requests, calls], daemon=True).start()
    while True:
        reply: tuple[Any, Exception | None]
        try:
            reply = pickle.loads(calls.get())(), None
        except InputError as error:
            reply = None, error
        except MemoryError:
            reply = None, WorkerLost("the solver ran out of memory")
        except Exception as error:
            reply = None, WorkerLost(f"the solver failed: {type(error).__name__}: {error}")
        with suppress(BrokenPipeError):
            _send(replies, reply)


def _listen(requests: IO[bytes], calls: SimpleQueue[bytes]) -> None:
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            calls.put(pickle.load(requests))
    os._exit(0)


def _send(pipe: IO[bytes], value: Any) -> None:
    pipe.write(pickle.dumps(value))
    pipe.flush()
