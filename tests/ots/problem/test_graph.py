import networkx as nx
import numpy as np
import pytest

from ots import Network
from ots.problem import graph


@pytest.mark.parametrize("seed", range(30))
def test_bridges_forests_and_cycles_agree_with_networkx(seed):
    """With parallel lines, self-loops, several islands and open lines."""
    rng = np.random.default_rng(seed)
    buses, lines = rng.integers(2, 15), rng.integers(1, 25)
    network = Network(buses, *rng.integers(buses, size=(2, lines)), *np.ones((5, lines)))
    closed = rng.random(lines) < 0.8

    def islands(mask):
        theirs = nx.MultiGraph(list(zip(network.tail[mask], network.head[mask], strict=True)))
        theirs.add_nodes_from(range(buses))
        return nx.number_connected_components(theirs)

    count = islands(closed)
    splits = [islands(closed & (np.arange(lines) != line)) > count for line in range(lines)]
    assert graph.bridges(network, closed).tolist() == splits

    forest = graph.spanning_forest(network, rng.permutation(np.flatnonzero(closed)))
    assert (forest.sum(), islands(forest)) == (buses - count, count)

    everything = np.ones(lines, dtype=bool)
    joined = graph.reconnect(network, closed, everything)
    assert islands(joined) == islands(everything) == count - (joined & ~closed).sum()

    cycles = graph.cycle_basis(network, closed)
    assert len(cycles) == closed.sum() - buses + count
    for cycle in cycles:
        members, signs = np.array(cycle).T
        assert closed[members].all() and not (signs @ network.incidence.toarray()[members]).any()


@pytest.mark.parametrize("seed", range(10))
def test_the_short_cycles_through_a_line_are_the_paths_between_its_ends(seed):
    rng = np.random.default_rng(seed)
    ends = np.array([rng.choice(7, 2, replace=False) for _ in range(14)])
    network, closed = Network(7, *ends.T, *np.ones((5, 14))), np.arange(14) != 5
    others = nx.MultiGraph((*ends[k], k) for k in np.flatnonzero(closed)[1:])
    others.add_nodes_from(range(7))
    paths = nx.all_simple_edge_paths(others, *ends[0], cutoff=4)
    cycles = list(graph.cycles_through(network, closed, 0, 5))
    assert sorted(sorted(dict(cycle)) for cycle in cycles) == sorted(
        [0, *sorted(line for *_, line in path)] for path in paths
    )
    for cycle in cycles:
        lines, signs = np.array(cycle).T
        assert not (signs @ network.incidence[lines]).any()


def test_the_cycles_of_a_dense_mesh_come_to_an_end():
    ends = np.array(nx.complete_graph(14).edges)
    network = Network(14, *ends.T, *np.ones((5, len(ends))))
    lengths = [len(c) for c in graph.cycles_through(network, np.ones(len(ends), bool), 0, 10)]
    assert lengths[:13] == [3] * 12 + [4]
    assert len(lengths) < 8 * graph.MOST_PATHS
