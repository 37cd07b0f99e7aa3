"""Shares the work between the proof, the search for better topologies, and an interim bound."""

from contextlib import suppress

import numpy as np

from ots.bounds.paths import require_finite, starting_bounds
from ots.kernel.build import output_limits
from ots.methods.auto import neighbourhoods
from ots.methods.auto.prover import SPARE_GAP, Prover
from ots.methods.auto.relaxation import Relaxation, UnsuitedError
from ots.methods.published import solve_published
from ots.methods.run import Run
from ots.sensitivity import SingularNetworkError
from ots.settings import Method, Settings

# The work that each activity gets, as a share of the proof's.
ANNEALING_SHARE = 0.15
NEIGHBOURHOOD_SHARE = 1.0
INTERIM_SHARE = 0.2
HEAD_START = 400_000
"""The work that a proof with tight big-Ms gets to itself. Most need no more."""
WORK_A_SECOND = 100_000
"""Roughly. It turns a share of the time limit into work, so that runs stay repeatable."""
TIGHTEN_UP_TO = 500
"""With more lines than this, a round of bounding LPs on HiGHS takes minutes."""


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


def _prove(run: Run, rng: np.random.Generator) -> None:
    as_built_cost = run.cost
    with run.timing("heuristic"):
        relaxation = Relaxation(run, run.instance)
        relaxation.polish(relaxation.as_built, rng)
    prover, interim = Prover(relaxation, rng), _InterimBound(relaxation, rng)
    annealed, nearby = 0.0, 0.0
    head_start = HEAD_START if prover.has_paths else 0
    while not (prover.done or run.finished):
        prover.step()
        run.rounds[1:] = prover.rounds
        run.raise_bound(prover.bound)
        if prover.done or run.finished:
            break
        with run.timing("heuristic"):
            if run.best and annealed < ANNEALING_SHARE * prover.work - 5000:
                before = relaxation.work
                relaxation.polish(relaxation.best_status(), rng)
                annealed += relaxation.work - before + 100
            if nearby < NEIGHBOURHOOD_SHARE * (prover.work - head_start) - 10_000:
                nearby += neighbourhoods.improve_nearby(run, rng, prover.sensitivity)
        if run.best and interim.work < INTERIM_SHARE * (prover.work - HEAD_START):
            interim.step()
    run.raise_bound(prover.bound)
    if run.best and prover.done:
        with run.timing("heuristic"):
            within_gap = run.lower_bound + 0.99 * run.gap * abs(run.cost)
            ceiling = min(within_gap, run.cost + SPARE_GAP * abs(run.cost), as_built_cost)
            relaxation.open_fewer(ceiling, rng)


class _InterimBound:
    """Proves a cost halfway up the gap, again and again, so that a long run has a good bound."""

    def __init__(self, relaxation: Relaxation, rng: np.random.Generator) -> None:
        self._relaxation, self._rng = relaxation, rng
        self._prover: Prover | None = None
        self.work = 0.0

    def step(self) -> None:
        run = self._relaxation.run
        halfway = (run.lower_bound + run.cost) / 2
        if (
            self._prover is None
            or self._prover.done
            or self._prover.target > (halfway + run.cost) / 2
        ):
            self._prover = Prover(self._relaxation, self._rng, halfway)
        before = self._prover.work
        if not self._prover.done:
            self._prover.step()
        self.work += self._prover.work - before + 100
        run.raise_bound(self._prover.bound)


def _improve(run: Run, rng: np.random.Generator) -> None:
    """Search neighbourhoods until three in a row bring nothing, or a third of the time is gone."""
    work, failures = 0.0, 0
    while failures < 3 and work < WORK_A_SECOND * run.settings.time_limit / 3 and not run.finished:
        before = run.cost
        work += neighbourhoods.improve_nearby(run, rng) + 5 * run.instance.network.n_lines
        failures = 0 if run.cost < before - run.gap * abs(run.cost) else failures + 1
