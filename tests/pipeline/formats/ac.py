"""A case's AC model, for comparing with other tools."""

from math import inf

import numpy as np

from ots.ac.opf import AcOpf
from pipeline import load_case
from pipeline.options import SolveOptions
from pipeline.per_unit.to_instance import build_grid
from pipeline.scenarios.draws import derive_one


def ac_grid(source, **options):
    case = load_case(source)
    return build_grid(case, derive_one(case, SolveOptions(model="ac", **options))[0])


def ac_cost(source, **options):
    instance = ac_grid(source, **options).instance
    return AcOpf(instance, lambda: inf).solve(instance.as_built).cost


def admittance_mva(grid):
    """The bus admittance matrix, from the equations in `AcNetwork`'s docstring."""
    ac, tail, head = grid.instance.ac, grid.instance.network.tail, grid.instance.network.head
    matrix, y = np.diag(ac.shunt), 1 / ac.impedance
    np.add.at(matrix, (tail, tail), (y + ac.shunt_tail) / np.abs(ac.ratio) ** 2)
    np.add.at(matrix, (tail, head), -y / ac.ratio.conj())
    np.add.at(matrix, (head, tail), -y / ac.ratio)
    np.add.at(matrix, (head, head), y + ac.shunt_head)
    return matrix * grid.base_mw
