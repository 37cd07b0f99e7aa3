"""The report: one HTML file with no script, which fetches nothing."""

import io
import os
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from math import inf
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from matplotlib import style
from matplotlib.figure import Figure

from ots.errors import InputError
from pipeline.records.case import Case
from pipeline.records.result import Result
from pipeline.report import drawing, layout, plots, result_plots, tables, time_plots
from pipeline.report.paper_table import paper_table
from pipeline.solving import remarks
from pipeline.store import Store, files, sweep_names, titles
from pipeline.store.tables import OPTION_COLUMNS

MOST_ROWS = 60
MOST_NIGHTS = 366
_ROUND_COLUMNS = [*tables.INSTANCE, "method", "round", "big_m_pct", "capacity_pct"]
_TREND_COLUMNS = ["sweep", "case", "method", "status", "saving_pct", "seconds"]
_PLOT_SIZE = (5.6, 3.3)
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "ots", "font.size": 10}


@dataclass(frozen=True)
class Plot:
    title: str
    svg: Markup


@dataclass(frozen=True)
class Example:
    """The result that is drawn."""

    instance: int
    result: Result
    svg: Markup
    plots: list[Plot]
    is_map: bool
    branches: list[dict[str, Any]]


@dataclass(frozen=True)
class Section:
    """One case of one sweep."""

    sweep: dict[str, Any]
    case: Case
    results: pd.DataFrame
    best: pd.DataFrame
    methods: pd.DataFrame
    plots: list[Plot]
    example: Example | None
    hours: pd.DataFrame


def write_report(
    sweep: str | None = None,
    output: str | os.PathLike[str] | None = None,
    store: Store | str | os.PathLike[str] | None = None,
) -> Path:
    """Write the report of a sweep, or of all parts of a study, and return its path.

    Without `sweep` it is that of the latest. Without `output` it goes into the store.
    """
    store = store if isinstance(store, Store) else Store(store)
    title = titles.latest_title(store) if sweep is None else sweep
    sweeps = titles.sweeps_named(store, title)
    path = (
        titles.report_path(store, title) if output is None else _checked(Path(output).expanduser())
    )
    sections = [section for name in sweeps for section in _sections(store, name)]
    paper = next((s.sweep["paper"] for s in sections if s.sweep["paper"]), None)
    solved = [section.results for section in sections if len(section.results)]
    pages = Environment(
        loader=PackageLoader("pipeline.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters |= {"figure": _figure, "changed_options": _changed_options}
    page = pages.get_template("page.html").render(
        paper=paper_table(paper, pd.concat(solved)) if paper and solved else None,
        title=title,
        sections=sections,
        most=MOST_ROWS,
        proved=tables.PROVED,
        remarks=remarks,
    )
    _write(path, page, make_folder=output is None)
    return path


def _checked(path: Path) -> Path:
    """The ending guards the user's cases and tables against a slip of the hand."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--output {path}: the name must end in .html")
    if not path.parent.is_dir():
        raise InputError(f"--output {path}: there is no folder {path.parent}")
    return path


def _write(path: Path, page: str, make_folder: bool) -> None:
    try:
        if make_folder:
            path.parent.mkdir(exist_ok=True)
        files.replace(path, page.encode(errors="replace"))
    except OSError as error:
        raise InputError(f"{path}: cannot write the report: {error.strerror}") from None


def _sections(store: Store, sweep: str) -> Iterator[Section]:
    record, stored = store.sweep(sweep), store.table("results", sweep)
    rounds, nights = _rounds(store, record), _nights(store, sweep)
    for name, case_id in zip(record["cases"], record["case_ids"], strict=True):
        case, results = store.case(case_id), stored[stored.case == name]
        best = tables.best_results(results)
        hours = time_plots.hourly(store, sweep, name) if best.time.notna().any() else best.iloc[:0]
        own_rounds, own_nights = rounds[rounds.case == name], nights[nights.case == name]
        drawn = *_time_plots(case, hours), *_plots(case, results, own_rounds, own_nights)
        yield Section(
            record,
            case,
            results,
            best,
            tables.method_table(results),
            [Plot(title, _svg(draw, _PLOT_SIZE)) for title, draw in drawn],
            _example(store, case, best) if len(best) else None,
            hours,
        )


def _plots(
    case: Case, results: pd.DataFrame, rounds: pd.DataFrame, nights: pd.DataFrame
) -> Iterator[tuple[str, Callable[..., Any]]]:
    """A line here puts a plot on the page."""
    if len(results):
        yield "Savings", partial(plots.plot_savings, results)
        yield "Branches most often opened", partial(plots.plot_most_opened, results, case)
    if (results.model != "ac").any():  # the AC search proves little, and tightens nothing
        yield "Instances solved against time", partial(plots.plot_solved, results)
        yield "Performance profile", partial(plots.plot_performance_profile, results)
        yield "Bounds by round", partial(plots.plot_bounds, rounds)
    if results.budget_curve.any():
        yield "Budget curve", partial(plots.plot_budget_curve, results)
    if len(nights):
        yield "Trend of the saving across nights", partial(plots.plot_trend, nights, "saving_pct")
        yield "Trend of the time across nights", partial(plots.plot_trend, nights, "seconds")


def _time_plots(case: Case, hours: pd.DataFrame) -> Iterator[tuple[str, Callable[..., Any]]]:
    if len(hours):
        yield "Saving over time", partial(time_plots.plot_saving_over_time, hours)
        yield "Duration curve of the saving", partial(time_plots.plot_duration_curve, hours)
        yield "When each branch is open", partial(time_plots.plot_open_times, hours, case)


def _result_plots(result: Result) -> Iterator[tuple[str, Callable[..., Any]]]:
    yield "Loadings before and after", partial(result_plots.plot_loadings, result)
    if len(result.voltages):
        yield "Voltages before and after", partial(result_plots.plot_voltages, result)


def _rounds(store: Store, record: dict[str, Any]) -> pd.DataFrame:
    """One row for each round. The whole table has one for each branch too, and can be huge."""
    paths = files.listing(store.root / "bounds", files.sweep_stem(record))
    found = (files.read(path).select(_ROUND_COLUMNS) for path in paths)
    frames = [rows.group_by(_ROUND_COLUMNS).aggregate([]).to_pandas() for rows in found]
    return pd.concat(frames) if frames else pd.DataFrame(columns=_ROUND_COLUMNS)


def _nights(store: Store, sweep: str) -> pd.DataFrame:
    """The results of the study's nights up to this one."""
    stored = store.sweep_names() if sweep_names.night_of(sweep) else []
    nights = sorted(
        name for name in stored if sweep_names.same_series(sweep, name) and name <= sweep
    )
    frames = [store.table("results", name)[_TREND_COLUMNS] for name in nights[-MOST_NIGHTS:]]
    return pd.concat(frames) if frames else pd.DataFrame(columns=_TREND_COLUMNS)


def _example(store: Store, case: Case, best: pd.DataFrame) -> Example:
    row = best.sort_values("saving_pct", ascending=False, kind="stable").iloc[0]
    result = store.result(row.sweep, row.case, int(row.instance), row.method)
    if len(result.hours):  # a plan is drawn in the hour in which it saves the most
        hour = (result.hours.closed_cost.fillna(0) - result.hours.cost).idxmax()
        result = replace(result, flows=result.flows[result.flows.hour == result.hours.hour[hour]])
    flows, name = result.flows, case.buses.set_index("bus")["name"]
    switched = flows.branch.isin([*(result.open_branches or []), *(result.built_branches or [])])
    marked = flows.assign(
        switched=switched, from_name=flows.from_bus.map(name), to_name=flows.to_bus.map(name)
    )[switched | flows.binding]
    return Example(
        int(row.instance),
        result,
        _svg(partial(drawing.plot_network, case, result), (11.5, 4 if len(name) < 30 else 7.5)),
        [Plot(title, _svg(draw, _PLOT_SIZE)) for title, draw in _result_plots(result)],
        layout.is_map(drawing.coordinates(case)),
        marked.sort_values("closed", kind="stable").to_dict("records"),
    )


def _svg(draw: Callable[..., Any], size: tuple[float, float]) -> Markup:
    """Matplotlib escapes the text that it writes."""
    with style.context(_STYLE, after_reset=True), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has its own fonts
        figure, text = Figure(size, layout="constrained"), io.StringIO()
        draw(ax=figure.add_subplot())
        unsigned = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(text, format="svg", metadata=unsigned)
    return Markup("<svg" + text.getvalue().partition("<svg")[2])


def _figure(value: Any, form: str, unit: str = "") -> str:
    return "–" if pd.isna(value) else "∞" if value == inf else f"{value:{form}}{unit}"


def _changed_options(record: dict[str, Any]) -> dict[str, Any]:
    always = ("switchable", "gap_limit", "time_limit")
    return {
        column.name: ", ".join(value) if isinstance(value, list) else value
        for column in OPTION_COLUMNS
        if (value := record[column.name]) not in (None, column.default) or column.name in always
    }
