"""Plots of the store's tables. Each draws on `ax`, or on a new figure, and returns its axes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, DayLocator
from matplotlib.ticker import LogFormatter, MaxNLocator, StrMethodFormatter

from pipeline.records.case import Case
from pipeline.report import tables
from pipeline.report.axes import OPENED, prepared, say, style, with_legend
from pipeline.store.openings import most_opened
from pipeline.store.sweep_names import night_of

_MOST_MARKERS = 60
_SHORTEST_SECONDS = 1e-3


def plot_savings(results: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Each method's savings, from the greatest to the least."""
    ax = prepared(ax, "instances, by their saving", "saving, %")
    for rows, look in _by_method(tables.at_largest_budget(results)):
        savings = np.sort(rows.saving_pct[rows.verified].dropna())[::-1]
        if len(savings):
            ax.plot(np.arange(len(savings)) + 1, savings, **look, **_markers(len(savings)))
    ax.update_datalim([(1, 0)])
    ax.xaxis.set_major_locator(_whole_numbers())
    return with_legend(ax, "No result has a cost both with and without switching.")


def plot_solved(results: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """How many instances each method has proved, against the time that each took."""
    ax = prepared(ax, "seconds", "instances proved")
    results = results.reset_index(drop=True)
    seconds = _seconds_to_prove(results)
    if seconds.notna().any():
        ends = seconds.min() / 1.5, 1.5 * max(seconds.max(), results.seconds.max())
        for rows, look in _by_method(results):
            _staircase(ax, seconds[rows.index], ends, 1, look)
    ax.yaxis.set_major_locator(_whole_numbers())
    return with_legend(ax, "No instance was proved.")


def plot_performance_profile(results: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Dolan and Moré's profile: the share of instances proved within a factor of the best time."""
    ax = prepared(ax, "time ÷ the fastest method's", "instances proved, %")
    results = results.reset_index(drop=True)
    seconds, instance = _seconds_to_prove(results), [results[key] for key in tables.INSTANCE]
    ratio = seconds / seconds.groupby(instance).transform("min")
    if ratio.notna().any():
        for rows, look in _by_method(results):
            _staircase(ax, ratio[rows.index], (1, 1.5 * ratio.max()), 100 / len(rows), look)
        ax.set_ylim(-2, 102)
    return with_legend(ax, "No instance was proved.")


def plot_bounds(bounds: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Mean Δ^M (dots) and Δ^L (crosses) after each round, from rows of the `bounds` table."""
    ax = prepared(ax, "round of tightening", "width, % of the start: Δᴹ ●, Δᴸ ×")
    for rows, look in _by_method(tables.by_round(bounds).reset_index()):
        if rows["round"].max() > 0:
            ax.plot(rows["round"], rows.big_m_pct, marker="o", markersize=4, **look)
            ax.plot(
                rows["round"],
                rows.capacity_pct,
                marker="x",
                linewidth=0.7,
                **_unnamed(look),
            )
    ax.update_datalim([(0, 0)])
    ax.xaxis.set_major_locator(_whole_numbers())
    return with_legend(ax, "No bound was tightened.")


def plot_most_opened(
    results: pd.DataFrame, case: Case, top: int = 15, ax: Axes | None = None
) -> Axes:
    """The branches that are open in the most instances' best results."""
    ax = prepared(ax, "open in % of instances", "")
    opened = most_opened(tables.best_results(results), case).head(top)
    labels = [
        f"{row.branch}: {row.from_bus}–{row.to_bus} {_short(row.name or row.element)}".strip()
        for row in opened.itertuples()
    ]
    ax.barh(range(len(opened)), opened.share_pct, color=OPENED)
    ax.set_yticks(range(len(opened)), labels, parse_math=False, fontsize="small")
    ax.set(xlim=(0, 100), ylim=(max(len(opened), 6) - 0.5, -0.6))
    ax.grid(False, axis="y")
    if opened.empty:
        say(ax, "No result opens a branch.")
    return ax


def plot_budget_curve(results: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Cost against the budget of openings, with a line for each scenario and method."""
    ax = prepared(ax, "most branches open", "cost per hour")
    for rows, look in _by_method(results[results.verified & results.max_open.notna()]):
        costs = rows.pivot_table("cost", "max_open", ["sweep", "case", "scenario"])
        faint = max(0.1, costs.shape[1] ** -0.5)
        curves = costs.index.to_numpy(float), costs.to_numpy(float)
        lines = ax.plot(*curves, marker="o", markersize=4, alpha=faint, **_unnamed(look))
        lines[0].set_label(look["label"])
    ax.xaxis.set_major_locator(_whole_numbers())
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.8g}"))
    return with_legend(ax, "No result has a budget.")


def plot_trend(results: pd.DataFrame, column: str = "saving_pct", ax: Axes | None = None) -> Axes:
    """The mean and the range of a column, night by night. Other sweeps are left out."""
    names = {"saving_pct": "saving, %"}
    ax = prepared(ax, "night", f"{names.get(column, column)}: mean and range")
    nights = results.sweep.map({name: night_of(name) for name in results.sweep.unique()})
    dated = results.assign(night=pd.to_datetime(nights, errors="coerce"))
    dated = dated[dated.status != "error"].dropna(subset=["night", column])
    for rows, look in _by_method(dated):
        each = rows[column].astype(float).groupby(rows.night).agg(["mean", "min", "max"])
        ax.plot(each.index, each["mean"], **look, **_markers(len(each)))
        ax.vlines(each.index, each["min"], each["max"], color=look["color"], alpha=0.3)
    if len(dated):
        first, last, day = dated.night.min(), dated.night.max(), pd.Timedelta(days=1)
        ticks = DayLocator() if last - first < 7 * day else AutoDateLocator()
        ax.set_xlim(first - day / 2, last + day / 2)
        ax.xaxis.set(major_locator=ticks, major_formatter=ConciseDateFormatter(ticks))
    return with_legend(ax, "No nightly sweep has such a value.")


def _by_method(rows: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
    for index, (method, own) in enumerate(rows.reset_index(drop=True).groupby("method")):
        yield own, style(index) | {"label": method}


def _seconds_to_prove(results: pd.DataFrame) -> pd.Series:
    return results.seconds.clip(lower=_SHORTEST_SECONDS).where(results.status.isin(tables.PROVED))


def _staircase(
    ax: Axes, values: pd.Series, ends: tuple[float, float], rise: float, look: dict[str, Any]
) -> None:
    steps = np.sort(values.dropna())
    heights = rise * np.r_[0 : len(steps) + 1, len(steps)]
    ax.step(np.r_[ends[0], steps, ends[1]], heights, where="post", **look)
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_formatter(_PlainLog(minor_thresholds=(1.5, 0.5)))


class _PlainLog(LogFormatter):
    """Labels the ticks that its parent would, as 0.2 and not as 2e−01."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""


def _whole_numbers() -> MaxNLocator:
    return MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10])


def _unnamed(look: dict[str, Any]) -> dict[str, Any]:
    return look | {"label": None}


def _markers(count: int) -> dict[str, Any]:
    return {"marker": "o", "markersize": 4} if count <= _MOST_MARKERS else {}


def _short(name: str) -> str:
    text = "".join(filter(str.isprintable, name))
    return text if len(text) <= 24 else f"{text[:23]}…"
