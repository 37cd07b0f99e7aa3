from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from pipeline import InputError, load_case
from pipeline.options import Study
from pipeline.scenarios.draws import derive
from tests.paths import INPUTS
from tests.pipeline.formats.pandapower.nets import ring, three_windings

PLAIN = load_case(INPUTS / "plain.m")


@pytest.fixture(scope="module")
def case():
    return load_case("blumsack118")


def drawn(case, **options):
    return list(derive(case, Study(**{"instances": 3} | options)))


def links(branches):
    return nx.MultiGraph(list(zip(branches.from_bus, branches.to_bus, strict=True)))


def test_an_instance_depends_on_the_seed_and_its_number_alone(case):
    three = drawn(case, seed=4)
    assert drawn(case, seed=4, instances=7, workers=2)[:3] == three
    assert len({s.load_mw for s in three + drawn(case, seed=5)}) == 6
    assert [replace(s, cost_factor=()) for s in drawn(case, seed=4, fuel_spread=0.2)] == three


@pytest.mark.parametrize(("switchable", "count"), [("tree", 69), (20, 20)])
def test_the_fixed_branches_span_the_network(case, switchable, count):
    for scenario in drawn(case, switchable=switchable):
        fixed = links(case.branches[~case.branches.branch.isin(scenario.switchable_branches)])
        assert len(scenario.switchable_branches) == count
        assert len(fixed) == 118 and nx.is_connected(fixed)


def test_loads_follow_the_factor_the_spread_and_the_increment(case):
    base = case.buses.load_mw.to_numpy()
    ratio = np.array(drawn(case, load_factor=2)[0].load_mw)[base > 0] / base[base > 0]
    assert 1.8 <= ratio.min() < 1.85 and 2.15 < ratio.max() <= 2.2
    added = np.array(drawn(case, demand_spread=0, load_increment=15)[0].load_mw) - base
    assert set(added.round(9)) == set(range(16))


def test_a_demand_table_is_taken_as_it_is(tmp_path):
    (tmp_path / "d.csv").write_text("scenario,5,3\nlow,1,2\nhigh,3,4\n")
    scenarios = drawn(PLAIN, demands=tmp_path / "d.csv", instances=None)
    assert [s.scenario for s in scenarios] == ["low", "high"]
    assert scenarios[1].load_mw == (0, 0, 4, 110, 3, 20)
    with pytest.raises(InputError, match="has 2 scenarios"):
        drawn(PLAIN, demands=tmp_path / "d.csv")


def test_generators_move_at_most_one_bus(case):
    network, moved = links(case.branches), drawn(case, move_generators=True)[0].apply(case)
    pairs = zip(case.generators.bus, moved.generators.bus, strict=True)
    assert {nx.shortest_path_length(network, old, new) for old, new in pairs} == {0, 1}


def test_added_lines_close_cycles_of_the_given_length(case):
    scenario = drawn(case, added_lines=5, cycle_length=6)[0]
    added = scenario.apply(case).branches.iloc[186:]
    assert list(added.branch) == [187, 188, 189, 190, 191] and set(added.rating_mw) == {66.0}
    assert set(added.branch) <= set(scenario.switchable_branches)
    for row in added.itertuples():
        paths = nx.all_simple_paths(nx.Graph(links(case.branches)), row.from_bus, row.to_bus, 5)
        assert 6 in map(len, paths)


def test_fuel_scales_costs_and_wind_caps_the_free_generators():
    windy = replace(PLAIN, generators=PLAIN.generators.assign(cost_linear=[0.0, 27.0, 58.0]))
    units = drawn(windy, fuel_spread=0.2, wind_spread=0.5)[0].apply(windy).generators
    assert 200 <= units.p_max_mw[0] < 400 and list(units.p_max_mw[1:]) == [150, 300]
    assert 0 < abs(units.cost_linear[1] / 27 - 1) <= 0.2
    with pytest.raises(InputError, match="no generator without a running cost"):
        drawn(PLAIN, wind_spread=0.5)


def test_a_budget_curve_repeats_each_draw():
    scenarios = drawn(PLAIN, instances=2, budget_curve=True, max_open=1)
    keys = [(s.instance, s.scenario, s.max_open) for s in scenarios]
    assert keys == [(0, "0", 0), (1, "0", 1), (2, "1", 0), (3, "1", 1)]
    assert scenarios[0].load_mw == scenarios[1].load_mw != scenarios[2].load_mw


def test_no_draw_connects_anything_to_a_transformers_star_point():
    case = load_case(ring(three_windings))
    stars = case.buses.bus[case.buses["name"].str.endswith("star point")]
    assert len(stars)
    draws = {"load_increment": 15, "move_generators": True, "added_lines": 1, "cycle_length": 3}
    for scenario in drawn(case, instances=30, **draws):
        assert not scenario.apply(case).buses.set_index("bus").load_mw[stars].any()
        ends = (*scenario.generator_bus, *scenario.added_from_bus, *scenario.added_to_bus)
        assert not stars.isin(ends).any()
