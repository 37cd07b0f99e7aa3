"""The bounding problems of Pineda et al., Section III, on one persistent LP."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ots.bounds.bounds import Bounds
from ots.formulations.common import Model
from ots.problem.instance import Floats, Instance, Ints
from ots.problem.sensitivity import BASE
from ots.solvers.highs import Program

MARGIN = 1e-5
"""Each new bound is loosened by this share, plus as much in per-unit: 100 × HiGHS's tolerance."""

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
    """The relaxation R(F, M) ∩ C. Each new bound enters it at once: see docs/papers.md."""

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
        lp.set_options(simplex_scale_strategy=0)  # HiGHS would scale again after each change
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
        not_z = np.isin(np.arange(len(self._lp.cost)), list(self._z.values()), invert=True)
        rows = self._lp.matrix[[rows[3] for rows in self._rows.values()]]
        slacks = sparse.csr_array(rows @ sparse.diags_array(not_z * 1.0))
        lines, bounds = np.array(list(self._z), dtype=int), self.bounds
        self._tighten(lines, 0, slacks, self._constant[lines], (bounds.slack_min, bounds.slack_max))

    def tighten_capacities(self) -> None:
        """(8): the range of each line's flow while it is closed."""
        flows = sparse.eye_array(len(self._lp.cost), format="csr")[list(self._f.values())]
        lines, bounds = np.array(list(self._f), dtype=int), self.bounds
        self._tighten(lines, 1, flows, np.zeros(len(lines)), (bounds.flow_min, bounds.flow_max))

    def adopt(self, bounds: Bounds) -> None:
        """Take over bounds that were tightened by other means."""
        self.bounds = bounds.copy()
        for line in self._z:
            self._update(line)

    def _tighten(
        self,
        lines: Ints,
        status: int,
        forms: sparse.csr_array,
        constant: Floats,
        sides: tuple[Floats, Floats],
    ) -> None:
        """Find the least and the greatest value of each form while its line has this status.

        Next is always the bound that the last solution came nearest to, which saves iterations.
        A bound that a solution reaches cannot be tightened, and needs no LP.
        """
        lp, possible = self._lp, self.bounds.can_close if status else self.bounds.can_open
        known = np.array([side[lines] for side in sides])
        width = np.nan_to_num(known[1] - known[0], posinf=1e9) + 1e-9
        z = np.array([self._z.get(line, -1) for line in lines.tolist()], dtype=int)
        waiting, distance = np.tile(possible[lines], (2, 1)), np.zeros(known.shape)
        while waiting.any() and self._seconds_left() > 0:
            side, k = divmod(int(np.where(waiting, distance, np.inf).argmin()), len(lines))
            line, sign, waiting[side, k] = int(lines[k]), 1 - 2 * side, False
            objective, entries = np.zeros(len(lp.cost)), slice(*forms.indptr[k : k + 2])
            objective[forms.indices[entries]] = sign * forms.data[entries]
            if (least := self._least(line, status, objective)) is not None:
                sides[side][line] = min(
                    max(sign * least + constant[k], sides[0][line]), sides[1][line]
                )
                values = lp.values()
                now, astray = (
                    forms @ values + constant,
                    np.where(z < 0, 0.0, np.abs(values[z] - status)),
                )
                room = np.abs(known - now).clip(max=1e9)
                waiting &= (room > 2 * MARGIN * (1 + np.abs(now))) | (astray > 1e-9)
                distance = room / width + astray
            waiting[:, k] &= possible[line]
            self._update(line)

    def _least(self, line: int, status: int, objective: Floats) -> float | None:
        lp, bounds = self._lp, self.bounds
        if line in self._z:
            lp.set_bound(self._z[line], status, status)
        lp.set_objective(objective)
        outcome = lp.solve(self._seconds_left())
        if outcome == "optimal":
            least = lp.objective - lp.offset
            return least - MARGIN * (1 + abs(least))
        # The line must have the other status. If it cannot have that either, the MILP will say so.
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
