"""What decides the figures of Kocuk et al.: their cuts, and their families of instances."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse

from benchmarks.harness import OUT, Job, run, show, times
from benchmarks.papers import in_parallel, instance_of, keys_of, relaxation, study_jobs
from ots.bounds import cycle_cuts, paths
from ots.problem import graph
from ots.problem.instance import Network
from ots.solvers.highs import Program

CUT_FACTORS: dict[str, dict[str, Any]] = {
    "BasicCycles": {},
    "a basis of short cycles": {"tree": None},
    **{f"a random basis, {seed}": {"tree": seed} for seed in (1, 2, 3)},
    **{f"big-Ms from angles within ±{rad} rad": {"angle": 2 * rad} for rad in (0.6, 0.3, 0.15)},
    "sixty rounds": {"rounds": 60},
    "the LP optimum with the highest statuses": {"nudge": -1e-4},
    "MoreCycles": {"more": True},
    "every cycle of up to 12 lines, sixty rounds": {"longest": 12, "rounds": 60},
    "probing": {"probe": True},
    "probing, MoreCycles": {"probe": True, "more": True},
    **{f"probing, a random basis, {seed}": {"probe": True, "tree": seed} for seed in range(1, 13)},
}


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


def _cycles(network: Network, factor: dict[str, Any]) -> list[graph.Cycle]:
    if "longest" in factor:
        return _every_cycle(network, factor["longest"])
    tree = factor.get("tree", cycle_cuts.pivot_tree(network))
    if isinstance(tree, int):
        order = np.random.default_rng(tree).permutation(network.n_lines)
        tree = graph.spanning_forest(network, order)
    with patch.object(cycle_cuts, "pivot_tree", lambda _: tree):
        return cycle_cuts.cycles_for_cuts(network, factor.get("more", False))


def _probe(lp: Program, status: np.ndarray) -> None:
    """Close each line without which the LP is infeasible, as a MILP solver's presolve would."""
    for column in status:
        lp.set_bound(column, 0, 0)
        lp.set_bound(column, int(lp.solve(np.inf) == "infeasible"), 1)


def _rise_with_one_opening(job: Job) -> dict[float, float]:
    """By the angle that gives the big-Ms: how far a budget of one lifts the LP, in percent."""
    instance, rise = instance_of(job), {}
    for rad in (np.pi, 0.6, 0.3, 0.15):
        bounds = paths.with_angle_big_ms(instance.network, paths.starting_bounds(instance), 2 * rad)
        lps = [relaxation(replace(instance, max_open=most), bounds)[0] for most in (None, 1)]
        free, one = (lp.objective if lp.solve(np.inf) == "optimal" else np.inf for lp in lps)
        rise[rad] = 100 * (one / free - 1)
    return rise


def _cut_rounds(job: Job, label: str) -> dict[str, Any]:
    """Kocuk's Algorithm 1 with one factor changed. Every line is switchable."""
    instance, factor = instance_of(job), CUT_FACTORS[label]
    network, bounds = instance.network, paths.starting_bounds(instance)
    if "angle" in factor:
        bounds = paths.with_angle_big_ms(network, bounds, factor["angle"])
    cycles = _cycles(network, factor)
    (lp, flow, status), costs, count = relaxation(instance, bounds), [], 0
    if "probe" in factor:
        _probe(lp, status)
    lp.set_objective(lp.cost + factor.get("nudge", 0) * np.isin(np.arange(len(lp.cost)), status))
    while lp.solve(np.inf) == "optimal":
        costs.append(lp.cost @ (x := lp.values()) + lp.offset)
        last = len(costs) > factor.get("rounds", 5)
        if last or not (cuts := cycle_cuts.separate(instance, bounds, cycles, x[flow], x[status])):
            return keys_of(job) | {"label": label, "cuts": count, "lp": costs[0], "cut": costs[-1]}
        rows, count = np.zeros((len(cuts), len(x))), count + len(cuts)
        for row, cut in zip(rows, cuts, strict=True):
            for columns, terms in ((flow, cut.flow), (status, cut.status)):
                row[columns[[line for line, _ in terms]]] = [value for _, value in terms]
        limits = np.array([cut.limit for cut in cuts])
        lp.add_rows(sparse.csr_array(rows), limits - np.inf, limits)
    return keys_of(job) | {"label": label}


def _gaps(name: str, work: list[Job], labels: Iterable[str], workers: int) -> pd.DataFrame:
    """A MILP's own cost is too far from the optimum to measure a gap against, so take auto's."""
    best = run(name, work, workers)
    show("auto", best.groupby("family").status.value_counts())
    lp = in_parallel(_cut_rounds, [(job, label) for label in labels for job in work], workers)
    lp = lp.merge(best[["family", "instance", "cost"]]).dropna()
    lp.to_csv(OUT / f"{name}_lps.csv", index=False)
    gap = lp.cost - lp.lp
    closed = (100 * (lp.cut - lp.lp) / gap).where(gap > 1e-3 * lp.cost)
    return lp.assign(lp_gap_pct=100 * gap / lp.cost, closed_pct=closed)


def cuts(workers: int) -> None:
    """No cuts, BasicCycles, MoreCycles and auto on ten instances of Kocuk's family 118_15."""
    results = run("cuts", study_jobs("kocuk", part="118_15", instances=10), workers)
    show("Times", times(results))
    show("Without a solution", results.cost.isna().groupby(results.label).sum())
    show("Mean gap of the rest, %", 100 * results.groupby("label").gap.mean())


def kocuk_cuts(workers: int) -> None:
    """What decides the number of cycle inequalities and the gap that they close, on 118_15."""
    work = study_jobs("kocuk", part="118_15", method="auto", instances=35, time_limit=5)
    by_factor = _gaps("kocuk_cuts", work, CUT_FACTORS, workers).groupby("label", sort=False)
    show("By factor", by_factor[["lp_gap_pct", "cuts", "closed_pct"]].agg(["mean", "sem", "max"]))
    rises = in_parallel(_rise_with_one_opening, [(job,) for job in work], workers)
    show("The LP's rise with a budget of one, by angle, %", rises.agg(["min", "median", "max"]))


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


def _staying_half_the_time(job: Job) -> Job:
    """The other reading of "equal probability": to stay is as likely as to move."""
    rng, lines, buses = np.random.default_rng(job.scenario.instance), job.case.branches, []
    for bus in job.case.generators.bus:
        near = {*lines.to_bus[lines.from_bus == bus], *lines.from_bus[lines.to_bus == bus]}
        buses.append(int(bus if rng.random() < 0.5 else rng.choice(sorted(near))))
    scenario = replace(job.scenario, generator_bus=tuple(buses))
    return replace(job, family="118_9G, staying half the time", scenario=scenario)


def _with_lines_of(job: Job, other: Job) -> Job:
    names = ("added_from_bus", "added_to_bus", "added_reactance")
    scenario = replace(job.scenario, **{name: getattr(other.scenario, name) for name in names})
    return replace(job, family=f"118_15_16, draw {other.scenario.instance}", scenario=scenario)


def kocuk_families(workers: int) -> None:
    """The LP gap of each other family, and of other readings of 118_9G and 118_15_16."""
    shared = {"method": "auto", "time_limit": 10}
    moved = study_jobs("kocuk", part="118_9G", instances=35, **shared)
    long = study_jobs("kocuk", part="118_15_16", instances=10, **shared)
    work = [*moved, *map(_staying_half_the_time, moved), *long]
    work += study_jobs("kocuk", part=["118_15_6", "300_5"], instances=10, **shared)
    work += [_one_long_cycle(job, all_weak) for all_weak in (False, True) for job in long]
    work += [_with_lines_of(job, other) for other in long[:4] for job in long[4:]]
    gaps = _gaps("kocuk_families", work, ["BasicCycles"], workers)
    by_family = gaps.groupby("family")
    spread = by_family.lp_gap_pct.agg(["size", "mean", "sem", "min", "max"])
    logs = np.log(gaps.lp_gap_pct.clip(lower=0.1)).groupby(gaps.family)
    show("LP gap, %", spread.assign(geometric=np.exp(logs.mean())))
    show("BasicCycles", by_family[["cuts", "closed_pct"]].agg(["mean", "sem"]))
