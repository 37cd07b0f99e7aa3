"""Runs solves side by side on a pool of processes, and sums them up."""

import multiprocessing
import os
import resource
import sys
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from ots.methods.solve import warm_up
from pipeline.formats.sources import load_case
from pipeline.options import Study
from pipeline.records.case import Case
from pipeline.records.scenario import Scenario
from pipeline.scenarios.draws import derive
from pipeline.solving.solve_case import solve_scenario

OUT = Path(__file__).parent / "out"
SHIFT = 10.0
"""Seconds added before a geometric mean is taken, and taken off again."""

loaded = cache(load_case)


@dataclass(frozen=True)
class Job:
    family: str
    label: str
    case: Case
    scenario: Scenario
    study: Study
    patches: dict[str, Any] = field(default_factory=dict)
    """Names inside the package to replace for this solve, to measure what a part contributes."""


def reference_folder() -> Path:
    folder = Path(os.environ.get("OTS_REFERENCE", ""))
    if not (folder / "blumsack-demands.csv").is_file():
        raise SystemExit(
            "set OTS_REFERENCE to the folder of published scenarios: see docs/benchmarks.md"
        )
    return folder


def jobs(
    family: str, case: str | Case, ways: dict[str, dict[str, Any]], **options: Any
) -> list[Job]:
    """Each instance of the study `options` in each way. An instance's ways run side by side."""
    network = loaded(case) if isinstance(case, str) else case
    return [
        Job(
            family,
            label,
            network,
            scenario,
            Study(**options | _without_patches(way)),
            way.get("patches", {}),
        )
        for scenario in derive(network, Study(**options))
        for label, way in ways.items()
    ]


def _without_patches(way: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in way.items() if name != "patches"}


def _solve(job: Job) -> dict[str, Any]:
    settings = job.study.settings(job.study.method[0])
    with ExitStack() as stack:
        for name, value in job.patches.items():
            stack.enter_context(patch(name, value))
        result = solve_scenario(job.case, job.scenario, settings)
    proved = result.status in ("optimal", "infeasible")
    return result.to_dict() | {
        "family": job.family,
        "label": job.label,
        "instance": job.scenario.instance,
        "proved": proved,
        "counted": result.seconds if proved else settings.time_limit,
        "opened": len(result.open_branches or []),
        "cost_at_5": result.trace.cost[result.trace.seconds <= 5].min(),
        "cost_at_30": result.trace.cost[result.trace.seconds <= 30].min(),
        # The process's peak so far, so an upper bound for this solve. Linux counts in kilobytes.
        "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    }


def run(name: str, work: Iterable[Job], workers: int) -> pd.DataFrame:
    """One row for each job. They are also kept in benchmarks/out/NAME.csv, as they finish."""
    work, rows = list(work), []
    warm_up(Study().settings("auto"))
    OUT.mkdir(exist_ok=True)
    with multiprocessing.get_context("spawn").Pool(workers) as pool:
        for row in pool.imap_unordered(_solve, work):
            rows.append(row)
            pd.DataFrame(rows).to_csv(OUT / f"{name}.csv", index=False)
            if sys.stderr.isatty():
                print(f"{name}: {len(rows)} of {len(work)}", end="\r", file=sys.stderr, flush=True)
        pool.close()
        pool.join()
    results = pd.DataFrame(rows).astype({"cost": float, "lower_bound": float, "gap": float})
    results["best_cost"] = results.groupby(["family", "case", "instance"]).cost.transform("min")
    wrong = (results.status == "error") | (
        results.lower_bound > results.best_cost + 1e-6 * results.best_cost.abs()
    )
    if wrong.any():
        raise SystemExit(f"errors, or bounds above another solve's cost:\n{results[wrong]}")
    return results


def times(results: pd.DataFrame) -> pd.DataFrame:
    """An unproved solve counts at its time limit."""
    return results.groupby(["family", "label"]).agg(
        mean_s=("counted", "mean"),
        shifted_geomean_s=("counted", lambda s: np.exp(np.log(s + SHIFT).mean()) - SHIFT),
        worst_s=("counted", "max"),
        proved=("proved", "sum"),
        of=("proved", "size"),
        worst_gap_pct=("gap", lambda gap: 100 * gap.max()),
        opened=("opened", "mean"),
    )


def each(results: pd.DataFrame, *more: str) -> pd.DataFrame:
    columns = ["status", "seconds", "cost", "gap_pct", "opened", *more]
    table = results.assign(gap_pct=100 * results.gap).set_index(
        ["family", "case", "instance", "label"]
    )
    return table.sort_index()[columns]


def show(title: str, figures: pd.DataFrame | pd.Series) -> None:
    print(f"\n{title}\n{figures.to_string(float_format=lambda x: f'{x:.3f}')}", flush=True)
