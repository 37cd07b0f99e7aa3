"""The constants of the big-M model."""

from dataclasses import dataclass

import numpy as np

from ots.problem.instance import Floats, Mask


@dataclass(frozen=True, eq=False)
class Bounds:
    """For each line: its flow while closed, and its slack b·(Δθ − shift) while open.

    In Pineda's terms these are [−F_mn, F_nm] and [−M_mn, M_nm]. Either range may lie wholly on one
    side of zero. Tightened bounds hold for every topology at least as cheap as their cost bound.
    """

    flow_min: Floats
    flow_max: Floats
    slack_min: Floats
    slack_max: Floats
    can_open: Mask
    can_close: Mask

    def copy(self) -> "Bounds":
        return Bounds(**{name: values.copy() for name, values in vars(self).items()})

    def big_m_pct(self, start: "Bounds") -> float | None:
        """Δ^M, Pineda et al. (10) and (11)."""
        now = self.slack_max - self.slack_min
        return _mean_pct(now[start.can_open], (start.slack_max - start.slack_min)[start.can_open])

    def capacity_pct(self, start: "Bounds") -> float | None:
        """Δ^L, Pineda et al. (12) and (13)."""
        now = self.flow_max - self.flow_min
        return _mean_pct(now, start.flow_max - start.flow_min)


def _mean_pct(width: Floats, start: Floats) -> float | None:
    counted = np.isfinite(start) & (start > 0)
    return float(100 * np.mean(width[counted] / start[counted])) if counted.any() else None
