"""Where our figures differ from a paper's, the experiment that shows why. One factor at a time."""

import multiprocessing
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.harness import Job, loaded, run, show, times
from ots import Instance, Method, Settings, solve
from ots.bounds.bounds import Bounds
from ots.methods.published import schedule
from ots.methods.published.bounding_problems import BoundingProblems
from ots.methods.published.models import Models
from ots.problem.sensitivity import BASE
from ots.run import Run
from ots.solvers.highs import Program
from pipeline.per_unit.to_instance import build_grid
from pipeline.scenarios.draws import derive
from pipeline.studies.loading import load_studies


def in_parallel(function: Callable[..., Any], work: Iterable[tuple], workers: int) -> pd.DataFrame:
    with multiprocessing.get_context("spawn").Pool(workers) as pool:
        rows = pool.starmap(function, work, 1)
        pool.close()
        pool.join()
    return pd.DataFrame(rows)


def study_jobs(name: str, **flags: Any) -> list[Job]:
    return [
        Job(
            "".join(study.part),
            method,
            case,
            scenario,
            study.model_copy(update={"method": [method]}),
        )
        for study in load_studies(name, flags)
        for case in [loaded(study.case[0])]
        for scenario in derive(case, study)
        for method in study.method
    ]


def instance_of(job: Job) -> Instance:
    return build_grid(job.case, job.scenario).instance


def keys_of(job: Job) -> dict[str, Any]:
    return {"family": job.family, "instance": job.scenario.instance}


def relaxation(instance: Instance, bounds: Bounds) -> tuple[Program, np.ndarray, np.ndarray]:
    model = Models(Run(instance, Settings(), None, None)).build(bounds)
    lp, lines = Program(model), range(instance.network.n_lines)
    return lp, lp.columns(model.f[BASE, k] for k in lines), lp.columns(model.z.values())


class _AfterTheRound(BoundingProblems):
    """Algorithm 1 to the letter: a round's problems all see the bounds of the round before."""

    def _update(self, line: int) -> None:
        if line in self._z:
            self._lp.set_bound(self._z[line], 0, 1)

    def tighten_capacities(self) -> None:
        super().tighten_capacities()
        for line in self._f:
            super()._update(line)


def _widths(job: Job, problems: type[BoundingProblems]) -> dict[tuple[str, int], float | None]:
    with patch.object(schedule, "BoundingProblems", problems):
        start, *rounds = solve(instance_of(job), job.study.settings(job.label)).rounds
    widths = {}
    for number, now in enumerate(rounds, 1):
        to_zero = replace(now, flow_min=now.flow_min.clip(max=0), flow_max=now.flow_max.clip(min=0))
        widths["Δ^M", number] = now.big_m_pct(start)
        widths["Δ^L", number] = now.capacity_pct(start)
        widths["Δ^L, no capacity below zero", number] = to_zero.capacity_pct(start)
    return widths


def pineda_bounds(workers: int) -> None:
    """Δ^M and Δ^L of TR-H by round, with two measures of Δ^L and two times to use new bounds."""
    work = study_jobs("pineda", method="TR-H(4)", instances=100, tighten_only=True)
    ways = {"At once": (BoundingProblems, work), "After the round": (_AfterTheRound, work[:20])}
    for title, (problems, sample) in ways.items():
        widths = in_parallel(_widths, [(job, problems) for job in sample], workers)
        show(title, widths.agg(["mean", "sem"]).T.sort_index())


def _root_bound(job: Job) -> dict[str, Any]:
    instance, method = instance_of(job), Method.parse(job.study.method[0])
    lp = relaxation(instance, schedule.first_bounds(instance, method))[0]
    root = lp.objective if lp.solve(np.inf) == "optimal" else np.nan
    return keys_of(job) | {"label": job.label, "root": root}


def fattahi(workers: int) -> None:
    """Both big-Ms on HiGHS and SCIP, by root bound, nodes and time, where switching matters."""
    work = study_jobs("fattahi", method="auto", time_limit=30)
    for solver in ("highs", "scip"):
        milps = study_jobs("fattahi", method=["conservative", "SO"], solver=solver, time_limit=30)
        work += [replace(job, label=f"{solver} {job.label}") for job in milps]
    work.sort(key=lambda job: job.family)  # a network's solves run side by side
    roots = in_parallel(_root_bound, [(job,) for job in work if job.label != "auto"], workers)
    results = run("fattahi", work, workers).merge(roots, how="left")
    results["root_gap_pct"] = 100 * (1 - results.root / results.best_cost)
    columns = ["saving_pct", "root_gap_pct", "milp_nodes", "solver_seconds", "seconds", "gap_pct"]
    table = results.assign(gap_pct=100 * results.gap).set_index(["family", "label"])
    show("Each solve", table.sort_index()[columns])


def fattahi_times(workers: int) -> None:
    """Both big-Ms on HiGHS, on sets of switchable lines small enough that the solves end."""
    shared = {"method": ["conservative", "SO"], "time_limit": 90}
    work = study_jobs("fattahi", part="118", instances=10, switchable=45, **shared)
    polish = ["3120sp", "2383wp", "3012wp"]
    work += study_jobs("fattahi", part=polish, instances=3, switchable=25, **shared)
    results = run("fattahi_times", work, workers)
    show("Times", times(results))
    for measure in ("solver_seconds", "milp_nodes"):
        both = results.pivot_table(measure, ["family", "instance"], "label").clip(lower=1)
        logs = np.log(both.conservative / both.SO)
        by_size = logs.groupby(logs.index.get_level_values("family") == "118")
        ratios = np.exp(by_size.agg(["mean", "sem", "min", "max"]))
        show(f"conservative over SO, {measure}", ratios.rename({True: "118", False: "Polish"}))


def ruiz(workers: int) -> None:
    """The solver's own time and the models' sizes in both formulations, over 20 samples."""
    results = run("ruiz", study_jobs("ruiz", method="SO", instances=20), workers)
    sizes = ["milp_rows", "milp_columns", "milp_nonzeros", "saving_pct", "seconds"]
    by_part = results.groupby("family")
    show("Means", by_part[sizes].mean().join(by_part.solver_seconds.agg(["mean", "sem", "count"])))
