import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

import pipeline
from pipeline import InputError, load_case
from pipeline.formats.export import export_case
from pipeline.formats.pandapower.files import load_net
from pipeline.records.scenario import with_loads
from tests.pipeline.formats.pandapower import nets as nets

pytestmark = pytest.mark.filterwarnings("ignore:::pandapower")

MATPOWER = """function mpc = four
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 0 1 1.1 0.9; 2 1 60 0 4 0 1 1 0 0 1 1.1 0.9
  3 2 110 0 0 0 1 1 0 0 1 1.1 0.9; 9 1 -5 0 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 99 -99 1 100 1 300 0; 3 0 0 99 -99 1 100 1 200 10; 2 0 0 0 0 1 100 1 0 -20];
mpc.branch = [1 2 0.01 0.1 0 0 0 0 0 0 1 -3 3; 1 3 0.01 0.2 0 60 0 0 0.95 -2 1 0 0
  2 3 0 0.15 0 0 0 0 0 0 1 0 0; 2 9 0.01 -0.02 0 90 0 0 0 0 1 0 0
  9 3 0 0.3 0 90 0 0 0 0 1 0 0; 1 9 0 0.1 0 5 0 0 0 0 0 0 0];
mpc.gencost = [2 0 0 2 10 5 0 0 0 0; 2 0 0 2 40 0 0 0 0 0; 2 0 0 2 45 0 0 0 0 0];
"""


def cost(source):
    result = pipeline.solve(source, switchable="none")
    assert result.status == "optimal"
    return result.cost


def rundcopp_cost(path):
    net = pp.from_json(str(path))
    pp.rundcopp(net)
    return net.res_cost


def scenario(case, opened, **branches):
    """Other loads, one of them at a bus that had none, and some branches open."""
    load = case.buses.load_mw * 0.9 + 2 * (case.buses.bus == 10)
    closed = case.branches.in_service & ~case.branches.element.isin(opened)
    return replace(
        case,
        buses=with_loads(case.buses, load.to_numpy()),
        branches=case.branches.assign(in_service=closed, **branches),
    )


@pytest.mark.parametrize("name", ["out.json", "out.xlsx"])
def test_the_users_own_net_is_kept(tmp_path, name):
    net = nets.ring(*nets.ADDITIONS)
    net.line.at[7, "name"] = "=1+1"
    net.line["owner"] = "us"
    before = pp.to_json(net)
    case = scenario(load_case(net), ["line 12", "trafo 1", "switch 7", "trafo3w 0 lv"])
    assert case.branches.element.isin(["switch 7"]).any()
    export_case(case, tmp_path / name, net)
    written = load_net(tmp_path / name)
    assert cost(tmp_path / name) == pytest.approx(cost(case), rel=1e-9)
    assert written.line.loc[7, ["name", "owner"]].tolist() == ["=1+1", "us"]
    assert not written.line.at[12, "in_service"]
    assert written.load.at[0, "q_mvar"] == pytest.approx(18)
    assert pp.to_json(net) == before


def test_ratings_reach_every_kind_of_branch(tmp_path):
    net = nets.ring(nets.lines, nets.transformers, nets.three_windings, nets.impedances)
    pp.to_json(net, str(tmp_path / "in.json"))
    case = load_case(tmp_path / "in.json")
    case = scenario(case, [], rating_mw=np.linspace(62, 75, len(case.branches)))
    export_case(case, tmp_path / "out.json", tmp_path / "in.json")
    assert len(load_net(tmp_path / "out.json").trafo3w) == 3
    assert rundcopp_cost(tmp_path / "out.json") == pytest.approx(cost(case), rel=1e-6)
    with pytest.raises(InputError, match="the file the case was read from"):
        export_case(case, tmp_path / "in.json", tmp_path / "in.json")


def test_a_bundled_network(tmp_path):
    case = scenario(load_case("pandapower:case5"), ["line 4"])
    export_case(case, tmp_path / "out.json", "pandapower:case5")
    assert rundcopp_cost(tmp_path / "out.json") == pytest.approx(cost(case), rel=1e-6)


def test_a_case_with_no_net_behind_it(tmp_path):
    case = scenario(load_case(nets.ring(*nets.ADDITIONS)), ["line 12"])
    export_case(case, tmp_path / "out.json", case)
    assert cost(tmp_path / "out.json") == pytest.approx(cost(case), rel=1e-7)


def test_other_costs_than_the_nets(tmp_path, caplog):
    net = nets.ring()
    case = load_case(copy.deepcopy(net))
    case = replace(case, generators=case.generators.assign(cost_linear=[7.0, 90.0]))
    export_case(case, tmp_path / "out.json", net)
    assert "built anew" in caplog.text
    assert rundcopp_cost(tmp_path / "out.json") == pytest.approx(cost(case), rel=1e-6)


@pytest.mark.parametrize("text", ["a\x0bb", "x" * 40_000], ids=["control", "long"])
def test_text_that_excel_cannot_hold_is_refused(tmp_path, text):
    net = nets.ring()
    net.line.at[2, "name"] = text
    with pytest.raises(InputError, match=r"out.xlsx: the name of line 2 .* Export to .json"):
        export_case(load_case(net), tmp_path / "out.xlsx", net)


def matpower(tmp_path, old="", new="", more=""):
    assert old in MATPOWER
    (tmp_path / "four.m").write_text(MATPOWER.replace(old, new) + more)
    return tmp_path / "four.m"


def dcline(least, loss):
    return f"mpc.dcline = [1 3 1 0 0 0 0 1 1 {least} 8 0 0 0 0 0 {loss}];"


@pytest.mark.parametrize("more", ["", dcline(0, 0.03)], ids=["plain", "dc line"])
def test_a_matpower_case_as_pandapower_solves_it(tmp_path, more):
    source = matpower(tmp_path, more=more)
    export_case(load_case(source), tmp_path / "out.json", source)
    assert rundcopp_cost(tmp_path / "out.json") == pytest.approx(cost(source), rel=1e-6)


@pytest.mark.parametrize("name", ["out.json", "out.xlsx"])
def test_a_curve_with_a_constant_and_a_two_way_link(tmp_path, name):
    curve = "1 0 0 3 10 700 50 2000 200 9000"
    source = matpower(tmp_path, "2 0 0 2 40 0 0 0 0 0", curve, dcline(-6, 0))
    export_case(load_case(source), tmp_path / name, source)
    assert cost(tmp_path / name) == pytest.approx(cost(source), rel=1e-9)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("-3 3", "-9 3"), "branch 1 has angle limits"),
        (("2 3 0 0.15", "2 3 0 0"), "branch 3 has a reactance of zero"),
        (("", "", dcline(2, 0)), "dcline 1 has a range of 2 to 8 MW"),
    ],
)
def test_what_pandapower_cannot_express_is_refused(tmp_path, edit, message):
    source = matpower(tmp_path, *edit)
    with pytest.raises(InputError, match=message):
        export_case(load_case(source), tmp_path / "out.json", source)
    assert not (tmp_path / "out.json").exists()
