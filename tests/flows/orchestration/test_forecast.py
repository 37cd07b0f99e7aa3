import re

import pytest

from flows.orchestration.forecast import Forecast
from flows.orchestration.plan import make_plans
from pipeline.studies.loading import load_studies
from tests.paths import ROOT

STUDY = f"""case = '{ROOT / "tests/data/inputs/plain.m"}'
method = 'SO'
instances = 10
time_limit = 60
expected_seconds = 2
store = 'store'
[full]
time_limit = 3600
[parts.a]
[parts.b]
expected_seconds = 30
"""


def plans(tmp_path, text=STUDY, **flags):
    (tmp_path / "study.toml").write_text(text)
    return make_plans(load_studies(tmp_path / "study.toml", {"workers": 1} | flags))


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ({}, "20 solves, 1 at a time, should take about 5 min; the time limits allow 20 min."),
        ({"part": "a", "instances": 3, "seed": 5}, "about 6 s; the time limits allow 3 min."),
        ({"time_limit": "60", "method": ["so"]}, "about 5 min"),
        ({"workers": 4}, "4 at a time, should take about .*allow 6 min."),
        ({"time_limit": 6}, "20 solves, 1 at a time, can take up to 2 min within"),
        ({"max_open": 1}, "can take up to 20 min"),
        ({"full": True}, "can take up to 20.0 h"),
    ],
)
def test_the_expected_time_is_given_only_where_it_applies(tmp_path, flags, said):
    made = plans(tmp_path, **flags)
    assert re.search(said, Forecast(made).begin(made[0], made[0].size))


def test_the_full_size_has_a_figure_of_its_own(tmp_path):
    made = plans(tmp_path, STUDY.replace("[full]", "[full]\nexpected_seconds = 900"), full=True)
    assert "about 5.0 h" in Forecast(made).begin(made[0], 10)
    assert "expected_seconds" not in made[0].options


def test_it_is_said_again_only_if_it_was_wrong(tmp_path):
    first, second = plans(tmp_path)
    for left, said in (
        (10, ""),
        (1, "1 solve should take about 30 s; the time limits allow 60 s."),
    ):
        ahead = Forecast([first, second])
        assert ahead.begin(first, 0).startswith("10 solves")
        assert ahead.begin(second, left) == said
