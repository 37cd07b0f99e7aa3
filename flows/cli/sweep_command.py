"""`ots sweep`: check the input, then run the flow with a progress bar for Prefect's logs."""

import os
from collections.abc import Mapping
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TaskID,
    TextColumn,
    TimeElapsedColumn,
)
from rich.table import Table
from rich.text import Text

from flows.errors import RunError, SweepFailed
from flows.orchestration import summary
from flows.orchestration.plan import Plan, make_plans
from flows.orchestration.server.starting import private_server
from ots.methods.solve import warm_up
from pipeline.studies.loading import load_studies


class Terminal:
    """A sweep's audience on standard error."""

    def __init__(self) -> None:
        self.console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        name = TextColumn("Solving {task.description}", markup=False)
        columns = (name, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
        self.bar = Progress(*columns, console=self.console, refresh_per_second=2)
        self._tasks: dict[str, TaskID] = {}

    def note(self, text: str) -> None:
        self.console.print(text, soft_wrap=True)

    def progress(self, sweep: str, done: int, total: int) -> None:
        if sweep not in self._tasks:
            self._tasks[sweep] = self.bar.add_task(sweep, total=total)
        self.bar.update(self._tasks[sweep], completed=done)


def run(source: str | None, flags: Mapping[str, Any]) -> int:
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    os.environ.setdefault("DASK_LOGGING__DISTRIBUTED", "critical")
    plans, terminal = make_plans(load_studies(source, flags)), Terminal()
    for warning in dict.fromkeys(warning for plan in plans for warning in plan.warnings):
        terminal.note(f"Warning: {warning}")
    plan, size = plans[0], sum(part.size for part in plans)
    parts = f" in {len(plans)} parts" if len(plans) > 1 else ""
    terminal.note(f"Sweep {plan.title}: {size} solves{parts}, stored in {plan.store.root}")
    with private_server() as server:
        from flows.orchestration.definitions import PREPARED, sweep

        if plan.study.dask_address is None:  # there is time for it while the server starts
            for method in plan.study.method:
                warm_up(plan.study.settings(method), plan.study.model)
        server.wait_until_ready()
        PREPARED.set((plans, terminal))
        try:
            with terminal.bar:
                sweep(source, **plan.study.model_dump(include=set(flags)))
        except SweepFailed:
            _show(plans)
            raise
        except KeyboardInterrupt:
            terminal.note(
                "What had finished is stored, and the same command will go on from there."
            )
            raise
        except Exception as error:
            _blame_server(error, server.api_url)
            raise
        finally:
            _flush_prefect()
    _show(plans)
    return 0


def _blame_server(error: Exception, url: str) -> None:
    from httpx import HTTPError

    if isinstance(error, HTTPError):
        raise RunError(
            f"the Prefect server at {url} failed: {str(error).partition(chr(10))[0]}. What had "
            "finished is stored, and the same command will go on from there."
        ) from None


def _flush_prefect() -> None:
    """Prefect would send its last events as Python exits, and wait for a server that is gone."""
    from prefect.events.worker import EventsWorker

    EventsWorker.drain_all(timeout=30)


def _show(plans: list[Plan]) -> None:
    parts = {"".join(plan.study.part): summary.planned_results(plan) for plan in plans}
    overview = pd.concat(
        {part: summary.overview(rows) for part, rows in parts.items()}, names=["part"]
    )
    overview = overview.reset_index("part", drop=not plans[0].study.part).fillna("-")
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for column in overview.columns:
        words = column in ("part", "case", "method", "status")
        table.add_column(column, justify="left" if words else "right", overflow="fold")
    for row in overview.to_numpy():
        table.add_row(*map(Text, row))
    Console(width=None if Console().is_terminal else 200).print(table)
    for line in summary.unanswered(pd.concat(parts.values())):
        print(f"\n{line}")
    print(f"\n{summary.pandas_line(*plans)}")
