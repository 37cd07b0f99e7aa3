"""Better topologies from long annealings, where no fixed lines span the network."""

from collections.abc import Iterator

import numpy as np

from ots.methods.auto.kernel import flips, wandering
from ots.methods.auto.kernel.openings import SMALLEST_SHARE
from ots.methods.auto.kernel.state import CURVE_TOLERANCE, PIVOTS, new_tableau
from ots.methods.auto.kernel.wandering import FLIPS, SOLVES, Goal
from ots.methods.auto.prover import STEP, STEP_OVERHEAD, within_gap
from ots.methods.auto.relaxation import FEW_SWITCHES, curve_tolerance
from ots.methods.auto.screen import Screen, empty_problem, suits
from ots.methods.auto.warm_up import load_wandering
from ots.problem.instance import Instance, Mask
from ots.run import Run

MOST_LINES, MOST_BLOCKS = 1000, 200  # beyond them a flip or an LP takes a millisecond
SPARE_LIMITS = 12  # room in the LP, beyond one limit for each block
MOVES_A_SWITCH = 160
SWAPS = 0.1  # the share of openings that close another line in the same move
HOT, COLD, PRICE = (1e-3, 3e-2), 5e-5, 1e-5
"""Shares of the cost: the range of first temperatures, the last one, and a price for an opening."""
TIDYING_HOT, TIDYING_COLD, TIDYING_PRICE = (5e-5, 3e-3), 5e-6, 3e-5
MOST_FAILURES = 20  # annealings in a row that find nothing better
STEPS_BETWEEN_OFFERS = 30  # on a large network, the time may end before an annealing does
FAILURES_A_LINE = 0.4
"""Tidying ends when so many annealings in a row, for each open line, have closed none."""
SOLVES_AS_PIVOTS = 12  # what writing and starting an LP costs
CELL_WORK = 2.5e-5  # for each number that a flip or a pivot changes


def applies(run: Run) -> bool:
    instance = run.instance
    small = instance.network.n_lines <= MOST_LINES and len(instance.generators) <= MOST_BLOCKS
    plain = not (instance.later_hours or len(instance.keep_two_lines)) and instance.max_open != 0
    return run.can_split and small and plain and suits(instance)


class Wanderer:
    """One thread's annealings. Each starts from the best topology, at a heat drawn at random."""

    def __init__(self, screen: Screen, rng: np.random.Generator) -> None:
        self._run, self._screen, self._rng, grid = screen.run, screen, rng, screen.grid
        self._run.uncounted(load_wandering)
        blocks = grid.linear.shape[1]
        problem = self._problem = empty_problem(grid, blocks + SPARE_LIMITS)
        problem.low[:blocks], problem.high[:blocks] = grid.p_min[0], grid.p_max[0]
        problem.rows[-1, :blocks], problem.curvature[:] = grid.linear[0], grid.quadratic[0]
        self._lp, self._limits = new_tableau(problem), wandering.new_limits(problem)
        self._steps, self._moves_a_step = self._improve(), 100
        self._failures = 0

    @property
    def is_stuck(self) -> bool:
        return self._run.best is None or self._failures >= MOST_FAILURES

    def step(self) -> float:
        """Do a little, and return the work that took."""
        return next(self._steps) if self._run.best else STEP_OVERHEAD

    def open_fewer(self, ceiling: float) -> None:
        """Among the topologies that cost less than `ceiling`, look for one with fewer switches."""
        run, failures = self._run, 0
        while run.changes > max(FEW_SWITCHES, failures * run.settings.threads / FAILURES_A_LINE):
            goal, before = self._goal(TIDYING_PRICE, ceiling), run.changes
            for _ in self._anneal(goal, TIDYING_HOT, TIDYING_COLD):
                if run.seconds_left() <= 0:
                    return
            closed = self._topology(goal)
            with run.lock:
                point = run.evaluate(closed, ceiling)
                if point and ((~closed).sum(), point.cost) < (run.changes, run.cost):
                    run.accept(point)
            failures = 0 if run.changes < before else failures + 1

    def _improve(self) -> Iterator[float]:
        while True:
            goal, wanted = self._goal(PRICE, np.inf), within_gap(self._run, self._run.cost)
            for number, work in enumerate(self._anneal(goal, HOT, COLD), 1):
                if number % STEPS_BETWEEN_OFFERS == 0:
                    self._run.offer(self._topology(goal))
                yield work
            self._run.offer(self._topology(goal))
            self._failures = 0 if self._run.cost < wanted else self._failures + 1

    @property
    def _scale(self) -> float:
        return abs(self._run.cost) / self._screen.cost_unit

    def _goal(self, price: float, ceiling: float) -> Goal:
        screen, budget = self._screen, self._run.instance.max_open
        return Goal(
            price=screen.grid.price + price * self._scale,
            budget=len(screen.switches) if budget is None else budget,
            ceiling=(ceiling - screen.constant) / screen.cost_unit,
            best=np.ones(len(screen.switches), dtype=bool),
            lowest=np.array([np.inf]),
        )

    def _topology(self, goal: Goal) -> Mask:
        return self._screen.topology(np.flatnonzero(~goal.best))

    def _anneal(self, goal: Goal, hot: tuple[float, float], cold: float) -> Iterator[float]:
        rng, lp, net, run = self._rng, self._lp, self._best_topology(), self._run
        count = MOVES_A_SWITCH * len(goal.price)
        picks = rng.integers(1, count + 1, count) * np.where(rng.random(count) < SWAPS, 1, -1)
        moves = np.column_stack([rng.integers(0, len(goal.price), count), picks])
        heat = np.geomspace(np.exp(rng.uniform(*np.log(hot))), cold, count) * self._scale
        allowances, done = heat * rng.exponential(size=count), 0
        lp.limits[CURVE_TOLERANCE] = curve_tolerance(run.gap, self._scale, self._problem)
        while done < count:
            some, before = slice(done, done + self._moves_a_step), self._limits.tally.copy()
            wandering.wander(
                self._problem, lp, net, self._limits, goal, moves[some], allowances[some]
            )
            made = self._limits.tally - before
            cells = made[FLIPS] * len(net.closed) * (len(net.closed) + len(net.outages))
            cells += (SOLVES_AS_PIVOTS * made[SOLVES] + lp.limits[PIVOTS]) * lp.slope.size
            work, lp.limits[PIVOTS] = CELL_WORK * cells + STEP_OVERHEAD / 10, 0.0
            done, self._moves_a_step = some.stop, int(len(moves[some]) * STEP / work) + 1
            yield work
        yield STEP_OVERHEAD

    def _best_topology(self) -> flips.Topology:
        screen, instance, best = self._screen, self._run.instance, self._run.best
        net = _closed_network(screen, instance)
        flips.flip_each(net, screen.positions(best.closed if best else instance.as_built))
        return net


def _closed_network(screen: Screen, instance: Instance) -> flips.Topology:
    grid, network = screen.grid, instance.network
    size, width = grid.flows[0].shape
    limits = np.zeros((3, size))  # an island's balance is a flow that must be zero
    limits[2] = np.inf
    limits[:, screen.position[:-1]] = network.flow_min, network.flow_max, network.emergency
    own = np.abs(np.diag(grid.response))
    return flips.Topology(
        np.ones(size, dtype=bool),
        grid.response.copy(),
        grid.flows[0].copy(),
        np.where(grid.cycles == 0, np.inf, SMALLEST_SHARE * own),
        limits[0],
        limits[1],
        limits[2],
        screen.position[instance.outages],
        np.zeros((3, max(size, width))),
    )
