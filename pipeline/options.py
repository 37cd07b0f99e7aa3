"""Every option, defined once. The flags, the study files and the Prefect form all come from here.

This module imports nothing heavy: `ots --help` loads it.
"""

import os
from collections.abc import Iterable, Mapping
from datetime import date
from difflib import get_close_matches
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from ots.errors import InputError
from ots.settings import Cuts, Formulation, Method, Settings

DcModel = Literal["matpower", "reactance", "powermodels"]


def _as_text(value: Any) -> Any:
    """Paths, counts and lists of branches, as a flag would spell them."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Iterable) and not isinstance(value, str | Mapping):
        return f"[{', '.join(str(item) for item in value)}]"
    return str(value) if isinstance(value, int) and not isinstance(value, bool) else value


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | os.PathLike) else value


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


Text = Annotated[str, BeforeValidator(_as_text)]
MethodName = Annotated[str, AfterValidator(lambda text: str(Method.parse(text)))]
AnyCase = BeforeValidator(_lower)
Several = BeforeValidator(_as_list)
Distinct = AfterValidator(lambda items: list(dict.fromkeys(items)))

_METHOD = (
    "auto; SO; SR, TO or TR with a cost bound and rounds, such as TR-H(4) or tr-h4; BasicCycles; "
    "MoreCycles; fisher; conservative; bilinear."
)
_SWITCHABLE = (
    "The branches that may open: all, none, tree (those off a random spanning tree), a number "
    "(that many of those), a file with one branch a line, or a list such as [3, 7]."
)
_DC_ONLY = (
    "dc_model",
    "contingencies",
    "emergency_factor",
    "angle_limit",
    "formulation",
    "cuts",
    "write_out",
    "tighten_only",
    "solver",
    "ac_check",
    "hours_per_plan",
    "alternatives",
)
_MILP_ONLY = ("formulation", "cuts", "write_out", "tighten_only", "solver")
DEFAULT_SPREAD = 0.1


def public_name(option: str) -> str:
    """`from` is a word of Python's own, so its field is `from_`."""
    return option.rstrip("_")


def flag(option: str) -> str:
    return "--" + public_name(option).replace("_", "-")


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Options(BaseModel):
    """What `ots solve` and `ots sweep` share."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    switchable: Text = Field(default="all", description=_SWITCHABLE)
    seed: int = Field(default=0, ge=0, lt=2**63, description="Seed of every random draw.")
    demands: Text | None = Field(
        default=None, description="CSV or Parquet in MW: a row a scenario, a column a bus number."
    )
    area_demands: Text | None = Field(
        default=None,
        description="The same with a column for each area, whose buses share it by their loads.",
    )
    availability: Annotated[list[Text], Several, Distinct] = Field(
        default=[],
        description="A table of the MW that generators can give: a row an hour, a column a name.",
    )
    from_: Text | None = Field(
        default=None, description="The first hour of the tables, as 2020-07-01 or 2020-07-01 06:00."
    )
    to: Text | None = Field(default=None, description="The last hour. A date means its whole day.")
    hours_per_plan: int = Field(
        default=1,
        ge=1,
        le=10_000,
        description="So many consecutive rows share one topology, each with its own dispatch.",
    )
    no_minimum_output: bool = Field(
        default=False, description="Lower every generator's positive minimum output to 0."
    )
    costs: Text | None = Field(
        default=None,
        description="In place of the case's costs: a file with a price for each generator, or "
        "redispatch, which prices each MW moved from the case's own dispatch at 1.",
    )
    load_factor: float = Field(default=1.0, ge=0, description="Scale every load by this.")
    rating: float | None = Field(
        default=None, gt=0, description="One rating in MW for all branches."
    )
    unrated_limit: float | None = Field(
        default=None, gt=0, description="A rating in MW for the branches that have none."
    )
    model: Annotated[Literal["dc", "ac"], AnyCase] = Field(
        default="dc",
        description="The power flow. dc: proved optima. ac: voltages, reactive power and losses "
        "too, with answers that are checked but seldom proved.",
    )
    dc_model: Annotated[DcModel, AnyCase] = Field(
        default="matpower",
        description="Susceptance. matpower: 1/(x·tap), with shifts. reactance: 1/x. "
        "powermodels: x/(r²+x²).",
    )
    max_open: int | None = Field(
        default=None, ge=0, lt=2**31, description="Open at most this many."
    )
    budget_curve: bool = Field(
        default=False, description="Solve for every budget of openings from 0 to --max-open."
    )
    alternatives: int = Field(
        default=1,
        ge=1,
        le=1000,
        description="Give so many of the best topologies within --max-open, none with a needless "
        "opening.",
    )
    open_cost: float = Field(default=0.0, ge=0, description="Cost per hour of each opening.")
    shed_cost: float | None = Field(
        default=None,
        gt=0,
        le=1e7,
        description="Let load be shed, and fixed output be curtailed, at this cost per MWh.",
    )
    two_lines: bool = Field(
        default=False, description="Each load and generator bus keeps two closed lines."
    )
    contingencies: Text = Field(
        default="none", description="Outages to withstand: none, n-1, or a file of branches."
    )
    emergency_factor: float | None = Field(
        default=None,
        gt=0,
        description="Limit after an outage, as a multiple of the rating. "
        "Without it: RATE_C, else RATE_A.",
    )
    angle_limit: float | None = Field(
        default=None,
        gt=0,
        description="For the method fisher: every bus angle within ± this many degrees.",
    )
    load_increment: int = Field(
        default=0,
        ge=0,
        lt=2**31,
        description="Add to each bus a random whole number of MW up to this.",
    )
    load_decrement: int = Field(
        default=0, ge=0, lt=2**31, description="Let that number be as low as minus this."
    )
    move_generators: bool = Field(
        default=False, description="Move each generator to a random neighbouring bus, or leave it."
    )
    added_lines: int = Field(
        default=0,
        ge=0,
        le=10_000,
        description="Add this many random lines that each close a long cycle.",
    )
    cycle_length: int = Field(
        default=6, ge=3, description="Lines in the cycle that each added line closes."
    )
    fuel_spread: float = Field(
        default=0.0, ge=0, le=1, description="Each generator's cost uniform within ± this share."
    )
    wind_spread: float = Field(
        default=0.0,
        ge=0,
        le=1,
        description="Each generator with no running cost loses up to this share of its capacity.",
    )
    formulation: Annotated[Formulation | None, AnyCase] = Field(
        default=None, description="The MILP's formulation. Without it, the method chooses."
    )
    cuts: Annotated[Cuts, AnyCase] = Field(
        default="none",
        description="Cycle inequalities before the MILP: none, basic (from a cycle basis), "
        "or more (from combined cycles).",
    )
    write_out: bool = Field(
        default=False,
        description="Write out every limit and outage instead of adding those violated.",
    )
    tighten_only: bool = Field(default=False, description="Stop after the bounds are tightened.")
    gap: float = Field(default=1e-4, ge=0, lt=1, description="Relative gap that counts as optimal.")
    time_limit: float = Field(default=600.0, gt=0, le=1e7, description="Seconds for one instance.")
    threads: int | None = Field(
        default=None,
        ge=1,
        le=1024,
        description="The most threads for one solve by auto in DC. Without it: every core in "
        "`solve`, and one in a sweep. One thread is repeatable.",
    )
    solver: Annotated[str, AnyCase] = Field(
        default="highs", description="highs, or another installed Pyomo solver for the final MILP."
    )
    ac_check: bool = Field(
        default=False, description="Solve the AC power flow and AC-OPF, before and after."
    )

    @property
    def methods(self) -> list[str]:
        raise NotImplementedError

    @property
    def rated(self) -> bool:
        return self.rating is not None or self.unrated_limit is not None

    @property
    def has_tables(self) -> bool:
        return self.demands is not None or self.area_demands is not None or bool(self.availability)

    @property
    def usual_threads(self) -> int:
        return 1

    def settings(self, method: str) -> Settings:
        return Settings(
            Method.parse(method),
            self.gap,
            self.time_limit,
            self.formulation,
            self.cuts,
            self.solver,
            self.write_out,
            self.tighten_only,
            self.threads or self.usual_threads,
            self.alternatives,
        )

    @model_validator(mode="before")
    @classmethod
    def _from_as_written(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        return {"from_" if key == "from" else key: value for key, value in values.items()}

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.budget_curve and self.max_open is None:
            raise InputError("--budget-curve needs --max-open, its largest budget")
        if self.alternatives > 1 and self.max_open is None:
            raise InputError("--alternatives needs --max-open, the budget that they keep")
        for option in () if self.has_tables else self._given("from_", "to", "hours_per_plan"):
            raise InputError(f"{option} needs --demands, --area-demands or --availability")
        if self.model == "ac":
            self._refuse("--model ac", *_DC_ONLY)
        if self.alternatives > 1:
            self._refuse("--alternatives", *_MILP_ONLY)
        if self.hours_per_plan > 1:
            self._refuse("--hours-per-plan", *_MILP_ONLY, "ac_check")
        if self.formulation == "cycle" and self.contingencies.lower() != "none":
            raise InputError("--contingencies needs --formulation angle or shift-factor")
        for method in self.methods:
            if (method == "fisher") != (self.angle_limit is not None):
                raise InputError(
                    "--method fisher and --angle-limit go together, and with no other method"
                )
            if method in ("fisher", "bilinear") and self.formulation not in (None, "angle"):
                raise InputError(f"--method {method} needs --formulation angle")
            if method == "bilinear" and (self.solver == "highs" or self.cuts != "none"):
                raise InputError(
                    "--method bilinear takes no --cuts, and needs a solver that accepts products "
                    "of variables, such as --solver scip"
                )
        return self

    def _given(self, *options: str) -> list[str]:
        fields = Options.model_fields
        return [
            flag(name) for name in options if _lower(getattr(self, name)) != fields[name].default
        ]

    def _refuse(self, chosen: str, *options: str) -> None:
        """`chosen` works only with the method auto, and with none of these options."""
        methods = [f"--method {method}" for method in self.methods if method != "auto"]
        if given := methods + self._given(*options):
            raise InputError(f"{chosen} does not combine with {' or '.join(given)}")


class SolveOptions(Options):
    """One instance."""

    method: MethodName = Field(default="auto", description=_METHOD)
    scenario: Text | None = Field(
        default=None,
        description="The row of the tables: its `scenario` label, or without that column its "
        "number from 0 or its time.",
    )

    @property
    def methods(self) -> list[str]:
        return [self.method]

    @property
    def usual_threads(self) -> int:
        return cores()


class Study(Options):
    """A sweep: cases × instances × methods."""

    case: Annotated[list[Text], Several, Distinct] = Field(
        default=[],
        description="A case file, a file name in data/raw, pandapower:NAME, pglib:NAME, "
        "matpower:NAME or blumsack118.",
    )
    method: Annotated[list[MethodName], Several, Distinct] = Field(
        default=["auto"], min_length=1, description=_METHOD
    )
    switchable: Text = Field(default="tree", description=_SWITCHABLE)
    instances: int | None = Field(
        default=None,
        ge=1,
        le=10**6,
        description="Instances of each case. Without it: 10, or every row of the tables.",
    )
    demand_spread: float | None = Field(
        default=None,
        ge=0,
        le=1,
        description="Each load uniform within ± this share. Without it: 0.1, or 0 with tables.",
    )
    paper: Annotated[Literal["pineda", "fattahi", "kocuk", "ruiz"] | None, AnyCase] = Field(
        default=None, description="Show this paper's main table in the report, beside the results."
    )
    full: bool = Field(default=False, description="Run the study at its full size.")
    part: Annotated[list[Text], Several, Distinct] = Field(
        default=[], description="Run only this part of a study that has several."
    )
    name: Text | None = Field(default=None, description="The sweep's name.")
    store: Text | None = Field(
        default=None, description="The store's folder. Without it: OTS_STORE, else data/processed."
    )
    workers: int | None = Field(
        default=None, ge=1, description="Solves at a time. Without it: the cores ÷ --threads."
    )
    dask_address: str | None = Field(
        default=None, description="Run the solves on this Dask cluster."
    )

    @property
    def methods(self) -> list[str]:
        return self.method

    @property
    def spread(self) -> float:
        usual = 0.0 if self.has_tables else DEFAULT_SPREAD
        return usual if self.demand_spread is None else self.demand_spread


Model = TypeVar("Model", bound=Options)


def parse_options(model: type[Model], values: Mapping[str, Any], source: str = "") -> Model:
    """Validate `values`, and name the first fault as its flag, or as a key of the file `source`."""
    try:
        return model(**values)
    except ValidationError as error:
        fault = error.errors()[0]
    cause = fault["msg"].removeprefix("Value error, ")
    prefix = f"{source}: " if source else ""
    if not fault["loc"]:
        raise InputError(prefix + cause)
    key = str(fault["loc"][0])
    place = prefix + public_name(key) if source else flag(key)
    if fault["type"] == "extra_forbidden":
        near = get_close_matches(key, model.model_fields, n=1)
        raise InputError(f"{place}: no such option" + "".join(f"; did you mean {n}?" for n in near))
    if fault["type"] != "value_error":
        cause = f"{cause[0].lower()}{cause[1:]}, not {fault['input']!r}"
    raise InputError(f"{place}: {cause}")
