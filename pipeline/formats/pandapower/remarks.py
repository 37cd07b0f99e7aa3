"""What a user should know about how a net's buses and branches were read."""

from collections.abc import Iterator

import numpy as np
import pandapower as pp
import pandas as pd

from pipeline.formats.common.case_checks import RATING_ADVICE
from pipeline.formats.common.switches import rating_warning
from pipeline.formats.common.wording import listed
from pipeline.formats.pandapower.elements import BUS_REFERENCES, WINDINGS, running

_TAP_CHANGERS = ("Ratio", "Symmetrical", "Ideal")
_PLACEHOLDER_MW = 9899  # converted IEEE cases carry 9900 MW, give or take rounding, for "none"
_TRAFO_PLACEHOLDER_MW = 99.999


def left_out(net: pp.pandapowerNet, unsupplied: pd.DataFrame | None) -> Iterator[str]:
    if unsupplied is not None and len(unsupplied):
        yield f"bus {listed(unsupplied.bus)}, which no ext_grid or slack gen reaches"
    yield from (f"the table {kind} ({count} in service)" for kind, count in _not_modelled(net))


def supply(unsupplied: pd.DataFrame | None) -> Iterator[str]:
    if unsupplied is None:
        yield "The net has no ext_grid or slack gen in service, so every island is kept."
    elif len(unsupplied):
        yield (
            f"No ext_grid or slack gen reaches bus {listed(unsupplied.bus)}. As in pandapower, "
            f"that part is left out, with its units and {unsupplied.load_mw.sum():g} MW of load."
        )


def warnings(net: pp.pandapowerNet, branches: pd.DataFrame) -> Iterator[str]:
    yield from _rating_notes(net, branches)
    joining = net.switch[(net.switch.et == "b") & net.switch.closed.astype(bool)]
    rating = pd.to_numeric(joining.reindex(columns=["in_ka"]).in_ka, errors="coerce")
    if len(rated := joining.index[rating.between(0, np.inf, "neither")]):
        yield rating_warning(listed(rated))
    yield from _tap_notes(net)
    for kind, count in _not_modelled(net):
        yield f"The table {kind} is not modelled: its {count} in service are left out."


def _rating_notes(net: pp.pandapowerNet, branches: pd.DataFrame) -> Iterator[str]:
    unrated = []
    for kind in ("line", "trafo", "trafo3w"):
        live = running(net[kind]).reindex(columns=["max_loading_percent"])
        unrated += [f"{kind} {index}" for index in live.index[~(live.max_loading_percent > 0)]]
    if unrated:
        yield f"As in pandapower, no max_loading_percent means no rating: {listed(unrated)}."
    lines = running(net.line)
    if blank := [f"line {index}" for index in lines.index[~(lines.max_i_ka * lines.df > 0)]]:
        yield f"As in pandapower, an empty or zero max_i_ka or df means no rating: {listed(blank)}."
    capped = branches.in_service & np.isclose(branches.rating_mw, _TRAFO_PLACEHOLDER_MW, rtol=1e-7)
    if capped.any():
        yield (
            f"The rating of {listed(branches.element[capped])} is {_TRAFO_PLACEHOLDER_MW} MW, "
            "which pandapower's converter gave to unrated transformers. It binds here "
            "as in rundcopp, and can make the case infeasible."
        )
    if _PLACEHOLDER_MW <= (least := branches.rating_mw[branches.in_service].min()) < np.inf:
        yield (
            f"No branch has a real rating (the least is {least:g} MW, a placeholder), "
            f"so switching is unlikely to save anything. {RATING_ADVICE}"
        )


def _tap_notes(net: pp.pandapowerNet) -> Iterator[str]:
    ignored = []
    for kind in ("trafo", "trafo3w"):
        live = running(net[kind])
        taps = live.reindex(columns=["tap_pos", "tap_neutral", "tap_side", "tap_changer_type"])
        moved = (taps.tap_pos.astype(float) - taps.tap_neutral.astype(float)).abs() > 0
        typed = taps.tap_changer_type.isin(_TAP_CHANGERS) & taps.tap_side.isin(WINDINGS)
        tabled = live.reindex(columns=["tap_dependency_table"]).tap_dependency_table.eq(True)
        ignored += [f"{kind} {index}" for index in live.index[moved & ~typed & ~tabled]]
    if ignored:
        yield (
            "As in pandapower, tap_pos is ignored without a known tap_changer_type and tap_side: "
            f"{listed(ignored)}."
        )


def _not_modelled(net: pp.pandapowerNet) -> Iterator[tuple[str, int]]:
    for kind, frame in net.items():
        known = kind in ("bus", *BUS_REFERENCES) or kind.startswith(("_", "res_"))
        element = isinstance(frame, pd.DataFrame) and "in_service" in frame and not known
        if element and (count := frame.in_service.eq(True).sum()):
            yield kind, count
