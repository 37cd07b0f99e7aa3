"""What the solver processes and the Prefect server share: they answer to their parent alone."""

import os
import signal
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from typing import IO


def start_child(module: str, *arguments: str, env: Mapping[str, str]) -> subprocess.Popen[bytes]:
    """Run a module's `serve` in a process group of its own, which Ctrl-C does not reach."""
    program = f"import sys, {module}; {module}.serve(*sys.argv[1:])"
    return subprocess.Popen(
        [sys.executable, "-P", "-c", program, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=env,
        start_new_session=True,  # which Windows ignores; only it has the flag
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def kill_child(process: subprocess.Popen[bytes]) -> None:
    """Kill it, and any outside solver that it has started."""
    if process.returncode is None:
        with suppress(OSError):
            if sys.platform == "win32":
                subprocess.run(f"taskkill /F /T /PID {process.pid}", capture_output=True)
            else:
                os.killpg(process.pid, signal.SIGKILL)
        process.kill()
    process.wait()


def take_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """In the child: move the pipes from and to the parent off the standard descriptors.

    Libraries print there, and Pyomo redirects them. On Windows, loading a library such as NumPy
    also waits for any pending read of standard input.
    """
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    for standard in (0, 1):
        os.dup2(nowhere, standard)
    return pipes
