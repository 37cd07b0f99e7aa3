"""The DC-OPF as matrices. Every solve builds one, and Pyomo would take longer than most solves."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ots.problem import graph
from ots.problem.instance import Floats, Instance, Ints

COLUMNS = ("p", "y", "v", "f", "theta", "imbalance")


@dataclass(frozen=True, eq=False)
class OpfMatrices:
    """min cost · x + offset, with matrix · x = right and x from `lower` to `upper`.

    The first rows are the buses' balances.
    """

    matrix: sparse.csr_array
    right: Floats
    lower: Floats
    upper: Floats
    cost: Floats
    offset: float
    columns: dict[str, Ints]


def opf_matrices(instance: Instance, elastic: bool) -> OpfMatrices:
    """Pineda et al. (1) for one topology, which bounds alone set: v = 0 closes, and f = 0 opens.

    y stands for each quadratic cost. The elastic model minimises the buses' imbalance instead.
    """
    network, units, buses = instance.network, instance.generators, instance.network.n_buses
    curved, b = np.count_nonzero(units.quadratic), network.susceptance
    slack = sparse.eye_array(network.n_lines, format="csc")[:, instance.switchable]
    lacking = sparse.kron(sparse.eye_array(buses), [[1.0, -1.0]], "csc")[:, : 2 * buses * elastic]
    no_cost = sparse.csr_array((buses, curved))
    drop, angle = (
        sparse.diags_array(np.sign(network.reactance)),
        sparse.diags_array(b) @ network.incidence,
    )
    balance = [units.injection, no_cost, None, -network.incidence.T, None, lacking]
    ohms_law = [None, None, -slack, -drop, angle, None]
    swing = np.full(buses, np.inf if instance.angle_limit is None else instance.angle_limit)
    if instance.angle_limit is None:
        swing[graph.reference_buses(network)] = 0.0
    parts = (
        (units.p_min, units.p_max, units.linear * (not elastic)),
        (np.zeros(curved), np.inf, float(not elastic)),
        (np.full(slack.shape[1], -np.inf), np.inf, 0.0),
        (network.flow_min, network.flow_max, 0.0),
        (-swing, swing, 0.0),
        (np.zeros(lacking.shape[1]), np.inf, 1.0),
    )
    lower, upper, cost = np.hstack([np.broadcast_arrays(*part) for part in parts])
    ends = np.cumsum([len(part[0]) for part in parts])
    matrix = sparse.block_array([balance, ohms_law], format="csr")
    matrix.eliminate_zeros()
    right, offset = np.append(instance.demand, b * network.shift), units.constant * (not elastic)
    columns = dict(zip(COLUMNS, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))
    return OpfMatrices(matrix, right, lower, upper, cost, offset, columns)
