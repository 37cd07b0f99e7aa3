"""Generators as blocks of output with convex costs, one for each segment of a cost curve."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import sparse

from ots.problem.instance import Floats, Generators, Ints
from pipeline.per_unit.nodes import nodes_at


@dataclass(frozen=True, eq=False)
class Blocks:
    generators: Generators
    unit: Ints
    """The unit that each block belongs to. Every unit has at least one."""
    base_mw: float

    def by_unit(self, output: Floats) -> Floats:
        return np.bincount(self.unit, self.base_mw * output).astype(float)

    def by_block(self, p_mw: Floats) -> Floats:
        """Share each unit's output among its blocks, cheapest first."""
        left, output = p_mw / self.base_mw, np.zeros(len(self.unit))
        for block, unit in enumerate(self.unit):
            last = block + 1 == len(self.unit) or self.unit[block + 1] != unit
            output[block] = left[unit] if last else min(left[unit], self.generators.p_max[block])
            left[unit] -= output[block]
        return output


def active_blocks(units: pd.DataFrame, node: pd.Series, base: float) -> Blocks:
    """The blocks of these rows of `generators`."""
    rows, constant = [], units.cost_constant.sum()
    names = ("p_min_mw", "p_max_mw", "cost_linear", "cost_quadratic", "curve_mw", "curve_cost")
    for index, (p_min, p_max, price, curvature, mw, cost) in enumerate(
        zip(*(units[n] for n in names), strict=True)
    ):
        if len(mw) == 0:
            rows.append((index, p_min, p_max, price, curvature))
            continue
        segments, intercept = _segments(tuple(mw), tuple(cost), p_min, p_max)
        rows += [(index, low, high, slope + price, 0.0) for low, high, slope in segments]
        constant += intercept
    owner, low, high, linear, quadratic = np.array(rows, dtype=float).reshape(-1, 5).T
    unit = owner.astype(np.int64)
    drawn = np.flatnonzero(units.source_bus.notna().to_numpy()[unit])
    sources = units.source_bus.to_numpy(np.int64, na_value=0)[unit[drawn]]
    buses = nodes_at(node, np.append(units.bus.to_numpy()[unit], sources))
    entries = np.append(1 - units.loss_share.to_numpy()[unit], -np.ones(len(drawn)))
    columns = np.append(np.arange(len(unit)), drawn)
    injection = sparse.csr_array((entries, (buses, columns)), shape=(node.max() + 1, len(unit)))
    injection.eliminate_zeros()
    generators = Generators(
        injection, low / base, high / base, linear * base, quadratic * base**2, float(constant)
    )
    return Blocks(generators, unit, base)


@lru_cache(maxsize=4096)  # most are the same in every hour of a sweep
def _segments(
    mw: tuple[float, ...], cost: tuple[float, ...], p_min: float, p_max: float
) -> tuple[list[tuple[float, float, float]], float]:
    """Blocks (least, most, slope) that add up to a convex curve, and the first one's intercept.

    The cost is the greatest of the segments' lines, as in MATPOWER. So the end segments run on, and
    a segment that rounding has left below its neighbours drops out.
    """
    slopes = np.diff(cost) / np.diff(mw)
    intercepts = np.asarray(cost)[:-1] - slopes * np.asarray(mw)[:-1]
    pieces = []
    for slope, intercept in sorted(dict(sorted(zip(slopes, intercepts, strict=True))).items()):
        lower, higher = slopes < slope, slopes > slope
        start = ((intercepts[lower] - intercept) / (slope - slopes[lower])).max(initial=p_min)
        end = ((intercept - intercepts[higher]) / (slopes[higher] - slope)).min(initial=p_max)
        if start < end:
            pieces.append((start, end, slope, intercept))
    if not pieces:  # the output is fixed
        return [(p_min, p_max, 0.0)], float((intercepts + slopes * p_min).max())
    later = [(0.0, end - start, slope) for start, end, slope, _ in pieces[1:]]
    return [pieces[0][:3], *later], pieces[0][3]
