"""Which limits a model must hold: those that bind at the best topology, and those it breaks."""

import numpy as np

from ots.problem.instance import Floats, Mask
from ots.problem.sensitivity import (
    BASE,
    ShiftFactors,
    SingularNetworkError,
    base_overloads,
    outage_overloads,
)
from ots.run import Run

MOST_NEW_LIMITS = 20
"""Relieving the worst overloads usually relieves the others too."""
AT_LIMIT = 1e-6


def binding(run: Run) -> list[tuple[int, int]]:
    """The pairs (state, line) that stand at their limit in some hour of the best topology."""
    if (best := run.best) is None:
        return []
    network, flow = run.instance.network, np.array([hour.flow for hour in best.hours]).T
    room = np.minimum(network.flow_max - flow.max(axis=1), flow.min(axis=1) - network.flow_min)
    pairs = [(BASE, line) for line in np.flatnonzero(best.closed & (room < AT_LIMIT)).tolist()]
    if monitored := run.opf.monitored[:]:
        factors = ShiftFactors(network, best.closed)
    for outage, line in monitored:
        after = flow[line] + factors.outage_factors(np.array([outage]))[0][0, line] * flow[outage]
        if np.abs(after).max() > network.emergency[line] - AT_LIMIT:
            pairs.append((outage, line))
    return pairs


def overloads(
    run: Run, closed: Mask, output: Floats, most: int = MOST_NEW_LIMITS
) -> list[tuple[int, int]]:
    """The pairs (state, line) that this dispatch overloads most in this topology."""
    instance = run.instance
    if run.formulation != "shift-factor" and not len(instance.outages):
        return []
    try:
        factors = ShiftFactors(instance.network, closed)
    except SingularNetworkError:
        return []
    flow = factors.flows(instance.generators.injection @ output - instance.demand)
    worst = (
        base_overloads(instance.network, closed, flow, most)
        if run.formulation == "shift-factor"
        else []
    )
    return worst or outage_overloads(instance, factors, flow)[: most // 4]
