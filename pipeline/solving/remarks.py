"""What a result means for a planner, in sentences that the terminal and the report share."""

from pipeline.per_unit.shedding import by_bus
from pipeline.records.result import Result
from pipeline.solving.diagnosis import megawatts, places

_TRY_AC = "--model ac searches for switching that holds in AC."


def shedding(result: Result) -> list[str]:
    """How much load is shed and output curtailed, where, and how much without switching."""
    found = []
    for column, what in (("shed_mw", "load shed"), ("curtailed_mw", "output curtailed")):
        amounts, before = by_bus(result.shedding, column), getattr(result, f"closed_{column}")
        amounts /= max(len(result.hours), 1)
        if len(amounts) or before:
            where = f" ({places(amounts)})" if len(amounts) else ""
            was = "" if before is None else f"; {megawatts(before)} with nothing switched"
            found.append(f"{megawatts(amounts.sum())} of {what}{where}{was}")
    return found


def outage_warning(result: Result) -> str:
    """Empty unless switching makes the worst single outage an overload, or a worse one."""
    before, after = result.n1_loading_before_pct, result.n1_loading_after_pct
    if after is None or round(after) <= max(100, round(before or 0)):
        return ""
    change = "leaves" if before is None else "raises"
    span = f"at {after:.0f}%" if before is None else f"from {before:.0f}% to {after:.0f}%"
    return (
        f"This switching {change} the worst loading after one outage {span}. "
        "--contingencies n-1 allows only topologies that withstand every outage."
    )


def ac_verdict(result: Result) -> str:
    """Whether the saving of a DC result survives in AC. Empty without --ac-check."""
    after, before = result.ac_cost, result.ac_closed_cost
    if result.ac_verdict == "not_checked":
        return "Whether the saving survives in AC is not known, as the AC-OPF was not solved."
    if result.ac_verdict == "no_point" and before is None:
        return f"IPOPT finds no AC operating point, with this topology or as built. {_TRY_AC}"
    if result.ac_verdict == "no_point":
        return (
            "The saving does not survive in AC: IPOPT finds no operating point for the switched "
            f"network, while as built it costs {before:,.2f} per hour. {_TRY_AC}"
        )
    if result.ac_verdict is None or after is None:
        return ""
    if result.ac_verdict == "nothing_switched":
        return f"Nothing is switched, and in AC the network costs {after:,.2f} per hour. {_TRY_AC}"
    if before is None:
        return (
            f"The switching holds in AC, at {after:,.2f} per hour; as built, IPOPT finds no "
            f"operating point. {_TRY_AC}"
        )
    costs = f"the switched network costs {after:,.2f} per hour, against {before:,.2f} as built"
    if result.ac_verdict == "no_saving":
        return f"The saving does not survive in AC: {costs}. {_TRY_AC}"
    share = f", which is {100 * (before - after) / abs(before):.2f}% less" if before else ""
    return f"A saving survives in AC: {costs}{share}. {_TRY_AC}"
