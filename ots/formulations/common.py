"""What the formulations share: the dispatch, the line statuses and the switched flows.

A state is BASE or the line that is lost. Variables and constraints on lines are indexed by
(state, line).
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any, TypeAlias

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import LinearExpression
from scipy import sparse

from ots.bounds.bounds import Bounds
from ots.bounds.cycle_cuts import Cut
from ots.problem.graph import Cycle
from ots.problem.instance import Floats, Instance
from ots.problem.rules import Rule
from ots.problem.sensitivity import BASE

Model: TypeAlias = pyo.ConcreteModel


@dataclass(frozen=True)
class Rows:
    """The constraints that a model holds so far, of kinds too many to write out."""

    rules: tuple[Rule, ...] = ()
    tangents: tuple[tuple[int, float], ...] = ()
    """Pairs (block, output) at which a quadratic cost is touched."""
    monitored: tuple[tuple[int, int], ...] = ()
    """Pairs (state, line) whose limit is enforced."""
    cycles: tuple[Cycle, ...] = ()
    cuts: tuple[Cut, ...] = ()

    def __or__(self, other: "Rows") -> "Rows":
        names = [field.name for field in fields(self)]
        return Rows(*(tuple(dict.fromkeys(getattr(self, n) + getattr(other, n))) for n in names))

    def states(self) -> dict[int, list[int]]:
        """The monitored lines of each state."""
        states: dict[int, list[int]] = {BASE: []}
        for state, line in self.monitored:
            states.setdefault(state, []).append(line)
        return states


def linear(coefficients: Iterable[float], variables: Iterable[Any], constant: float = 0.0) -> Any:
    terms = [(float(c), v) for c, v in zip(coefficients, variables, strict=True) if c]
    return LinearExpression(
        constant=float(constant),
        linear_coefs=[c for c, _ in terms],
        linear_vars=[v for _, v in terms],
    )


def finite(low: float, high: float) -> tuple[float | None, float | None]:
    return (float(low) if low > -np.inf else None, float(high) if high < np.inf else None)


def dispatch_model(instance: Instance, tangents: Iterable[tuple[int, float]]) -> Model:
    """The outputs p and their cost: Pineda et al. (1a) and (1e).

    HiGHS has no mixed-integer quadratic solver, so y stands for each quadratic term and lies above
    its tangents. That understates the cost, which keeps every lower bound valid.
    """
    generators, model = instance.generators, Model()
    model.zero = pyo.Var(bounds=(0, 0))  # keeps a row whose terms all vanish a constraint
    model.p = pyo.Var(
        range(len(generators)),
        bounds=dict(enumerate(map(finite, generators.p_min, generators.p_max))),
    )
    model.y = pyo.Var(np.flatnonzero(generators.quadratic).tolist(), bounds=(0, None))
    model.tangent = pyo.ConstraintList()
    for g, point in tangents:
        model.tangent.add(model.y[g] >= generators.quadratic[g] * point * (2 * model.p[g] - point))
    running = linear(generators.linear, model.p.values(), generators.constant)
    model.cost = pyo.Objective(expr=running + pyo.quicksum(model.y.values()) + model.zero)
    model.kirchhoff = pyo.ConstraintList()
    for name in ("f", "theta"):
        model.add_component(name, pyo.Var(pyo.Any, dense=False))
    for name in ("balance", "ohm", "flow_upper", "flow_lower", "slack_upper", "slack_lower"):
        model.add_component(name, pyo.Constraint(pyo.Any))
    return model


def first_tangents(instance: Instance, count: int) -> tuple[tuple[int, float], ...]:
    """Tangents spread evenly over each quadratic block's range."""
    generators = instance.generators
    tangents: list[tuple[int, float]] = []
    for g in np.flatnonzero(generators.quadratic).tolist():
        # Far enough out that an unlimited block's cost rises whatever the others pay for it.
        far = (
            np.abs(instance.demand).sum()
            + 1
            + np.abs(generators.linear).max() / generators.quadratic[g]
        )
        low, high = np.nan_to_num(
            [generators.p_min[g], generators.p_max[g]], posinf=far, neginf=-far
        )
        tangents += [(g, point) for point in np.unique(np.linspace(low, high, count)).tolist()]
    return tuple(tangents)


def tangents_at(instance: Instance, output: Floats) -> tuple[tuple[int, float], ...]:
    curved = np.flatnonzero(instance.generators.quadratic).tolist()
    return tuple((g, round(float(output[g]), 7)) for g in curved)


def add_statuses(model: Model, instance: Instance, bounds: Bounds, rules: Iterable[Rule]) -> None:
    """The binaries z of Pineda et al. (1i), the rules on them, and the cost of switching."""
    lines = np.flatnonzero(instance.switchable)
    model.z = pyo.Var(
        lines.tolist(),
        domain=pyo.Binary,
        bounds=lambda _, k: (int(not bounds.can_open[k]), int(bounds.can_close[k])),
    )
    z = model.z
    model.rule = pyo.ConstraintList()
    for rule in rules:
        held = sum(z[k] for k in rule.closed) + sum(1 - z[k] for k in rule.opened)
        model.rule.add(held + model.zero >= rule.least)
    price, candidate = instance.change_cost[lines], instance.candidate[lines]
    model.cost.expr += linear(
        np.where(candidate, price, -price), z.values(), price[~candidate].sum()
    )


def add_flow(model: Model, state: int, line: int, bounds: Bounds) -> Any:
    """A line's flow within its limits: Pineda et al. (1f) if it can switch, else (1g)."""
    f, low, high = model.f[state, line], bounds.flow_min[line], bounds.flow_max[line]
    if line in model.z:
        f.bounds = finite(min(low, 0), max(high, 0))
        model.flow_upper[state, line] = f - high * model.z[line] <= 0
        model.flow_lower[state, line] = f - low * model.z[line] >= 0
    else:
        f.bounds = finite(low, high)
    return f


def add_big_ms(model: Model, state: int, line: int, slack: Any, bounds: Bounds) -> None:
    """Pineda et al. (2), Ruiz et al. (22): the slack is zero unless the line is open."""
    is_open = 1 - model.z[line]
    model.slack_upper[state, line] = slack - bounds.slack_max[line] * is_open <= 0
    model.slack_lower[state, line] = slack - bounds.slack_min[line] * is_open >= 0


def add_balance(model: Model, instance: Instance, state: int) -> None:
    """Kirchhoff's current law at every bus: Pineda et al. (1d)."""
    network = instance.network
    present = np.flatnonzero(np.arange(network.n_lines) != state)
    variables = [*model.p.values(), *(model.f[state, k] for k in present.tolist())]
    matrix = sparse.hstack(
        [instance.generators.injection, -network.incidence[present].T], format="csr"
    )
    for bus in range(network.n_buses):
        entries = slice(matrix.indptr[bus], matrix.indptr[bus + 1])
        net = linear(matrix.data[entries], [variables[j] for j in matrix.indices[entries]])
        model.balance[state, bus] = (net if net.linear_vars else model.zero) == instance.demand[bus]


def add_cuts(model: Model, cuts: Iterable[Cut]) -> None:
    model.cut = pyo.ConstraintList()
    for cut in cuts:
        flows = sum(c * model.f[BASE, k] for k, c in cut.flow)
        model.cut.add(flows + sum(c * model.z[k] for k, c in cut.status) + model.zero <= cut.limit)
