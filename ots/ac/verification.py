"""An independent check of an AC result. It shares no code with the optimisers."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from ots.problem.instance import AcNetwork, Complexes, Floats, Generators, Instance, Ints, Mask
from ots.solution import OperatingPoint
from ots.verification import TOLERANCE, topology_faults

_NEWTON_STEPS = 10


class _PowerFlow:
    """The closed lines, each as an ideal transformer, then a series impedance between shunts."""

    def __init__(self, instance: Instance, ac: AcNetwork, closed: Mask) -> None:
        buses = sparse.eye_array(instance.network.n_buses, format="csr")
        self._tail = buses[instance.network.tail[closed]]
        self._head = buses[instance.network.head[closed]]
        self.island = csgraph.connected_components(self._tail.T @ self._head, directed=False)[1]
        behind = sparse.diags_array(1 / ac.ratio[closed]) @ self._tail
        series = sparse.diags_array(1 / ac.impedance[closed]) @ (behind - self._head)
        inner = series + sparse.diags_array(ac.shunt_tail[closed]) @ behind
        self._into_tail = sparse.diags_array(1 / ac.ratio[closed].conj()) @ inner
        self._into_head = sparse.diags_array(ac.shunt_head[closed]) @ self._head - series
        lines = self._tail.T @ self._into_tail + self._head.T @ self._into_head
        self._admittance = sparse.csr_array(lines + sparse.diags_array(ac.shunt))

    def drawn(self, voltage: Complexes) -> Complexes:
        return np.asarray(voltage * (self._admittance @ voltage).conj())

    def at_ends(self, voltage: Complexes) -> tuple[Complexes, Complexes]:
        """The voltages and the currents into the lines, each by end and line."""
        return (
            np.array([self._tail @ voltage, self._head @ voltage]),
            np.array([self._into_tail @ voltage, self._into_head @ voltage]),
        )

    def solve(self, voltage: Complexes, injection: Complexes, regulated: Mask) -> Complexes:
        """Newton's method from `voltage`. Each island has a slack bus; `regulated` buses are PV.

        It returns the iterate with the least mismatch: at the nose of a voltage curve, where an
        optimum may lie, the Jacobian is singular.
        """
        first = np.argsort(~regulated, kind="stable")
        slack = first[np.unique(self.island[first], return_index=True)[1]]
        free = np.array([np.ones_like(regulated), ~regulated])
        free[:, slack] = False
        unknown, best, least = np.flatnonzero(free), voltage, np.inf
        for _ in range(_NEWTON_STEPS):
            mismatch = self.drawn(voltage) - injection
            residual = np.append(mismatch.real, mismatch.imag)[unknown]
            if (size := np.abs(residual).max(initial=0)) < least:
                best, least = voltage, size
            if not size > 1e-9:
                break
            step = np.zeros(free.size)
            try:
                step[unknown] = splu(self._jacobian(voltage, unknown)).solve(-residual)
            except RuntimeError:
                break
            turn, stretch = step.reshape(2, -1)
            voltage = voltage * (1 + stretch) * np.exp(1j * turn)
        return best

    def _jacobian(self, voltage: Complexes, unknown: Ints) -> sparse.csc_array:
        """Of (P, Q) in the angles and in the relative changes of the magnitudes."""
        v, power = sparse.diags_array(voltage), sparse.diags_array(self.drawn(voltage))
        coupling = v @ (self._admittance @ v).conj()
        both = sparse.hstack([1j * (power - coupling), power + coupling])
        return sparse.vstack([both.real, both.imag], format="csr")[unknown][:, unknown].tocsc()


def _outside(value: Floats, low: Floats, high: Floats) -> Floats:
    return np.maximum(low - value, value - high)


def _paid(blocks: Generators, output: Floats) -> float:
    return float(blocks.constant + output @ (blocks.linear + blocks.quadratic * output))


@np.errstate(all="ignore")  # a NaN fails its check
def faults(instance: Instance, point: OperatingPoint) -> list[str]:
    """All that is wrong with this operating point. Empty if it is sound."""
    ac, reported, closed, blocks = instance.ac, point.ac, point.closed, instance.generators
    if ac is None or reported is None:
        return ["there are no voltages to check"]
    p, q = point.output, reported.reactive_output
    injection = blocks.injection @ p - ac.load
    injection = injection + 1j * (ac.reactive.injection @ q + ac.reactive_of_output @ p)
    regulated = abs(ac.reactive.injection) @ (ac.reactive.p_max > ac.reactive.p_min) > 0
    grid = _PowerFlow(instance, ac, closed)
    voltage = grid.solve(reported.voltage, injection, regulated)
    at_ends, current = grid.at_ends(voltage)
    power = np.zeros((2, len(closed)), dtype=complex)
    power[:, closed] = at_ends * current.conj()
    carried = np.abs(np.where(ac.rating_is_current[closed], current, power[:, closed]))
    ratio = ac.ratio[closed]
    across = np.angle(ratio) + np.angle(at_ends[0] / ratio / at_ends[1])
    paid = _paid(blocks, p) + _paid(ac.reactive, q)
    paid += instance.change_cost @ (closed == instance.candidate)
    mismatch = grid.drawn(voltage) - injection
    excesses = {
        "active power does not balance": np.abs(mismatch.real),
        "reactive power does not balance": np.abs(mismatch.imag),
        "the voltages are not those of a power flow": np.abs(voltage - reported.voltage),
        "a voltage is outside its limits": _outside(np.abs(voltage), ac.v_min, ac.v_max),
        "a generator is outside its limits": _outside(p, blocks.p_min, blocks.p_max),
        "a generator is outside its reactive limits": _outside(
            q, ac.reactive.p_min, ac.reactive.p_max
        ),
        "the flows are not those of a power flow": np.abs(
            np.array([reported.power_tail, reported.power_head, point.flow])
            - [*power, power[0].real]
        ),
        "a branch is overloaded": carried - ac.rating[closed],
        "a branch is outside its angle limits": _outside(
            across, ac.angle_min[closed], ac.angle_max[closed]
        ),
        "the cost is not that of the dispatch": np.array(
            [10 * abs(paid - point.cost) / (1 + abs(paid))]
        ),
    }
    found = [fault for fault, excess in excesses.items() if not (excess <= TOLERANCE).all()]
    return found + topology_faults(instance, closed, grid.island)
