"""Better topologies from small problems: keep most lines closed, and solve for the rest."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ots.methods.auto.model import near_marginal
from ots.methods.auto.prover import Prover
from ots.methods.auto.relaxation import Relaxation, UnsuitedError, effect_on_binding
from ots.problem import graph
from ots.problem.instance import Floats, Mask
from ots.run import Run

FREE_LINES, FREE_CLOSED_LINES, FREE_BLOCKS = 50, 16, 120
"""About the size of a 118-bus problem. However many lines are open, some closed ones are free."""
WORK, SET_UP_WORK = 60_000, 6_000  # a neighbourhood that resists is left for a fresh one
SPREAD = 1.5  # of the logarithm of a line's weight, so that successive neighbourhoods differ
LEAST_WEIGHT = 1e-9  # lines with no effect are still drawn at random, and after the fixed ones


def improve_nearby(
    run: Run,
    rng: np.random.Generator,
    sensitivity: Floats | None = None,
    around: Mask | None = None,
) -> float:
    """Search one neighbourhood of the best topology, or `around` another, and return its work.

    A spanning tree of it stays closed, which gives tight big-Ms. The tree is random, but avoids
    the lines that move the binding limits most. Those, and the open lines, are free.
    """
    instance, network, best = run.instance, run.instance.network, run.best
    closed = best.closed if best else instance.as_built
    closed = closed if around is None else around
    weight = np.zeros(network.n_lines)
    weight[instance.switchable] = effect_on_binding(run) if sensitivity is None else sensitivity
    weight = (weight + LEAST_WEIGHT) * rng.lognormal(0, SPREAD, len(weight)) * instance.switchable
    lightest = np.argsort(weight)
    tree = graph.spanning_forest(network, lightest[(closed & instance.as_built)[lightest]].tolist())
    free = ~closed | instance.candidate
    choices = lightest[(instance.switchable & ~tree & ~free)[lightest]]
    free[choices[::-1][: max(FREE_LINES - free.sum(), FREE_CLOSED_LINES)]] = True
    if free.any():
        with suppress(UnsuitedError):
            units = near_marginal(instance, best, FREE_BLOCKS) if best else instance.generators
            smaller = replace(instance, switchable=free, generators=units)
            relaxation = Relaxation(run, smaller)
            relaxation.polish(relaxation.best_status(), rng)
            prover = Prover(relaxation, rng)
            while not (prover.done or run.finished) and prover.work < WORK:
                prover.step()
            return relaxation.work + SET_UP_WORK
    return WORK
