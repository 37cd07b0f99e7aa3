"""Hourly tables, prices and plans, against case files that are edited to the same hour."""

import json
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from flows.cli import main
from pipeline import InputError, load_case, report, solve
from pipeline.options import SolveOptions
from pipeline.scenarios.draws import derive_one
from pipeline.solving.verify_stored import recheck
from pipeline.store import Store
from pipeline.store.verifying import sweep_faults
from pipeline.studies.loading import load_studies
from tests.paths import INPUTS
from tests.pipeline.stores import sweep

TEXT = (INPUTS / "plain.m").read_text()
NAMES = "mpc.gen_name = {'Coal' 'ST'; 'Wind_1' 'WT'; 'Peaker' 'CT'};\n"
AREAS = "mpc.bus(:, 7) = [1; 1; 1; 2; 2; 2];\n"
OWN = "mpc.gen(2, 8) = 0; mpc.gen(:, 10) = [100; 40; 10]; mpc.gen(:, 2) = [300; 9; 30];\n"
HOURS = [(110, 220, 150), (60, 120, 25), (100, 240, 90), (90, 200, 0)]
"""The load of each area, and the wind."""
TIMES = pd.date_range("2020-03-01 22:00", periods=4, freq="h")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("grid.m", TEXT + NAMES + AREAS + OWN)
    rows = list(zip(TIMES, HOURS, strict=True))
    loads = (f"{t.year},{t.month},{t.day},{t.hour + 1},{a},{b}" for t, (a, b, _) in rows)
    write("areas.csv", "Year,Month,Day,Period,1,2", *loads)
    write("wind.csv", "time,wind 1", *(f"{time},{hour[2]}" for time, hour in rows[::-1]))


TABLES = {"area_demands": "areas.csv", "availability": "wind.csv"}


def write(name, *lines):
    Path(name).write_text("\n".join(lines))
    return name


def edited(row, more=""):
    first, second, wind = HOURS[row]
    loads = [0, 0, first, *(second * np.array([110, 90, 20]) / 220)]
    unit = f"mpc.gen(2, 8:10) = [1 {wind} {min(wind, 40)}];"
    return write(
        "hour.m", TEXT + OWN, f"mpc.bus(:, 3) = [{'; '.join(map(str, loads))}];", unit, more
    )


@pytest.mark.parametrize("row", range(4))
def test_an_hour_costs_what_the_case_edited_to_it_does(row):
    for option, more in ((False, ""), (True, "mpc.gen(:, 10) = 0;")):
        found = solve("grid.m", **TABLES, scenario=row, no_minimum_output=option, max_open=2)
        wanted = solve(edited(row, more), max_open=2, method="SO")
        assert (found.cost, found.closed_cost) == pytest.approx((wanted.cost, wanted.closed_cost))
        assert found.time == TIMES[row]


def test_a_period_keeps_the_numbers_of_its_rows():
    def first(**options):
        [scenario] = derive_one(load_case("grid.m"), SolveOptions(**TABLES | options))
        return scenario.scenario, scenario.time

    assert first(**{"from": "2020-03-02"}) == first(scenario="2020-03-02 00:00") == ("2", TIMES[2])
    assert first(from_=TIMES[1], to=TIMES[1]) == first(to="2020-03-01", scenario=1)
    with pytest.raises(InputError, match="has no scenario '2'"):
        first(to="2020-03-01", scenario=2)


def test_a_study_file_takes_them_under_their_plain_names():
    lines = ['case = "grid.m"', 'availability = ["wind.csv"]', "from = 2020-03-02", "threads = 2"]
    [study] = load_studies(write("s.toml", *lines), {})
    assert (study.from_, study.availability, study.spread) == ("2020-03-02", ["wind.csv"], 0)


@pytest.mark.parametrize("secure", [{}, {"contingencies": "n-1", "emergency_factor": 2.2}])
def test_a_plan_is_the_topology_with_the_least_mean_cost(secure):
    cases, means = [load_case(edited(row)) for row in (1, 2)], []
    outages = {**secure, "contingencies": list(range(1, 10))} if secure else {}
    for opened in [(), *combinations(range(9), 1)]:
        live = ~np.isin(np.arange(9), opened)
        hours = [replace(case, branches=case.branches.assign(in_service=live)) for case in cases]
        costs = [solve(hour, switchable="none", **outages).cost for hour in hours]
        means += [] if None in costs else [np.mean(costs)]
    plan = solve("grid.m", **TABLES, **secure, scenario=1, hours_per_plan=2, max_open=1)
    assert (plan.status, plan.verified) == ("optimal", True) and plan.open_branches
    assert plan.cost == pytest.approx(min(means)) == plan.hours.cost.mean()
    assert list(plan.dispatch.groupby("time").p_mw.sum()) == pytest.approx([180, 340])


@pytest.mark.parametrize(("hours", "count"), [(1, 4), (3, 2)])
def test_a_sweep_of_hours_is_stored_verified_and_reported(tmp_path, hours, count):
    store, options = Store(tmp_path / "store"), TABLES | {"method": "auto", "instances": None}
    options |= {"switchable": "all", "max_open": 2, "alternatives": 3, "hours_per_plan": hours}
    assert len(sweep(store, "s", load_case("grid.m"), **options)) == count
    assert not sweep(store, "s", load_case("grid.m"), **options, threads=2)
    assert list(store.table("results").time) == list(TIMES[::hours])
    assert len(store.table("flows")) == 4 * 9 and not list(sweep_faults(store, "s", recheck))
    rows = report.hourly(store, "s")
    assert list(rows.time) == list(TIMES) and rows.saving.sum() > 0
    page = report.write_report("s", store=store).read_text(encoding="utf-8")
    for part in (f"{rows.saving.sum():,.2f}", "Duration curve", "When each", "best alternatives"):
        assert part in page


def test_verifying_finds_a_fault_in_any_hour_or_alternative():
    options = TABLES | {"hours_per_plan": 3, "max_open": 2, "alternatives": 2}
    case, plan = load_case("grid.m"), solve("grid.m", **options)
    [scenario] = derive_one(case, SolveOptions(**options))
    assert recheck(case, scenario, plan) == []
    for table, column in (("flows", "flow_mw"), ("hours", "cost"), ("alternatives", "cost")):
        rows = getattr(plan, table).copy()
        rows.loc[rows.index[-1], column] += 1
        assert recheck(case, scenario, replace(plan, **{table: rows}))


def test_the_command_prints_hours_and_alternatives(capsys):
    flags = ["solve", "grid.m", "--area-demands", "areas.csv", "--availability", "wind.csv"]
    flags += ["--from", "2020-03-01 23:00", "--no-minimum-output", "--max-open", "2"]
    assert main([*flags, "--hours-per-plan", "2", "--json", "--order"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert [hour["time"] for hour in answer["hours"]] == [answer["time"], "2020-03-02T00:00:00"]
    assert answer["order"][-1]["cost"] == pytest.approx(answer["cost"])
    flags = [
        "solve",
        str(INPUTS / "plain.m"),
        "--max-open",
        "2",
        "--alternatives",
        "3",
        "--ac-check",
    ]
    assert main([*flags, "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    first, *others = answer["alternatives"]
    assert (first["open_branches"], len(others)) == (answer["open_branches"], 2)
    assert first["ac_cost"] == pytest.approx(answer["ac_cost"]) != others[0]["ac_cost"]
    assert main(flags) == 0 and "Alternatives" in capsys.readouterr().out


def test_a_clock_change_with_offsets_is_three_hours():
    rows = ["2020-10-25 02:00+02:00,1", "2020-10-25 02:00+01:00,2", "2020-10-25 03:00+01:00,3"]
    plan = solve("grid.m", demands=write("d.csv", "time,3", *rows), hours_per_plan=3)
    assert list(plan.hours.time) == list(pd.date_range("2020-10-25", periods=3, freq="h"))


def test_a_missing_hour_is_named():
    rows = ["2020-03-29 00:00,1", "2020-03-29 01:00,2", "2020-03-29 03:00,3"]
    with pytest.warns(UserWarning, match="jumps from 2020-03-29 01:00 to 2020-03-29 03:00"):
        solve("grid.m", demands=write("d.csv", "time,3", *rows), switchable="none")


@pytest.mark.parametrize(
    ("option", "lines", "cause"),
    [
        ("availability", ["time,Wind_1", f"{TIMES[0]},1"], "no row for 2020-03-01 23:00.*--from"),
        ("availability", ["time,2", *[f"{TIMES[0]},1"] * 2], "line 3: .* twice.*clock changes"),
        ("availability", ["time,Wnd_1", f"{TIMES[0]},1"], "line 1: .*Did you mean Wind_1"),
        (
            "availability",
            ["time,2", *(f"{t},-1" for t in TIMES)],
            "line 2, generator 2: .*negative",
        ),
        ("availability", ["2", *"1234"], "no column `time`"),
        ("availability", ["time,2", *(f"{t}Z,1" for t in TIMES)], "offsets"),
        ("area_demands", ["time,7", f"{TIMES[0]},1"], "unknown area '7'"),
        ("demands", ["time,3", *(f"{t},1" for t in TIMES)], "both give the load of bus 3"),
        ("costs", ["generator,price", "Coal,1"], "no price for generator 2 .Wind_1., 3"),
        ("costs", ["generator,price", "Coal,1", "1,2"], "line 3: .*twice"),
        ("costs", ["generator,price per kWh", "Coal,1"], "per MWh"),
        ("costs", ["1,10", "2,20", "3,30"], "no column is headed `price`"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(option, lines, cause):
    with pytest.raises(InputError, match=cause):
        solve("grid.m", **TABLES | {option: write("bad.csv", *lines)})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"hours_per_plan": 2, "model": "ac"}, "--model ac does not combine with --hours-per-plan"),
        ({"hours_per_plan": 2, "method": "SO"}, "--hours-per-plan does not combine with --method"),
        ({"hours_per_plan": 2, "scenario": 3}, "only 1 rows"),
        ({"alternatives": 2}, "--alternatives needs --max-open"),
        ({"from_": "2021-01-01"}, "leave no row"),
        ({"from_": "01/03/2020"}, "--from: .*ambiguous"),
    ],
)
def test_options_that_do_not_fit_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        solve("grid.m", **TABLES | options)


@pytest.mark.parametrize(
    "lines",
    [
        ["generator,price", "Coal,30", "2,5.5", "peaker,20"],
        ["Prices", "fuel;Name;Cost (EUR/MWh)", "a;Coal;30", "b;Wind_1;5,5", "c;Peaker;20"],
        ["Coal,Wind_1,Peaker", "30,5.5,20"],
    ],
)
def test_a_price_table_stands_in_for_gencost(lines):
    bare = write("bare.m", TEXT.partition("mpc.gencost")[0] + NAMES)
    wanted = solve(write("priced.m", TEXT, "mpc.gencost(:, 5) = [30; 5.5; 20];")).cost
    assert solve(bare, costs=write("c.csv", *lines)).cost == pytest.approx(wanted)
    with pytest.raises(InputError, match=r"bare: .*--costs FILE.*--costs redispatch"):
        solve(bare)


@pytest.mark.parametrize("name", ["out.m", "out.json"])
@pytest.mark.parametrize("costs", ["redispatch", "c.csv"])
def test_an_export_holds_the_hour_and_its_costs(name, costs, capsys):
    bare = write("bare.m", TEXT.partition("mpc.gencost")[0] + NAMES + AREAS + OWN)
    write("c.csv", "generator,price", "1,12", "2,1", "3,58")
    flags = ["--area-demands", "areas.csv", "--availability", "wind.csv", "--costs", costs]
    assert main(["solve", bare, *flags, "--json", "--ac-check", "--export", name]) == 0
    cost = json.loads(capsys.readouterr().out)["cost"]
    assert solve(name, switchable="none").cost == pytest.approx(cost)


def test_redispatch_costs_the_megawatts_moved():
    curves = "mpc.gencost = [" + "".join(
        f"1 0 0 3 0 {p} {p} 0 999 {999 - p};" for p in (300, 9, 30)
    )
    wanted, found = (
        solve(write("v.m", TEXT + OWN, curves + "];")),
        solve("grid.m", costs="redispatch"),
    )
    assert 0 < found.cost == pytest.approx(wanted.cost) and found.cost < found.closed_cost
    assert found.cost == pytest.approx(np.abs(found.dispatch.p_mw - [300, 30]).sum())


def test_a_pandapower_net_gives_its_names_zones_and_dispatch():
    import pandapower as pp

    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110, zone=["North", "South"])
    pp.create_line_from_parameters(net, 0, 1, 10, 0.1, 0.4, 0, 1)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=100)
    pp.create_sgen(net, 1, 20, name="Sun", controllable=True, min_p_mw=0, max_p_mw=20)
    pp.create_load(net, 1, 50)
    tables = {
        "area_demands": write("a.csv", "south", "60"),
        "availability": write("s.csv", "Sun", "5"),
    }
    assert solve(net, costs="redispatch").cost == pytest.approx(0)
    assert solve(net, costs="redispatch", **tables).cost == pytest.approx(15 + 25)
