"""Every line switchable, budgets, and the cycle inequalities."""

from benchmarks.harness import each, jobs, run, show, times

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
    columns = ["cut_count", "lp_gap_pct", "gap_closed_pct", "tightening_seconds", "gap"]
    show("Means", results[columns].astype(float).groupby(results.label).mean())
