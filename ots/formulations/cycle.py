"""The cycle formulation, which has no angles: Kocuk et al. (3) and (10)."""

from collections.abc import Callable, Iterable

import numpy as np

from ots.bounds.bounds import Bounds
from ots.bounds.paths import angle_range
from ots.formulations import common
from ots.formulations.common import Model, Rows
from ots.problem import graph
from ots.problem.graph import Cycle
from ots.problem.instance import Floats, Instance, Mask, Network
from ots.problem.sensitivity import BASE


def switching_model(instance: Instance, bounds: Callable[[int], Bounds], rows: Rows) -> Model:
    """The voltage law (10c) holds on each cycle of `rows` while all its lines are closed."""
    model = common.dispatch_model(instance, rows.tangents)
    common.add_statuses(model, instance, bounds(BASE), rows.rules)
    add_state(model, instance, BASE, bounds(BASE), rows.cycles)
    common.add_cuts(model, rows.cuts)
    return model


def add_state(
    model: Model, instance: Instance, state: int, limits: Bounds, cycles: Iterable[Cycle]
) -> None:
    """The flows with this line lost, and the voltage law on these cycles of the other lines."""
    network = instance.network
    present = [line for line in range(network.n_lines) if line != state]
    f = {line: common.add_flow(model, state, line, limits) for line in present}
    z = dict.fromkeys(present, 1) | dict(model.z.items())
    common.add_balance(model, instance, state)
    low, high = angle_range(network, limits)
    for cycle in cycles:
        lines = [line for line, _ in cycle]
        scale = network.susceptance[lines].min()  # into units of flow, as the tolerances assume
        drop = model.zero + sum(
            sign * scale * (network.reactance[k] * f[k] + network.shift[k] * z[k])
            for k, sign in cycle
        )
        if instance.switchable[lines].any():
            big_m = scale * np.maximum(-low, high)[lines].clip(min=0).sum()
            opened = sum(1 - z[line] for line in lines)
            model.kirchhoff.add(drop <= big_m * opened)
            model.kirchhoff.add(drop >= -big_m * opened)
        else:
            model.kirchhoff.add(drop == 0)


def first_cycles(instance: Instance) -> tuple[Cycle, ...]:
    """A basis of the fixed lines' cycles, and one of the whole network's."""
    network = instance.network
    everything = np.ones(network.n_lines, dtype=bool)
    return (
        *graph.cycle_basis(network, ~instance.switchable),
        *graph.cycle_basis(network, everything),
    )


def violated_cycles(network: Network, closed: Mask, flow: Floats) -> tuple[Cycle, ...]:
    """Those cycles of a basis of the closed lines that break the voltage law."""
    drop = network.reactance * flow + network.shift
    return tuple(
        cycle
        for cycle in graph.cycle_basis(network, closed)
        if abs(sum(sign * drop[line] for line, sign in cycle)) > 1e-9
    )
