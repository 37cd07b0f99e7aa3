"""The proof that no topology costs less than a cutoff: tighten, search, and split what resists."""

import heapq
from dataclasses import dataclass, field, replace
from itertools import count
from threading import Lock

import numpy as np

from ots.bounds.bounds import Bounds
from ots.formulations.common import Rows
from ots.methods.auto.kernel import bounding, search
from ots.methods.auto.kernel.clauses import NODES, Trail, new_trail
from ots.methods.auto.kernel.state import CLOSED, CUTOFF, OPEN, UNDECIDED, Problem
from ots.methods.auto.relaxation import Relaxation, UnsuitedError
from ots.problem import graph, rules
from ots.problem.instance import Floats, Ints
from ots.problem.sensitivity import BASE
from ots.run import Run

ROOT_ROUNDS, ROUNDS = 2, 1  # of tightening: all parts inherit the root's, so it gets more
PIVOTS_A_TASK = 30  # roughly, for one bounding problem
PIVOTS_A_SWITCH = 70
"""A part is searched for about as long as tightening it takes, then split."""
SHARE_IF_WANTED = 0.5  # of that, while another thread waits for a part
CLAUSES = 4000  # kept at a time; each more is one more to watch
PIVOTS_WITHOUT_PATHS, PIVOTS_IF_WANTED, CLAUSES_WITHOUT_PATHS = 10_000_000, 500_000, 12_000
"""Where few fixed lines form paths, tightening gains little and clauses a lot. A split loses
them, so it comes late even for a waiting thread, which meanwhile searches neighbourhoods."""
INHERITED_NODES = 200  # the weight that a part's sensitivities start with
STEP = 3000
"""The work between two looks at the clock."""
STEP_OVERHEAD = 100
"""What a step's Python costs, as work."""
MOST_FALSE_LEADS = 50  # after so many, the tableau is taken to be ill-conditioned
SPARE_GAP, SPARE_SHARE = 4e-5, 0.4
"""Kept in hand to be spent on opening fewer lines: this much, but at most this share of the gap."""
PROVED_SHARE = 0.98  # of the gap, so that rounding cannot take the result outside it
ROUNDING = 1e-9  # costs that differ by less are the same
ABOVE_BEST = 1e-6  # ranges that are stored must hold for the best topology, within tolerances


def within_gap(run: Run, cost: float, wider: float = 0.0) -> float:
    """If no topology costs less than this, one that costs `cost` is within the gap."""
    gap = PROVED_SHARE * max(run.gap, wider) - min(SPARE_SHARE * run.gap, SPARE_GAP)
    return cost - max(gap * abs(cost), ROUNDING) if cost < np.inf else cost


@dataclass(frozen=True, eq=False)
class Part:
    """The topologies with these statuses, and the tightened ranges that hold for them."""

    bound: float
    status: Ints
    ranges: dict[tuple[int, int], Floats] = field(default_factory=dict)
    """For a pair (state, line): least and greatest flow, least and greatest slack."""
    memory: tuple[Floats, Floats] | None = None
    """The sensitivities and activities of the search that made it."""
    depth: int = -1
    """−1 for the whole problem before its first, untightened search."""


class Parts:
    """What is left to rule out. Provers on several threads may share it."""

    def __init__(self) -> None:
        self._waiting: list[tuple[float, int, Part]] = []
        self._held: dict[object, float] = {}
        self._order, self._lock = count(), Lock()
        self.begun = self.wanted = False
        """Whether the whole problem has been added, and whether a prover waits for a part."""

    @property
    def bound(self) -> float:
        with self._lock:
            return min([np.inf, *self._held.values(), *(part[0] for part in self._waiting[:1])])

    def add(self, part: Part) -> None:
        with self._lock:
            heapq.heappush(self._waiting, (part.bound, next(self._order), part))
            self.begun, self.wanted = True, False

    def take(self, holder: object, cutoff: float) -> Part | None:
        """The part with the lowest bound. It counts until `holder` lets it go."""
        with self._lock:
            self.wanted = not self._waiting or self._waiting[0][0] >= cutoff
            if self.wanted:
                return None
            self._held[holder], _, part = heapq.heappop(self._waiting)
            return part

    def hold(self, holder: object, bound: float) -> None:
        """Its part has this bound: infinite once it is ruled out, or its pieces are added."""
        with self._lock:
            self._held[holder] = bound


class Prover:
    """Works through the parts, the lowest bound first. Each better topology lowers the cutoff."""

    def __init__(
        self,
        relaxation: Relaxation,
        rng: np.random.Generator,
        gap: float = 0.0,
        parts: Parts | None = None,
    ) -> None:
        """With a `gap` wider than the run's own, it proves only that."""
        self._relaxation, self._run, self._rng = relaxation, relaxation.run, rng
        self.gap = gap
        start, lines = relaxation.bounds(BASE), relaxation.flows.switchable
        self._root = Part(-np.inf, np.where(start.can_close[lines], UNDECIDED, OPEN))
        self._parts = parts or Parts()
        if not self._parts.begun:
            self._parts.add(self._root)
        self._current: tuple[Part, Problem, Trail] | None = None
        self._model, self._lp = relaxation.model, relaxation.tableau()
        self._allowed, self._searched, self._false_leads = (0.0, 0.0), 0.0, 0
        self.work = 0.0
        self.rounds: list[Bounds] = []
        """The whole problem's bounds after each round. They hold for the best topology too."""
        self.sensitivity = np.ones(len(lines))
        self.has_paths = self._has_paths(self._root.status)

    @property
    def cutoff(self) -> float:
        return within_gap(self._run, self._run.least_cost, self.gap)

    @property
    def bound(self) -> float:
        """No topology costs less."""
        return min(self._parts.bound, self.cutoff)  # in this order: a cutoff only falls

    @property
    def done(self) -> bool:
        return self.bound >= self.cutoff

    def step(self) -> float:
        """Do a little, and return the work that took: none if other provers hold all the parts."""
        before = self._relaxation.work
        if self._model is not self._relaxation.model:  # it has grown: begin the part again
            if self._current:
                self._parts.add(self._current[0])
                self._parts.hold(self, np.inf)
            self._model, self._lp = self._relaxation.model, self._relaxation.tableau()
            self._current = None
        if self._current:
            self._search(*self._current)
        elif part := self._parts.take(self, self.cutoff):
            with self._run.timing("tightening"):
                self._begin(part)
        else:
            return 0.0
        self._parts.hold(self, self._current[0].bound if self._current else np.inf)
        work = self._relaxation.work - before + STEP_OVERHEAD
        self.work += work
        return work

    def _set_cutoff(self, cutoff: float) -> None:
        self._lp.limits[CUTOFF] = min(cutoff / self._model.cost_unit, self._model.problem.high[-1])

    def _relaxed_bound(self, problem: Problem, status: Ints) -> float:
        self._relaxation.prepare(self._lp, status)
        self._set_cutoff(self.cutoff)
        excess = search.relaxation_bound(problem, self._lp)
        self._relaxation.count_work(self._lp)
        return (self._lp.limits[CUTOFF] + excess) * self._model.cost_unit if excess <= 0 else np.inf

    def _begin(self, part: Part) -> None:
        relaxation, lp, start = self._relaxation, self._lp, self._model.problem
        problem = start._replace(low=start.low.copy(), high=start.high.copy())
        pairs = np.column_stack([problem.flow, problem.slack])
        for pair, key in zip(pairs, self._model.pairs, strict=True):
            if key in part.ranges:
                problem.low[pair], problem.high[pair] = part.ranges[key].T
        has_paths = self._has_paths(part.status)
        rounds = 0 if part.depth < 0 or not has_paths else ROUNDS if part.depth else ROOT_ROUNDS
        relaxation.prepare(lp, part.status)
        if not all(self._tighten(problem, whole=part.depth == 0) for _ in range(rounds)):
            return
        ends = np.stack([problem.low[pairs], problem.high[pairs]], axis=2)
        ranges, status = dict(zip(self._model.pairs, ends, strict=True)), lp.status.copy()
        bound = max(part.bound, self._relaxed_bound(problem, status))
        part = replace(part, bound=bound, status=status, ranges=ranges)
        if part.bound >= self.cutoff:
            return
        trail = new_trail(len(part.status), CLAUSES if has_paths else CLAUSES_WITHOUT_PATHS)
        if part.memory:
            trail.sensitivity[:], trail.activity[:] = part.memory
            trail.tally[NODES] = INHERITED_NODES
        self._current = part, problem, trail
        alone, wanted = float(PIVOTS_WITHOUT_PATHS), float(PIVOTS_IF_WANTED)
        if has_paths:
            alone = PIVOTS_A_SWITCH * len(pairs)
            wanted = SHARE_IF_WANTED * alone
        self._allowed = alone * relaxation.pivot_work, wanted * relaxation.pivot_work
        self._searched = 0.0
        relaxation.monitor_relaxed(lp)

    def _has_paths(self, status: Ints) -> bool:
        """Do closed lines join the ends of most lines that are not closed?"""
        network, closed = self._relaxation.instance.network, self._relaxation.topology(status)
        if self._relaxation.instance.max_open is not None:
            return True
        island = graph.islands(network, closed)
        return 2 * (island[network.tail] == island[network.head])[~closed].sum() >= (~closed).sum()

    def _tighten(self, problem: Problem, whole: bool) -> bool:
        """One round over the switchable lines. Tighter limits on the others would add nothing."""
        run, lp = self._run, self._lp
        keep = whole and not self.gap
        self._set_cutoff(run.cost + ABOVE_BEST * (1 + abs(run.cost)) if keep else self.cutoff)
        f, v, switch = problem.flow, problem.slack, problem.switch
        tasks = np.concatenate(
            [
                np.column_stack([quantity, np.full(len(f), sign), switch, np.full(len(f), status)])
                for quantity, status in ((v, OPEN), (f, CLOSED))
                for sign in (1, -1)
            ]
        )
        steps = np.ceil(PIVOTS_A_TASK * len(tasks) * self._relaxation.pivot_work / STEP)
        for some in np.array_split(tasks, min(int(steps), len(tasks))):
            if run.seconds_left() > 0 and not bounding.tighten(problem, lp, some):
                return False
        if keep:
            self.rounds.append(self._as_bounds(problem))
        return True

    def _as_bounds(self, problem: Problem) -> Bounds:
        bounds, lines = self._relaxation.bounds(BASE).copy(), self._relaxation.flows.switchable
        in_base = [state == BASE for state, _ in self._model.pairs]
        f, v, status = problem.flow[in_base], problem.slack[in_base], self._lp.status
        bounds.flow_min[lines], bounds.flow_max[lines] = problem.low[f], problem.high[f]
        bounds.slack_min[lines], bounds.slack_max[lines] = problem.low[v], problem.high[v]
        bounds.can_open[lines], bounds.can_close[lines] = status != CLOSED, status != OPEN
        return bounds

    def _search(self, part: Part, problem: Problem, trail: Trail) -> None:
        relaxation, lp, before = self._relaxation, self._lp, self._relaxation.work
        with self._run.timing("milp"):
            self._set_cutoff(self.cutoff)
            outcome = search.search(problem, lp, trail, STEP / relaxation.pivot_work)
            relaxation.count_work(lp)
            self.sensitivity = trail.sensitivity
            self._searched += relaxation.work - before
            allowed = self._allowed[1 if self._parts.wanted else 0]
            if outcome == search.EXHAUSTED:
                self._current = None
            elif outcome == search.PAUSED and self._searched >= allowed:
                self._split(part, problem, trail)
        if outcome == search.FOUND:
            with self._run.timing("heuristic"):
                self._found()

    def _found(self) -> None:
        relaxation, status, cutoff = self._relaxation, self._lp.status.copy(), self.cutoff
        if not relaxation.submit(self._lp):
            return
        lowered = cutoff == np.inf or self.cutoff < cutoff - ROUNDING * abs(cutoff)
        if self._run.best is None or not lowered:
            self._exclude(status)
        relaxation.polish(status, self._rng)

    def _exclude(self, status: Ints) -> None:
        """The topology is split, or within tolerances it looked cheaper than it is."""
        self._false_leads += 1
        if self._false_leads > MOST_FALSE_LEADS:
            raise UnsuitedError
        instance, closed = self._relaxation.instance, self._relaxation.topology(status)
        found = rules.connectivity_rules(instance, closed) or [rules.other_than(instance, closed)]
        self._relaxation.extend(Rows(rules=tuple(found)))

    def _split(self, part: Part, problem: Problem, trail: Trail) -> None:
        memory, self._current = (trail.sensitivity, trail.activity), None
        status = np.where(trail.level == 0, self._lp.status, UNDECIDED)
        if part.depth < 0 and self.has_paths:
            self._parts.add(replace(self._root, bound=part.bound, memory=memory, depth=0))
            return
        switch = np.where(status == UNDECIDED, trail.activity, -1).argmax()
        for side in (OPEN, CLOSED) if status[switch] == UNDECIDED else (status[switch],):
            status[switch] = side
            bound = max(part.bound, self._relaxed_bound(problem, status))
            self._parts.add(Part(bound, status.copy(), part.ranges, memory, max(part.depth, 0) + 1))
