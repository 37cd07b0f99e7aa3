"""A net's AC data against pandapower's own matrices, power flow and OPF."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

from pipeline import InputError, load_case
from tests.pipeline.formats.ac import ac_cost, ac_grid, admittance_mva
from tests.pipeline.formats.pandapower import nets

pytestmark = pytest.mark.filterwarnings("ignore:::pandapower")


def test_the_admittances_and_fixed_injections_are_those_of_runpp():
    net = nets.ring(
        *(nets.lines, nets.three_windings, nets.phase_shifter, nets.switches, nets.open_ends),
        *(nets.resistive_switch, nets.unsupplied_parts, nets.uneven_shunts, nets.fixed_mvar),
        nets.transformers,
    )
    net.trafo["shift_degree"] = 3.0
    grid = ac_grid(net)
    pp.runpp(net, numba=False, switch_rx_ratio=0.5, calculate_voltage_angles=True)
    theirs = net._ppc["internal"]["Ybus"].toarray() * net.sn_mva
    kept = net._pd2ppc_lookups["bus"][grid.node.drop_duplicates().index]
    # pandapower gives each open end a bus of its own, which Kron's reduction removes.
    ends = np.setdiff1d(np.arange(len(theirs)), kept)
    through = np.linalg.solve(theirs[np.ix_(ends, ends)], theirs[np.ix_(ends, kept)])
    reduced = theirs[np.ix_(kept, kept)] - theirs[np.ix_(kept, ends)] @ through
    np.testing.assert_allclose(admittance_mva(grid), reduced, atol=1e-8)

    voltage, instance = net._ppc["internal"]["V"][kept], grid.instance
    drawn = voltage * (admittance_mva(grid) @ voltage).conj() + instance.ac.load * grid.base_mw
    for unit in grid.units.itertuples():
        kind, index = unit.element.split()
        solved = net[f"res_{kind}"].loc[int(index)]
        power = (unit.p_min_mw, unit.q_min_mvar)
        power = (solved.p_mw, solved.q_mvar) if kind in ("gen", "ext_grid") else power
        drawn[grid.node[unit.bus]] -= complex(*power)
    np.testing.assert_allclose(drawn, 0, atol=1e-6)


def runopp_cost(net):
    net = copy.deepcopy(net)
    pp.runopp(net, numba=False, PDIPM_COSTTOL=1e-8, PDIPM_GRADTOL=1e-8, PDIPM_COMPTOL=1e-8)
    return net.res_cost


def free_grid_voltage(net):
    net.ext_grid["controllable"] = True
    net.gen["max_vm_pu"] = 1.01


def capability_curve(net):
    net["q_capability_curve_table"] = pd.DataFrame(
        {"id_q_capability_curve": 0, "p_mw": [0, 100], "q_min_mvar": -9, "q_max_mvar": [12, 2]}
    )
    net.gen["p_mw"], net.gen["id_q_capability_characteristic"] = 50.0, 0
    net.gen["curve_style"], net.gen["reactive_capability_curve"] = "straightLineYValues", True
    create_q_capability_characteristics_object(net)


@pytest.mark.parametrize(
    "additions",
    [
        (nets.three_windings, nets.phase_shifter, nets.uneven_shunts),
        (nets.switches, nets.open_ends, nets.fixed_mvar, nets.fixed_generator),
        (nets.static_generators, nets.storage, nets.controllable_loads, nets.reactive_prices),
        (nets.dc_line, nets.reactive_prices, free_grid_voltage),
        (nets.reactive_curve,),
        (capability_curve,),
    ],
    ids=lambda additions: additions[0].__name__,
)
def test_the_cost_is_that_of_runopp(additions):
    net = nets.ac_ring(*additions)
    assert ac_cost(net) == pytest.approx(runopp_cost(net), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["case9", "case14", "case30", "case118"])
def test_bundled_networks(name):
    net = getattr(pandapower.networks, name)()
    assert ac_cost(net) == pytest.approx(runopp_cost(net), rel=1e-6)


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("load", "q_mvar", "2,5", "bus 20 has a reactive load of nan"),
        ("gen", "min_q_mvar", 99.0, "gen 5 has a least reactive output of 99, above"),
        ("gen", "max_q_mvar", "ample", "gen 5 has a greatest reactive output of nan"),
        ("line", "g_us_per_km", np.nan, "line 7 has a charging of nan"),
        ("impedance", "xtf_pu", 0.5, "impedance 0 has another impedance in each direction"),
        ("poly_cost", "cq2_eur_per_mvar2", -1.0, "ext_grid 0 has a concave reactive cost"),
        ("poly_cost", "cq1_eur_per_mvar", np.nan, "ext_grid 0 has a reactive cost with"),
    ],
)
def test_bad_ac_data_stops_only_the_ac_model(table, column, value, message):
    net = nets.ac_ring(nets.impedances)
    net[table][column] = value
    case = load_case(net)
    with pytest.raises(InputError, match=message):
        ac_grid(case)


def test_what_the_ac_model_leaves_out_is_named():
    net = nets.ring(nets.shunts_and_equivalents, nets.resistive_switch)
    net.load.at[1, "const_z_p_percent"] = 40.0
    pp.create_ext_grid(net, 10, vm_pu=1.02)
    expected = ["inside xward 0", "switch 0 has an R/X", "load 1 draws", "at bus 10", "min_vm_pu"]
    for part, warning in zip(expected, load_case(net).ac_warnings, strict=True):
        assert part in warning
    assert load_case(nets.ac_ring()).ac_warnings == ()
