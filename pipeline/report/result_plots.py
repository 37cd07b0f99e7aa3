"""Plots of one result, before and after its switching."""

import numpy as np
from matplotlib.axes import Axes

from pipeline.records.result import Result
from pipeline.report.axes import CONGESTED, OPENED, PLAIN, prepared, with_legend

_MOST_BRANCHES = 20


def plot_voltages(result: Result, ax: Axes | None = None) -> Axes:
    """Each bus's voltage magnitude between its limits, for a result of the AC model."""
    ax = prepared(ax, "buses, by their voltage after switching", "voltage, p.u.")
    rows = result.voltages.sort_values("vm_pu")
    if len(rows):
        x, size = np.arange(len(rows)) + 1, float(np.clip(40 / np.sqrt(len(rows)), 1, 5))
        limits = rows[["vm_min_pu", "vm_max_pu"]].replace([0.0, np.inf], np.nan).to_numpy()
        ax.plot(x, limits, "_", color=CONGESTED, markersize=size)[0].set_label("limits")
        if rows.closed_vm_pu.notna().any():
            ax.plot(x, rows.closed_vm_pu, "o", color=PLAIN, markersize=size, label="before")
        ax.plot(x, rows.vm_pu, "o", color=OPENED, markersize=0.7 * size, label="after")
    return with_legend(ax, "Only the AC model has voltages.")


def plot_loadings(result: Result, ax: Axes | None = None) -> Axes:
    """The branches that are most loaded before or after switching."""
    ax = prepared(ax, "branch", "loading, %")
    flows = result.flows[np.isfinite(result.flows.rating_mw)]
    worst = flows[["closed_loading_pct", "loading_pct"]].max(axis=1)
    rows = flows.loc[worst.nlargest(_MOST_BRANCHES).index]
    if len(rows):
        x = np.arange(len(rows))
        if rows.closed_loading_pct.notna().any():
            ax.bar(x - 0.2, rows.closed_loading_pct, 0.4, color=PLAIN, label="before")
        ax.bar(x + 0.2, rows.loading_pct, 0.4, color=OPENED, label="after")
        ax.axhline(100, color=CONGESTED, linewidth=1, label="rating")
        ax.set_xticks(x, rows.branch.map(str), rotation=90, fontsize="small")
        ax.grid(False, axis="x")
    return with_legend(ax, "No branch has a rating.")
