"""What every case must satisfy, whichever format it came from."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from math import inf, isfinite, nan
from typing import Any

import numpy as np
import pandas as pd

from ots.errors import InputError
from pipeline.formats.common.wording import listed
from pipeline.records.case import ACTIVE_COST, Case

# Breakpoints printed to a few digits make a straight cost curve bend either way by about this
# share of its slope.
_SLOPE_NOISE = 1e-4

TOO_LARGE = 1e15
"""HiGHS takes no coefficient of this size."""
# The solver sees these multiplied: a quadratic cost by the base power squared, a shift by 1/x.
_TOO_LARGE_FACTOR = 1e10
_SCALED = ("cost_quadratic", "q_cost_quadratic", "shift_deg")
# The tangents of a quadratic cost at such a limit are too large.
_UNLIMITED_IF_QUADRATIC = 1e9

RATING_ADVICE = "--rating MW sets one."

Fault = tuple[pd.Series, str]
"""The rows at fault, and the cause as a template over their columns."""


def checked(case: Case, source: str, lines: Mapping[str, Sequence[int]] | None = None) -> Case:
    """The case with its warnings added, or an InputError for the first row at fault.

    `lines` may give, for "buses", "branches" and "generators", each row's line in the file.
    """
    if not (isfinite(case.base_mva) and case.base_mva > 0):
        raise InputError(f"{source}: the base power must be above 0 MVA, not {case.base_mva:g}")
    if not case.buses.in_service.any():
        raise InputError(f"{source}: the case has no bus in service")
    case = _with_infinite_limits(case)
    for name, noun, faults in (
        ("buses", "bus", _bus_faults),
        ("branches", "branch", _branch_faults),
        ("generators", "generator", _generator_faults),
    ):
        frame = getattr(case, name)
        refuse_faults(frame, noun, faults(frame, case.buses), source, (lines or {}).get(name, ()))
    warnings = dict.fromkeys((*case.warnings, *_warnings(case)))
    left_out = dict.fromkeys((*case.left_out, *_left_out(case.buses)))
    return replace(case, warnings=tuple(warnings), left_out=tuple(left_out))


def without_costs(case: Case) -> Case:
    """A checked case whose file gives no costs. What the warnings say of them does not apply."""
    return replace(case.with_prices(nan), warnings=apart_from_costs(case.warnings))


def apart_from_costs(warnings: Iterable[str]) -> tuple[str, ...]:
    starts = (
        "All generators have one price",
        "No cost is given",
        "The cost of",
        "As in rundcopp, the cost",
    )
    return tuple(text for text in warnings if not text.startswith(starts))


def _with_infinite_limits(case: Case) -> Case:
    """A limit that is too large to solve with is one that was meant not to bind."""

    def opened(frame: pd.DataFrame, size: Any, **signs: int) -> pd.DataFrame:
        limits = {
            name: frame[name].mask(frame.in_service & (sign * frame[name] >= size), sign * inf)
            for name, sign in signs.items()
        }
        return frame.assign(**limits)

    size = np.where(case.generators.cost_quadratic > 0, _UNLIMITED_IF_QUADRATIC, TOO_LARGE)
    limits = {"rating_mw": 1, "emergency_mw": 1, "angle_min_deg": -1, "angle_max_deg": 1}
    return replace(
        case,
        branches=opened(case.branches, TOO_LARGE, **limits),
        generators=opened(case.generators, size, p_min_mw=-1, p_max_mw=1),
    )


def _left_out(buses: pd.DataFrame) -> Iterator[str]:
    if len(unserved := buses.bus[~buses.in_service & (buses.load_mw.abs() > 0)]):
        yield f"the load at bus {listed(unserved)}, which is out of service"


def refuse_faults(
    frame: pd.DataFrame, noun: str, faults: Iterable[Fault], source: str, lines: Sequence[int] = ()
) -> None:
    for at_fault, cause in faults:
        if at_fault.any():
            position = int(np.argmax(at_fault.to_numpy(bool)))
            row, line = frame.iloc[position].to_dict(), lines[position : position + 1]
            place = f"{source}, line {line[0]}" if any(line) else source
            label = row.get("element") or f"{noun} {row[noun]}"
            raise InputError(f"{place}: {label} {cause.format(**row)}")


def bad_numbers(frame: pd.DataFrame, **meanings: str) -> Iterator[Fault]:
    for column, meaning in meanings.items():
        at_fault = frame.in_service & ~np.isfinite(frame[column])
        yield at_fault, f"has {meaning} of {{{column}}}, where a finite number is needed"
        most = _TOO_LARGE_FACTOR if column in _SCALED else TOO_LARGE
        yield (
            frame.in_service & (frame[column].abs() >= most),
            f"has {meaning} of {{{column}:g}}, too large to solve with: keep it below {most:g}",
        )


def bad_limits(frame: pd.DataFrame, low: str, high: str, what: str) -> Iterator[Fault]:
    live = frame.in_service
    yield live & ~(frame[low] < TOO_LARGE), f"has a least {what} of {{{low}:g}}"
    yield live & ~(frame[high] > -TOO_LARGE), f"has a greatest {what} of {{{high}:g}}"
    yield (
        live & (frame[low] > frame[high]),
        f"has a least {what} of {{{low}:.10g}}, above its greatest of {{{high}:.10g}}",
    )


def _bad_buses(frame: pd.DataFrame, buses: pd.DataFrame, *columns: str) -> Iterator[Fault]:
    for column in columns:
        given = frame[column].notna()
        yield given & ~frame[column].isin(buses.bus), f"connects to unknown bus {{{column}}}"
        yield (
            given & frame.in_service & ~frame[column].isin(buses.bus[buses.in_service]),
            f"is in service at bus {{{column}}}, which is not",
        )


def _bus_faults(frame: pd.DataFrame, buses: pd.DataFrame) -> Iterator[Fault]:
    yield frame.bus.duplicated(), "is a duplicate: an earlier row has the same number"
    yield from _bad_buses(frame, buses, "merged_into")
    yield from bad_numbers(frame, load_mw="a load", shunt_mw="a shunt")


def _branch_faults(frame: pd.DataFrame, buses: pd.DataFrame) -> Iterator[Fault]:
    live = frame.in_service
    yield from _bad_buses(frame, buses, "from_bus", "to_bus")
    yield from bad_numbers(
        frame, reactance="a reactance", resistance="a resistance", tap="a tap", shift_deg="a shift"
    )
    yield live & (frame.tap <= 0), "has a tap ratio of {tap:g}, which must be above 0"
    yield live & frame.rating_mw.isna(), "has a rating of nan, where a number is needed"
    yield live & (frame.rating_mw < 0), "has a negative rating, {rating_mw:g} MW"
    yield live & (frame.emergency_mw < 0), "has a negative emergency rating, {emergency_mw:g} MW"
    yield from bad_limits(frame, "angle_min_deg", "angle_max_deg", "angle difference")
    yield (
        live & ((frame.build_cost < 0) | (frame.build_cost >= TOO_LARGE)),
        f"has a build cost of {{build_cost:g}}, which must be from 0 to below {TOO_LARGE:g}",
    )


def _generator_faults(frame: pd.DataFrame, buses: pd.DataFrame) -> Iterator[Fault]:
    yield from _bad_buses(frame, buses, "bus", "source_bus")
    yield from bad_limits(frame, "p_min_mw", "p_max_mw", "output")
    yield from bad_numbers(frame, loss_mw="a fixed loss", loss_share="a loss share")
    yield from bad_costs(frame, ACTIVE_COST, "cost", "MW")


def bad_costs(frame: pd.DataFrame, columns: Sequence[str], what: str, unit: str) -> Iterator[Fault]:
    live, (constant, linear, quadratic, points, costs) = frame.in_service, columns
    terms = {constant: "a constant", linear: "a linear", quadratic: "a quadratic"}
    yield from bad_numbers(frame, **{name: f"{term} {what}" for name, term in terms.items()})
    yield (
        live & (frame[quadratic] < 0),
        f"has a concave {what} (quadratic term {{{quadratic}:g}}); costs must be convex",
    )
    curves = zip(frame[points], frame[costs], strict=True)
    causes = pd.Series(
        [_curve_fault(x or (), y or (), unit) for x, y in curves], frame.index, object
    )
    for cause in causes[live & (causes != "")].head(1):
        yield live & (causes == cause), f"has a piecewise-linear {what} {cause}"


def _curve_fault(mw: Sequence[float], cost: Sequence[float], unit: str) -> str:
    if len(mw) == len(cost) == 0:
        return ""
    if len(mw) != len(cost) or len(mw) < 2:
        return "without two whole points"
    with np.errstate(all="ignore"):
        widths = np.diff(mw)
        slopes = np.diff(cost) / widths
    if (widths <= 0).any():
        return f"whose {unit} values do not increase"
    if not np.isfinite([widths, slopes]).all():
        return "with a point that is not a finite number"
    if (steepest := np.abs(slopes).max()) >= TOO_LARGE:
        return f"with a slope of {steepest:g}, too large to solve with: keep it below {TOO_LARGE:g}"
    for point, before, after in zip(mw[1:], slopes, slopes[1:], strict=False):
        if after < before - _SLOPE_NOISE * abs(before) - 1e-9:
            fall = f"from {before:g} to {after:g} at {point:g} {unit}"
            return f"that is not convex: its slope falls {fall}"
    return ""


def _warnings(case: Case) -> Iterator[str]:
    branches = case.branches[case.branches.in_service]
    if len(branches) and np.isinf(branches.rating_mw).all():
        if np.isinf(branches[["angle_min_deg", "angle_max_deg"]].to_numpy()).all():
            yield f"No branch has a rating, so switching can save nothing. {RATING_ADVICE}"
        else:
            yield f"No branch has a rating, so only angle limits can bind. {RATING_ADVICE}"
    units = case.generators[case.generators.in_service]
    if not len(units):
        yield "No generator is in service."
    elif _one_price(units[units.source_bus.isna() & (units.p_min_mw < units.p_max_mw)]):
        yield "All generators have one price, so switching cannot make the dispatch cheaper."


def _one_price(units: pd.DataFrame) -> bool:
    if not len(units) or units.cost_quadratic.any():
        return False
    prices = np.concatenate(
        [
            price + np.diff(cost) / np.diff(mw) if len(mw) else [price]
            for price, mw, cost in zip(
                units.cost_linear, units.curve_mw, units.curve_cost, strict=True
            )
        ]
    )
    return bool(np.allclose(prices, prices[0], rtol=1e-9, atol=0))
