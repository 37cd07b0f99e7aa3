"""Which branches may open, and which outages count."""

import re
from pathlib import Path

import numpy as np

from ots.errors import InputError
from ots.problem import graph
from pipeline.formats.tables.branch_lists import read_branches, read_inline
from pipeline.options import Options
from pipeline.per_unit.to_instance import case_network
from pipeline.records.case import Case


class BranchChoices:
    def __init__(self, case: Case, options: Options) -> None:
        self.case = case
        self.network, self.lines = case_network(case, options.dc_model)
        self.built = self.lines.build_cost.isna().to_numpy()
        self._may_open = self.built & self.lines.can_switch.to_numpy()
        self._choice, self._listed = options.switchable.strip().lower(), None
        if self._choice not in ("all", "none", "tree") and not self._choice.isdecimal():
            self._listed = self._list(
                "--switchable", options.switchable, "all, none, tree, a number"
            )
            if fixed := set(case.branches.branch[~case.branches.can_switch]) & set(self._listed):
                raise InputError(
                    f"{options.switchable}: branch {min(fixed)} cannot be opened by itself"
                )
        self._added = tuple(len(case.branches) + 1 + k for k in range(options.added_lines))
        self.outages = self._outages(options.contingencies)

    def switchable(self, rng: np.random.Generator) -> tuple[int, ...]:
        if self._listed is not None or self._choice == "none":
            return self._listed or ()
        if self._choice == "all":
            return self._numbers(self._may_open) + self._added
        fixed = np.flatnonzero(self.built & ~self._may_open)
        order = np.append(fixed, rng.permutation(np.flatnonzero(self._may_open)))
        tree = graph.spanning_forest(self.network, order.tolist())
        off_tree = np.flatnonzero(self._may_open & ~tree)
        if self._choice == "tree":
            return self._numbers(off_tree) + self._added
        if int(self._choice) > len(off_tree):
            raise InputError(
                f"--switchable {self._choice}: {self.case.name} has only {len(off_tree)} "
                "branches off a spanning tree"
            )
        return self._numbers(np.sort(rng.permutation(off_tree)[: int(self._choice)]))

    def _outages(self, choice: str) -> tuple[int, ...]:
        if choice.lower() == "none":
            return ()
        if choice.lower() == "n-1":
            return self._numbers(~graph.bridges(self.network, self.built)) + self._added
        return self._list("--contingencies", choice, "none, n-1")

    def _list(self, flag: str, value: str, keywords: str) -> tuple[int, ...]:
        if re.fullmatch(r"\s*\[.*\]\s*", value) and not Path(value).is_file():
            return read_inline(value.strip()[1:-1], self.case, flag)
        if not Path(value).exists():
            raise InputError(f"{flag}: {value!r} is not {keywords} or an existing file")
        return read_branches(Path(value), self.case)

    def _numbers(self, lines: np.ndarray) -> tuple[int, ...]:
        return tuple(self.lines.branch.to_numpy()[lines].tolist())
