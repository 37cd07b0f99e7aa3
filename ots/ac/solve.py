"""One AC instance, from start to checked solution."""

from collections.abc import Callable
from contextlib import suppress
from threading import Event

import numpy as np

from ots.ac.bound import lower_bound
from ots.ac.opf import AcOpf
from ots.ac.verification import faults
from ots.errors import OutOfTimeError
from ots.problem.instance import Instance
from ots.run import Run
from ots.settings import Settings
from ots.solution import Progress, Solution, Status


def solve_ac(
    instance: Instance,
    settings: Settings,
    on_progress: Callable[[Progress], None] | None = None,
    stop: Event | None = None,
) -> Solution:
    run, as_built = Run(instance, settings, on_progress, stop), None
    run.raise_bound(lower_bound(instance))
    opf = AcOpf(instance, run.seconds_left)
    with suppress(OutOfTimeError):
        if as_built := opf.solve(instance.as_built):
            run.accept(as_built)
        improved = True
        while improved:
            base, improved = run.best.closed if run.best else instance.as_built, False
            for line in np.flatnonzero(instance.switchable):
                closed = base ^ (np.arange(len(base)) == line)
                if run.admissible(closed) and (point := opf.solve(closed, run.cost * (1 - 1e-5))):
                    run.accept(point)
                    improved = True
    wrong = faults(instance, run.best) if run.best else []
    status: Status = "error" if wrong else "feasible" if run.best else "no_solution"
    return Solution(
        status=status,
        message="; ".join(wrong),
        best=run.best,
        as_built=as_built,
        lower_bound=run.lower_bound,
        verified=status == "feasible",
        seconds=run.seconds,
        heuristic_seconds=run.seconds,
        tightening_seconds=0.0,
        milp_seconds=0.0,
        formulation="ac",
        rounds=(),
        trace=tuple(run.trace),
        cuts=None,
        n1_loading_before=None,
        n1_loading_after=None,
    )
