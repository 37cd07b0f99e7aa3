"""`auto`: our own search where it suits the problem, and otherwise a start for a MILP."""

from contextlib import suppress

import numpy as np

from ots.bounds.paths import require_finite, starting_bounds
from ots.methods.auto import neighbourhoods
from ots.methods.auto.enumeration import WORK_A_SECOND
from ots.methods.auto.model import output_limits
from ots.methods.auto.plan_models import PlanModels
from ots.methods.auto.schedule import complete
from ots.methods.auto.shared import Search
from ots.methods.published.milp import solve_milp
from ots.methods.published.schedule import solve as solve_published
from ots.problem.sensitivity import SingularNetworkError
from ots.run import Run
from ots.settings import Method

TIGHTEN_UP_TO = 500
"""With more lines than this, a round of bounding LPs on HiGHS takes minutes."""
HEURISTIC_TIME = 1 / 3  # the most of the time limit that a MILP's start may take
MOST_FAILURES = 3  # neighbourhoods in a row that bring nothing, before the MILP takes over
WORK_A_LINE = 5  # to set up a neighbourhood, which on a large network outweighs its search


def solve(run: Run) -> None:
    settings, instance = run.settings, run.instance
    if run.proved and settings.alternatives == 1:
        return
    if instance.later_hours:
        _solve_plan(run)
        return
    run.rounds = [require_finite(starting_bounds(instance, effort=0))]
    if instance.switchable.any() and np.isfinite(output_limits(instance)).all():
        run.formulation = "shift-factor"
        if not settings.asks_for_milp:
            complete(Search(run, may_branch=settings.alternatives == 1))
        if run.finished:
            return
        with suppress(SingularNetworkError), run.timing("heuristic"):
            _improve(run, np.random.default_rng(0))
    run.rounds[0] = starting_bounds(instance)
    run.formulation = settings.formulation or "angle"
    small = instance.network.n_lines <= TIGHTEN_UP_TO
    solve_published(run, Method("TR", "H", 2) if small else Method("SO"))


def _solve_plan(run: Run) -> None:
    """The dense tableau holds one hour, so what screening leaves goes to a MILP."""
    run.formulation = "shift-factor"
    complete(Search(run, may_branch=False))
    if not run.finished:
        run.formulation, models = "angle", PlanModels(run)
        with run.timing("milp"):
            solve_milp(run, models, models.bounds[0])


def _improve(run: Run, rng: np.random.Generator) -> None:
    """Search neighbourhoods for a start, while they bring something."""
    work, failures = WORK_A_SECOND * run.settings.time_limit * HEURISTIC_TIME, 0
    while failures < MOST_FAILURES and work > 0 and not run.finished:
        before = run.cost
        work -= neighbourhoods.improve_nearby(run, rng) + WORK_A_LINE * run.instance.network.n_lines
        failures = 0 if run.cost < before - run.gap * abs(run.cost) else failures + 1
