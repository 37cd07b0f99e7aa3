"""The flows. Their parameters, and so their forms in the UI, come from the fields of `Study`."""

import inspect
from collections.abc import Callable
from contextvars import ContextVar
from datetime import date
from typing import Annotated, Any, Literal, TypeAlias
from zoneinfo import ZoneInfo

import pandas as pd
from prefect import flow, get_run_logger
from prefect.runtime import flow_run
from pydantic import Field, WithJsonSchema

from flows.orchestration.plan import Plan, make_plans, read_case
from flows.orchestration.steps import Audience, run_study, step
from pipeline.options import Study
from pipeline.store import Store
from pipeline.store.sweep_names import night_name
from pipeline.store.writing import add_case, check_writable
from pipeline.studies.loading import LoadedStudy, load_studies

PREPARED: ContextVar[tuple[list[Plan], Audience] | None] = ContextVar("prepared", default=None)
"""Set by the command, which reads and checks the input before it starts a server."""

_RESETTABLE = tuple(name for name, field in Study.model_fields.items() if field.default is None)

StudyName = Annotated[
    str | None,
    Field(
        description="A study file, or the name of a packaged study. It decides every field that "
        "is left at None. With no study and no case, the demo runs."
    ),
]
_Resettable: TypeAlias = Literal[_RESETTABLE]  # type: ignore[valid-type]
Reset = Annotated[
    list[_Resettable] | None,
    Field(description="Options that the study sets, and that this run does without."),
]
# The form of the first release had no None for these, and sent their defaults as "not given".
_ALWAYS_SENT = (
    "method switchable seed load_factor dc_model budget_curve open_cost two_lines contingencies "
    "load_increment move_generators added_lines cycle_length fuel_spread wind_spread cuts "
    "write_out tighten_only gap time_limit solver ac_check full"
)


def _taking(*options: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Give a function these options of `Study` as named parameters, in place of its `**options`.

    A form sends every field, so each starts as None, which stands for "not given".
    """

    def declare(function: Callable[..., Any]) -> Callable[..., Any]:
        signature = inspect.signature(function)
        own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        for option in options:
            kind = inspect.Parameter.KEYWORD_ONLY
            own.append(inspect.Parameter(option, kind, default=None, annotation=_optional(option)))
        function.__signature__ = signature.replace(parameters=own)  # type: ignore[attr-defined]
        function.__annotations__ = {p.name: p.annotation for p in own}
        return function

    return declare


def _optional(option: str) -> Any:
    field = Study.model_fields[option]
    kind: Any = Annotated[field.annotation, *field.metadata] if field.metadata else field.annotation
    if kind is bool:  # a list to choose from: an untouched switch would look off, but send nothing
        kind = Annotated[bool, WithJsonSchema({"type": "boolean", "enum": [True, False]})]
    default = ", ".join(field.default) if isinstance(field.default, list) else field.default
    usual = "" if default in (None, "") else f" Default: {default}."
    return Annotated[kind | None, Field(description=f"{field.description}{usual}")]


def _given(options: dict[str, Any]) -> dict[str, Any]:
    """A form sends a text or a list that was emptied as "" or []."""
    given = {key: value for key, value in options.items() if value not in (None, "", [])}
    if given.keys() >= set(_ALWAYS_SENT.split()):  # as in a run that was saved from that form
        return {k: value for k, value in given.items() if value != Study.model_fields[k].default}
    return given


_FIRST = ("case", "method", "instances", "name")


@flow(name="sweep", persist_result=False)
@_taking(*_FIRST, *(option for option in Study.model_fields if option not in _FIRST))
def sweep(study: StudyName = None, *, reset: Reset = None, **options: Any) -> pd.DataFrame:
    """Solve each instance of each case by each method, and store the results as they finish."""
    if prepared := PREPARED.get():
        return run_study(*prepared)
    flags = dict.fromkeys(reset or ()) | _given(options)
    return run_study(make_plans(load_studies(study or None, flags)))


@flow(name="nightly", persist_result=False)
@_taking("store", "workers", "dask_address")
def nightly(
    study: StudyName = None,
    night: Annotated[
        date | None, Field(description="The night to run. Without it: the scheduled date.")
    ] = None,
    timezone: Annotated[str, Field(description="The time zone of the scheduled date.")] = "UTC",
    **options: Any,
) -> pd.DataFrame:
    """Sweep a study with scenarios drawn from the date, so that any night can be run again."""
    night = night or flow_run.scheduled_start_time.astimezone(ZoneInfo(timezone)).date()
    parts = load_studies(study or None, _given(options))
    return run_study(make_plans([_for_night(part, night) for part in parts]))


def _for_night(study: LoadedStudy, night: date) -> LoadedStudy:
    seed = (study.seed * 10**8 + int(f"{night:%Y%m%d}")) % 2**63
    return study.model_copy(update={"name": night_name(str(study.name), night), "seed": seed})


@flow(name="ingest", persist_result=False)
@_taking("case", "store")
def ingest(**options: Any) -> dict[str, str]:
    """Read cases into the store, and return each one's fingerprint. Without any: the demo's."""
    [study] = load_studies(None, _given(options))
    store = Store(study.store)
    check_writable(store)
    cases = {spec: read_case(spec) for spec in study.case}
    stored = {}

    @step("ingest {spec}")
    def ingest_case(spec: str) -> None:
        for warning in cases[spec].warnings:
            get_run_logger().warning(warning)
        stored[spec] = add_case(store, cases[spec])
        get_run_logger().info("%s is stored with the fingerprint %s", spec, stored[spec])

    for spec in cases:
        ingest_case(spec)
    return stored
