"""The reader against pandapower's own DC-OPF and DC power flow."""

import copy
import re

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from pandapower.converter.pypower import to_ppc
from pandapower.pypower.idx_brch import RATE_A
from pandapower.pypower.idx_bus import GS, PD
from pandapower.pypower.idx_gen import GEN_BUS, PMAX, PMIN
from pandapower.pypower.makeBdc import makeBdc
from scipy import sparse
from scipy.optimize import linprog

import pipeline
from ots.errors import InputError
from pipeline.formats.pandapower.reader import bundled, from_net
from tests.pipeline.formats.pandapower import nets as nets
from tests.pipeline.formats.pandapower.nets import ring

pytestmark = pytest.mark.filterwarnings("ignore:::pandapower")


def solve(net):
    result = pipeline.solve(net, switchable="none")
    assert result.status == "optimal"
    return result


def rundcopp_cost(net, **options):
    net = copy.deepcopy(net)
    pp.rundcopp(net, **options)
    return net.res_cost


def rundcpp_flows(net, result):
    """The flow on each element of the result, by rundcpp at the result's dispatch."""
    net = copy.deepcopy(net)
    for element, mw in zip(result.dispatch.element, result.dispatch.p_mw, strict=True):
        kind, index = element.split()[0], int(element.split()[1])
        if kind in ("gen", "sgen", "load", "storage"):
            net[kind].loc[index, ["p_mw", "scaling"]] = mw if "gen" in kind else -mw, 1.0
        elif kind == "ext_grid" and index != net.ext_grid.index[0]:
            net.ext_grid.at[index, "in_service"] = False
            pp.create_sgen(net, net.ext_grid.bus[index], mw)
        elif kind == "dcline":  # rundcpp has another formula for the loss
            link = net.dcline.loc[index]
            received = (mw - link.loss_mw) / (1 + link.loss_percent / 100)
            pp.create_loads(net, [link.from_bus, link.to_bus], [mw, -received])
            net.dcline.at[index, "in_service"] = False
    pp.rundcpp(net, switch_rx_ratio=0.5, numba=False)
    flows = []
    for kind, index, *side in map(str.split, result.flows.element):
        column = f"p_{side[0]}_mw" if side else "p_hv_mw" if kind == "trafo" else "p_from_mw"
        sign = -1 if side and side != ["hv"] else 1
        flows.append(sign * net[f"res_{kind}"].at[int(index), column])
    return np.nan_to_num(flows)


@pytest.mark.parametrize("addition", nets.ADDITIONS)
def test_each_element_as_pandapower_solves_it(addition):
    net = ring(addition)
    result = solve(net)
    assert result.cost == pytest.approx(rundcopp_cost(net), rel=1e-6)
    assert result.cost != pytest.approx(solve(ring()).cost, rel=1e-4)
    assert result.flows.flow_mw.to_numpy() == pytest.approx(rundcpp_flows(net, result), abs=1e-5)


SMALL = ["case5", "case6ww", "case9", "case14", "case24_ieee_rts", "case30", "case39"]
LARGE = [
    *("case_ieee30", "case33bw", "case57", "case118", "case300", "case_illinois200"),
    *("GBreducednetwork", "GBnetwork", "iceland"),
]
# rundcopp does not converge on these, nor on case3120sp.
INFEASIBLE = [
    *("case89pegase", "case145", "case1354pegase", "case1888rte", "case2848rte"),
    *("case2869pegase", "case6470rte", "case6495rte", "case6515rte", "case9241pegase"),
]


@pytest.mark.parametrize("name", SMALL + [pytest.param(n, marks=pytest.mark.slow) for n in LARGE])
def test_bundled_networks(name):
    net = getattr(pandapower.networks, name)()
    result = solve(net)
    assert result.flows.flow_mw.to_numpy() == pytest.approx(rundcpp_flows(net, result), abs=1e-3)
    assert result.cost == pytest.approx(rundcopp_cost(net), rel=1e-6)


def linear_program(net):
    """SciPy's solution of rundcopp's problem, from pandapower's own matrices and linear costs."""
    net = copy.deepcopy(net)
    # The converter would give the cost of a unit out of service to the last one in service.
    costs = net.poly_cost.itertuples()
    net.poly_cost = net.poly_cost[[net[cost.et].in_service[cost.element] for cost in costs]]
    ppc = to_ppc(net, init="flat", mode="opf")
    bus, gen, branch, costs = (ppc[name].real for name in ("bus", "gen", "branch", "gencost"))
    b_bus, b_flow, bus_shift, flow_shift = (m * net.sn_mva for m in makeBdc(bus, branch)[:4])
    at_bus = sparse.eye(len(bus), format="csc")[:, gen[:, GEN_BUS].astype(int)]
    rated = branch[:, RATE_A] > 0
    flow = sparse.hstack([b_flow[rated], sparse.csr_matrix((rated.sum(), len(gen)))])
    rating, flow_shift = branch[rated, RATE_A], flow_shift[rated]
    return linprog(
        np.r_[np.zeros(len(bus)), costs[:, -2]],
        sparse.vstack([flow, -flow]),
        np.r_[rating - flow_shift, rating + flow_shift],
        sparse.hstack([-b_bus, at_bus]),
        bus[:, PD] + bus[:, GS] + bus_shift,
        [(0, 0)] + [(None, None)] * (len(bus) - 1) + gen[:, [PMIN, PMAX]].tolist(),
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", [*INFEASIBLE, "case3120sp"])
def test_bundled_networks_that_rundcopp_cannot_solve(name):
    net = getattr(pandapower.networks, name)()
    if name in INFEASIBLE:
        assert pipeline.solve(net, switchable="none").status == "infeasible"
        assert linear_program(net).status == 2
        assert "99.999 MW" in " ".join(from_net(net, name).warnings)
        net.trafo.loc[np.isclose(net.trafo.sn_mva, 99.999), "max_loading_percent"] = 0.0
    result = solve(net)
    expected = (
        rundcopp_cost(net) if net.poly_cost.cp2_eur_per_mw2.any() else linear_program(net).fun
    )
    assert result.cost == pytest.approx(expected, rel=1e-6)
    assert result.flows.flow_mw.to_numpy() == pytest.approx(rundcpp_flows(net, result), abs=1e-3)


def test_the_net_is_left_as_it_is():
    net = ring(*nets.ADDITIONS[:10])
    before, private = pp.to_json(net), repr({k: v for k, v in net.items() if k[0] == "_"})
    from_net(net, "ring")
    assert pp.to_json(net) == before
    assert repr({k: v for k, v in net.items() if k[0] == "_"}) == private


def test_rows_name_their_elements():
    case = from_net(ring(nets.switches, nets.three_windings, nets.impedances), "ring")
    branches, buses = case.branches.set_index("element"), case.buses.set_index("bus")
    assert list(branches.index[:3]) == ["line 7", "line 2", "line 12"]
    assert list(branches.branch) == list(range(1, 19))
    assert branches.name["line 7"] == "Nord"
    assert list(branches.index[~branches.in_service]) == ["line 14", "trafo 0", "trafo3w 2 mv"]
    assert branches.to_bus["trafo3w 0 hv"] == branches.from_bus["trafo3w 0 lv"] == 44
    assert buses.merged_into.dropna().to_dict() == {30: 1, 41: 1}
    assert buses.load_mw[[30, 41, 1]].tolist() == [90, 11, 0]
    assert buses.loc[20, ["name", "x", "y", "base_kv"]].tolist() == ["Bus 20", 20, -20, 110]
    assert case.generators.element.tolist() == ["ext_grid 0", "gen 5"]


def test_a_huge_bus_index_costs_nothing():
    net = ring()
    nets.line(net, 20, pp.create_bus(net, 110, index=4_000_000_000), 5, 1)
    assert from_net(net, "ring").branches.to_bus.iloc[-1] == 4_000_000_000


def test_the_cost_of_a_unit_out_of_service_goes_to_no_other():
    net = ring()
    nets.priced(net, "gen", pp.create_gen(net, 20, 0, in_service=False, index=0), 1)
    assert solve(net).cost == pytest.approx(rundcopp_cost(ring()))


def test_a_constant_survives_beside_a_piecewise_cost():
    net = ring(nets.piecewise_costs)
    net.poly_cost["cp0_eur"] = 50.0
    assert solve(net).cost == pytest.approx(rundcopp_cost(ring(nets.piecewise_costs)) + 50)


@pytest.mark.parametrize("curve", [True, False])
def test_a_convex_cost_of_a_load_is_taken_as_written(curve):
    net = ring()
    load = pp.create_load(net, 10, 0, controllable=True, min_p_mw=0, max_p_mw=50)
    if curve:  # the first 20 MW are worth 30 each, at a bus where power costs 10
        pp.create_pwl_cost(net, load, "load", [[0, 20, -30], [20, 50, -5]])
    else:  # p² - 50p + 10p is least at 20 MW
        nets.priced(net, "load", load, -50, cp2_eur_per_mw2=1)
    assert solve(net).cost == pytest.approx(rundcopp_cost(ring()) - 400, rel=1e-6)
    assert "taken as written" in " ".join(from_net(net, "ring").warnings)


def test_a_dc_line_loses_the_same_whichever_way_it_is_entered():
    forward, backward = ring(), ring()
    pp.create_dcline(forward, 10, 30, 5, 2.5, 0.4, 1, 1, max_p_mw=9)
    pp.create_dcline(backward, 30, 10, -5, 2.5, 0.4, 1, 1, max_p_mw=9)
    for net in (forward, backward):
        assert solve(net).cost == pytest.approx(rundcopp_cost(ring(nets.dc_line)))


def cell(table, index, column, value):
    def change(net):
        net[table][column] = net[table][column].astype(type(value) if value else object)
        net[table].at[index, column] = value

    return change


def faulty_trafo(column, value):
    def change(net):
        nets.trafo(net, 10, 40)
        net.trafo[column] = value

    return change


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (nets.unsupplied_parts, "reaches bus 42, 43.* 17 MW of load"),
        (lambda net: pp.create_ext_grid(net, 20), "No cost is given for ext_grid 1"),
        (lambda net: pp.create_ext_grid(net, 20), "ext_grid 1, so that power is unlimited"),
        (lambda net: net.line.pop("max_loading_percent"), "No branch has a rating"),
        (nets.lines, "no rating: line 7"),
        (cell("line", 2, "max_i_ka", np.nan), "max_i_ka or df means no rating: line 2"),
        (lambda net: nets.trafo(net, 10, 40, tap_changer_type=None), "tap_pos is ign.*trafo 0"),
        (lambda net: pp.create_sgen(net, 30, 10, max_p_mw=4), "p_mw is moved.*sgen 0"),
        (cell("poly_cost", 1, "cp1_eur_per_mw", 10.0), "one price"),
        (cell("ext_grid", 0, "in_service", False), "every island is kept"),
        (lambda net: pp.create_asymmetric_load(net, 20, 1), "asymmetric_load is not modelled"),
        (lambda net: pp.create_tcsc(net, 10, 20, 1, -10, 5, 140), "tcsc is not modelled"),
        (lambda net: nets.priced(net, "load", 0, 5), "is ignored: load 0"),
        (lambda net: pp.create_switch(net, 10, 20, "b", in_ka=2), "not enforced: switch 0"),
        (nets.controllable_loads, "load 2 counts as"),
        (lambda net: pp.create_dcline(net, 10, 30, 0, 0, 0, 1, 1), "only from to_bus"),
    ],
)
def test_warnings(change, warning):
    assert any(re.search(warning, text) for text in from_net(ring(change), "ring").warnings)


def test_an_infeasible_result_names_what_was_left_out():
    net = ring(nets.unsupplied_parts)
    pp.create_asymmetric_sgen(net, 30, 300)
    net.load.at[0, "p_mw"] = 900.0
    message = pipeline.solve(net, switchable="none").message
    for part in ("42, 43, which no ext_grid", "table asymmetric_sgen", "the load at bus 41, 42"):
        assert part in message.partition("leaves out")[2]


def test_a_complete_net_has_no_warning():
    assert from_net(ring(nets.transformers, nets.storage), "ring").warnings == ()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (cell("line", 12, "to_bus", 99), "line 12 connects to unknown bus 99"),
        (cell("line", 12, "x_ohm_per_km", np.nan), "line 12 has a reactance of nan"),
        (cell("line", 12, "in_service", None), "line 12 has in_service neither"),
        (cell("load", 0, "p_mw", np.nan), "bus 30 has a load of nan"),
        (cell("bus", 20, "vn_kv", -1.0), "bus 20 has vn_kv"),
        (cell("poly_cost", 1, "cp2_eur_per_mw2", -1.0), "gen 5 has a concave cost"),
        (lambda net: nets.priced(net, "gen", 5, 1, check=False), "gen 5 has more than one cost"),
        (cell("load", 0, "p_mw", "100,5"), "load 0 has text in place of a value: p_mw = '100,5'"),
        (faulty_trafo("vk_percent", np.nan), "trafo 0 has vk_percent = nan"),
        (faulty_trafo("vkr_percent", 20.0), "trafo 0 .* must be above vkr_percent = 20"),
        (faulty_trafo("df", 0.0), "trafo 0 has df = 0"),
        (lambda net: net.update(sn_mva="10"), "sn_mva is '10'"),
        (lambda net: net.line.pop("length_km"), "length_km"),
    ],
)
def test_a_fault_is_named(change, message):
    with pytest.raises(InputError, match=f"ring: .*{message}"):
        from_net(ring(change), "ring")


def test_bundled_names():
    case = bundled("CASE57")
    assert (case.name, len(case.buses), len(case.branches)) == ("case57", 57, 80)
    assert "No branch has a real rating" in case.warnings[0]
    with pytest.raises(InputError, match="Did you mean pandapower:case118"):
        bundled("case 118")
    with pytest.raises(InputError, match="no such network"):
        bundled("create_empty_network")
