"""Simulated annealing over topologies. Each move is a DC-OPF, abandoned once it is too dear."""

import numpy as np

from ots.compiler import compiled, entry_point
from ots.methods.auto.kernel import clauses, simplex
from ots.methods.auto.kernel.state import CUTOFF, PIVOTS, Problem, Tableau
from ots.problem.instance import Floats, Ints


@entry_point
def anneal(
    problem: Problem,
    lp: Tableau,
    saved: Tableau,
    as_built: Ints,
    moves: Ints,
    allowances: Floats,
    penalty: float,
    ceiling: float,
) -> float:
    """Walk from the statuses in `lp`, and leave the best topology and its solution there.

    A move (switch, pick) flips the switch. If that breaks a rule, it also undoes the changed switch
    that `pick` leads to. It is kept if the cost, with `penalty` for each change, rises by less
    than its allowance. Only a cost below `ceiling` can be the best. Returns that cost, or infinity.
    """
    simplex.restart_if_due(problem, lp)
    now = lowest = _energy(problem, lp, as_built, penalty, np.inf)
    if now == np.inf:
        return np.inf
    _remember(lp, saved)
    simplex.copy_basis(lp, saved)
    for k in range(len(moves)):
        (first, pick), second = moves[k], -1
        _flip(problem, lp, first)
        if not clauses.obeys_rules(problem, lp):
            second = _changed_switch(lp, as_built, pick)
            _flip(problem, lp, second)
        energy = _energy(problem, lp, as_built, penalty, now + allowances[k])
        if energy < np.inf:
            now = energy
            simplex.copy_basis(lp, saved)
            if now < lowest and lp.value[len(lp.low) - 1] <= ceiling:
                lowest = now
                _remember(lp, saved)
        else:
            _flip(problem, lp, first)
            _flip(problem, lp, second)
            simplex.copy_basis(saved, lp)
        lp.limits[PIVOTS] += 1  # a copy costs about as much as a pivot
    for switch in range(len(lp.status)):
        simplex.set_status(problem, lp, switch, saved.status[switch])
    return _energy(problem, lp, as_built, 0.0, np.inf)


@compiled
def _energy(problem: Problem, lp: Tableau, as_built: Ints, penalty: float, most: float) -> float:
    """The cost with its penalties. Infinite if that passes `most`, or if a rule is broken."""
    extra = 0.0
    for switch in range(len(lp.status)):
        extra += penalty * (lp.status[switch] != as_built[switch])
    lp.limits[CUTOFF] = min(most - extra, problem.high[-1])
    if not clauses.obeys_rules(problem, lp) or simplex.solve(problem, lp, True) != simplex.OPTIMAL:
        return np.inf
    return lp.value[len(lp.low) - 1] + extra


@compiled
def _flip(problem: Problem, lp: Tableau, switch: int) -> None:
    if switch >= 0:
        simplex.set_status(problem, lp, switch, 1 - lp.status[switch])


@compiled
def _remember(lp: Tableau, saved: Tableau) -> None:
    for switch in range(len(lp.status)):
        saved.status[switch] = lp.status[switch]


@compiled
def _changed_switch(lp: Tableau, as_built: Ints, start: int) -> int:
    """The first switch that is not as built, counting round from `start`."""
    for step in range(len(as_built)):
        switch = (start + step) % len(as_built)
        if lp.status[switch] != as_built[switch]:
            return switch
    return -1
