"""Switching in AC, against the best published costs."""

import pandas as pd

from benchmarks.harness import each, jobs, reference_folder, run, show

ONE_AC = {"model": "ac", "switchable": "all", "instances": 1, "demand_spread": 0}
SMALL, SMALL_SECONDS, LARGE_SECONDS = 118, 60, 100
MARGIN_PCT = 0.1


def ac(workers: int) -> None:
    """--model ac on the 35 cases of Guo, Nagarajan and Bodur, beside their best costs."""
    folder = reference_folder() / "ac"
    published = pd.read_csv(folder / "published.csv", index_col="case")
    work = []
    for name in published.index[::-1]:  # the long solves first
        buses = int(name.removeprefix("case").partition("_")[0])
        limit = SMALL_SECONDS if buses <= SMALL else LARGE_SECONDS
        work += jobs("ac", str(folder / f"{name}.m"), {"auto": {}}, **ONE_AC, time_limit=limit)
    ours = run("ac", work, workers).set_index("case").loc[published.index]
    table = pd.DataFrame(
        {
            "closed_off_pct": 100 * (ours.closed_cost / published.closed_cost - 1),
            "published": published.best_cost,
            "published_s": published.seconds,
            "ours": ours.cost,
            "above_pct": 100 * (ours.cost / published.best_cost - 1),
            "opened": ours.opened,
            "seconds": ours.seconds,
            "checked": ours.verified,
        }
    )
    show("Each case", table)
    counts = {
        "within 0.1% or better": (table.above_pct <= MARGIN_PCT).sum(),
        "better by over 0.1%": (table.above_pct < -MARGIN_PCT).sum(),
        "of": len(table),
    }
    show("Cases", pd.Series(counts))


def ac_polish(workers: int) -> None:
    """--model ac --max-open 3 on two Polish networks, with four minutes each."""
    work = [
        job
        for name in ("matpower:case2383wp", "pglib:case3012wp_k")
        for job in jobs("ac", name, {"auto": {}}, **ONE_AC, max_open=3, time_limit=240)
    ]
    show("Each solve", each(run("ac_polish", work, workers), "saving_pct", "verified", "peak_mb"))
