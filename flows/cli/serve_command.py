"""`ots serve`: check the input, then run the Prefect server and the deployments."""

import asyncio
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from flows.orchestration.plan import make_plans
from flows.orchestration.server.starting import lasting_server, prefect_settings
from pipeline.studies.loading import load_studies


def run(study: str | None, flags: Mapping[str, Any], cron: str, timezone: str, port: int) -> int:
    plan, *_ = make_plans(load_studies(study, flags))  # better refused now than in the night
    shared = plan.study.model_dump(include=set(flags))
    if study is not None and Path(study).is_file():
        study = str(Path(study).absolute())
    prefect_settings()  # names a bad setting, on which the import would fail
    from flows.orchestration.deployments import nightly_schedule, serve

    schedule = asyncio.run(nightly_schedule(cron, timezone))
    with lasting_server(port) as server:
        server.wait_until_ready()
        asyncio.run(serve(server, study, shared, schedule))
    return 0
