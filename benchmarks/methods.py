"""`auto` against the paper's methods, where fixed lines span the network."""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import each, jobs, reference_folder, run, show, times

AUTO = {"auto": {"method": "auto"}}
BASELINES = {
    "SO": {"method": "SO"},
    "TR-H(4)": {"method": "TR-H(4)"},
    "TR-H(4) on SCIP": {"method": "TR-H(4)", "solver": "scip"},
}
PGLIB = ("case57_ieee", "case118_ieee", "case162_ieee_dtc", "case300_ieee")


def _published_family() -> dict[str, Any]:
    folder = reference_folder()
    return {
        "dc_model": "reactance",
        "demands": folder / "blumsack-demands.csv",
        "switchable": folder / "blumsack-switchable.txt",
    }


def _against_published(results: pd.DataFrame) -> None:
    cost = pd.read_csv(reference_folder() / "blumsack-published.csv").published_cost
    published = results.instance.map(cost)
    above = pd.DataFrame(
        {
            "optimal_cost_pct": 100 * (results.cost / published - 1).where(results.proved),
            "lower_bound_pct": 100 * (results.lower_bound / published - 1),
        }
    )
    show("The most that each lies above the published cost", above.groupby(results.label).max())


def speed(workers: int) -> None:
    """auto, SO and TR-H(4) on 20 published scenarios and 20 random trees. About an hour."""
    ways, shared = BASELINES | AUTO, {"instances": 20, "time_limit": 120}
    work = jobs("published", "blumsack118", ways, **_published_family(), **shared)
    work += jobs("random trees", "blumsack118", ways, dc_model="reactance", **shared)
    results = run("speed", sorted(work, key=lambda job: job.scenario.instance), workers)
    show("Times", times(results))
    close = results.cost_at_5 <= 1.001 * results.best_cost
    show(
        "Within 0.1% of the best cost after 5 s",
        close.groupby([results.family, results.label]).sum(),
    )
    _against_published(results[results.family == "published"])


def published(workers: int) -> None:
    """auto on all 100 published scenarios."""
    results = run(
        "published",
        jobs("published", "blumsack118", AUTO, **_published_family(), time_limit=120),
        workers,
    )
    show("Times", times(results))
    _against_published(results)


def pglib(workers: int) -> None:
    """auto and TR-H(4) on four PGLib networks and their congested variants."""
    ways, options = (
        AUTO | {"TR-H(4)": BASELINES["TR-H(4)"]},
        {"instances": 1, "demand_spread": 0, "time_limit": 30},
    )
    names = [f"pglib:{name}{variant}" for name in PGLIB for variant in ("", "__api")]
    results = run(
        "pglib", [job for name in names for job in jobs("pglib", name, ways, **options)], workers
    )
    show("Each solve", each(results))
    show("Seconds in sum", results.groupby("label").counted.sum())


def tightening(workers: int) -> None:
    """Δ^M, Δ^L, time and memory of the greedy heuristic and four rounds, on 30 random trees."""
    ways = {"TR-H(4)": {"method": "TR-H(4)", "tighten_only": True}}
    results = run(
        "tightening",
        jobs("random trees", "blumsack118", ways, dc_model="reactance", instances=30),
        workers,
    )
    results["preparation_s"] = results.heuristic_seconds + results.tightening_seconds
    columns = ["delta_m_1", "delta_l_1", "big_m_pct", "capacity_pct", "preparation_s", "peak_mb"]
    show("After one round, and after four", results[columns].agg(["mean", "max"]))


def _equal_influence(rows: np.ndarray, pairs: np.ndarray, first_pair: np.ndarray) -> np.ndarray:
    return np.ones((len(rows), len(first_pair) - 1))


def parts(workers: int) -> None:
    """auto with each of its parts taken out in turn."""
    prover, schedule, relaxation = (
        f"ots.methods.auto.{name}" for name in ("prover", "schedule", "relaxation")
    )
    without: dict[str, dict[str, Any]] = {
        "nothing": {},
        "tightening": {f"{prover}.ROUNDS": 0, f"{prover}.ROOT_ROUNDS": 0},
        "tightening in the parts": {f"{prover}.ROUNDS": 0},
        "branching by sensitivity": {"ots.kernel.build.influence": _equal_influence},
        "kept clauses": {f"{prover}.CLAUSES": 2},
        "annealing": {f"{relaxation}.MOVES": 0},
        "neighbourhoods": {f"{schedule}.NEIGHBOURHOOD_SHARE": 0},
        "interim bounds": {f"{schedule}.INTERIM_SHARE": 0},
        "opening fewer": {f"{relaxation}.TIDYING_MOVES": 0},
    }
    ways = {f"without {name}": {"patches": patches} for name, patches in without.items()}
    work = jobs(
        "random trees", "blumsack118", ways, dc_model="reactance", instances=8, time_limit=10
    )
    work += jobs(
        "all switchable", "blumsack118", ways, switchable="all", instances=3, time_limit=10
    )
    work += jobs(
        "unproved", "pglib:case300_ieee", ways, instances=1, demand_spread=0, time_limit=10
    )
    show("Times", times(run("parts", work, workers)))
