"""Provable flow limits for lines that have none, valid in every topology.

Take a set of lines and count the flow of each line outside it as an injection. With positive
reactances and no shifts the set is a passive network: power runs from higher angles to lower ones,
never in a loop, so no line carries more than all that is fed in.
"""

from dataclasses import replace

import numpy as np

from ots.problem import graph
from ots.problem.instance import Floats, Instance, Mask, Network
from ots.problem.sensitivity import ShiftFactors, SingularNetworkError


def flow_limits(instance: Instance, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """`low` and `high`, with each infinite one made finite where that can be proved."""
    unrated = ~(np.isfinite(low) & np.isfinite(high))
    if not unrated.any():
        return low, high
    reach = np.maximum(-low, high)
    # A small set is fed by few lines, a large one by the generators alone. Either may be tighter.
    sets = (unrated, unrated | (instance.network.reactance > 0))
    limit = np.minimum(*(_passive_limits(instance, inside, reach) for inside in sets))
    limit = np.where(unrated, limit, np.inf)
    return np.maximum(low, -limit), np.minimum(high, limit)


def _passive_limits(instance: Instance, inside: Mask, reach: Floats) -> Floats:
    network = instance.network
    part = graph.islands(network, inside)
    part_of_line = part[network.tail]

    def total(parts: np.ndarray, values: Floats) -> Floats:
        return np.bincount(parts, values, minlength=part.max() + 1).astype(float)

    most, least = _injection_range(instance)
    fed = total(part, most.clip(min=0)), total(part, (-least).clip(min=0))
    crossing = total(part[network.tail[~inside]], reach[~inside])
    crossing += total(part[network.head[~inside]], reach[~inside])
    # A shift drives a flow of its own, as a pair of injections at the line's ends would.
    driven = np.abs(network.shift) * network.susceptance * inside
    driven[(network.reactance == 0) & (driven > 0)] = np.inf
    limit = (np.minimum(*fed) + crossing + total(part_of_line, driven))[part_of_line] + driven
    for label in np.unique(part_of_line[inside & (network.reactance < 0)]):
        lines = inside & (part_of_line == label)
        limit[lines] = _with_negative_reactance(network, lines, limit)[lines]
    return limit


def _injection_range(instance: Instance) -> tuple[Floats, Floats]:
    generators = instance.generators
    entries = generators.injection.tocoo()
    ends = entries.data * np.array([generators.p_min, generators.p_max])[:, entries.col]
    most, least = (
        np.bincount(entries.row, extreme, minlength=len(instance.demand)) - instance.demand
        for extreme in (ends.max(axis=0), ends.min(axis=0))
    )
    return most, least


def _with_negative_reactance(network: Network, lines: Mask, passive: Floats) -> Floats:
    """Widen the limits of a connected set of lines, some of negative reactance.

    Let t be the flow with every reactance made positive, and t + c the true one. Let κ be the
    greatest share of Σ|x|c² that any loop flow c puts on the negative lines; opening lines can only
    lower it. Kirchhoff's voltage law gives ‖c‖ ≤ 2κ/(1 − 2κ)·‖t‖ on those lines, in that norm,
    if κ < ½. Their flows then count as injections into the rest.
    """
    negative = np.flatnonzero(lines & (network.reactance < 0))
    size = np.abs(network.reactance)
    try:
        response = ShiftFactors(replace(network, reactance=size), lines).rows(negative)[1]
    except SingularNetworkError:
        return np.full_like(passive, np.inf)
    root = np.sqrt(size[negative])
    share = max(np.linalg.eigvalsh(-root[:, None] * response[:, negative] * root).max(), 1e-12)
    if share > 0.5 - 1e-6:
        return np.full_like(passive, np.inf)
    loop = 2 * share / (1 - 2 * share) * np.linalg.norm(root * passive[negative]) / root
    limit = passive + loop.sum()
    limit[negative] = passive[negative] + loop
    return limit
