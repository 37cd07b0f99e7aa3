"""A Prefect server on 127.0.0.1, in a process that ends with the one that started it.

Enter these contexts before importing Prefect, which reads its settings from the environment once.
"""

import asyncio
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from flows.errors import RunError
from ots.errors import InputError

HOST = "127.0.0.1"
_START_SECONDS = 600
_STOP_SECONDS = 15
# Nobody can look at a private server, so it records no more than a flow needs in order to run.
_PRIVATE = {
    "PREFECT_SERVER_DATABASE_CONNECTION_URL": "sqlite+aiosqlite:///:memory:",
    "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false",
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
    "PREFECT_SERVER_LOGGING_LEVEL": "CRITICAL",
    "PREFECT_LOGGING_TO_API_ENABLED": "false",
}


@dataclass(frozen=True)
class Server:
    api_url: str
    process: subprocess.Popen[bytes] | None = None

    @property
    def has_stopped(self) -> bool:
        return self.process is not None and self.process.poll() is not None

    def wait_until_ready(self) -> None:
        import httpx
        from prefect import get_client

        deadline = time.monotonic() + _START_SECONDS
        while True:
            try:
                if self.process:
                    httpx.get(f"{self.api_url}/health", timeout=5, trust_env=False)
                with get_client(sync_client=True) as client:
                    client.hello().raise_for_status()
                return
            except (httpx.HTTPError, httpx.InvalidURL, RuntimeError, ValueError) as error:
                if self.process is None:
                    cause = str(error).partition("\n")[0]
                    raise InputError(
                        f"PREFECT_API_URL: cannot use the Prefect server at {self.api_url}: {cause}"
                    ) from None
                if self.has_stopped or time.monotonic() > deadline:
                    raise RunError("the Prefect server did not start") from None
                time.sleep(0.1)


@contextmanager
def private_server() -> Iterator[Server]:
    """The server at PREFECT_API_URL, else one for this run alone that leaves nothing behind."""
    if url := os.environ.get("PREFECT_API_URL"):
        yield Server(url)
        return
    for key in list(os.environ):  # settings meant for the user's own server
        if key.startswith("PREFECT_") and any(word in key for word in ("DATABASE", "PROFILE")):
            del os.environ[key]
    with tempfile.TemporaryDirectory(prefix="ots-prefect-", ignore_cleanup_errors=True) as home:
        os.environ.update(_PRIVATE, PREFECT_HOME=home)
        with _started(0, home) as server:
            yield server


@contextmanager
def lasting_server(port: int) -> Iterator[Server]:
    """The server at PREFECT_API_URL, else one with the UI that keeps its runs in PREFECT_HOME."""
    if url := os.environ.get("PREFECT_API_URL"):
        yield Server(url)
        return
    home = Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser()
    os.environ.setdefault("PREFECT_UI_STATIC_DIRECTORY", str(home / "ui"))  # not in site-packages
    os.environ.setdefault("PREFECT_SERVER_UI_API_URL", "/api")  # works through a tunnel or proxy
    os.environ.setdefault("PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT", "false")
    os.environ.setdefault("PREFECT_SERVER_CORS_ALLOWED_ORIGINS", f"http://{HOST}:{port}")
    with _started(port, "") as server:
        yield server


@contextmanager
def _started(port: int, private_home: str) -> Iterator[Server]:
    if password := os.environ.get("PREFECT_SERVER_API_AUTH_STRING"):
        os.environ.setdefault("PREFECT_API_AUTH_STRING", password)
    for key in ("NO_PROXY", "no_proxy"):
        listed = os.environ.get(key) or os.environ.get(key.swapcase())
        os.environ[key] = f"{listed},{HOST}" if listed else HOST
    command = [sys.executable, "-P", "-m", "flows.orchestration.server", str(port), private_home]
    pipe = subprocess.PIPE
    # Its own session keeps Ctrl-C from it, so that it can still record how the run ended.
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, start_new_session=True) as process:
        assert process.stdout
        bound = process.stdout.readline().decode().strip()
        if not bound.isdecimal():
            raise InputError(f"--port: cannot listen on {HOST}:{port}: {bound}")
        os.environ["PREFECT_API_URL"] = f"http://{HOST}:{bound}/api"
        yield Server(os.environ["PREFECT_API_URL"], process)


def _serve(port: int, private_home: str) -> None:
    """The server's side. It says its port at once, so that the parent can import meanwhile."""
    try:
        listener = socket.create_server((HOST, port))
    except OSError as error:
        print(os.strerror(error.errno or 0))
        return
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    print(listener.getsockname()[1], flush=True)
    os.dup2(2, 1)
    threading.Thread(target=_end_with_parent, args=[private_home], daemon=True).start()
    asyncio.run(_answer(listener, bool(private_home)))


async def _answer(listener: socket.socket, private: bool) -> None:
    import uvicorn
    from prefect.server.api.server import create_app

    if private:
        await _create_tables()
    app = create_app(ephemeral=private, final=True)
    config = uvicorn.Config(app, log_level="error", timeout_graceful_shutdown=3)
    await uvicorn.Server(config).serve([listener])


async def _create_tables() -> None:
    """Replaying Prefect's migrations on an empty database would double the time to start."""
    from prefect.server.database import provide_database_interface
    from sqlalchemy.schema import CreateIndex, CreateTable

    database = provide_database_interface()
    async with (await database.engine()).begin() as connection:
        for table in database.Base.metadata.tables.values():
            await connection.execute(CreateTable(table))
            for index in table.indexes:
                if index.unique:
                    await connection.execute(CreateIndex(index, if_not_exists=True))


def _end_with_parent(private_home: str) -> None:
    os.read(0, 1)  # returns when the parent closes the pipe, or dies
    if private_home:
        shutil.rmtree(private_home, ignore_errors=True)
    else:
        with suppress(OSError):  # Prefect's services print tracebacks as they are cancelled
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
        signal.raise_signal(signal.SIGTERM)
        time.sleep(_STOP_SECONDS)
    os._exit(0)


if __name__ == "__main__":
    _serve(int(sys.argv[1]), sys.argv[2])
