import re
from dataclasses import replace

import numpy as np
import pytest

from pipeline import InputError, load_case, solve
from tests.paths import INPUTS, ROOT

PLAIN = INPUTS / "plain.m"


def test_on_one_thread_the_same_input_gives_the_same_result():
    one, two = (solve("blumsack118", switchable="tree", seed=3, threads=1) for _ in range(2))
    assert one.status == "optimal" and one.big_m_pct <= 100
    assert (one.open_branches, one.cost, one.lower_bound) == (
        two.open_branches,
        two.cost,
        two.lower_bound,
    )
    assert one.trace.cost.dropna().is_monotonic_decreasing
    assert one.trace.lower_bound.dropna().is_monotonic_increasing
    assert tuple(one.trace.iloc[-1][["cost", "lower_bound"]]) == (one.cost, one.lower_bound)


@pytest.mark.parametrize("method", ["auto", "SO", "TR-H(4)"])
def test_at_the_time_limit_the_best_so_far_is_checked_and_bounded(method):
    hard = {"switchable": "tree", "seed": 5, "gap": 0}
    result = solve("pglib:case162_ieee_dtc", method=method, time_limit=2, **hard)
    assert (result.status, result.verified) == ("time_limit", True)
    assert result.lower_bound < result.cost <= result.closed_cost


def test_auto_and_the_papers_method_agree_on_118_buses():
    ours, theirs = (
        solve("blumsack118", switchable=30, seed=1, method=m) for m in ("auto", "tr-h2")
    )
    assert ours.status == theirs.status == "optimal"
    assert max(ours.lower_bound, theirs.lower_bound) <= min(ours.cost, theirs.cost) * (1 + 1e-7)


def test_screening_agrees_with_the_milp_on_a_larger_network():
    case, problem = load_case("pglib:case588_sdet"), {"switchable": 25, "max_open": 2, "gap": 1e-6}
    ours, theirs = (solve(case, method=method, **problem) for method in ("auto", "SO"))
    assert ours.status == theirs.status == "optimal" and len(ours.open_branches) == 2
    assert ours.cost == pytest.approx(theirs.cost, rel=1e-6)


def test_two_threads_prove_the_same_cost():
    one, two = (solve("blumsack118", switchable="tree", seed=3, threads=n) for n in (1, 2))
    assert two.status == "optimal" and two.cost == pytest.approx(one.cost, rel=1e-4)
    assert max(one.lower_bound, two.lower_bound) <= min(one.cost, two.cost)


def test_each_round_of_bounds_is_stored_and_no_wider_than_the_last():
    result = solve(PLAIN, method="tr-h3", switchable="tree")
    bounds = result.bounds.assign(width=result.bounds.big_m_max_mw - result.bounds.big_m_min_mw)
    widths = bounds.pivot(index="branch", columns="round", values="width").dropna()
    assert widths.shape == (4, 4) and (np.diff(widths) <= 0).all()
    assert result.big_m_pct == pytest.approx(100 * (widths[3] / widths[0]).mean())
    assert result.big_m_pct < 100 and result.capacity_pct < 100


def test_an_opening_is_made_only_if_it_saves_more_than_it_costs():
    # The first opening saves 1,929.04 and the second 96.
    assert solve(PLAIN, open_cost=100).cost == pytest.approx(6791.7766 + 100)
    assert solve(PLAIN, open_cost=90).cost == pytest.approx(6695.7766 + 180)


@pytest.mark.parametrize(("price", "built"), [(10, [10]), (1e5, [])])
def test_a_candidate_line_is_built_only_if_it_pays(tmp_path, price, built):
    candidate = f"mpc.ne_branch = [1 5 0 0.05 0 300 0 0 0 0 1 -360 360 {price}];"
    (tmp_path / "case.m").write_text(PLAIN.read_text() + candidate)
    result = solve(tmp_path / "case.m")
    assert result.built_branches == built
    assert result.closed_cost == pytest.approx(8720.8191)
    assert (result.cost < 6695) == bool(built)


def test_where_no_big_m_can_be_proved_the_flag_that_supplies_one_is_named():
    case = load_case(PLAIN)
    # Lines 3 and 6 are unrated, and with this reactance a loop through them can nearly cancel.
    branches = case.branches.copy()
    branches.loc[[1, 2, 5], "rating_mw"], branches.loc[5, "reactance"] = np.inf, -0.3
    case = replace(case, branches=branches)
    with pytest.raises(InputError, match=r"plain: no finite big-M .* --unrated-limit"):
        solve(case, method="SO")
    assert solve(case, method="SO", unrated_limit=500).status == "optimal"


def test_a_case_without_ratings_warns_unless_an_option_rates_it(recwarn):
    solve("matpower:case14", rating=200, switchable="none")
    assert not [w for w in recwarn if "rating" in str(w.message)]
    with pytest.warns(UserWarning, match="No branch has a rating"):
        assert solve("matpower:case14").saving_pct == 0


@pytest.mark.parametrize("page", ["README.md", "docs/solving.md"])
def test_the_python_examples_run(page):
    [example] = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.S)
    names = {}
    exec(example, names)
    assert names["result"].status == "optimal" and names["result"].saving_pct > 1
