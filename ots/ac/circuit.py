"""What both optimisers need to know of the network: admittances, a first point, a unit of cost."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ots.errors import InputError
from ots.problem import graph
from ots.problem.instance import AcNetwork, Complexes, Floats, Instance, Mask


def ac_data(instance: Instance) -> AcNetwork:
    if instance.ac is None:
        raise InputError("the AC model needs an instance with AC data")
    if (instance.ac.impedance == 0).any():
        raise InputError(
            "a branch has neither resistance nor reactance, so the AC model has no admittance for "
            "it. Give it a small reactance, or merge its buses"
        )
    return instance.ac


def admittances(ac: AcNetwork) -> tuple[Complexes, Complexes]:
    """(own, mutual), by end (tail, head) and line. I = own · V_here + mutual · V_there flows in."""
    y = 1 / ac.impedance
    own = [(y + ac.shunt_tail) / np.abs(ac.ratio) ** 2, y + ac.shunt_head]
    return np.array(own), np.array([-y / ac.ratio.conj(), -y / ac.ratio])


def idle_voltages(instance: Instance, closed: Mask) -> tuple[Floats, Floats]:
    """Angles and magnitudes that drive little current, as a start for an optimiser.

    A flat start is far from that behind a transformer that shifts by 150°, or across a short
    line whose ends have different limits.
    """
    ac, network = ac_data(instance), instance.network
    weight = sparse.diags_array(closed / np.abs(ac.impedance))
    drive = network.incidence.T @ weight

    def fitted(drop: Floats, pull: Floats, target: Floats) -> Floats:
        matrix = drive @ network.incidence + sparse.diags_array(pull)
        return np.atleast_1d(spsolve(sparse.csc_matrix(matrix), drive @ drop + pull * target))

    grounded = np.zeros(network.n_buses)
    grounded[graph.reference_buses(network, closed)] = 1.0
    angle = fitted(np.angle(ac.ratio), grounded, 0 * grounded)
    low, high = ac.v_min, ac.v_max
    middle = (np.clip(0.9, low, high) + np.clip(1.1, low, high)) / 2
    magnitude = fitted(np.log(np.abs(ac.ratio)), np.where(low == high, 1e6, 10.0), np.log(middle))
    return angle * (1 - grounded), np.exp(magnitude).clip(low, high)


def middle_output(low: Floats, high: Floats) -> Floats:
    """Inside the limits, and no further than 1 p.u. from the output nearest to zero."""
    least = np.clip(0.0, low, high)
    return (np.maximum(low, least - 2) + np.minimum(high, least + 2)) / 2


def typical_price(instance: Instance) -> float:
    """The unit of cost in which prices are near 1, so that one set of tolerances suits any case.

    It is the average price of the cheapest blocks that cost anything and could meet the load.
    """
    blocks, load = instance.generators, np.abs(ac_data(instance).load.real).sum() or 1.0
    size = np.minimum(blocks.p_max - blocks.p_min, load)
    price = np.abs(blocks.linear) + blocks.quadratic * size
    order = np.argsort(price, kind="stable")
    order = order[(price * size)[order] > 0]
    used = order[: np.searchsorted(np.cumsum(size[order]), load) + 1]
    return float(np.average(price[used], weights=size[used])) if len(used) else 1.0
