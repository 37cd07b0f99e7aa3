"""A sweep with all of its input read and checked, before anything is written or started."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from pathlib import Path
from typing import Any

from flows.workers.cluster import cluster_threads
from ots.errors import InputError
from pipeline.formats.sources import load_case
from pipeline.options import cores
from pipeline.records.case import Case
from pipeline.scenarios.draws import derive, instance_count
from pipeline.scenarios.input_warnings import input_warnings
from pipeline.solving import solve_case, switched_case
from pipeline.store import Store, sweep_names
from pipeline.store.rows import case_id, digest
from pipeline.store.tables import OPTION_NAMES
from pipeline.store.writing import Source, check_name, check_writable
from pipeline.studies.loading import LoadedStudy, names_file


@dataclass(frozen=True)
class PlannedCase:
    source: Source
    instances: int
    ac_source: Any


@dataclass(frozen=True)
class Plan:
    study: LoadedStudy
    title: str
    """The sweep's name, less that of its part."""
    store: Store
    cases: dict[str, PlannedCase]
    warnings: tuple[str, ...]
    cores: int
    """Of this machine, or of the Dask cluster as it is now, for each thread of a solve."""

    @property
    def name(self) -> str:
        return reduce(sweep_names.part_name, self.study.part, self.title)

    @property
    def size(self) -> int:
        return sum(case.instances for case in self.cases.values()) * len(self.study.method)

    @property
    def options(self) -> dict[str, Any]:
        """The options as they are stored. Of a file, that is its name without the folder."""
        values = {option: getattr(self.study, option) for option in OPTION_NAMES}
        values["demand_spread"] = self.study.spread
        return {OPTION_NAMES[option]: _as_stored(option, value) for option, value in values.items()}


def _as_stored(option: str, value: Any) -> Any:
    if isinstance(value, list):
        return [_as_stored(option, item) for item in value]
    return _storable(Path(value).name) if names_file(option, value) else value


def make_plans(studies: Sequence[LoadedStudy]) -> list[Plan]:
    """Every part is checked before the first is run."""
    plans = []
    for study in studies:
        try:
            plans.append(make_plan(study))
        except InputError as error:
            raise InputError("".join(f"part {p}: " for p in study.part) + str(error)) from None
    return plans


def make_plan(study: LoadedStudy) -> Plan:
    store = Store(study.store)
    check_writable(store)
    if study.name is not None:
        check_name(study.name)
    cases = {}
    warnings = list(study.warnings)
    for spec, case in _distinct(study.case, warnings).items():
        first = next(derive(case, study))
        for method in study.method:
            solve_case.check_problem(case, first, study.settings(method))
        ac_source = switched_case.ac_source(spec) if study.ac_check else None
        ac_id = "" if ac_source is None else digest(repr(ac_source))
        source = Source(case, partial(derive, case, study), ac_id)
        cases[case.name] = PlannedCase(source, instance_count(case, study), ac_source)
        warnings += input_warnings(case, study)
    at_hand = cores() if study.dask_address is None else cluster_threads(study.dask_address)
    title = study.name or "+".join(cases).replace("~", "-")[:100].strip() or "sweep"
    plan = Plan(
        study, title, store, cases, tuple(warnings), max(at_hand // (study.threads or 1), 1)
    )
    check_name(plan.name)
    return plan


def read_case(spec: str) -> Case:
    case = load_case(spec)
    return replace(case, name=_storable(case.name))


def _distinct(specs: Sequence[str], warnings: list[str]) -> dict[str, Case]:
    """Each case once. Those that share a name get the start of their fingerprint after it."""
    loaded = {spec: read_case(spec) for spec in specs}
    unique = {case_id(case): (spec, case) for spec, case in loaded.items()}
    uses = Counter(case.name for _, case in unique.values())
    cases = {}
    for fingerprint, (spec, case) in unique.items():
        name = case.name if uses[case.name] == 1 else f"{case.name}-{fingerprint[:6]}"
        if name != case.name:
            warnings.append(f"{spec} shares its name with another case, and is stored as {name}")
        cases[spec] = replace(case, name=name)
    return cases


def _storable(name: str) -> str:
    """A file's name can hold control characters, and bytes that are no text."""
    return "".join(character if character.isprintable() else "_" for character in name)
