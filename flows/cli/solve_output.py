"""What `ots solve` prints for a person: the saving, the lines to open, the limits that bind."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
from rich.console import Console
from rich.table import Table

from pipeline.records.case import Case
from pipeline.records.result import Result
from pipeline.solving import remarks

MOST_BINDING = 15
_BRIEF_MESSAGE = 40  # characters that fit in the first line


def show(
    case: Case,
    result: Result,
    curve: Sequence[dict[str, Any]] = (),
    order: Sequence[dict[str, Any]] = (),
) -> None:
    # Names come from the user's file, so nothing in them may count as markup.
    console = Console(markup=False, highlight=False, emoji=False)
    for line in _summary(result):
        console.print(line, soft_wrap=True)
    if result.cost is not None:
        flows = result.flows.sort_values("binding", ascending=False, kind="stable")
        flows = flows.drop_duplicates("branch").set_index("branch", drop=False).sort_index()
        binding = flows[flows.binding]
        _branches(console, case, "Open", flows.loc[result.open_branches or []])
        _branches(console, case, "Build", flows.loc[result.built_branches or []])
        more = f" (first {MOST_BINDING} of {len(binding)})" if len(binding) > MOST_BINDING else ""
        _branches(console, case, f"Limits that still bind{more}", binding.head(MOST_BINDING))
    _alternatives(console, result)
    steps = [
        (k, step["branch"], _money(step["cost"], _no_cost(result)))
        for k, step in enumerate(order, 1)
    ]
    _table(console, "Order of switching", ("step", "branch", "cost after"), steps)
    if not order and len(result.open_branches or []) > 1:
        console.print("\nFor an order of opening with the cost after each step, add --order.")
    budgets = [
        (
            p["max_open"],
            p["status"],
            _money(p["cost"]),
            " ".join(map(str, p["open_branches"] or [])),
        )
        for p in curve
    ]
    _table(console, "Cost against lines opened", ("at most", "status", "cost", "open"), budgets)


def _alternatives(console: Console, result: Result) -> None:
    rows = [
        (
            row.rank,
            _money(row.cost),
            "" if pd.isna(row.saving_pct) else f"{row.saving_pct:.2f}%",
            ", ".join(name.removeprefix("branch ") for name in row.open_elements) or "nothing",
            "" if result.ac_verdict in (None, "not_checked") else _money(row.ac_cost, "no point"),
        )
        for row in result.alternatives.itertuples()
    ]
    _table(console, "Alternatives", ("rank", "cost", "saving", "open", "in AC"), rows)


def _summary(result: Result) -> Iterable[str]:
    brief = len(result.message) <= _BRIEF_MESSAGE
    why = f" ({result.message})" if result.message and brief else ""
    yield f"{result.case}: {result.status}{why}, by {result.method} in {result.seconds:.1f} s"
    if not brief:
        yield f"{result.message[0].upper()}{result.message[1:]}."
    hours = f"a plan for {len(result.hours)} hours, with mean costs" if len(result.hours) else ""
    start = f"{result.time:%Y-%m-%d %H:%M}" if result.time else ""
    if when := ", ".join(filter(None, [start, hours])):
        yield f"Time     {when}"
    if result.cost is None:
        return
    before = _money(result.closed_cost, _no_cost(result))
    yield f"Cost     {_money(result.cost)} per hour; {before} with nothing switched"
    if result.closed_cost is not None and result.saving_pct is not None:
        saved = max(result.closed_cost - result.cost, 0)
        count = len(result.open_branches or [])
        yield f"Saving   {_money(saved)} per hour ({result.saving_pct:.2f}%), with {count} open"
    yield from (f"Relief   {sentence}" for sentence in remarks.shedding(result))
    if result.losses_mw is not None:
        closed = result.closed_losses_mw
        was = "" if closed is None else f"; {closed:,.2f} MW with nothing switched"
        yield f"Losses   {result.losses_mw:,.2f} MW{was}"
    if result.lower_bound is not None and result.gap is not None:
        yield f"Bound    {_money(result.lower_bound)} (gap {result.gap:.4%})"
    if result.n1_loading_after_pct is not None:
        was = (
            ""
            if result.n1_loading_before_pct is None
            else f" ({result.n1_loading_before_pct:.0f}% before switching)"
        )
        yield f"N-1      worst loading {result.n1_loading_after_pct:.0f}%{was}"
    yield from _ac_figures(result)
    if verdict := remarks.ac_verdict(result):
        yield f"\n{verdict}"


def _ac_figures(result: Result) -> Iterable[str]:
    fields = result.to_dict()
    for when in ("before", "after"):
        if fields[f"ac_converged_{when}"]:
            loading = fields[f"ac_loading_{when}_pct"]
            worst = "" if loading is None else f"worst loading {loading:.0f}%, "
            low, high = fields[f"ac_vm_min_{when}"], fields[f"ac_vm_max_{when}"]
            yield f"AC       {when} switching: {worst}voltages {low:.3f} to {high:.3f} p.u."
        elif fields[f"ac_converged_{when}"] is not None:
            yield f"AC       {when} switching: the power flow does not converge"


def _branches(console: Console, case: Case, title: str, flows: pd.DataFrame) -> None:
    names = dict(zip(case.buses.bus, case.buses["name"], strict=True))
    rows = [
        (
            f"{row.branch} ({row.element})" if row.element else row.branch,
            *(
                bus if names[bus] in ("", str(bus)) else f"{bus} ({names[bus]})"
                for bus in (row.from_bus, row.to_bus)
            ),
            row.name,
            f"{row.flow_mw:.1f}" if row.closed else "",
            ("rating" if row.loading_pct > 99.99 else "angle") if row.binding else "",
        )
        for row in flows.itertuples()
    ]
    # Only a cell with a second name in brackets is text.
    bracketed = [any(isinstance(row[k], str) for row in rows) for k in range(3)]
    plain, seconds = ("branch", "from bus", "to bus"), ("element", "name", "name")
    heads = [f"{a} ({b})" if on else a for a, b, on in zip(plain, seconds, bracketed, strict=True)]
    _table(console, title, (*heads, "name", "MW", "limit"), rows)


def _table(
    console: Console, title: str, heads: Sequence[str], rows: Sequence[Sequence[Any]]
) -> None:
    """Print the columns that hold something, if any do."""
    used = [k for k in range(len(heads)) if any(row[k] != "" for row in rows)]
    if used:
        table = Table(*(heads[k] for k in used), box=None, padding=(0, 0, 0, 2))
        for row in rows:
            table.add_row(*("".join(filter(str.isprintable, str(row[k]))) for k in used))
        console.print(f"\n{title}", table, sep="\n")


def _no_cost(result: Result) -> str:
    """IPOPT's failure proves nothing."""
    return "no AC point found" if len(result.voltages) else "infeasible"


def _money(value: float | None, otherwise: str = "") -> str:
    return otherwise if pd.isna(value) else f"{value:,.2f}"
