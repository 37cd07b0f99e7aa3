"""Every line switchable, budgets, and the cycle inequalities."""

import multiprocessing
from dataclasses import replace
from itertools import product
from typing import Any

import pandas as pd

from benchmarks.harness import Job, each, jobs, loaded, run, show, times
from ots import solve
from pipeline.per_unit.to_instance import build_grid
from pipeline.scenarios.draws import derive
from pipeline.studies.loading import load_studies

WAYS = {"conservative": {"method": "conservative"}, "auto": {"method": "auto"}}
ALL = {"switchable": "all", "instances": 1, "demand_spread": 0, "time_limit": 300}


def general(workers: int) -> None:
    """auto and the conservative big-M with every line switchable, at five load levels."""
    levels, options = (1.0, 1.03, 0.97, 0.94, 0.9), ALL | {"time_limit": 120}
    work = [
        job
        for f in levels
        for job in jobs(f"loads × {f}", "blumsack118", WAYS, load_factor=f, **options)
    ]
    show("Each solve", each(run("general", work, workers), "cost_at_30"))


def budgets(workers: int) -> None:
    """The same two with at most 2, 3 and 4 lines open."""
    work = [
        job
        for k in (4, 3, 2)
        for job in jobs(f"at most {k}", "blumsack118", WAYS, max_open=k, **ALL)
    ]
    results = run("budgets", work, workers)
    show("Each solve", each(results))
    show("Seconds in sum", results.groupby("label").counted.sum())


def cuts(workers: int) -> None:
    """No cuts, BasicCycles, MoreCycles and auto on ten instances of Kocuk's family 118_15."""
    ways = {name: {"method": name} for name in ("SO", "BasicCycles", "MoreCycles", "auto")}
    family = ALL | {
        "instances": 10,
        "load_increment": 15,
        "gap": 1e-3,
        "time_limit": 20,
        "dc_model": "reactance",
    }
    results = run("cuts", jobs("118_15", "blumsack118", ways, **family), workers)
    show("Times", times(results))
    show("Without a solution", results.cost.isna().groupby(results.label).sum())
    show("Mean gap of the rest, %", 100 * results.groupby("label").gap.mean())


def _lp_bounds(job: Job, method: str) -> dict[str, Any]:
    settings = replace(job.study.settings(method), tighten_only=True, time_limit=600)
    solution = solve(build_grid(job.case, job.scenario).instance, settings)
    keys = {"family": job.family, "instance": job.scenario.instance, "method": method}
    return keys | (vars(solution.cuts) if solution.cuts else {})


def closure(workers: int) -> None:
    """The share of the LP gap that the cuts close, on ten instances of each of Kocuk's families."""
    work = [
        Job(study.part[0], "auto", case, scenario, study)
        for study in load_studies("kocuk", {"instances": 10, "method": "auto"})
        for case in [loaded(study.case[0])]
        for scenario in derive(case, study)
    ]
    # A MILP's own cost is too far from the optimum to measure a gap against, so take auto's.
    best = run("closure", work, workers)
    show("auto", times(best).join(best.cost.notna().groupby([best.family, best.label]).sum()))
    with multiprocessing.get_context("spawn").Pool(workers) as pool:
        rows = pool.starmap(_lp_bounds, product(work, ("BasicCycles", "MoreCycles")), 1)
        pool.close()
        pool.join()
    lp = pd.DataFrame(rows).merge(best[["family", "instance", "cost"]]).dropna()
    lp["lp_gap_pct"] = 100 * (1 - lp.before / lp.cost)
    lp["closed_pct"] = (100 * (lp.after - lp.before) / (lp.cost - lp.before)).where(
        lp.lp_gap_pct > 0.1
    )
    show("Means", lp.groupby(["family", "method"])[["count", "lp_gap_pct", "closed_pct"]].mean())
