"""The check must pass what is right, and name each way of being wrong."""

from dataclasses import replace

import numpy as np
import pytest

from ots import Method, Settings, solve
from ots.dc_opf import DcOpf
from ots.verification import faults, worst_outage_loading
from tests.oracle import allowed, random_instance

SO = Settings(Method("SO"))


@pytest.fixture(scope="module")
def solved():
    pairs = ((i, solve(i, SO).best) for i in (random_instance("all", seed) for seed in range(30)))
    return next((i, best) for i, best in pairs if best and not best.closed.all())


def found(instance, best):
    return "; ".join(faults(instance, best.closed, best.output, best.flow, best.cost))


def test_each_fault_is_named(solved):
    instance, best = solved
    network, generators = instance.network, instance.generators
    lone = best.closed & (network.tail != 0) & (network.head != 0)
    tight = replace(network, flow_max=best.flow - 0.01)
    weak = replace(network, emergency=np.abs(best.flow) + 1e-3)
    wrong = {
        "does not meet demand": (replace(instance, demand=instance.demand * 1.001), best),
        "generator is outside": (
            replace(instance, generators=replace(generators, p_max=best.output - 0.01)),
            best,
        ),
        "not those of a power flow": (instance, replace(best, closed=np.ones_like(best.closed))),
        "branch is outside": (replace(instance, network=tight), best),
        "cost is not": (instance, replace(best, cost=best.cost * 1.0001)),
        "island is split": (instance, replace(best, closed=lone)),
        "may not switch": (replace(instance, switchable=best.closed), best),
        "too many": (replace(instance, max_open=0), best),
        "outage": (replace(instance, network=weak, outages=np.arange(network.n_lines)), best),
        "their box": (replace(instance, angle_limit=1e-3), best),
    }
    assert found(instance, best) == ""
    for fault, (problem, point) in wrong.items():
        assert fault in found(problem, point)


def test_a_result_that_fails_the_check_is_an_error(monkeypatch):
    honest = DcOpf.solve

    def too_cheap(self, closed, below=np.inf):
        point = honest(self, closed, below)
        return point and replace(point, cost=point.cost * 0.99)

    monkeypatch.setattr(DcOpf, "solve", too_cheap)
    solution = solve(random_instance("tree", 0), SO)
    assert (solution.status, solution.verified) == ("error", False)


@pytest.mark.parametrize("kind", ["tree", "shifts", "negative"])
def test_the_worst_outage_loading_is_that_of_a_power_flow_for_each_outage(kind):
    instance = random_instance(kind, 0)
    network, best = instance.network, solve(instance, SO).best
    injection = instance.generators.injection @ best.output - instance.demand
    loadings = []
    for lost in np.flatnonzero(best.closed):
        closed = best.closed & (np.arange(network.n_lines) != lost)
        if allowed(instance, closed):
            ends, b = network.incidence.toarray(), closed / network.reactance
            angle = np.linalg.pinv(ends.T * b @ ends, rcond=1e-10) @ (
                injection + ends.T @ (b * network.shift)
            )
            loadings.append(np.max(np.abs(b * (ends @ angle - network.shift)) / network.emergency))
    worst = worst_outage_loading(network, best.closed, best.flow, lambda: True)
    assert worst == pytest.approx(max(loadings), rel=1e-6)
