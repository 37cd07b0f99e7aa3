"""A congested pandapower net, and ways of adding each kind of element to it."""

import copy
from functools import cache

import pandapower as pp


def line(net, from_bus, to_bus, x_ohm, ka, **options):
    return pp.create_line_from_parameters(
        net, from_bus, to_bus, 10, 0.05, x_ohm / 10, 10, ka, max_loading_percent=100, **options
    )


def trafo(net, hv_bus, lv_bus, **options):
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 2, "tap_step_percent": 1.5}
    options = taps | {"tap_changer_type": "Ratio", "max_loading_percent": 90} | options
    kv = net.bus.vn_kv
    return pp.create_transformer_from_parameters(
        net, hv_bus, lv_bus, 63, kv[hv_bus], kv[lv_bus] * 1.02, 0.3, 12, 30, 0.4, **options
    )


def priced(net, kind, index, price, **terms):
    pp.create_poly_cost(net, index, kind, price, **terms)


@cache
def _ring():
    net = pp.create_empty_network(sn_mva=10)
    for index in (40, 10, 20, 30):
        pp.create_bus(net, 110, index=index, name=f"Bus {index}", geodata=(index, -index))
    line(net, 10, 20, 8, 0.6, index=7, name="Nord")
    line(net, 10, 30, 4, 0.25, index=2)
    line(net, 20, 30, 6, 0.6, index=12)
    line(net, 30, 40, 5, 0.6, index=3)
    line(net, 20, 40, 9, 0.6, index=4)
    priced(net, "ext_grid", pp.create_ext_grid(net, 10, min_p_mw=0, max_p_mw=300), 10)
    priced(net, "gen", pp.create_gen(net, 40, 0, min_p_mw=0, max_p_mw=200, index=5), 40)
    pp.create_load(net, 30, 100, 20, scaling=0.9)
    pp.create_load(net, 20, 30, 5)
    return net


def lines(net):
    line(net, 10, 40, 30, 0.05, parallel=2, df=0.8)
    line(net, 10, 30, 1, 1, in_service=False)
    net.line.at[7, "max_loading_percent"] = float("nan")


def transformers(net):
    low = pp.create_bus(net, 20)
    trafo(net, 10, low, shift_degree=150)
    trafo(net, 30, low, shift_degree=150, tap_side="lv", parallel=2, df=0.9)
    trafo(net, 20, low, in_service=False)
    pp.create_load(net, low, 15)


def phase_shifter(net):
    trafo(net, 10, 40, tap_changer_type="Ideal", tap_step_percent=0, tap_step_degree=-1.5)


def three_windings(net):
    middle, low = pp.create_bus(net, 20), pp.create_bus(net, 10)
    kind = "63/25/38 MVA 110/20/10 kV"
    for bus in (10, 30, 20):
        last = pp.create_transformer3w(
            net, bus, middle, low, kind, tap_pos=2, max_loading_percent=80
        )
    pp.create_switch(net, middle, last, "t3", closed=False)
    pp.create_loads(net, [middle, low], [12, 20])


def impedances(net):
    pp.create_impedance(net, 10, 40, 0.001, 0.02, 12)


def switches(net):
    near, far = pp.create_bus(net, 110, index=1), pp.create_bus(net, 110)
    pp.create_switch(net, 30, near, "b")
    pp.create_switch(net, far, near, "b")
    pp.create_switch(net, 10, far, "b", closed=False)
    pp.create_load(net, far, 11)
    line(net, 20, far, 12, 0.3)
    pp.create_switch(net, 40, line(net, 10, 40, 2, 1), "l", closed=False)
    pp.create_switch(net, 10, trafo(net, 10, 40), "t", closed=False)
    pp.create_switch(net, 10, 7, "l")


def resistive_switch(net):
    pp.create_switch(net, 10, 40, "b", z_ohm=40)


def static_generators(net):
    pp.create_sgen(net, 30, 10, scaling=0.5)
    pp.create_sgen(net, 30, 50, in_service=False)
    free = pp.create_sgen(net, 30, 0, controllable=True, min_p_mw=1, max_p_mw=6)
    priced(net, "sgen", free, 20)


def storage(net):
    pp.create_storage(net, 20, 4, 10, scaling=0.5)
    free = pp.create_storage(net, 30, 0, 10, controllable=True, min_p_mw=-8, max_p_mw=8)
    priced(net, "storage", free, -25)


def controllable_loads(net):
    free = pp.create_load(net, 20, 5, controllable=True, min_p_mw=2, max_p_mw=25)
    priced(net, "load", free, -35, cp2_eur_per_mw2=-0.5, cp0_eur=7)


def fixed_generator(net):
    fixed = pp.create_gen(net, 20, 12, controllable=False, min_p_mw=0, max_p_mw=50)
    priced(net, "gen", fixed, 90, cp0_eur=100, cp2_eur_per_mw2=0.1)


def second_grid(net):
    priced(net, "ext_grid", pp.create_ext_grid(net, 30, min_p_mw=-5, max_p_mw=9), 30)


def piecewise_costs(net):
    net.poly_cost = net.poly_cost[net.poly_cost.et == "ext_grid"]
    pp.create_pwl_cost(net, 5, "gen", [[2, 10, 20], [10, 200, 45]])
    free = pp.create_storage(net, 30, 0, 10, controllable=True, min_p_mw=-8, max_p_mw=6)
    pp.create_pwl_cost(net, free, "storage", [[-6, 0, -5], [0, 8, -15]])


def shunts_and_equivalents(net):
    pp.create_shunt(net, 20, 3, p_mw=1, vn_kv=100, step=2, max_step=3)
    pp.create_ward(net, 30, 3, 1, 2, 1)
    pp.create_xward(net, 20, 2, 1, 1.5, 1, 1, 10, 1.0)
    pp.create_motor(net, 30, 2, 0.9, efficiency_percent=80, loading_percent=70)


def unsupplied_parts(net):
    off, cut, behind = (pp.create_bus(net, 110, in_service=on) for on in (False, True, True))
    line(net, 20, off, 3, 1)
    line(net, cut, behind, 3, 1)
    pp.create_loads(net, [off, cut, 20], [50, 17, 1])


def second_island(net):
    one, other = pp.create_buses(net, 2, 110)
    line(net, one, other, 3, 1)
    pp.create_load(net, other, 17)
    priced(net, "gen", pp.create_gen(net, one, 0, slack=True, min_p_mw=0, max_p_mw=50), 3)


def dc_line(net):
    net.sn_mva = 1  # on another base, rundcopp scales loss_mw wrongly
    pp.create_dcline(net, 10, 30, 5, 2.5, 0.4, 1, 1, max_p_mw=9)


def reversed_dc_line(net):
    pp.create_dcline(net, 30, 10, -5, 0, 0, 1, 1, max_p_mw=9)


ADDITIONS = [
    lines,
    transformers,
    phase_shifter,
    three_windings,
    impedances,
    switches,
    resistive_switch,
    static_generators,
    storage,
    controllable_loads,
    fixed_generator,
    second_grid,
    piecewise_costs,
    shunts_and_equivalents,
    unsupplied_parts,
    second_island,
    dc_line,
    reversed_dc_line,
]


def ring(*additions):
    net = copy.deepcopy(_ring())
    for add in additions:
        add(net)
    return net


def ac_ring(*additions):
    """With the limits that runopp needs."""
    net = ring(*additions)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.05
    for kind, most in (("ext_grid", 90), ("gen", 70), ("sgen", 3), ("load", 2), ("storage", 4)):
        net[kind]["min_q_mvar"], net[kind]["max_q_mvar"] = -most / 2, float(most)
    limits = ["min_q_from_mvar", "max_q_from_mvar", "min_q_to_mvar", "max_q_to_mvar"]
    net.dcline[limits] = -1.0, 2.0, -3.0, 4.0
    return net


def open_ends(net):
    pp.create_switch(net, 20, line(net, 20, 40, 2, 1, g_us_per_km=9), "l", closed=False)
    pp.create_switch(net, 40, trafo(net, 20, 40), "t", closed=False)
    for index in net.trafo3w.index[:1]:
        pp.create_switch(net, 10, index, "t3", closed=False)


def uneven_shunts(net):
    pp.create_impedance(net, 10, 40, 0.001, 0.02, 30, gf_pu=0.002, bf_pu=0.03, gt_pu=0, bt_pu=0.1)


def fixed_mvar(net):
    pp.create_shunt(net, 20, -3, p_mw=0.1, vn_kv=100, step=2, max_step=3)
    pp.create_ward(net, 30, 3, 1, 2, 1.5)
    pp.create_motor(net, 30, 2, 0.9, efficiency_percent=80, loading_percent=70)
    pp.create_sgen(net, 30, 4, 5, scaling=0.5)
    pp.create_storage(net, 20, 4, 10, q_mvar=-3, scaling=0.5)


def reactive_prices(net):
    for link in net.dcline.index:
        priced(net, "dcline", link, 0)
        # runopp finds a DC line's cost only if the gens are numbered from 0.
        net.gen.index, net.poly_cost.at[1, "element"] = [0], 0
    drawn = net.poly_cost.et.isin(["load", "storage"])
    net.poly_cost["cq1_eur_per_mvar"] = 0.7
    net.poly_cost["cq2_eur_per_mvar2"] = 0.05 - 0.2 * drawn  # runopp turns a load's sign


def reactive_curve(net):
    net.poly_cost = net.poly_cost[:0]
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 300, 10]])
    pp.create_pwl_cost(net, 5, "gen", [[0, 200, 40]])
    # runopp would give the curve of any later unit to the one before it.
    pp.create_pwl_cost(net, 0, "ext_grid", [[-45, 3, -1], [3, 90, 6]], "q")
