"""How numba compiles the kernels: once on a machine, by one process, into a folder it can write."""

import getpass
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock
from numba.core import event

# Sums may be reordered, which lets them use vector instructions; infinities keep their meaning.
# Nothing allocates, so reference counting is off: on these tuples it would cost more than a pivot.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
    "_nrt": False,
    "nogil": True,
}
_INNER: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
_INLINED: dict[str, Any] = _INNER | {"forceinline": True}
compiled: Callable[..., Any] = numba.njit(**_INNER)
inlined: Callable[..., Any] = numba.njit(**_INLINED)


def entry_point(function: Callable[..., Any]) -> Callable[..., Any]:
    """For what Python calls. It is cached.

    numba would miss a change in a file that the function only calls, so its name carries a digest
    of all the files in its folder.
    """
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename).parent)
    with suppress(RuntimeError):  # neither the install nor the home folder can be written
        return numba.njit(cache=True, **_OPTIONS)(function)
    folder, usual = _private_folder(), numba.config.CACHE_DIR  # type: ignore[attr-defined]
    numba.config.CACHE_DIR = str(folder or "")  # type: ignore[attr-defined]
    try:
        return numba.njit(cache=folder is not None, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = usual  # type: ignore[attr-defined]


@cache
def _digest(folder: Path) -> str:
    files = [Path(__file__), *sorted(folder.glob("*.py"))]
    return sha256(b"".join(map(Path.read_bytes, files))).hexdigest()[:12]


@cache
def _private_folder() -> Path | None:
    """A cache is code, so a folder that someone else could write will not do."""
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    with suppress(OSError):
        folder = Path(tempfile.gettempdir()) / f"ots-cache-{user}"
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        if os.name == "nt" or (found.st_uid == user and not found.st_mode & 0o077):
            return folder
    return None


class _NotCachedError(Exception):
    pass


class _RefuseToCompile(event.Listener):
    def on_start(self, _: event.Event) -> None:
        raise _NotCachedError

    def on_end(self, _: event.Event) -> None:
        pass


def load(what: str, entry: Any, *calls: Callable[[], None]) -> None:
    """Load a kernel from the cache that holds `entry`, or compile it while other processes wait.

    Together the `calls` reach each entry point. All but the first compile in other processes.
    """

    def call_each_entry_point() -> None:
        for call in calls:
            call()

    def is_cached() -> bool:
        with suppress(_NotCachedError), event.install_listener("numba:compile", _RefuseToCompile()):
            call_each_entry_point()
            return True
        return False

    if is_cached():
        return
    if entry.stats.cache_path is None:
        _say(f"Compiling {what}. No folder can be written to keep it in: set NUMBA_CACHE_DIR.")
        call_each_entry_point()
        return
    folder = Path(entry.stats.cache_path)
    with FileLock(folder / "compiling.lock"):
        if not is_cached():
            _say(f"Compiling {what}, once on this machine.{_where(folder.parent)}")
            with ExitStack() as helpers:
                for call in calls[1:]:
                    _compile_aside(call, helpers)
                calls[0]()
            call_each_entry_point()


def _compile_aside(call: Callable[[], None], helpers: ExitStack) -> None:
    """Whatever the helper fails to put in the cache is compiled here afterwards."""
    code = f"from {call.__module__} import {call.__name__} as call; call()"
    env, quiet = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}, subprocess.DEVNULL
    with suppress(OSError):
        command = [sys.executable, "-P", "-c", code]
        helpers.enter_context(subprocess.Popen(command, env=env, stdin=quiet, stderr=quiet))


def _where(folder: Path) -> str:
    if not folder.name.startswith("ots-cache-"):
        return ""
    return (
        f" Neither the install nor the home folder can be written, so it is kept in {folder}."
        " NUMBA_CACHE_DIR chooses another place."
    )


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
