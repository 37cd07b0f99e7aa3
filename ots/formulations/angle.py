"""The angle formulation: Pineda et al. (3), and with outages Ruiz et al. (11) to (17)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ots.bounds.bounds import Bounds
from ots.formulations import common
from ots.formulations.common import Model, Rows
from ots.problem import graph
from ots.problem.instance import Instance, Network
from ots.problem.sensitivity import BASE


def switching_model(
    instance: Instance, bounds: Callable[[int], Bounds], rows: Rows, bilinear: bool = False
) -> Model:
    """Each monitored state has its own angles and flows. `bilinear` keeps Pineda's (1b)."""
    network = instance.network
    model = common.dispatch_model(instance, rows.tangents)
    common.add_statuses(model, instance, bounds(BASE), rows.rules)
    for state, monitored in rows.states().items():
        limits, watched = bounds(state), set(monitored)
        _add_angles(model, instance, state)
        for line in range(network.n_lines):
            if line == state:
                continue
            if state == BASE or line in watched or line in model.z:
                common.add_flow(model, state, line, limits)
            angle, drop = _ohms_law(model, network, state, line)
            if line not in model.z:
                model.ohm[state, line] = angle == drop
            elif bilinear:
                model.ohm[state, line] = model.z[line] * angle == drop
            else:
                common.add_big_ms(model, state, line, angle - drop, limits)
        common.add_balance(model, instance, state)
    common.add_cuts(model, rows.cuts)
    return model


def _add_angles(model: Model, instance: Instance, state: int) -> None:
    """Pineda et al. (1h) in each island, or Fisher's box where the user asks for one."""
    network, limit = instance.network, instance.angle_limit
    if limit is not None and state == BASE:
        for bus in range(network.n_buses):
            model.theta[state, bus].bounds = (-limit, limit)
    else:
        for bus in graph.reference_buses(network).tolist():
            model.theta[state, bus].bounds = (0, 0)


def _ohms_law(model: Model, network: Network, state: int, line: int) -> tuple[Any, Any]:
    """The two sides of b·(Δθ − shift) = ±f, with b = |1/x|. The right is 0 where x is."""
    b, theta = float(network.susceptance[line]), model.theta
    tail, head = int(network.tail[line]), int(network.head[line])
    angle = b * theta[state, tail] - b * theta[state, head] - b * float(network.shift[line])
    if tail == head:
        angle += model.zero
    return angle, float(np.sign(network.reactance[line])) * model.f[state, line]
