"""Where our figures differ from a paper's, the experiment that shows why. One factor at a time."""

import multiprocessing
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse

from benchmarks.harness import Job, loaded, run, show, times
from ots import Instance, Method, Settings, solve
from ots.bounds import cycle_cuts, paths
from ots.bounds.bounds import Bounds
from ots.methods.published import schedule
from ots.methods.published.bounding_problems import BoundingProblems
from ots.methods.published.models import Models
from ots.problem import graph
from ots.problem.instance import Network
from ots.problem.sensitivity import BASE
from ots.run import Run
from ots.solvers.highs import Program
from pipeline.per_unit.to_instance import build_grid
from pipeline.scenarios.draws import derive
from pipeline.studies.loading import load_studies

CUT_FACTORS: dict[str, dict[str, Any]] = {
    "BasicCycles": {},
    "a basis of short cycles": {"tree": None},
    **{f"a random basis, {seed}": {"tree": seed} for seed in (1, 2, 3)},
    **{f"big-Ms from angles within ±{rad} rad": {"angle": 2 * rad} for rad in (0.6, 0.3, 0.15)},
    "sixty rounds": {"rounds": 60},
    "the LP optimum with the highest statuses": {"nudge": -1e-4},
    "MoreCycles": {"more": True},
    "every cycle of up to 12 lines, sixty rounds": {"longest": 12, "rounds": 60},
}


def _in_parallel(function: Callable[..., Any], work: Iterable[tuple], workers: int) -> pd.DataFrame:
    with multiprocessing.get_context("spawn").Pool(workers) as pool:
        rows = pool.starmap(function, work, 1)
        pool.close()
        pool.join()
    return pd.DataFrame(rows)


def _study_jobs(name: str, **flags: Any) -> list[Job]:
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


def _instance(job: Job) -> Instance:
    return build_grid(job.case, job.scenario).instance


def _keys(job: Job) -> dict[str, Any]:
    return {"family": job.family, "instance": job.scenario.instance}


def _relaxation(instance: Instance, bounds: Bounds) -> tuple[Program, np.ndarray, np.ndarray]:
    model = Models(Run(instance, Settings(), None, None)).build(bounds)
    lp, lines = Program(model), range(instance.network.n_lines)
    return lp, lp.columns(model.f[BASE, k] for k in lines), lp.columns(model.z.values())


def _every_cycle(network: Network, longest: int) -> list[graph.Cycle]:
    """Each line is a node between its buses, so that parallel lines make cycles too."""
    ends = zip(network.tail.tolist(), network.head.tolist(), strict=True)
    links = nx.Graph((bus, (line,)) for line, pair in enumerate(ends) for bus in pair)
    cycles = []
    for nodes in nx.simple_cycles(links, 2 * longest):
        walk = nodes if isinstance(nodes[0], int) else nodes[1:] + nodes[:1]
        steps = zip(walk[::2], walk[1::2], strict=True)
        cycles.append(tuple((k, 1 if network.tail[k] == bus else -1) for bus, (k,) in steps))
    return cycles


def _cut_rounds(job: Job, label: str) -> dict[str, Any]:
    """Kocuk's Algorithm 1 with one factor changed. Every line is switchable."""
    instance, factor = _instance(job), CUT_FACTORS[label]
    network, bounds = instance.network, paths.starting_bounds(instance)
    if "angle" in factor:
        bounds = paths.with_angle_big_ms(network, bounds, factor["angle"])
    tree = factor.get("tree", cycle_cuts.pivot_tree(network))
    if isinstance(tree, int):
        tree = graph.spanning_forest(
            network, np.random.default_rng(tree).permutation(network.n_lines)
        )
    with patch.object(cycle_cuts, "pivot_tree", lambda _: tree):
        cycles = cycle_cuts.cycles_for_cuts(network, factor.get("more", False))
    if "longest" in factor:
        cycles = _every_cycle(network, factor["longest"])
    (lp, flow, status), costs, count = _relaxation(instance, bounds), [], 0
    lp.set_objective(lp.cost + factor.get("nudge", 0) * np.isin(np.arange(len(lp.cost)), status))
    while lp.solve(np.inf) == "optimal":
        costs.append(lp.cost @ (x := lp.values()) + lp.offset)
        last = len(costs) > factor.get("rounds", 5)
        if last or not (cuts := cycle_cuts.separate(instance, bounds, cycles, x[flow], x[status])):
            return _keys(job) | {"label": label, "cuts": count, "lp": costs[0], "cut": costs[-1]}
        rows, count = np.zeros((len(cuts), len(x))), count + len(cuts)
        for row, cut in zip(rows, cuts, strict=True):
            for columns, terms in ((flow, cut.flow), (status, cut.status)):
                row[columns[[line for line, _ in terms]]] = [value for _, value in terms]
        limits = np.array([cut.limit for cut in cuts])
        lp.add_rows(sparse.csr_array(rows), limits - np.inf, limits)
    return _keys(job) | {"label": label}


def _gaps(name: str, work: list[Job], labels: Iterable[str], workers: int) -> pd.DataFrame:
    """A MILP's own cost is too far from the optimum to measure a gap against, so take auto's."""
    best = run(name, work, workers)
    show("auto", best.groupby("family").status.value_counts())
    lp = _in_parallel(_cut_rounds, [(job, label) for label in labels for job in work], workers)
    lp = lp.merge(best[["family", "instance", "cost"]]).dropna()
    gap = lp.cost - lp.lp
    closed = (100 * (lp.cut - lp.lp) / gap).where(gap > 1e-3 * lp.cost)
    return lp.assign(lp_gap_pct=100 * gap / lp.cost, closed_pct=closed)


def cuts(workers: int) -> None:
    """No cuts, BasicCycles, MoreCycles and auto on ten instances of Kocuk's family 118_15."""
    results = run("cuts", _study_jobs("kocuk", part="118_15", instances=10), workers)
    show("Times", times(results))
    show("Without a solution", results.cost.isna().groupby(results.label).sum())
    show("Mean gap of the rest, %", 100 * results.groupby("label").gap.mean())


def kocuk_cuts(workers: int) -> None:
    """What decides the number of cycle inequalities and the gap that they close, on 118_15."""
    work = _study_jobs("kocuk", part="118_15", method="auto", instances=35, time_limit=5)
    by_factor = _gaps("kocuk_cuts", work, CUT_FACTORS, workers).groupby("label", sort=False)
    show("By factor", by_factor[["lp_gap_pct", "cuts", "closed_pct"]].agg(["mean", "sem", "max"]))


def _one_long_cycle(job: Job, all_weak: bool) -> Job:
    """Five new lines join five paths of 11 lines in all. They are weak, or all 16 lines are."""
    rng, branches = np.random.default_rng(job.scenario.instance), job.case.branches
    while True:
        walks, lines = [[rng.choice(job.case.buses.bus)] for _ in range(5)], []
        for walk in (walks[step % 5] for step in range(11)):
            near = branches[(branches.from_bus == walk[-1]) | (branches.to_bus == walk[-1])]
            lines.append(line := rng.choice(near.index))
            walk.append(branches.from_bus[line] + branches.to_bus[line] - walk[-1])
        if len({bus for walk in walks for bus in walk}) == 16:
            break
    ends = [int(walk[-1]) for walk in walks], [int(walk[0]) for walk in [*walks[1:], walks[0]]]
    scenario = replace(job.scenario, added_from_bus=tuple(ends[0]), added_to_bus=tuple(ends[1]))
    weak = branches.index.isin(lines) & all_weak
    rated = branches.assign(rating_mw=branches.rating_mw.mask(weak, scenario.added_rating_mw[0]))
    family = "118_15_16 as one cycle" + ", all weak" * all_weak
    return replace(job, family=family, case=replace(job.case, branches=rated), scenario=scenario)


def kocuk_families(workers: int) -> None:
    """The LP gap of each other family, and of two other readings of 118_15_16."""
    shared = {"method": "auto", "time_limit": 5}
    work = _study_jobs("kocuk", part="118_9G", instances=35, **shared)
    work += _study_jobs("kocuk", part=["118_15_6", "118_15_16", "300_5"], instances=10, **shared)
    long = [job for job in work if job.family == "118_15_16"]
    work += [_one_long_cycle(job, all_weak) for all_weak in (False, True) for job in long]
    by_family = _gaps("kocuk_families", work, ["BasicCycles"], workers).groupby("family")
    show("LP gap, %", by_family.lp_gap_pct.agg(["size", "mean", "sem", "min", "max"]))
    show("BasicCycles", by_family[["cuts", "closed_pct"]].agg(["mean", "sem"]))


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
        start, *rounds = solve(_instance(job), job.study.settings(job.label)).rounds
    widths = {}
    for number, now in enumerate(rounds, 1):
        to_zero = replace(now, flow_min=now.flow_min.clip(max=0), flow_max=now.flow_max.clip(min=0))
        widths["Δ^M", number] = now.big_m_pct(start)
        widths["Δ^L", number] = now.capacity_pct(start)
        widths["Δ^L, no capacity below zero", number] = to_zero.capacity_pct(start)
    return widths


def pineda_bounds(workers: int) -> None:
    """Δ^M and Δ^L of TR-H by round, with two measures of Δ^L and two times to use new bounds."""
    work = _study_jobs("pineda", method="TR-H(4)", instances=100, tighten_only=True)
    ways = {"At once": (BoundingProblems, work), "After the round": (_AfterTheRound, work[:20])}
    for title, (problems, sample) in ways.items():
        widths = _in_parallel(_widths, [(job, problems) for job in sample], workers)
        show(title, widths.agg(["mean", "sem"]).T.sort_index())


def _root_bound(job: Job) -> dict[str, Any]:
    instance, method = _instance(job), Method.parse(job.study.method[0])
    lp = _relaxation(instance, schedule.first_bounds(instance, method))[0]
    root = lp.objective if lp.solve(np.inf) == "optimal" else np.nan
    return _keys(job) | {"label": job.label, "root": root}


def fattahi(workers: int) -> None:
    """Both big-Ms on HiGHS and SCIP, by root bound, nodes and time, where switching matters."""
    work = _study_jobs("fattahi", method="auto", time_limit=30)
    for solver in ("highs", "scip"):
        milps = _study_jobs("fattahi", method=["conservative", "SO"], solver=solver, time_limit=30)
        work += [replace(job, label=f"{solver} {job.label}") for job in milps]
    work.sort(key=lambda job: job.family)  # a network's solves run side by side
    roots = _in_parallel(_root_bound, [(job,) for job in work if job.label != "auto"], workers)
    results = run("fattahi", work, workers).merge(roots, how="left")
    results["root_gap_pct"] = 100 * (1 - results.root / results.best_cost)
    columns = ["saving_pct", "root_gap_pct", "milp_nodes", "solver_seconds", "seconds", "gap_pct"]
    table = results.assign(gap_pct=100 * results.gap).set_index(["family", "label"])
    show("Each solve", table.sort_index()[columns])


def ruiz(workers: int) -> None:
    """The solver's own time and the models' sizes in both formulations, over 20 samples."""
    results = run("ruiz", _study_jobs("ruiz", method="SO", instances=20), workers)
    sizes = ["milp_rows", "milp_columns", "milp_nonzeros", "saving_pct", "seconds"]
    by_part = results.groupby("family")
    show("Means", by_part[sizes].mean().join(by_part.solver_seconds.agg(["mean", "sem", "count"])))
