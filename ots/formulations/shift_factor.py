"""The shift-factor formulation with flow-cancelling transactions: Ruiz et al. (24) to (31)."""

from collections.abc import Callable

import numpy as np
import pyomo.core as pyo

from ots.bounds.bounds import Bounds
from ots.formulations import common
from ots.formulations.common import Model, Rows
from ots.problem.sensitivity import BASE, FlowModel, island_balance


def switching_model(flows: FlowModel, bounds: Callable[[int], Bounds], rows: Rows) -> Model:
    """Only switchable and monitored lines appear. Each state has its own transactions v."""
    instance = flows.instance
    model = common.dispatch_model(instance, rows.tangents)
    common.add_statuses(model, instance, bounds(BASE), rows.rules)
    model.v = pyo.Var(pyo.Any, dense=False)
    p = list(model.p.values())
    for island, (share, demand) in enumerate(zip(*island_balance(instance), strict=True)):
        model.balance[BASE, island] = common.linear(share, p) + model.zero == demand  # (26)
    in_cuts = [line for cut in rows.cuts for line, _ in cut.flow]
    for state, monitored in rows.states().items():
        limits = bounds(state)
        v = [model.zero if k == state else model.v[state, k] for k in flows.switchable.tolist()]
        lines = np.unique(
            [*flows.switchable, *monitored, *(in_cuts if state == BASE else [state])]
        ).astype(int)
        for line, by_p, by_v, constant in zip(
            lines.tolist(), *flows.rows(state, lines), strict=True
        ):
            flow = common.linear(np.append(by_p, by_v), p + v, constant)
            if line == state:
                model.ohm[state, line] = flow + model.zero == 0
                continue
            model.ohm[state, line] = flow == common.add_flow(
                model, state, line, limits
            )  # (28), (29)
            if line in model.z:
                common.add_big_ms(model, state, line, model.v[state, line], limits)  # (30)
    common.add_cuts(model, rows.cuts)
    return model
