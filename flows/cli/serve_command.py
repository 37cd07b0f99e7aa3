"""`ots serve`: the Prefect server, and the runners of the three deployments."""

import asyncio
import signal
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError

from flows.errors import RunError
from flows.orchestration.plan import make_plans
from flows.orchestration.server import Server, lasting_server
from ots.errors import InputError
from pipeline.studies.loading import load_studies

_POLL_SECONDS = 2
_RUNS_AT_ONCE = 4


def run(study: str | None, flags: Mapping[str, Any], cron: str, timezone: str, port: int) -> int:
    _check_schedule(cron, timezone)
    plan, *_ = make_plans(load_studies(study, flags))  # better refused now than in the night
    shared = plan.study.model_dump(include=set(flags))
    if study is not None and Path(study).is_file():
        study = str(Path(study).absolute())
    with lasting_server(port) as server:
        server.wait_until_ready()
        asyncio.run(_serve(server, study, shared, cron, timezone))
    return 0


def _check_schedule(cron: str, timezone: str) -> None:
    try:
        zone = ZoneInfo(timezone)
    except (KeyError, ValueError, OSError):
        raise InputError(f"--timezone: {timezone!r} is no time zone, as Europe/Paris is") from None
    try:
        if len(cron.split()) != 5:
            raise CronSimError("it needs five fields")
        next(CronSim(cron, datetime.now(UTC).astimezone(zone)))
    except (CronSimError, StopIteration) as error:
        raise InputError(
            f"--cron: {cron!r} is no schedule, as '0 2 * * *' is: {str(error) or 'it never comes'}"
        ) from None


async def _serve(
    server: Server, study: str | None, shared: dict[str, Any], cron: str, timezone: str
) -> None:
    from prefect.runner import Runner
    from prefect.schedules import Cron
    from prefect.types.entrypoint import EntrypointType

    from flows.orchestration.definitions import ingest, nightly, sweep

    # The nights have a runner to themselves: they wait for each other, and nothing waits for them.
    by_night, by_day = (
        Runner(name, query_seconds=_POLL_SECONDS, limit=limit, pause_on_shutdown=False)
        for name, limit in (("ots-nightly", 1), ("ots", _RUNS_AT_ONCE))
    )
    tonight = shared | {"study": study, "timezone": timezone}
    store = {key: value for key, value in shared.items() if key == "store"}
    schedule = Cron(cron, timezone=timezone, slug="nightly")
    deployments: tuple[tuple[Runner, Any, str, dict[str, Any]], ...] = (
        (by_night, nightly, "nightly", {"parameters": tonight, "schedule": schedule}),
        (by_day, sweep, "ad-hoc", {"parameters": shared}),
        (by_day, ingest, "ingest", {"parameters": store}),
    )
    for runner, flow, name, settings in deployments:
        by_module = EntrypointType.MODULE_PATH
        deployment = await flow.ato_deployment(name, entrypoint_type=by_module, **settings)
        await runner.aadd_deployment(deployment)
    print(f"Prefect is at {server.api_url.removesuffix('/api')}")
    print(f"The nightly sweep runs at '{cron}', {timezone}. Ctrl-C stops serving.", flush=True)
    await _until_stopped(server, [by_night, by_day])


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
