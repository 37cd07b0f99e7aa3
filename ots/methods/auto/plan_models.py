"""A plan as one MILP: the angle formulation of each hour, with the same statuses in all."""

import numpy as np
import pyomo.core as pyo

from ots.bounds.bounds import Bounds
from ots.bounds.paths import require_finite, starting_bounds
from ots.formulations.common import Model, Rows
from ots.methods.published.models import Models
from ots.problem.instance import Floats, Mask
from ots.run import Run


class PlanModels:
    def __init__(self, run: Run) -> None:
        self._instances = run.instance.hours
        self._hours = [Models(Run(hour, run.settings, None, run.stop)) for hour in self._instances]
        self.bounds = [require_finite(starting_bounds(hour)) for hour in self._instances]
        self.rows = Rows()
        """Further rules on the statuses."""

    def build(self, bounds: Bounds) -> Model:
        """`bounds` are the first hour's."""
        self._hours[0].rows |= self.rows
        limits = bounds, *self.bounds[1:]
        hours = [hour.build(own) for hour, own in zip(self._hours, limits, strict=True)]
        model = Model()
        model.cost = pyo.Objective(expr=sum(hour.cost.expr for hour in hours) / len(hours))
        model.same = pyo.ConstraintList()
        for number, hour in enumerate(hours):
            hour.del_component(hour.cost)
            model.add_component(f"hour_{number}", hour)
            for line in hour.z if number else ():
                model.same.add(hour.z[line] == hours[0].z[line])
        model.z, model.f = dict(hours[0].z.items()), {}
        for name in ("p", "y"):
            variables = (one for hour in hours for one in getattr(hour, name).values())
            setattr(model, name, dict(enumerate(variables)))
        return model

    def add_violated(self, closed: Mask, output: Floats, flow: Floats) -> bool:
        ends = np.cumsum([len(hour.generators) for hour in self._instances])
        outputs = zip(self._hours, np.split(output, ends[:-1]), strict=True)
        return sum(hour.add_violated(closed, own, flow) for hour, own in outputs) > 0
