"""`ots solve`: one instance, now. It imports no Prefect and stores nothing."""

import json
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import isfinite
from pathlib import Path
from threading import Event
from typing import Any

from flows.cli import solve_output
from ots.solution import ANSWERED, Progress
from pipeline.formats.registry import format_of
from pipeline.formats.sources import load_case
from pipeline.options import SolveOptions
from pipeline.per_unit.to_instance import build_grid
from pipeline.records.result import Result
from pipeline.scenarios.draws import derive_one
from pipeline.scenarios.input_warnings import input_warnings
from pipeline.solving import remarks, switched_case
from pipeline.solving.solve_case import solve_scenario


def run(
    case: str, options: SolveOptions, *, as_json: bool, export: Path | None, order: bool
) -> int:
    """Solve, print, and return the exit status."""
    if export is not None:
        switched_case.check_export(export, case)
    loaded = load_case(case)
    scenarios = derive_one(loaded, options)
    for warning in input_warnings(loaded, options):
        print(f"Warning: {warning}", file=sys.stderr)
    settings, origin = options.settings(options.method), case if options.ac_check else None
    solved = []
    with _stop_on_ctrl_c() as stop:
        for scenario in scenarios:
            with _progress_display() as show:
                result = solve_scenario(
                    loaded, scenario, settings, ac_source=origin, on_progress=show, stop=stop
                )
            solved.append((scenario, result))
            if stop.is_set():
                break

    extra: dict[str, Any] = {}
    if options.budget_curve:
        names = ("status", "cost", "lower_bound", "saving_pct", "open_branches")
        extra["curve"] = [
            {"max_open": s.max_open} | {n: getattr(r, n) for n in names} for s, r in solved
        ]
    grid = build_grid(loaded, scenario)
    if order and result.cost is not None:
        extra["order"] = switched_case.opening_order(grid, result)
    if as_json:
        for name, wanted in (
            ("alternatives", options.alternatives),
            ("hours", options.hours_per_plan),
        ):
            if wanted > 1:
                rows = getattr(result, name).to_json(
                    orient="records", date_format="iso", date_unit="s", double_precision=15
                )
                extra[name] = json.loads(rows)
        print(json.dumps(result.to_dict() | extra, allow_nan=False))
    else:
        solve_output.show(grid.case, result, **extra)
    if insecure := remarks.outage_warning(result):
        print(f"Warning: {insecure}", file=sys.stderr)
    if export is not None and result.verified:
        switched_case.export(grid, result, export, case)
        print(f"Wrote the switched case to {export}", file=sys.stderr)
        for caveat in _not_exported(options, result, export):
            print(caveat, file=sys.stderr)
    return 0 if result.status in ANSWERED else 1


def _not_exported(options: SolveOptions, result: Result, path: Path) -> Iterator[str]:
    """What the case file cannot hold, and so makes the export's cost another."""
    if (target := format_of(path)) and target.edits_original:
        yield "Only the statuses have changed in it. To solve it again, give the same options."
        return
    flags = [
        f"--{name.replace('_', '-')}"
        for name in ("model", "dc_model", "contingencies", "angle_limit", "shed_cost")
        if getattr(options, name) != SolveOptions.model_fields[name].default
    ]
    if flags:
        yield f"To read it back at the same cost, give {' and '.join(flags)} as before."
    if options.hours_per_plan > 1:
        yield "It has the loads and capacities of the plan's first hour."
    if result.built_branches or (options.open_cost and result.open_branches):
        yield "Its cost leaves out that of opening and building lines."


@contextmanager
def _stop_on_ctrl_c() -> Iterator[Event]:
    """The first Ctrl-C ends the search and keeps its best. A second one ends the command."""
    stop = Event()

    def interrupt(*_: object) -> None:
        stop.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    before = signal.signal(signal.SIGINT, interrupt)
    try:
        yield stop
    finally:
        signal.signal(signal.SIGINT, before)


@contextmanager
def _progress_display() -> Iterator[Callable[[Progress], None]]:
    """One line that a terminal redraws. A log gets a new line, at most every second."""
    live, shown = sys.stderr.isatty(), -1.0

    def show(now: Progress) -> None:
        nonlocal shown
        cost, bound = (f"{x:,.2f}" if isfinite(x) else "none" for x in (now.cost, now.lower_bound))
        gap = f"{now.gap:.3%}" if isfinite(now.gap) else "none"
        line = f"{now.seconds:7.1f} s  incumbent {cost}  bound {bound}  gap {gap}"
        if live:
            print(f"\r{line}\x1b[K", end="", file=sys.stderr, flush=True)
        elif now.seconds >= shown + 1 and isfinite(now.lower_bound):
            shown = now.seconds
            print(line, file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if live:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
