import re
import shutil
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy.sparse import csgraph
from scipy.spatial.distance import pdist, squareform

from ots.problem import graph
from pipeline import Result, load_case, report, solve
from pipeline.options import Study
from pipeline.report import layout
from pipeline.store import Store
from pipeline.store.writing import versions
from tests.paths import ROOT
from tests.pipeline.stores import PLAIN, opened, sweep

HOSTILE = "</svg><script>$x^$&"
# Method A proves instance 0 in 1 s and instance 1 in 8 s. B takes 2 s, then runs out of time.
RESULTS = pd.DataFrame(
    {
        "instance": [0, 0, 1, 1, 2, 2],
        "method": ["A", "B"] * 3,
        "status": ["optimal", "optimal", "optimal", "time_limit", "error", "no_solution"],
        "seconds": [1.0, 2.0, 8.0, 10.0, 500.0, 12.0],
        "gap": [0.0, 0.0, 0.0001, 0.03, None, None],
        "cost": [90.0, 90.0, 80.0, 85.0, None, None],
        "saving_pct": [10.0, 10.0, 20.0, 15.0, None, None],
        "open_branches": [[1], [2], [1, 3], [4], None, None],
        "big_m_pct": [40.0, 100.0, 60.0, 100.0, None, 100.0],
        "verified": [True] * 4 + [False] * 2,
    },
    index=[7] * 6,  # as after a concat
).assign(sweep="s", case="plain", budget_curve=False, max_open=np.nan)
RESULTS[["capacity_pct", "cut_count", "lp_gap_pct", "gap_closed_pct"]] = np.nan


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), set(), ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links |= {value for name, value in attributes if name.endswith(("href", "src"))}

    def handle_data(self, data):
        self.text += data


def lines(plot, *arguments):
    ax = plot(*arguments, ax=Figure().add_subplot())
    return {line.get_label(): line.get_xydata() for line in ax.lines}


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "store")


@pytest.fixture
def hostile_store(store):
    named = {part: getattr(PLAIN, part).assign(name=HOSTILE) for part in ("buses", "branches")}
    case, options = replace(PLAIN, name=HOSTILE, **named), {"switchable": "all", "instances": 2}
    sweep(store, HOSTILE, case, **options)
    with opened(store, HOSTILE, case, Study(**options)) as writer:
        failed = Result(case=HOSTILE, method="SO", status="error", message=f"lost {HOSTILE}")
        writer.add_result(writer.scenario(HOSTILE, 1), failed, versions())
    return store


def test_the_table_by_method_leaves_failed_solves_out_of_its_means():
    table = report.method_table(RESULTS)
    columns = ["big_m_pct", "seconds", "unsolved", "worst_gap_pct", "errors", "opened"]
    expected = [[50, 4.5, 0, np.nan, 1, 1.5], [100, 8, 2, np.inf, 0, 1]]
    np.testing.assert_allclose(table[columns].to_numpy(float), expected)
    assert report.method_table(RESULTS[:4]).worst_gap_pct["B"] == 3


def test_only_proved_solves_raise_the_curves_of_time():
    solved = lines(report.plot_solved, RESULTS)
    assert solved["A"][1:-1].tolist() == [[1, 1], [8, 2]] and solved["B"][-1, 1] == 1
    profile = lines(report.plot_performance_profile, RESULTS)
    np.testing.assert_allclose(profile["A"][1:-1], [[1, 100 / 3], [1, 200 / 3]])
    np.testing.assert_allclose(profile["B"][1:-1], [[2, 100 / 3]])


def test_savings_are_ranked_and_openings_count_once_an_instance():
    assert lines(report.plot_savings, RESULTS)["B"].tolist() == [[1, 15], [2, 10]]
    ax = report.plot_most_opened(RESULTS, PLAIN, ax=Figure().add_subplot())
    assert [bar.get_width() for bar in ax.patches] == [100, 50]
    assert [label.get_text().split(":")[0] for label in ax.get_yticklabels()] == ["1", "3"]


def test_a_solve_that_stops_tightening_keeps_its_last_bounds():
    rounds = {"instance": [0, 0, 0, 1, 1], "round": [0, 1, 2, 0, 1]}
    bounds = pd.DataFrame(rounds).assign(sweep="s", case="c", method="A", capacity_pct=100.0)
    bounds["big_m_pct"] = [100.0, 60.0, 40.0, 100.0, 80.0]
    assert lines(report.plot_bounds, bounds)["A"].tolist() == [[0, 100], [1, 70], [2, 60]]


def test_a_budget_curve_is_drawn_only_for_a_sweep_that_has_one(store):
    exact = {"switchable": "all", "demand_spread": 0, "max_open": 2}
    sweep(store, "curve", budget_curve=True, instances=1, **exact)
    sweep(store, "one", instances=1, **exact)
    curve = lines(report.plot_budget_curve, store.table("results", "curve"))["SO"]
    np.testing.assert_allclose(curve, [[0, 8720.8191], [1, 6791.7766], [2, 6695.7766]])
    with_curve, without = (Page(report.write_report(n, store=store)).text for n in ("curve", "one"))
    assert "Budget curve" in with_curve and "Budget curve" not in without
    assert all("23.22%mean saving" in text for text in (with_curve, without))
    sweep(store, "shorter", budget_curve=True, instances=1, **exact | {"max_open": 1})
    both = report.method_table(store.table("results").query("budget_curve"))
    assert both.opened["SO"] == 1.5 and both.saving_pct["SO"] == pytest.approx(22.67, abs=0.01)


def test_the_trend_follows_one_study_up_to_the_night_reported(store):
    for name, seed in (("a-2026-01-01", 1), ("a-2026-01-02", 2), ("a-2026-02-03", 3), ("b", 4)):
        sweep(store, name, seed=seed, switchable="all", instances=1)
    results = store.table("results")
    assert lines(report.plot_trend, results)["SO"][:, 1].tolist() == [*results.saving_pct[:3]]
    text = Page(report.write_report("a-2026-01-02", store=store)).text
    assert "Trend of the saving" in text and "Jan" in text and "Feb" not in text


def test_names_stay_text_and_failures_are_listed(hostile_store):
    page = Page(report.write_report(store=hostile_store))
    assert "script" not in page.tags and all(link.startswith("#") for link in page.links)
    assert re.search(rf"\d: \d–\d {re.escape(HOSTILE)}", page.text)  # in a plot
    for part in (f"lost {HOSTILE}", "1 of 2 solves failed", "has not ended"):
        assert part in page.text


def test_a_sweep_with_no_solution_or_no_result_has_a_report(store):
    sweep(store, "infeasible", load_factor=5)
    assert "2 infeasible" in Page(report.write_report(store=store)).text
    with opened(store, "empty", PLAIN, Study()):
        assert "no result yet" in Page(report.write_report(store=store)).text


def test_the_network_is_drawn_at_its_coordinates_with_its_marks():
    place = np.random.default_rng(0).random((6, 2))
    case = replace(PLAIN, buses=PLAIN.buses.assign(x=place[:, 0], y=place[:, 1]))
    result, branches = solve(case), case.branches.set_index("branch")
    drawn = lines(report.plot_network, case, result)
    binding = result.flows.branch[result.flows.binding]
    for name, marked in (("opened", result.open_branches), ("at its limit", binding)):
        ends = place[branches.loc[marked, ["from_bus", "to_bus"]] - 1]
        assert (drawn[f"{name} ({len(marked)})"].reshape(-1, 3, 2)[:, :2] == ends).all()


def test_without_coordinates_distances_follow_the_branches():
    branches = load_case("blumsack118").branches
    tail, head = branches.from_bus.to_numpy() - 1, branches.to_bus.to_numpy() - 1
    place = layout.positions(np.full((118, 2), np.nan), tail, head)
    hops = csgraph.dijkstra(graph.adjacency(118, tail, head), directed=False, unweighted=True)
    assert np.corrcoef(pdist(place), squareform(hops))[0, 1] > 0.9
    for count in (1, 2, 5):  # and buses with no branch at all
        assert np.isfinite(layout.positions(np.full((count, 2), np.nan), tail[:0], head[:0])).all()


def test_the_example_in_the_docs_runs(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "tests/data/store-v1", tmp_path / "data/processed")
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("OTS_STORE", raising=False)
    pyplot.switch_backend("agg")
    [example] = re.findall(r"```python\n(.*?)```", (ROOT / "docs/reports.md").read_text(), re.S)
    exec(example, {})
    pyplot.close("all")
    assert Path("network.pdf").stat().st_size and "Savings" in Page(Path("latest.html")).text


@pytest.mark.slow
def test_a_browser_shows_the_page_offline(hostile_store):
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium on PATH")
    address, seen = report.write_report(store=hostile_store).as_uri(), []
    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=chromium).new_page(offline=True)
        page.on("request", lambda request: seen.append(request.url))
        page.on("console", lambda message: seen.append(message.text))
        page.goto(address)
        assert page.locator("h1").inner_text() == HOSTILE
        plots = page.locator("figure > svg").all()
        assert len(plots) == 7 and all(plot.bounding_box()["height"] > 200 for plot in plots)
    assert seen == [address]
