"""The branches most often opened in stored results."""

from collections.abc import Sequence

import pandas as pd

from ots.errors import InputError
from ots.solution import ANSWERED
from pipeline.records.case import Case
from pipeline.store.reading import Store
from pipeline.store.rows import case_id
from pipeline.store.titles import sweeps_named


def most_opened(results: pd.DataFrame, case: Case) -> pd.DataFrame:
    """For results of one case: each opened branch, its `count`, and its `share_pct` of solutions.

    Lines that a scenario added are left out, since their numbers mean nothing in another.
    """
    solved = results[results.status.isin(ANSWERED)]
    counts = solved.open_branches.explode().dropna().astype("int64").value_counts()
    opened = case.branches[["branch", "from_bus", "to_bus", "element", "name"]]
    opened = opened.assign(count=opened.branch.map(counts)).dropna(subset="count")
    opened = opened.astype({"count": "int64"}).assign(share_pct=100 * opened["count"] / len(solved))
    return opened.sort_values(["count", "branch"], ascending=[False, True], ignore_index=True)


def priority_list(store: Store, sweeps: Sequence[str], case: str | None, top: int | None) -> str:
    """A file for --switchable, learned from these sweeps, or from all that are not set aside."""
    store.latest_sweep()  # says so if there is none
    named = dict.fromkeys(sweep for name in sweeps for sweep in sweeps_named(store, name))
    names = named or store.table("sweeps").query("sweep == given_name").sweep
    wanted = ["case", "case_id", "status", "open_branches"]
    results = pd.concat([store.table("results", name)[wanted] for name in names] or [_no(wanted)])
    known = results[["case", "case_id"]].drop_duplicates()
    chosen = known if case is None else known[(known.case == case) | (known.case_id == case)]
    # A case stored with and without its AC columns is one network.
    if len({case_id(store.case(stored).as_first_stored()) for stored in chosen.case_id}) != 1:
        listed = ", ".join(f"{row.case} ({row.case_id})" for row in known.itertuples())
        raise InputError(
            f"--case: choose one case by its name or fingerprint: {listed}"
            if listed
            else f"{store.root}: these sweeps have no results yet"
        )
    network = store.case(chosen.case_id.iloc[0])
    opened = most_opened(results[results.case_id.isin(chosen.case_id)], network).head(top)
    if opened.empty:
        raise InputError(f"no stored result opens a branch of {network.name}")
    lines = [f"# The branches of {network.name} most often opened"] + [
        f"{row['branch']}  # bus {row['from_bus']} to {row['to_bus']}: opened {row['count']} "
        f"times, in {row['share_pct']:.0f}% of solutions"
        for row in opened.to_dict("records")
    ]
    return "".join(" ".join(line.splitlines()) + "\n" for line in lines)


def _no(columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame(columns=columns)
