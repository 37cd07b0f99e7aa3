"""A lower bound that holds in AC for every topology: the dispatch with no network."""

import numpy as np

from ots.ac.circuit import ac_data
from ots.problem import graph
from ots.problem.instance import Floats, Generators, Instance

_BISECTIONS = 60


def lower_bound(instance: Instance) -> float:
    """The Lagrangian dual of "each island generates at least its load". It may be −inf.

    Lines only lose active power unless a resistance or conductance is negative, so any prices
    that are not negative give a bound. Otherwise only prices of zero do.
    """
    ac, blocks = ac_data(instance), instance.generators
    island = graph.islands(instance.network)
    members = (island == np.arange(island.max() + 1)[:, None]).astype(float)
    conductance = ac.shunt.real
    extreme = np.where(conductance < 0, ac.v_max, ac.v_min)
    least_load = members @ (ac.load.real + conductance * extreme**2)
    share = members @ blocks.injection
    passive = all((part.real >= 0).all() for part in (ac.impedance, ac.shunt_tail, ac.shunt_head))
    price = np.zeros(len(share))
    if passive:
        for k in np.flatnonzero(np.isfinite(least_load)):
            price[k] = _clearing_price(blocks, price @ share, share[k], least_load[k])
    return float(
        _least_net_cost(blocks, price @ share)
        + price[price > 0] @ least_load[price > 0]
        + _least_net_cost(ac.reactive, np.zeros(len(ac.reactive)))
        + instance.change_cost.clip(max=0).sum()
    )


def _best_output(blocks: Generators, earned: Floats) -> tuple[Floats, Floats]:
    """Each block's most profitable output if paid `earned`, and its margin at an output of 0."""
    margin = earned - blocks.linear
    margin[np.abs(margin) <= 1e-12 * np.abs(earned)] = 0.0
    with np.errstate(divide="ignore", invalid="ignore"):
        wanted = np.where(margin == 0, 0.0, margin / (2 * np.abs(blocks.quadratic)))
    return wanted.clip(blocks.p_min, blocks.p_max), margin


def _least_net_cost(blocks: Generators, earned: Floats) -> float:
    output, margin = _best_output(blocks, earned)
    if not np.isfinite(output).all() or (blocks.quadratic < 0).any():
        return -np.inf
    return float(blocks.constant + output @ (blocks.quadratic * output - margin))


def _clearing_price(blocks: Generators, elsewhere: Floats, share: Floats, load: float) -> float:
    """The price at which an island's supply meets its load, given the prices `elsewhere`."""
    here = share != 0

    def short(price: float) -> bool:
        output = _best_output(blocks, elsewhere + price * share)[0]
        with np.errstate(invalid="ignore"):
            return bool(share[here] @ output[here] < load)

    if not short(0.0):
        return 0.0
    high = next((2.0**power for power in range(-20, 60) if not short(2.0**power)), 0.0)
    low = 0.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if short(middle) else (low, middle)
    # A source without limits bounds the cost at its own price alone, which bisection only nears.
    own = (blocks.linear - elsewhere)[here] / share[here]
    return float(next(iter(own[np.abs(own - high) <= 1e-9 * high]), high))
