"""Shares the work between the proof, the search for better topologies, and an interim bound."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ots.bounds.paths import require_finite, starting_bounds
from ots.methods.auto import enumeration, neighbourhoods
from ots.methods.auto.model import output_limits
from ots.methods.auto.prover import SPARE_GAP, STEP_OVERHEAD, Prover
from ots.methods.auto.relaxation import Relaxation, UnsuitedError
from ots.methods.published.schedule import solve_published
from ots.problem.sensitivity import SingularNetworkError
from ots.run import Run
from ots.settings import Method, Settings

# The work that each activity gets, as a share of the proof's.
ANNEALING_SHARE = 0.15
NEIGHBOURHOOD_SHARE = 1.0
INTERIM_SHARE = 0.2
# The work that the proof does before each begins. Most with tight big-Ms need no interim bound.
NEIGHBOURHOOD_DELAY = 10_000
ANNEALING_DELAY = 33_333
INTERIM_DELAY = 400_000
ENUMERATION_DELAY = 0.2
"""The proof first gets this share of the work that enumeration would take."""
WORK_A_SECOND = 100_000
"""Roughly. It turns a share of the time limit into work, so that runs stay repeatable."""
TIGHTEN_UP_TO = 500
"""With more lines than this, a round of bounding LPs on HiGHS takes minutes."""
ENUMERATION_TIME, HEURISTIC_TIME = 1 / 2, 1 / 3
"""The most of the time limit for screening, which proves nothing until it ends, and for a start."""
MOST_FAILURES = 3  # neighbourhoods in a row that bring nothing, before the MILP takes over
WORK_A_LINE = 5  # to set up a neighbourhood, which on a large network outweighs its search
TIDY_SHARE = 0.99  # of the gap, that opening fewer lines may use; the rest is for rounding


def solve_auto(run: Run) -> None:
    """Prove on the dense tableau. Where that is ruled out, it only finds a start for a MILP."""
    if run.proved:
        return
    settings, instance, rng = run.settings, run.instance, np.random.default_rng(0)
    run.rounds = [require_finite(starting_bounds(instance))]
    if instance.switchable.any() and np.isfinite(output_limits(instance)).all():
        run.formulation = "shift-factor"
        if not _asks_for_milp(settings):
            with suppress(UnsuitedError, SingularNetworkError):
                _prove(run, rng)
                return
        with suppress(SingularNetworkError), run.timing("heuristic"):
            _improve(run, rng)
    run.formulation = settings.formulation or "angle"
    small = instance.network.n_lines <= TIGHTEN_UP_TO
    solve_published(run, Method("TR", "H", 2) if small else Method("SO"))


def _asks_for_milp(settings: Settings) -> bool:
    return (
        settings.solver != "highs"
        or settings.formulation in ("angle", "cycle")
        or settings.cuts != "none"
        or settings.write_out
        or settings.tighten_only
    )


@dataclass
class _Activity:
    """Something that gets a share of the work, once the proof has had its head start."""

    step: Callable[[], float]
    """Does a little, and returns the work that took."""
    share: float
    head_start: float
    work: float = 0.0

    def take_turn(self, proof_work: float) -> None:
        if self.work < self.share * (proof_work - self.head_start):
            self.work += self.step()


def _prove(run: Run, rng: np.random.Generator) -> None:
    as_built_cost = run.cost
    with run.timing("heuristic"):
        relaxation = Relaxation(run, run.instance)
        relaxation.polish(relaxation.as_built, rng)
    prover = Prover(relaxation, rng)
    activities = _activities(relaxation, prover, rng)
    while not (prover.done or run.finished):
        prover.step()
        run.rounds[1:] = prover.rounds
        run.raise_bound(prover.bound)
        for activity in activities:
            if not (prover.done or run.finished):
                activity.take_turn(prover.work)
    run.raise_bound(prover.bound)
    if run.best and run.proved:
        with run.timing("heuristic"):
            within_gap = run.lower_bound + TIDY_SHARE * run.gap * abs(run.cost)
            ceiling = min(within_gap, run.cost + SPARE_GAP * abs(run.cost), as_built_cost)
            relaxation.open_fewer(ceiling, rng)


def _activities(
    relaxation: Relaxation, prover: Prover, rng: np.random.Generator
) -> list[_Activity]:
    run = relaxation.run

    def anneal() -> float:
        before = relaxation.work
        if run.best:
            with run.timing("heuristic"):
                relaxation.polish(relaxation.best_status(), rng)
        return relaxation.work - before + STEP_OVERHEAD

    def search_nearby() -> float:
        with run.timing("heuristic"):
            return neighbourhoods.improve_nearby(run, rng, prover.sensitivity)

    def visit_all() -> float:
        with run.timing("milp"):
            enumeration.enumerate_topologies(relaxation, rng)
        return np.inf

    activities = [
        _Activity(anneal, ANNEALING_SHARE, ANNEALING_DELAY),
        _Activity(_InterimBound(relaxation, rng).step, INTERIM_SHARE, INTERIM_DELAY),
    ]
    if run.can_split:  # where fixed lines span the network, the proof finds good topologies as fast
        activities.append(_Activity(search_nearby, NEIGHBOURHOOD_SHARE, NEIGHBOURHOOD_DELAY))
    work = enumeration.expected_work(run.instance)
    if work < WORK_A_SECOND * run.settings.time_limit * ENUMERATION_TIME:
        activities.insert(0, _Activity(visit_all, 1.0, ENUMERATION_DELAY * work))
    return activities


class _InterimBound:
    """Proves a cost halfway up the gap, again and again, so that a long run has a good bound."""

    def __init__(self, relaxation: Relaxation, rng: np.random.Generator) -> None:
        self._relaxation, self._rng = relaxation, rng
        self._prover: Prover | None = None

    def step(self) -> float:
        run = self._relaxation.run
        if run.best is None:
            return STEP_OVERHEAD
        halfway = (run.lower_bound + run.cost) / 2
        too_high = (halfway + run.cost) / 2  # for a target that was set under a dearer topology
        if self._prover is None or self._prover.done or self._prover.target > too_high:
            self._prover = Prover(self._relaxation, self._rng, halfway)
        before = self._prover.work
        if not self._prover.done:
            self._prover.step()
        run.raise_bound(self._prover.bound)
        return self._prover.work - before + STEP_OVERHEAD


def _improve(run: Run, rng: np.random.Generator) -> None:
    """Search neighbourhoods for a start, while they bring something."""
    work, failures = WORK_A_SECOND * run.settings.time_limit * HEURISTIC_TIME, 0
    while failures < MOST_FAILURES and work > 0 and not run.finished:
        before = run.cost
        work -= neighbourhoods.improve_nearby(run, rng) + WORK_A_LINE * run.instance.network.n_lines
        failures = 0 if run.cost < before - run.gap * abs(run.cost) else failures + 1
