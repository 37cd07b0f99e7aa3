"""Fills a store as a sweep does, in this process."""

from functools import cache, partial

from pipeline.formats.sources import load_case
from pipeline.options import Study
from pipeline.scenarios.draws import derive, instance_count
from pipeline.solving.solve_case import solve_scenario
from pipeline.store import tables
from pipeline.store.writing import Source, open_sweep, versions
from tests.paths import INPUTS

PLAIN = load_case(INPUTS / "plain.m")
solved = cache(solve_scenario)


def opened(store, name, case, study):
    options = {column: getattr(study, option) for option, column in tables.OPTION_NAMES.items()}
    return open_sweep(store, name, options, [Source(case, partial(derive, case, study))], print)


def sweep(store, name="s", case=PLAIN, **options):
    """A sweep without Prefect. Returns what it had to solve."""
    study = Study(**{"method": "SO", "instances": 2} | options)
    with opened(store, name, case, study) as writer:
        writer.add_instances(case.name)
        missing = list(writer.missing(case.name, instance_count(case, study), study.method))
        for instance, method in missing:
            scenario = writer.scenario(case.name, instance)
            writer.add_result(scenario, solved(case, scenario, study.settings(method)), versions())
        writer.finish()
    return missing
