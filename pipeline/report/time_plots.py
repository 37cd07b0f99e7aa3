"""Plots of a sweep over hours. Each takes rows of `hourly`."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num

from pipeline.records.case import Case
from pipeline.report import tables
from pipeline.report.axes import OPENED, PLAIN, prepared, say
from pipeline.store import Store

_HOUR, _DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
_DAILY_FROM = 14 * _DAY
_MOST_BRANCHES = 12
_NO_HOURS = "No result has a time."


def hourly(store: Store, sweep: str, case: str | None = None) -> pd.DataFrame:
    """A row for each hour of a sweep, whether it has a topology of its own or shares a plan's.

    `saving` is per hour, and null where nothing is feasible without switching. `duration_h` is an
    hour, or the tables' step if that is shorter.
    """
    results = store.table("results", sweep)
    best = tables.best_results(results if case is None else results[results.case == case])
    keys, own = [*tables.INSTANCE, "method"], ["time", "cost", "closed_cost"]
    rows = best[[*keys, "open_branches", *own]]
    if len(hours := store.table("hours", sweep)):
        planned = hours[[*keys, *own]].merge(rows.drop(columns=own), on=keys)
        alone = rows.merge(hours[keys].drop_duplicates(), on=keys, how="left", indicator=True)
        rows = pd.concat([planned, *filter(len, [alone[alone.pop("_merge") == "left_only"]])])
    rows = rows.dropna(subset="time").sort_values(["case", "time"], ignore_index=True)
    step = min(_HOUR, rows.time.drop_duplicates().sort_values().diff().min())
    return rows.assign(saving=rows.closed_cost - rows.cost, duration_h=step / _HOUR)


def plot_saving_over_time(hours: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Each hour's saving. Over more than two weeks, each day's mean and its greatest."""
    ax = prepared(ax, "", "saving per hour")
    if hours.empty:
        say(ax, _NO_HOURS)
        return ax
    saving = hours.set_index("time").saving
    if saving.index[-1] - saving.index[0] > _DAILY_FROM:
        days = saving.resample("D")
        ax.plot(days.max(), color=PLAIN, linewidth=0.8, label="the day's best hour")
        ax.plot(days.mean(), color=OPENED, linewidth=1, label="the day's mean")
        ax.legend(frameon=False, fontsize="small")
    else:
        ax.plot(saving, color=OPENED, drawstyle="steps-post", marker=".")
    _label_dates(ax)
    return ax


def plot_duration_curve(hours: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """For how many hours the saving is at least so great."""
    ax = prepared(ax, "hours", "saving per hour")
    rows = hours.dropna(subset="saving").sort_values("saving", ascending=False)
    if rows.empty:
        say(ax, _NO_HOURS)
    else:
        ax.stairs(rows.saving, np.append(0, rows.duration_h.cumsum()), color=OPENED, linewidth=1.5)
    return ax


def plot_open_times(hours: pd.DataFrame, case: Case, ax: Axes | None = None) -> Axes:
    """When each of the branches that are open the longest is open."""
    ax = prepared(ax, "", "branch")
    opened = hours.explode("open_branches").dropna(subset="open_branches")
    longest = opened.open_branches.value_counts().index[:_MOST_BRANCHES]
    ends = {row.branch: f": {row.from_bus}–{row.to_bus}" for row in case.branches.itertuples()}
    for position, branch in enumerate(longest):
        rows = opened[opened.open_branches == branch]
        spell = (rows.time.diff() > rows.duration_h * _HOUR).cumsum()
        spells = rows.groupby(spell).agg({"time": "first", "duration_h": "sum"})
        bars = list(zip(date2num(spells.time), spells.duration_h / 24, strict=True))
        ax.broken_barh(bars, (position - 0.4, 0.8), color=OPENED, linewidth=0.1)
    labels = [f"{branch}{ends.get(branch, '')}" for branch in longest]
    ax.set_yticks(range(len(longest)), labels, fontsize="small")
    ax.set_ylim(max(len(longest), 4) - 0.5, -0.6)
    if opened.empty:
        say(ax, "No result opens a branch.")
    else:
        ax.set_xlim(hours.time.min(), hours.time.max() + hours.duration_h.max() * _HOUR)
        _label_dates(ax)
    return ax


def _label_dates(ax: Axes) -> None:
    ticks = AutoDateLocator()
    ax.xaxis.set(major_locator=ticks, major_formatter=ConciseDateFormatter(ticks))
