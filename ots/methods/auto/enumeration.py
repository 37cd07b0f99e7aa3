"""The proof under a small budget of openings, where visiting every topology beats branching."""

from math import comb

import numpy as np

from ots.methods.auto import prover
from ots.methods.auto.kernel import screening, search
from ots.methods.auto.kernel.state import PIVOTS, new_tableau
from ots.methods.auto.relaxation import Relaxation, effect_on_binding
from ots.problem import graph
from ots.problem.instance import Instance, Ints

LARGEST_BUDGET = 30  # beyond it there are a billion topologies or more
BLOCKS_A_VISIT, BLOCKS_A_PIVOT = 20, 2000
"""A visit's work grows with the generators' blocks: its fixed part, and a pivot, in such blocks."""
STEPS = 10  # of the prover's steps between two looks at the clock, as each begins its path anew


def expected_work(instance: Instance) -> float:
    """Infinite where enumeration does not apply."""
    count, budget = int(instance.switchable.sum()), _budget(instance)
    if not 0 < budget <= LARGEST_BUDGET or len(instance.outages) or instance.candidate.any():
        return np.inf
    topologies = sum(comb(count, size + 1) for size in range(budget))
    return topologies * (BLOCKS_A_VISIT + len(instance.generators)) / BLOCKS_A_PIVOT


def enumerate_topologies(relaxation: Relaxation, rng: np.random.Generator) -> None:
    """Prove the run, unless the time ends or some topology's flows are undetermined."""
    run, instance = relaxation.run, relaxation.instance
    # The lines that matter least vary fastest, so that multipliers stay good for long.
    order = np.argsort(-effect_on_binding(run), kind="stable")
    cycles, path = _cycle_hashes(instance, rng), screening.first_path(_budget(instance))
    model, outcome = None, search.PAUSED
    while outcome in (search.PAUSED, search.FOUND) and not run.finished:
        if model is not relaxation.model:  # when it grows, what is ruled out stays so
            model = relaxation.model
            problem, walk = screening.new_walk(model.problem, order, cycles, path)
            lp = new_tableau(problem)
        cutoff = prover.cutoff(run)
        relaxation.prepare(lp, lp.status)
        lp.limits[PIVOTS] = 0.0
        most = min(cutoff / relaxation.model.cost_unit, walk.high[-1])
        pivots = STEPS * prover.STEP / relaxation.pivot_work
        outcome = screening.screen(problem, lp, walk, most, pivots)
        if outcome == search.FOUND and not relaxation.submit(lp):
            run.offer(relaxation.topology(lp.status))  # the walk will not come back to it
        elif outcome == search.EXHAUSTED:
            run.raise_bound(cutoff)


def _budget(instance: Instance) -> int:
    return min(instance.max_open or 0, int(instance.switchable.sum()))


def _cycle_hashes(instance: Instance, rng: np.random.Generator) -> Ints:
    """For each switch, the exclusive or of a random number for each basis cycle through it.

    Lines form a cut if every cycle has an even number of them, so their hashes then cancel.
    Those of other lines do so with a probability of 2⁻⁶³.
    """
    network = instance.network
    hashes = np.zeros(network.n_lines, dtype=np.int64)
    for cycle in graph.cycle_basis(network, instance.as_built):
        hashes[[line for line, _ in cycle]] ^= rng.integers(2**63)
    return hashes[instance.switchable]
