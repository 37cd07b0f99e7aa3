"""A switched case as a pandapower file: the user's own net with the changes, where there is one."""

import io
import logging
import re
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.io_utils import to_dict_of_dfs

from ots.errors import InputError
from pipeline.formats.pandapower.elements import WINDINGS, fixed_loads, parts
from pipeline.formats.pandapower.files import own_net, refusing
from pipeline.formats.pandapower.new_net import ac_differences, build_net
from pipeline.formats.pandapower.reader import from_net
from pipeline.records.case import Case

_CELL_LENGTH = 32_767  # openpyxl cuts longer text short, such as the route of a line
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def encode(case: Case, path: Path, original: Path | str | pp.pandapowerNet | None) -> bytes:
    """`case` is a scenario of `original`, with its opened branches out of service."""
    with refusing(path, "pandapower cannot write this net"):
        net = own = own_net(original)
        if net is not None:
            switch(net, case)
            _set_ratings(net, case)
        # Drawn costs or added lines make it another network than the user's.
        if net is None or not _same_problem(from_net(net, case.name), case):
            net = build_net(case, str(path))
        data = pp.to_json(net).encode() if path.suffix.lower() == ".json" else _workbook(net, path)
    log = logging.getLogger(__name__)
    if own is not None and net is not own:
        log.warning(
            "Warning: the scenario changes more than your net's loads and ratings, so %s is built "
            "anew, with other indices.",
            path,
        )
    if net is not own and (lost := "; ".join(ac_differences(case))):
        log.warning("Warning: the AC cost of %s can differ, since pandapower %s.", path, lost)
    return data


def switch(net: pp.pandapowerNet, case: Case) -> None:
    """Give the net the case's open branches and loads, and clear results that no longer hold."""
    own = from_net(net, case.name)
    opened = own.branches.in_service & ~case.branches.in_service[: len(own.branches)]
    for kind, index, winding in map(parts, own.branches.element[opened]):
        if kind == "switch":
            net.switch.at[index, "closed"] = False
        elif winding:
            pp.create_switch(net, net.trafo3w.at[index, f"{winding}_bus"], index, "t3", False)
        else:
            net[kind].at[index, "in_service"] = False
    before, after = (c.buses.set_index("bus")[["load_mw", "load_mvar"]] for c in (own, case))
    ratio, loads = (after / before).where(before != 0), fixed_loads(net)
    active = ratio.load_mw.fillna(1.0)
    for column, factor in (("p_mw", active), ("q_mvar", ratio.load_mvar.fillna(active))):
        net.load.loc[loads.index, column] = loads[column] * loads.bus.map(factor)
    added = after.load_mw[(before.load_mw == 0) & after.index.isin(net.bus.index)]
    if len(new := added[added != 0]):
        pp.create_loads(net, new.index, p_mw=new.to_numpy())
    pp.reset_results(net)


def _set_ratings(net: pp.pandapowerNet, case: Case) -> None:
    own = from_net(net, case.name).branches
    wanted = pd.Series(case.branches.rating_mw[: len(own)].to_numpy(), own.element)
    for element, rating in wanted[wanted != own.rating_mw.to_numpy()].items():
        kind, index, _ = parts(element)
        if kind == "line":
            _rate_line(net, index, rating)
        elif kind == "trafo":
            trafo = net.trafo.loc[index]
            full = trafo.sn_mva * trafo.df * trafo.parallel
            net.trafo.at[index, "max_loading_percent"] = 100 * rating / full
        elif kind == "trafo3w":
            _rate_windings(net, index, [wanted[f"trafo3w {index} {side}"] for side in WINDINGS])
        elif kind == "impedance":
            _rate_impedance(net, index, rating)


def _rate_line(net: pp.pandapowerNet, index: int, rating: float) -> None:
    if not 0 < net.line.at[index, "max_i_ka"] < np.inf:
        net.line.at[index, "max_i_ka"] = 1.0
    line = net.line.loc[index]
    full = line.max_i_ka * line.df * line.parallel * net.bus.vn_kv.at[line.from_bus] * np.sqrt(3)
    net.line.at[index, "max_loading_percent"] = 100 * rating / full


def _rate_windings(net: pp.pandapowerNet, index: int, ratings: list[float]) -> None:
    """The windings share one loading limit, so each takes its rating as its base power."""
    old = [net.trafo3w.at[index, f"sn_{side}_mva"] for side in WINDINGS]
    for position, side in enumerate(WINDINGS):
        pair = position, (position + 1) % 3  # vk is on the smaller base power of two windings
        factor = min(ratings[k] for k in pair) / min(old[k] for k in pair)
        net.trafo3w.loc[index, [f"vk_{side}_percent", f"vkr_{side}_percent"]] *= factor
        net.trafo3w.at[index, f"sn_{side}_mva"] = ratings[position]
    net.trafo3w.at[index, "i0_percent"] *= old[0] / ratings[0]
    net.trafo3w.at[index, "max_loading_percent"] = 100.0


def _rate_impedance(net: pp.pandapowerNet, index: int, rating: float) -> None:
    """Its base power is its rating."""
    factor = rating / net.impedance.at[index, "sn_mva"]
    net.impedance.loc[index, ["rft_pu", "xft_pu", "rtf_pu", "xtf_pu"]] *= factor
    net.impedance.loc[index, ["gf_pu", "bf_pu", "gt_pu", "bt_pu"]] /= factor
    net.impedance.at[index, "sn_mva"] = rating


def _same_problem(read: Case, case: Case) -> bool:
    for name, ignored in (
        ("buses", ["name", "x", "y"]),
        ("branches", ["name", "can_switch", "emergency_mw"]),
        ("generators", []),
    ):
        frames = [getattr(c.as_first_stored(), name) for c in (read, case)]
        live = [frame[frame.in_service].drop(columns=ignored) for frame in frames]
        try:
            pd.testing.assert_frame_equal(*live, check_dtype=False, rtol=1e-9, atol=1e-14)
        except AssertionError:
            return False
    return True


def _workbook(net: pp.pandapowerNet, path: Path) -> bytes:
    """What `pandapower.to_excel` writes, but with names such as `=A1` kept as text."""
    sheets = to_dict_of_dfs(net, include_empty_tables=False)
    for name, frame in sheets.items():
        for column, cells in frame.items():
            for index, cell in cells.items():
                if isinstance(cell, str) and (len(cell) > _CELL_LENGTH or _CONTROL.search(cell)):
                    raise InputError(
                        f"{path}: the {column} of {name} {index} has a control character or over "
                        f"{_CELL_LENGTH} characters, which Excel cannot hold. Export to .json"
                    )
    data = io.BytesIO()
    with pd.ExcelWriter(data, engine="openpyxl") as book:
        for name, frame in sheets.items():
            frame.to_excel(book, sheet_name=name)
            for row in book.sheets[name].iter_rows():
                for cell in row:
                    if cell.data_type == "f":
                        cell.data_type = "s"
    return data.getvalue()
