"""The three deployments of `ots serve`, and the runners that start their runs."""

import asyncio
import signal
import time
from collections import Counter
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

from httpx import HTTPError
from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.schedules import Cron, Schedule
from prefect.server.schemas.schedules import CronSchedule
from prefect.states import AwaitingRetry
from prefect.types.entrypoint import EntrypointType

from flows.errors import RunError
from flows.orchestration.definitions import ingest, nightly, sweep
from flows.orchestration.server.starting import Server
from ots.errors import InputError

_POLL_SECONDS = 2
_RUNS_AT_ONCE = 4
_SILENT_SECONDS = 15
"""A runner that has not asked for work for this long has stopped."""
_RESCUE_SECONDS = 10
_RESCUES = 2
_STUCK = timedelta(minutes=15)


async def nightly_schedule(cron: str, timezone: str) -> Schedule:
    """Checked by the code that will run it."""
    try:
        ZoneInfo(timezone)
        CronSchedule(cron="@daily", timezone=timezone)
    except (KeyError, ValueError, OSError):
        raise InputError(f"--timezone: {timezone!r} is no time zone, as Europe/Paris is") from None
    try:
        parsed = CronSchedule(cron=cron, timezone=timezone)
    except ValueError:
        raise InputError(
            f"--cron: {cron!r} is no schedule, as '0 2 * * *' or '@daily' is"
        ) from None
    with suppress(ValueError):
        if await parsed.get_dates(n=1):
            return Cron(cron, timezone=timezone, slug="nightly")
    raise InputError(f"--cron: {cron!r} is a time that never comes")


async def serve(
    server: Server, study: str | None, shared: dict[str, Any], schedule: Schedule
) -> None:
    before = await _unserved_nightly(server)
    # The nights have a runner to themselves: they wait for each other, and nothing waits for them.
    by_night, by_day = (
        Runner(name, query_seconds=_POLL_SECONDS, limit=limit, pause_on_shutdown=False)
        for name, limit in (("ots-nightly", 1), ("ots", _RUNS_AT_ONCE))
    )
    tonight = shared | {"study": study, "timezone": schedule.timezone}
    nights = await _deploy(by_night, nightly, "nightly", parameters=tonight, schedule=schedule)
    await _deploy(by_day, sweep, "ad-hoc", parameters=shared)
    store = {key: value for key, value in shared.items() if key == "store"}
    await _deploy(by_day, ingest, "ingest", parameters=store)
    print(f"Prefect is at {server.api_url.removesuffix('/api')}")
    now = _described(tonight, [schedule])
    if before not in (None, now):
        print(f"Until now, the nightly sweep was {before}.")
    print(f"The nightly sweep is {now}. Ctrl-C stops serving.", flush=True)
    rescuing = asyncio.create_task(_rescue_nights(nights))
    try:
        await _until_stopped(server, [by_night, by_day])
    finally:
        rescuing.cancel()


async def _deploy(runner: Any, flow: Any, name: str, **settings: Any) -> UUID:
    by_module = EntrypointType.MODULE_PATH
    deployment = await flow.ato_deployment(name, entrypoint_type=by_module, **settings)
    return await runner.aadd_deployment(deployment)


def _described(parameters: dict[str, Any], schedules: list[Any]) -> str:
    times = [f" at '{s.cron}', {s.timezone}" for s in schedules if getattr(s, "cron", None)]
    store = f", stored in {parameters['store']}" if parameters.get("store") else ""
    return f"{parameters.get('study') or 'demo'}{''.join(times)}{store}"


async def _unserved_nightly(server: Server) -> str | None:
    """The server's nightly sweep so far. Refused, if another `ots serve` still runs it."""
    async with get_client() as client:
        try:
            found = await client.read_deployment_by_name("nightly/nightly")
        except ObjectNotFound:
            return None
        described = _described(found.parameters, [s.schedule for s in found.schedules])
        heard = max(filter(None, (found.last_polled, found.updated)))
        # The server's clock may differ from ours, so listen for a few polls in any case.
        silent = max((datetime.now(UTC) - heard).total_seconds(), 0)
        deadline = time.monotonic() + max(_SILENT_SECONDS - silent, 3 * _POLL_SECONDS)
        while time.monotonic() < deadline:
            await asyncio.sleep(0.5)
            if (await client.read_deployment(found.id)).last_polled != found.last_polled:
                other = "another PREFECT_HOME or database" if server.process else "another server"
                raise InputError(
                    f"another `ots serve` is running the nightly sweep {described}. Stop it "
                    f"first, or give this one {other}."
                )
    return described


async def _rescue_nights(deployment: UUID) -> None:
    """Schedule again a recent night that crashed or never started, as when the server was busy.

    Prefect would leave it so. It keeps its date, and solves only what the store lacks.
    """
    tries: Counter[UUID] = Counter()
    async with get_client() as client:
        while True:
            now = datetime.now(UTC)
            wanted: dict[str, Any] = {
                "deployment_id": {"any_": [deployment]},
                "state": {"type": {"any_": ["CRASHED", "PENDING"]}},
                "expected_start_time": {"after_": now - timedelta(days=1)},
            }
            with suppress(HTTPError, ObjectNotFound):  # the next round will do
                for run in await client.read_flow_runs(flow_run_filter=FlowRunFilter(**wanted)):
                    lost = run.state and (
                        run.state.is_crashed() or now - run.state.timestamp > _STUCK
                    )
                    if lost and tries[run.id] < _RESCUES:
                        await client.set_flow_run_state(run.id, AwaitingRetry(), force=True)
                        tries[run.id] += 1
            await asyncio.sleep(_RESCUE_SECONDS)


async def _until_stopped(server: Server, runners: list[Any]) -> None:
    running = [asyncio.create_task(runner.start()) for runner in runners]
    await asyncio.sleep(0)  # each runner takes SIGTERM for itself as it starts; take it back
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    while not stop.is_set() and not server.has_stopped and not any(t.done() for t in running):
        await asyncio.sleep(0.2)
    for runner in runners:
        with suppress(RuntimeError):  # it has not started, or has stopped by itself
            await runner.astop()
    for task in running:
        if (await asyncio.wait([task], timeout=60))[1]:
            task.cancel()
    if not stop.is_set():
        causes = [repr(t.exception()) for t in running if t.done() and t.exception()]
        raise RunError(f"serving has stopped: {', '.join(causes) or 'the Prefect server ended'}")
