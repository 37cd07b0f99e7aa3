"""An export reads back with the same AC cost, in each format and from each kind of source."""

import numpy as np
import pandapower as pp
import pytest
from pypower.api import case9
from scipy.io import savemat

from pipeline import load_case
from pipeline.formats.export import export_case
from pipeline.store.rows import case_rows, to_case
from tests.pipeline.formats.ac import ac_cost, ac_grid
from tests.pipeline.formats.matpower import test_ac_data as changes
from tests.pipeline.formats.pandapower import nets

pytestmark = pytest.mark.filterwarnings("ignore:::pandapower")


def stored_scenario(source):
    return ac_grid(to_case(case_rows(load_case(source))), load_factor=0.9).case


def matpower_source(folder, *edits):
    ppc = case9()
    ppc["bus"][3, [3, 5]] = 12, 8  # a load that is purely reactive, and a capacitor
    ppc["branch"][0, [4, 8, 9]] = -0.02, 0.98, 1
    ppc["branch"][3, [4, 8]] = 0.05, 1.02
    ppc["branch"][6, 5] = 100
    ppc["dcline"] = np.array([[4, 7, 1, 0, 0, 0, 0, 1, 1, 0, 9, -1, 2, -3, 4, 0, 0.01]])
    for edit in edits:
        edit(ppc)
    savemat(folder / "in.mat", {"mpc": ppc})
    return folder / "in.mat"


@pytest.mark.parametrize(
    ("name", "edit", "with_source"),
    [
        ("out.m", changes.reactive_polynomials, True),
        ("out.m", changes.dispatchable_loads, False),
        ("out.mat", changes.reactive_curves, False),
        ("out.json", changes.reactive_curves, False),
        ("out.json", changes.reactive_polynomials, False),
    ],
)
def test_from_matpower(name, edit, with_source, tmp_path):
    source = matpower_source(tmp_path, edit)
    case = stored_scenario(source)
    export_case(case, tmp_path / name, source if with_source else None)
    assert ac_cost(tmp_path / name) == pytest.approx(ac_cost(case), rel=1e-7)


@pytest.mark.parametrize(
    ("name", "additions", "with_source"),
    [
        ("out.json", (nets.open_ends, nets.uneven_shunts), True),
        ("out.m", (nets.open_ends, nets.uneven_shunts, nets.switches), False),
        ("out.json", (nets.three_windings,), False),
    ],
)
def test_from_pandapower(name, additions, with_source, tmp_path):
    net = nets.ac_ring(*additions, nets.fixed_mvar, nets.controllable_loads, nets.reactive_prices)
    pp.create_load(net, 40, 0, 9)
    net.load.loc[net.load.controllable.eq(True), "min_p_mw"] = 0.0
    case = stored_scenario(net)
    export_case(case, tmp_path / name, net if with_source else None)
    assert ac_cost(tmp_path / name) == pytest.approx(ac_cost(case), rel=1e-7)


def test_what_a_format_cannot_hold_is_said(tmp_path, caplog):
    export_case(load_case(nets.ring()), tmp_path / "out.m")
    assert "cannot hold current limits" in caplog.text
    source = matpower_source(tmp_path, changes.dispatchable_loads)
    export_case(load_case(source), tmp_path / "out.json")
    for part in ("limits currents", "transformer's charging", "power factor"):
        assert part in caplog.text
