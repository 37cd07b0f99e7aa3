"""The server's own process."""

import asyncio
import os
import shutil
import signal
import socket
import sys
import threading
import time
from contextlib import suppress
from typing import IO

from flows.workers.children import take_pipes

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
}


def serve(host: str, port: str, private_home: str) -> None:
    """Tell the parent the port at once, so that it can import meanwhile; later, any failure."""
    from_parent, to_parent = take_pipes()
    try:
        listener = socket.create_server((host, int(port)))
    except OSError as error:
        os.write(to_parent.fileno(), os.strerror(error.errno or 0).encode())
        return
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    os.write(to_parent.fileno(), b"%d\n" % listener.getsockname()[1])
    if private_home:
        os.environ.update(_PRIVATE)
        os.chdir(private_home)  # away from the user's .env and prefect.toml
    threading.Thread(target=_end_with, args=[from_parent, private_home], daemon=True).start()
    asyncio.run(_answer(listener, bool(private_home), to_parent))


async def _answer(listener: socket.socket, private: bool, to_parent: IO[bytes]) -> None:
    import uvicorn
    from prefect.server.api.server import create_app

    from flows.orchestration.server.busy import RetryWhenBusy
    from flows.orchestration.server.reports import add_reports

    try:
        await (_create_tables() if private else _prepare_database())
    except Exception as error:  # each database driver has its own kinds
        cause = str(getattr(error, "orig", error)).partition("\n")[0] or type(error).__name__
        os.write(to_parent.fileno(), f": cannot use its database: {cause}".encode())
        os._exit(1)
    app = create_app(ephemeral=private, final=True)
    if not private:
        app.api_app.add_middleware(RetryWhenBusy)  # type: ignore[attr-defined]
        add_reports(app)
    config = uvicorn.Config(app, log_level="error", timeout_graceful_shutdown=3)
    await uvicorn.Server(config).serve([listener])


async def _prepare_database() -> None:
    """Prefect would do this as it starts, and answer a wrong address with pages of traceback."""
    from prefect.server.database import provide_database_interface
    from prefect.settings import get_current_settings

    if get_current_settings().server.database.migrate_on_start:
        await provide_database_interface().create_db()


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


def _end_with(parent: IO[bytes], private_home: str) -> None:
    os.read(parent.fileno(), 1)  # returns when the parent closes the pipe, or dies
    if private_home:
        os.chdir(sys.prefix)  # Windows cannot remove a process's own folder
        shutil.rmtree(private_home, ignore_errors=True)
    else:
        with suppress(OSError):  # Prefect's services print tracebacks as they are cancelled
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
        signal.raise_signal(signal.SIGTERM)
        time.sleep(_STOP_SECONDS)
    os._exit(0)
