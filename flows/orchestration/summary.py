"""What a sweep says of its results: in the terminal, in the logs and in its artifact."""

import re

import pandas as pd

from flows.orchestration.plan import Plan
from ots.solution import ANSWERED
from pipeline.records.result import Result
from pipeline.store.openings import most_opened

_SHOWN_BRANCHES = 10


def planned_results(plan: Plan) -> pd.DataFrame:
    """The sweep's results, less any that an earlier run had and this one did not ask for."""
    results = plan.store.table("results", plan.name)
    counts = results.case.map({name: case.instances for name, case in plan.cases.items()})
    wanted = (results.instance < counts) & results.method.isin(plan.study.method)
    return results[wanted].reset_index(drop=True)


def overview(results: pd.DataFrame) -> pd.DataFrame:
    """A row of text for each case and method."""
    shed = [name for name in ("shed_mw", "curtailed_mw") if (results[name] > 0).any()]
    table = []
    for (case, method), rows in results.groupby(["case", "method"]):
        answered = rows[rows.status.isin(ANSWERED)]
        counts = rows.status.value_counts().items()
        table.append(
            {
                "case": case,
                "method": method,
                "status": ", ".join(f"{n} {status}" for status, n in counts),
                "mean saving": _shown(rows.saving_pct.mean(), "{:.2f}%"),
                "mean open": _shown(answered.open_branches.map(len).mean(), "{:.1f}"),
                "worst gap": _shown(100 * rows.gap.max(), "{:.2f}%"),
                "mean time": _shown(rows.seconds.mean(), "{:.2f} s"),
            }
            | {f"mean {n[:-3]}": _shown(answered[n].mean(), "{:.1f} MW") for n in shed}
        )
    return pd.DataFrame(table)


def unanswered(results: pd.DataFrame) -> list[str]:
    """For each status without an answer: how many have it, and why the first does."""
    groups = results[~results.status.isin([*ANSWERED, "error"])].groupby("status")
    return [
        f"{len(rows)} of {len(results)} results are {status}. The first: {_first(rows)}"
        for status, rows in groups
        if rows.message.iloc[0]
    ]


def failure(results: pd.DataFrame) -> str:
    failed = results[results.status == "error"]
    if failed.empty:
        return ""
    count = f"{len(failed)} of {len(results)} solves failed"
    return f"{count}; run it again to retry. The first: {_first(failed)}"


def _first(rows: pd.DataFrame) -> str:
    return "{sweep}: {case}, instance {instance}, {method}: {message}".format_map(rows.iloc[0])


def pandas_line(*plans: Plan) -> str:
    folder, names = (plans[0].store.root / "results").as_posix(), [plan.name for plan in plans]
    wanted = ("sweep", "in", names) if len(names) > 1 else ("sweep", "==", names[0])
    return f"pd.read_parquet({folder!r}, filters=[{wanted!r}])"


def markdown(plan: Plan, results: pd.DataFrame) -> str:
    parts = [f"## {_plain(plan.name)}", _table(overview(results))]
    for name, rows in results.groupby("case"):
        opened = most_opened(rows, plan.cases[name].source.case).head(_SHOWN_BRANCHES)
        if not opened.empty:
            shown = opened.assign(share=opened.share_pct.map("{:.0f}%".format))
            shown = shown.drop(columns=["share_pct", *(c for c in shown if not shown[c].any())])
            shown.columns = shown.columns.str.replace("_", " ")
            parts += [f"### Most often opened in {_plain(name)}", _table(shown)]
    parts += map(_plain, filter(None, [*unanswered(results), failure(results)]))
    return "\n\n".join([*parts, f"    {pandas_line(plan)}"])


def account(result: Result) -> str:
    """One solve, phase by phase."""
    tightened = ""
    if result.big_m_pct is not None and result.capacity_pct is not None:
        tightened = f" (Δ^M {result.big_m_pct:.0f}%, Δ^L {result.capacity_pct:.0f}%)"
    found = ""
    if result.cost is not None:
        saving = _shown(result.saving_pct, "{:.2f}%")
        found = f" Cost {result.cost:.2f}, saving {saving}, open {result.open_branches}."
    return (
        f"Heuristics {result.heuristic_seconds:.2f} s, tightening {result.tightening_seconds:.2f} s"
        f"{tightened}, MILP {result.milp_seconds:.2f} s: {result.status}.{found} {result.message}"
    ).strip()


def _shown(value: float | None, form: str) -> str:
    return "-" if pd.isna(value) else form.format(value)


def _table(frame: pd.DataFrame) -> str:
    lines = [list(frame.columns), ["---"] * frame.shape[1], *frame.map(_plain).to_numpy()]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def _plain(value: object) -> str:
    """Names come from users' files, and must stay text."""
    return re.sub(r"[\\`*_\[\]<>|&~]", r"\\\g<0>", " ".join(str(value).split()))
