"""The default method."""

from ots.methods.published import solve_published
from ots.methods.run import Run
from ots.settings import Method


def solve_auto(run: Run) -> None:
    solve_published(run, Method("TR", "H", 4))


def warm_up() -> None:
    pass
