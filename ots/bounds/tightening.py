"""The bounding problems of Pineda et al., Section III, on one persistent LP."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ots.bounds.bounds import Bounds
from ots.formulations.common import Model
from ots.instance import Floats, Instance
from ots.sensitivity import BASE
from ots.solvers.highs import Program

MARGIN = 1e-5
"""Each new bound is loosened by this share, plus as much in per-unit: 100 times HiGHS's tolerance."""

COST_MARGIN = 1e-6


def naive_cost_bound(instance: Instance) -> float:
    """Pineda et al. (9): the dearest blocks meet the demand, within their limits.

    A quadratic cost is replaced by its chord, and every switch is paid for.
    """
    generators = instance.generators
    low, high = generators.p_min, generators.p_max
    if not np.isfinite([low, high]).all() or not np.allclose(generators.injection.sum(axis=0), 1):
        return np.inf
    slope = generators.linear + generators.quadratic * (low + high)
    order = np.argsort(-slope)
    filled = np.minimum(np.cumsum((high - low)[order]), max(instance.demand.sum() - low.sum(), 0))
    return (
        generators.cost(low)
        + slope[order] @ np.diff(filled, prepend=0)
        + instance.change_cost.sum()
    )


class BoundingProblems:
    """The relaxation R(F, M) ∩ C. Each new bound enters it at once, as in the paper's runs.

    All lower bounds of a kind are found before the upper ones. Neighbouring lines reach theirs at
    nearby points, so each LP starts close to its answer.
    """

    def __init__(
        self,
        instance: Instance,
        model: Model,
        bounds: Bounds,
        cost_bound: float,
        seconds_left: Callable[[], float],
    ) -> None:
        self.bounds = bounds.copy()
        self._seconds_left = seconds_left
        self._lp = lp = Program(model)
        flows = sorted(line for state, line in model.f if state == BASE)
        self._f = dict(
            zip(flows, lp.columns(model.f[BASE, k] for k in flows).tolist(), strict=True)
        )
        self._z = dict(zip(model.z, lp.columns(model.z.values()).tolist(), strict=True))
        kinds = model.flow_lower, model.flow_upper, model.slack_lower, model.slack_upper
        self._rows = {
            line: lp.rows(kind[BASE, line] for kind in kinds).tolist() for line in model.z
        }
        # A slack is its big-M row without z. In terms of angles it also has a constant.
        self._constant = (
            -instance.network.susceptance * instance.network.shift * (len(model.theta) > 0)
        )
        if np.isfinite(cost_bound):
            scale = np.abs(lp.cost).max(initial=0.0) or 1.0
            limit = cost_bound + COST_MARGIN * (1 + abs(cost_bound)) - lp.offset
            lp.add_rows(
                sparse.csr_array([lp.cost / scale]), np.array([-np.inf]), np.array([limit / scale])
            )
        self.relaxed_cost = lp.objective if lp.solve(seconds_left()) == "optimal" else -np.inf
        # Primal simplex, since mostly the objective changes. Perturbing it would only cost time.
        lp.set_options(
            simplex_strategy=4,
            presolve="off",
            primal_simplex_bound_perturbation_multiplier=0.0,
        )

    def tighten_big_ms(self) -> None:
        """(7): the range of each switchable line's slack while it is open."""
        bounds = self.bounds
        for sign, side in ((1, bounds.slack_min), (-1, bounds.slack_max)):
            for line, z in self._z.items():
                if bounds.can_open[line] and self._seconds_left() > 0:
                    slack = self._lp.matrix[[self._rows[line][3]]].toarray()[0]
                    slack[z] = 0.0
                    if (value := self._extreme(line, 0, slack, sign)) is not None:
                        value += self._constant[line]
                        side[line] = min(max(value, bounds.slack_min[line]), bounds.slack_max[line])
                    self._update(line)

    def tighten_capacities(self) -> None:
        """(8): the range of each line's flow while it is closed."""
        bounds = self.bounds
        for sign, side in ((1, bounds.flow_min), (-1, bounds.flow_max)):
            for line, column in self._f.items():
                if bounds.can_close[line] and self._seconds_left() > 0:
                    flow = np.zeros(len(self._lp.cost))
                    flow[column] = 1.0
                    if (value := self._extreme(line, 1, flow, sign)) is not None:
                        side[line] = min(max(value, bounds.flow_min[line]), bounds.flow_max[line])
                    self._update(line)

    def adopt(self, bounds: Bounds) -> None:
        """Take over bounds that were tightened by other means."""
        self.bounds = bounds.copy()
        for line in self._z:
            self._update(line)

    def _extreme(self, line: int, status: int, objective: Floats, sign: int) -> float | None:
        """The objective's least value (sign 1) or greatest (−1) while the line has this status."""
        lp, bounds = self._lp, self.bounds
        if line in self._z:
            lp.set_bound(self._z[line], status, status)
        lp.set_objective(sign * objective)
        outcome = lp.solve(self._seconds_left())
        if outcome == "optimal":
            least = lp.objective - lp.offset
            return sign * (least - MARGIN * (1 + abs(least)))
        # The line must have the other status. If it cannot have that either, the MILP says so.
        if outcome == "infeasible" and bounds.can_open[line] and bounds.can_close[line]:
            (bounds.can_close if status else bounds.can_open)[line] = False
        return None

    def _update(self, line: int) -> None:
        lp, bounds = self._lp, self.bounds
        low, high = bounds.flow_min[line], bounds.flow_max[line]
        if line not in self._z:
            lp.set_bound(self._f[line], low, high)
            return
        z, rows, constant = self._z[line], self._rows[line], self._constant[line]
        least, most = bounds.slack_min[line], bounds.slack_max[line]
        lp.set_bound(z, int(not bounds.can_open[line]), int(bounds.can_close[line]))
        lp.set_bound(self._f[line], min(low, 0), max(high, 0))
        lp.set_row(rows[0], z, -low, 0, np.inf)
        lp.set_row(rows[1], z, -high, -np.inf, 0)
        lp.set_row(rows[2], z, least, least - constant, np.inf)
        lp.set_row(rows[3], z, most, -np.inf, most - constant)
