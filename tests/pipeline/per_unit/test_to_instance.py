from dataclasses import replace

import pytest

from pipeline import Case, load_case, solve
from pipeline.records.case import LATER_COLUMNS
from pipeline.store import Store
from pipeline.store.writing import add_case
from tests.paths import INPUTS

PLAIN = load_case(INPUTS / "plain.m")


def with_reactances(rows, values):
    branches = PLAIN.branches.copy()
    branches.loc[rows, "reactance"] = values
    return replace(PLAIN, branches=branches)


@pytest.mark.parametrize("method", ["auto", "SO"])
@pytest.mark.parametrize("rows", [[3], [0, 2, 3]], ids=["alone", "in a loop"])
@pytest.mark.parametrize("tiny", [1e-12, 1e-17, 1e-300])
def test_a_tiny_reactance_gives_the_answer_of_a_small_one(method, rows, tiny):
    ours, near = (
        solve(with_reactances(rows, [x * (k + 1) for k in range(len(rows))]), method=method)
        for x in (tiny, 1e-7)
    )
    assert (ours.status, ours.verified) == ("optimal", True)
    assert (ours.cost, ours.closed_cost) == pytest.approx((near.cost, near.closed_cost), rel=1e-5)


def test_a_case_built_from_the_dc_columns_alone_is_solved_and_stored(tmp_path):
    tables = [
        getattr(PLAIN, name).drop(columns=[column.name for column in columns])
        for name, columns in LATER_COLUMNS.items()
    ]
    case = Case("own", 100.0, *tables)
    assert solve(case, method="SO").cost == pytest.approx(6695.7766)
    assert not Store(tmp_path).case(add_case(Store(tmp_path), case)).has_ac_data
