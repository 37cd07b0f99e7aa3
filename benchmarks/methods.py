"""`auto` against the paper's methods, where fixed lines span the network."""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks.few import N_1
from benchmarks.harness import Job, each, jobs, reference_folder, run, show, times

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


def ranking(workers: int) -> None:
    """Six of Pineda's methods on 20 published scenarios. Over half an hour."""
    names = ("SO", "TR-N(1)", "TO-H(1)", "SR-H(1)", "TR-H(1)", "TR-H(4)")
    ways, shared = {name: {"method": name} for name in names}, {"instances": 20, "time_limit": 120}
    results = run(
        "ranking", jobs("published", "blumsack118", ways, **_published_family(), **shared), workers
    )
    show("Times", times(results))
    for measure in ("counted", "solver_seconds", "milp_nodes"):
        logs = np.log(results.pivot_table(measure, "instance", "label").clip(lower=1))
        ratios = logs.sub(logs.SO, axis=0).agg(["mean", "sem"]).T
        show(f"{measure} over SO's: geometric mean, and its error as a factor", np.exp(ratios))
    _against_published(results)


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
        {"instances": 1, "demand_spread": 0, "time_limit": 120},
    )
    names = [f"pglib:{name}{variant}" for name in PGLIB for variant in ("", "__api")]
    results = run(
        "pglib", [job for name in names for job in jobs("pglib", name, ways, **options)], workers
    )
    show("Each solve", each(results))
    show("Seconds in sum", results.groupby("label").counted.sum())


def _equal_influence(rows: np.ndarray, slack: np.ndarray, first_pair: np.ndarray) -> np.ndarray:
    return np.ones((len(rows), len(first_pair) - 1))


def _never(_: object) -> bool:
    return False


_AUTO = "ots.methods.auto."
_WITHOUT: dict[str, dict[str, Any]] = {
    "(nothing)": {},
    "tightening": {f"{_AUTO}prover.ROUNDS": 0, f"{_AUTO}prover.ROOT_ROUNDS": 0},
    "tightening after splits": {f"{_AUTO}prover.ROUNDS": 0},
    "sensitivity": {f"{_AUTO}model.influence": _equal_influence},
    "clauses": {f"{_AUTO}prover.CLAUSES": 2, f"{_AUTO}prover.CLAUSES_WITHOUT_PATHS": 2},
    "annealing": {f"{_AUTO}relaxation.MOVES": 0},
    "opening fewer": {f"{_AUTO}relaxation.TIDYING_MOVES": 0},
    "neighbourhoods": {f"{_AUTO}schedule.NEIGHBOURHOOD_SHARE": 0},
    "wandering": {f"{_AUTO}wanderer.applies": _never},
    "regions": {f"{_AUTO}regions.applies": _never},
    "interim bounds": {f"{_AUTO}schedule.INTERIM_SHARE": 0},
    "screening": {f"{_AUTO}enumeration.applies": _never},
}


def parts(workers: int) -> None:
    """auto with each of its parts taken out in turn, on the families that the part is for."""

    def family(name: str, case: str, without: list[str], **options: Any) -> list[Job]:
        ways = {part: {"patches": _WITHOUT[part]} for part in ("(nothing)", *without)}
        return jobs(name, case, ways, **{"instances": 1, "time_limit": 12} | options)

    own_loads, every_line = {"demand_spread": 0}, {"switchable": "all"}
    hard, general = ["sensitivity", "interim bounds"], ["sensitivity", "clauses", "neighbourhoods"]
    work = [
        *family("all switchable", "blumsack118", general, instances=6, **every_line),
        *family("unproved", "pglib:case162_ieee_dtc", hard, **own_loads),
        *family("unproved", "pglib:case300_ieee", hard, **own_loads),
        *family(
            "priced", "blumsack118", ["interim bounds"], open_cost=10, instances=2, **every_line
        ),
        *family("congested", "pglib:case118_ieee__api", ["wandering"], **every_line, **own_loads),
        *family("n-1", "blumsack118", ["wandering", "regions"], **every_line, **own_loads, **N_1),
        *family("at most 3", "blumsack118", ["screening"], max_open=3, **every_line, **own_loads),
        *family("trees", "blumsack118", [*_WITHOUT][1:7], dc_model="reactance", instances=8),
    ]
    results = run("parts", work, workers)
    early = 100 * (results.cost_at_5 / results.best_cost - 1)
    above = early.groupby([results.family, results.label]).mean()
    show("Without each part", times(results).assign(above_best_at_5_s_pct=above))
