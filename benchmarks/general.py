"""Every line switchable, and the cycle inequalities."""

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
