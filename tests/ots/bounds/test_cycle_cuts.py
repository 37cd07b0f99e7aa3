from itertools import product

import numpy as np
import pytest
from scipy.linalg import lu
from scipy.optimize import linprog

from ots.bounds.cycle_cuts import (
    MIN_VIOLATION,
    cycles_for_cuts,
    inequality,
    pivot_tree,
    violated_subsets,
)
from ots.problem import graph
from tests.oracle import random_instance


def random_cycle(seed, symmetric=False):
    rng = np.random.default_rng(seed)
    high = rng.uniform(0.5, 3, rng.integers(2, 6))
    low = -high if symmetric else high - rng.uniform(0.3, 6, len(high))
    status = 1 - rng.random(len(high)) * rng.choice([0.1, 0.3, 0.6])
    return low, high, rng.uniform(low, high) * status, status


def subsets_with_cuts(low, high):
    every = map(np.array, product([False, True], repeat=len(low)))
    return [subset for subset in every if np.where(subset, high, low).sum() > 0]


@pytest.mark.parametrize(
    ("subset", "beta", "limit"),
    [
        ([1, 1, 0], [1, -1, 3], 6),
        ([1, 0, 1], [-1, 1, -2], 2),
        ([0, 1, 1], [5, 1, 2], 10),
        ([1, 1, 1], [7, 5, 6], 18),
    ],
)
def test_the_example_in_the_slides(subset, beta, limit):
    capacity = np.array([2.0, 4.0, 3.0])
    found, bound = inequality(-capacity, capacity, np.array(subset, dtype=bool))
    assert (found.tolist(), bound) == (beta, limit)


@pytest.mark.parametrize("seed", range(8))
def test_the_cuts_hold_at_every_integer_point(seed):
    low, high, _, _ = random_cycle(seed)
    for subset, status in product(subsets_with_cuts(low, high), product([0, 1], repeat=len(low))):
        beta, limit = inequality(low, high, subset)
        kirchhoff = {"A_eq": np.ones((1, len(low))), "b_eq": [0]} if all(status) else {}
        worst = linprog(
            -1.0 * subset, bounds=np.column_stack([low * status, high * status]), **kirchhoff
        )
        assert worst.status == 2 or beta @ status - worst.fun <= limit + 1e-9


def test_separation_finds_what_brute_force_finds_and_the_worst_first():
    violated = 0
    for seed in range(300):
        low, high, angle, status = random_cycle(seed, symmetric=seed % 2)
        excess = {}
        for subset in subsets_with_cuts(low, high):
            beta, limit = inequality(low, high, subset)
            excess[tuple(subset)] = angle[subset].sum() + beta @ status - limit
        found = [tuple(subset) for subset in violated_subsets(low, high, angle, status)]
        assert sorted(found) == sorted(s for s, value in excess.items() if value > MIN_VIOLATION)
        if found:
            violated += 1
            assert excess[found[0]] == pytest.approx(max(excess.values()))
    assert violated > 30


def in_extended_formulation(w, flow, status):
    """Kocuk et al. (17), in the variables f¹ and y, with f⁰ = f − f¹."""
    eye, w_column = np.eye(len(w)), w[:, None]
    rows = np.block([[eye, -w_column], [-eye, -w_column], [-eye, w_column], [eye, w_column]])
    limits = np.concatenate([0 * w, 0 * w, w * status - flow, w * status + flow])
    y = (max(status.sum() - len(w) + 1, 0), status.min())
    total = [[1] * len(w) + [0]]
    bounds = [(None, None)] * len(w) + [y]
    return linprog(np.zeros(len(w) + 1), rows, limits, total, [0], bounds).status == 0


def test_a_point_is_cut_off_exactly_when_it_is_outside_the_extended_formulation():
    outcomes = set()
    for seed in range(120):
        low, high, angle, status = random_cycle(seed, symmetric=True)
        cuts = [s for sign in (1, -1) for s in violated_subsets(low, high, sign * angle, status)]
        assert in_extended_formulation(high, angle, status) == (not cuts)
        outcomes.add(bool(cuts))
    assert outcomes == {True, False}


@pytest.mark.parametrize("seed", range(5))
def test_combined_cycles_are_simple_and_distinct(seed):
    network = random_instance("parallel", seed).network
    basis, more = (cycles_for_cuts(network, more) for more in (False, True))
    assert len(basis) == network.n_lines - network.n_buses + 1 < len(more) == len(set(more))
    for cycle in more:
        lines, signs = np.array(cycle).T
        ends = network.incidence.toarray()[lines]
        assert not (signs @ ends).any()
        assert set(np.abs(ends).sum(axis=0)) <= {0, 2}
        island = graph.islands(network, np.isin(np.arange(network.n_lines), lines))
        assert len(set(island[network.tail[lines]])) == 1


@pytest.mark.parametrize("seed", range(5))
def test_the_basis_is_that_of_the_lu_decomposition(seed):
    network = random_instance("parallel", seed, more_buses=6).network
    order = lu(network.incidence.toarray()[:, :-1], p_indices=True)[0]
    assert list(pivot_tree(network)) == list(order < network.n_buses - 1)
