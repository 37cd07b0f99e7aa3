"""The figures of a report, as DataFrames."""

import numpy as np
import pandas as pd

PROVED = ("optimal", "infeasible")
INSTANCE = ["sweep", "case", "instance"]


def method_table(results: pd.DataFrame) -> pd.DataFrame:
    """A row for each method, as in Pineda et al., Table I. Failed solves count only as `errors`.

    The gap of a solve without a solution is infinite. Of a budget curve, `saving_pct` and `opened`
    are those at the largest budget.
    """
    failed = results.status == "error"
    unsolved = ~failed & ~results.status.isin(PROVED)
    aside = failed | _below_largest_budget(results)
    rows = results.assign(
        failed=failed,
        unsolved=unsolved,
        seconds=results.seconds.mask(failed),
        gap_pct=100 * results.gap.fillna(np.inf).where(unsolved),
        opened=results.open_branches.map(len, na_action="ignore").astype(float).mask(aside),
        saving_pct=results.saving_pct.mask(aside),
    )
    return rows.groupby("method").agg(
        instances=("status", "size"),
        big_m_pct=("big_m_pct", "mean"),
        capacity_pct=("capacity_pct", "mean"),
        seconds=("seconds", "mean"),
        unsolved=("unsolved", "sum"),
        worst_gap_pct=("gap_pct", "max"),
        errors=("failed", "sum"),
        saving_pct=("saving_pct", "mean"),
        opened=("opened", "mean"),
        cut_count=("cut_count", "mean"),
        lp_gap_pct=("lp_gap_pct", "mean"),
        gap_closed_pct=("gap_closed_pct", "mean"),
    )


def by_round(bounds: pd.DataFrame) -> pd.DataFrame:
    """Mean Δ^M and Δ^L by method and round. A solve that stopped early keeps its last bounds."""
    each = bounds.groupby([*INSTANCE, "method", "round"])[["big_m_pct", "capacity_pct"]].first()
    means = {
        method: rows.unstack("round").T.groupby(level=0).ffill().mean(axis=1).unstack(0)
        for method, rows in each.groupby("method")
    }
    return pd.concat(means, names=["method"]) if means else each.droplevel(INSTANCE)


def best_results(results: pd.DataFrame) -> pd.DataFrame:
    """Each instance's cheapest checked result. Of a budget curve, only the largest budget."""
    checked = at_largest_budget(results)
    return checked[checked.verified].sort_values("cost", kind="stable").drop_duplicates(INSTANCE)


def at_largest_budget(results: pd.DataFrame) -> pd.DataFrame:
    return results[~_below_largest_budget(results)]


def _below_largest_budget(results: pd.DataFrame) -> pd.Series:
    largest = results.groupby(["sweep", "case"]).max_open.transform("max")
    return results.budget_curve & (results.max_open < largest).fillna(False).astype(bool)
