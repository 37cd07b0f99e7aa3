"""The network of one result, with its opened and congested branches marked."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ots.problem.instance import Floats
from pipeline.per_unit.nodes import bus_nodes
from pipeline.records.case import Case
from pipeline.records.result import Result
from pipeline.report import layout
from pipeline.report.axes import BUILT, CONGESTED, OPENED, PLAIN, prepared, with_legend

_MOST_BUS_LABELS = 40
_MOST_BRANCH_LABELS = 45
_MOST_BUS_DOTS = 1000


def plot_network(case: Case, result: Result, ax: Axes | None = None) -> Axes:
    """Marked branches carry their numbers, and so do the buses of a small network."""
    ax, flows, node = prepared(ax, "", ""), result.flows, bus_nodes(case)
    tail, head = node[flows.from_bus].to_numpy(), node[flows.to_bus].to_numpy()
    place = layout.positions(coordinates(case), tail, head)
    ends = np.stack([place[tail], place[head]], axis=1)
    width = float(np.clip(12 / np.sqrt(len(place)), 0.5, 1.3))
    _lines(ax, ends[flows.closed], color=PLAIN, linewidth=width)
    if len(place) <= _MOST_BUS_DOTS:
        ax.plot(*place.T, "o", color="#59636e", markersize=2.5 * width, zorder=3)
    if len(place) <= _MOST_BUS_LABELS:
        for bus, index in node.drop_duplicates().items():
            ax.annotate(str(bus), place[index], (4, 4), textcoords="offset points", size="small")
    marks = {
        "at its limit": (flows.binding, CONGESTED, "-"),
        "opened": (flows.branch.isin(result.open_branches or []), OPENED, (0, (2, 1))),
        "built": (flows.branch.isin(result.built_branches or []), BUILT, "-"),
    }
    labelled = sum(chosen.sum() for chosen, _, _ in marks.values()) <= _MOST_BRANCH_LABELS
    for name, (chosen, colour, dash) in marks.items():
        if chosen.any():
            look = {"color": colour, "linestyle": dash, "label": f"{name} ({chosen.sum()})"}
            _lines(ax, ends[chosen], linewidth=2.4, zorder=4, **look)
            _mark_middles(ax, ends[chosen].mean(axis=1), flows.branch[chosen], colour, labelled)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
    return with_legend(ax, "")


def coordinates(case: Case) -> Floats:
    """Those of each node, which buses that closed switches join share."""
    node = bus_nodes(case)
    return case.buses.set_index("bus").loc[node.index, ["x", "y"]].groupby(node).mean().to_numpy()


def _lines(ax: Axes, ends: Floats, **look: Any) -> None:
    """As one broken path, which keeps the picture of a large network small."""
    points = np.pad(ends, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
    ax.plot(*points.reshape(-1, 2).T, **look)


def _mark_middles(
    ax: Axes, middles: Floats, branches: pd.Series, colour: str, labelled: bool
) -> None:
    """A short branch would not show by its line alone."""
    ax.plot(*middles.T, "o", color=colour, markersize=4, zorder=5)
    box = {"boxstyle": "round,pad=0.1", "facecolor": "white", "edgecolor": "none", "alpha": 0.75}
    look: dict[str, Any] = {"color": colour, "size": "x-small", "bbox": box, "zorder": 6}
    for branch, middle in zip(branches, middles, strict=True) if labelled else ():
        ax.annotate(str(branch), middle, (4, -9), textcoords="offset points", **look)
