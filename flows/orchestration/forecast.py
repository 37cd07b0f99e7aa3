"""How long a study will take, said before its first solve."""

from collections.abc import Sequence
from math import ceil

from flows.orchestration.plan import Plan
from flows.orchestration.summary import planned_results
from pipeline.store.reading import revisions
from pipeline.store.resume import changed_option


class Forecast:
    """The solves that each part still lacks. That is certain only once the part is opened."""

    def __init__(self, plans: Sequence[Plan]) -> None:
        self._ahead = {plan.name: (plan, plan.size - _reusable(plan)) for plan in plans}
        self._said = False

    def begin(self, plan: Plan, left: int) -> str:
        """What to say as a part begins with `left` solves: nothing, if it has been said."""
        foreseen = self._ahead.pop(plan.name)[1] == left
        if self._said and foreseen:
            return ""
        self._said = True
        return duration([(plan, left), *self._ahead.values()])


def duration(parts: Sequence[tuple[Plan, int]]) -> str:
    """A sentence on these numbers of solves. The parts run one after another."""
    if not (parts := [(plan, left) for plan, left in parts if left]):
        return ""
    most = expected = 0.0
    for plan, left in parts:
        limit = ceil(left / _workers(plan)) * plan.study.time_limit
        turns = ceil(left / min(_workers(plan), plan.cores))
        most += limit
        expected += min(turns * (plan.study.expected_seconds or 0), limit)
    count = sum(left for _, left in parts)
    at_once = max(min(_workers(plan), left) for plan, left in parts)
    solves = f"{count} solves, {at_once} at a time," if count > 1 else "1 solve"
    if all(plan.study.expected_seconds for plan, _ in parts):
        return f"{solves} should take about {_span(expected)}; the time limits allow {_span(most)}."
    return f"{solves} can take up to {_span(most)} within the time limits."


def _workers(plan: Plan) -> int:
    return plan.study.workers or plan.cores


def _reusable(plan: Plan) -> int:
    """The results that are stored under the same options."""
    stored = [row for row in revisions(plan.store, plan.name) if row["sweep"] == plan.name]
    if not stored or changed_option(stored[-1], plan.options):
        return 0
    return int((planned_results(plan).status != "error").sum())


def _span(seconds: float) -> str:
    if seconds < 90:
        return f"{ceil(seconds)} s"
    if seconds < 90 * 60:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 48 * 3600 else f"{seconds / 86400:.1f} days"
