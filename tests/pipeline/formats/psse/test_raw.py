"""RAW files against pypowsybl's reading of them, and against the same network in MATPOWER."""

import io
import json
import re

import numpy as np
import pandas as pd
import powerio
import pytest

from flows.cli import main
from pipeline import InputError, load_case, solve
from tests.paths import INPUTS
from tests.pipeline.formats.ac import ac_grid, admittance_mva

PLAIN = load_case(INPUTS / "plain.m")
PRICES = "bus,id,price\n1,1,12\n2,1,27\n6,1,58\n"
GENERATOR = "{},'1',0,0,200,-200,1,0,100,0,1,0,0,1,1,100,{},0"
TRANSFORMERS = [
    "4,7,0,'T',1,1,1,0,0,2,'ratio',1\n0.01,0.1,100\n1.05,0,3,100\n1.1,0",
    "5,7,0,'K',2,2,1,0,0,2,'kV',1\n0,0.1,50\n240,0,0,100\n120,0",
    "3,7,8,'W',1,2,1,0,0,2,'three',1\n.01,.1,50,.01,.2,50,.01,.15,50\n1.02,0,0,90\n.98,0,0,80\n1,0,0,70",
]


def raw(more=False, **sections):
    """plain.m, with no comment that names a section. `more` adds each other kind of element."""
    buses = [f"{bus},'B{bus}',230,{kind}" for bus, kind in enumerate((3, 2, 1, 1, 1, 2), 1)]
    parts = {
        "bus": buses + ["7,'O''HARE',115,1", "8,'C',13.8,1"] * more,
        "load": [f"{b.bus},'1',1,1,1,{b.load_mw},0" for b in PLAIN.buses.itertuples()],
        "shunt": ["5,'1',1,1,5", "4,'1',0,9,9"] * more,
        "generator": [GENERATOR.format(u.bus, u.p_max_mw) for u in PLAIN.generators.itertuples()],
        "branch": [
            f"{b.from_bus},{b.to_bus},'1',0.01,{b.reactance},{0.02 * more},{b.rating_mw}"
            for b in PLAIN.branches.itertuples()
        ],
        "transformer": TRANSFORMERS * more,
    }
    lines = [line for rows in (parts | sections).values() for line in (*rows, "0")]
    return "\n".join(["0,100,33,0,0,60", "", "", *lines, "Q", ""])


@pytest.fixture
def saved(tmp_path):
    def save(text, name="grid.raw"):
        (tmp_path / name).write_bytes(text.encode("latin-1"))
        return tmp_path / name

    return save


def as_version(text, version):
    names = ["LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "TRANSFORMER", "AREA"]
    text = re.sub("^0$", lambda _: f"0 / END OF DATA, BEGIN {names.pop(0)} DATA", text, flags=re.M)
    module = powerio.parse(io.StringIO(text), format="psse").sever_source()
    return powerio.emit(module, version).text.replace("0, 1, 60", "0, 0, 60", 1)  # ratings in MVA


@pytest.mark.parametrize("model", ["dc", "ac"])
@pytest.mark.parametrize("version", [32, 33, 34, 35])
def test_with_a_price_table_it_is_the_matpower_case(saved, version, model):
    text = (
        raw().replace(",33,", f",{version},", 1)
        if version < 34
        else as_version(raw(), f"psse{version}")
    )
    found = solve(saved(text), costs=saved(PRICES, "c.csv"), max_open=2, model=model)
    wanted = solve(PLAIN, max_open=2, model=model)
    assert found.cost == pytest.approx(wanted.cost) and found.open_branches == wanted.open_branches
    ends = PLAIN.branches.iloc[found.open_branches[0] - 1]
    assert found.open_elements[0] == f"{ends.from_bus}-{ends.to_bus}-1"


def generated(grid, real, voltage):
    """At these voltages of the nodes that are no star points."""
    matrix, stars = admittance_mva(grid), np.setdiff1d(grid.node, real)
    inner = np.linalg.solve(matrix[np.ix_(stars, stars)], matrix[np.ix_(stars, real)])
    reduced = matrix[np.ix_(real, real)] - matrix[np.ix_(real, stars)] @ inner
    return voltage * (reduced @ voltage).conj() + grid.instance.ac.load[real] * grid.base_mw


def assert_pypowsybls_power_flow_balances(path):
    """At its voltages, our admittances must draw the loads, and what its generators give."""
    pypowsybl = pytest.importorskip("pypowsybl")
    network, grid = pypowsybl.network.load(str(path)), ac_grid(path, costs="redispatch")
    options = {"distributed_slack": False, "use_reactive_limits": False, "read_slack_bus": True}
    exact = {"newtonRaphsonConvEpsPerEq": "1e-9"}
    [flow] = pypowsybl.loadflow.run_ac(
        network, pypowsybl.loadflow.Parameters(**options, provider_parameters=exact)
    )
    assert flow.status.name == "CONVERGED"
    buses = network.get_bus_breaker_view_buses()
    buses = buses.set_axis(buses.index.str[1:].astype(int))
    real = grid.node[grid.node.index.isin(buses.index)]
    kv = grid.case.buses.set_index("bus").base_kv[real.index].fillna(1.0)
    voltage = (buses.v_mag / kv * np.exp(1j * np.radians(buses.v_angle)))[real.index].to_numpy()
    left = generated(grid, real, voltage)
    scheduled = grid.units.groupby("bus").p_set_mw.sum().reindex(real.index, fill_value=0)
    assert (np.abs(left.real - scheduled) > 1e-3).sum() <= 1  # the slack
    assert left.imag[~real.index.isin(grid.units.bus)] == pytest.approx(0, abs=1e-3)


def test_transformers_and_shunts_are_read_as_pypowsybl_reads_them(saved):
    text = as_version(raw(more=True).replace("O''HARE", "D"), "psse")
    assert_pypowsybls_power_flow_balances(saved(text))
    ours, written = (ac_grid(saved(each), costs="redispatch") for each in (raw(more=True), text))
    assert admittance_mva(ours) == pytest.approx(admittance_mva(written))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "psse/case14.raw",
        "psse/case24.raw",
        "psse/case30.raw",
        "psse/case73.raw",
        "rts-gmlc/RTS-GMLC.RAW",
    ],
)
def test_public_files_are_read_as_pypowsybl_reads_them(reference, name):
    assert_pypowsybls_power_flow_balances(reference / name)


@pytest.mark.slow
def test_the_rts_raw_file_is_its_matpower_case_without_the_dc_line(reference, saved):
    folder = reference / "rts-gmlc"
    matpower = saved((folder / "RTS_GMLC.m").read_text() + "\nmpc.dcline = [];\n", "rts.m")
    results = []
    for path in (folder / "RTS-GMLC.RAW", matpower):
        units = load_case(path).generators
        prices = pd.DataFrame(
            {"row": units.generator, "price": units.bus % 29 + units.p_max_mw / 50}
        )
        table = saved(prices.to_csv(index=False), "c.csv")
        results.append(solve(path, costs=table, max_open=2, load_factor=0.8, rating=250))
    first, second = results
    assert first.saving_pct > 0
    assert (first.cost, first.closed_cost) == pytest.approx((second.cost, second.closed_cost))


def test_a_winding_out_of_service_and_defaults(saved):
    three = TRANSFORMERS[2].replace("'three',1", "'three',3")
    kv = "5,7,0,'K',2\n,0.1\n,,3,100\n,"
    case = load_case(
        saved(raw(True, transformer=[three, kv], generator=["1"], branch=["1 -2 A 0 .1"]))
    )
    rows = case.branches.set_index("element")
    assert list(rows.in_service) == [True, True, True, True, False]
    assert list(rows.loc["5-7-K", ["tap", "shift_deg", "rating_mw"]]) == [1, 3, 100]
    assert rows.index[0] == "1-2-A" and case.generators.p_max_mw[0] == 9999


def test_a_dc_line_carries_its_schedule_and_the_rest_is_named(saved):
    ends = [f"{bus},2,90,18,0,.5,230,.1,1,1,1,.006,0,0,0,1,0" for bus in (1, 5)]
    link = ["'D',1,5,100,500,0,0,0,I,0,20,1", *ends]
    case = load_case(saved(raw(area=[], dc=link, vsc=["'V',1,0", "1,2,1,10", "2,2,1,9"])))
    assert case.left_out == ("VSC DC lines",) and "left out: VSC DC lines" in case.warnings[0]
    dispatch = solve(case, costs="redispatch").dispatch.set_index("element").p_mw
    assert dispatch.pop("dcline 1") == 100 and dispatch.sum() == pytest.approx(330 + 5 * 0.2**2)


@pytest.mark.parametrize("version", [33, 35])
def test_the_export_changes_only_the_statuses(saved, tmp_path, version, capsys):
    text = raw() if version == 33 else as_version(raw(), "psse35")
    text = text.replace("B3", "Bü").replace("\n", "  / note\r\n")
    flags = ["--costs", str(saved(PRICES, "c.csv")), "--export", str(tmp_path / "out.raw")]
    listed = str(saved("from,to,ckt\n4,3,'1 '\n4 5 1\n1-2-1\n", "list.csv"))
    assert main(["solve", str(saved(text)), *flags, "--switchable", listed]) == 0
    wanted = solve(PLAIN, switchable=[6, 7, 1])
    after = (tmp_path / "out.raw").read_bytes().decode("latin-1")
    changed = [(a, b) for a, b in zip(text.split("\n"), after.split("\n"), strict=True) if a != b]
    assert len(changed) == len(wanted.open_branches) > 0
    branches, before = (load_case(tmp_path / name).branches for name in ("out.raw", "grid.raw"))
    assert list(branches.branch[~branches.in_service]) == wanted.open_branches
    assert branches.assign(in_service=True).equals(before)


@pytest.mark.parametrize("name", ["out.m", "out.json"])
def test_an_export_to_another_format_has_the_same_cost(saved, tmp_path, name, capsys):
    flags = ["--costs", str(saved(PRICES, "c.csv")), "--export", str(tmp_path / name), "--json"]
    assert main(["solve", str(saved(raw(more=True))), *flags, "--ac-check"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert solve(tmp_path / name, switchable="none").cost == pytest.approx(answer["cost"])
    assert answer["ac_converged_before"] and answer["ac_closed_cost"]


def test_a_switching_device_is_a_branch_that_can_open(saved, tmp_path):
    device = "1,5,'@1',0.0001,5,0,0,0,0,0,0,0,0,0,0,0,1,1,1,2,'BRK'\n"
    text = as_version(raw(), "psse35").replace("DEVICE DATA\n", "DEVICE DATA\n" + device, 1)
    flags = ["--costs", str(saved(PRICES, "c.csv")), "--export", str(tmp_path / "out.raw")]
    assert main(["solve", str(saved(text)), *flags, "--switchable", "[5-1-@1]"]) == 0
    assert "5,0,0,0,0,0,0,0,0,0,0,0,0,1,1,2" in (tmp_path / "out.raw").read_text()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (raw().replace(",33,", ",30,", 1), "line 1: the file is of version 30"),
        (raw().replace("0,100,33", "1,100,33"), "line 1: with IC = 1"),
        (raw().partition("3,4,'1'")[0], "line 27: the file ends in its branch data"),
        (raw().replace("0.29", "0.2g"), "line 27: field 5 holds '0.2g'"),
        (raw().replace("0.29", ""), "line 27: this branch has no reactance"),
        (raw().replace("2,5,'1'", "2,9,'1'"), "line 27: this branch is at unknown bus '9'"),
        (raw().replace("100,150.0,0", "100,150.0,151"), "line 20: 2-1 has a least output"),
        (raw(transformer=["1,2,0", "0,0.1"]), "line 33: this transformer record needs 4 lines"),
    ],
    ids=lambda value: value[:7],
)
def test_a_fault_is_refused_with_its_line(saved, text, cause):
    with pytest.raises(InputError, match=f"grid.raw, {cause}"):
        load_case(saved(text))


def test_what_a_user_could_mistake_is_named(saved, tmp_path, capsys):
    with pytest.raises(InputError, match="Did you mean 1-2-1"):
        solve(saved(raw()), costs="redispatch", switchable="[2-1-2]")
    assert main(["solve", str(INPUTS / "plain.m"), "--export", str(tmp_path / "out.raw")]) == 2
    assert "only a case from a PSS/E file" in capsys.readouterr().err
