import pytest

from pipeline.report import write_report
from pipeline.report.paper_table import paper_table
from pipeline.store import Store
from pipeline.studies.loading import load_studies
from tests.pipeline.stores import sweep


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    store = Store(tmp_path_factory.mktemp("store"))
    for formulation in ("angle", "shift-factor"):
        sweep(store, f"r/{formulation}-20", formulation=formulation, switchable="all", paper="ruiz")
    return store


def test_the_report_sets_the_papers_values_beside_ours(store):
    results = store.table("results")
    seconds = results.groupby("formulation").solver_seconds.mean()
    ratio = paper_table("ruiz", results).rows.loc["shift-factor-20", "SO"][
        "solver's time ÷ the other's"
    ]
    assert list(ratio) == pytest.approx([0.67, seconds["shift-factor"] / seconds["angle"]])
    assert (results.solver_seconds < results.seconds).all() and (results.milp_rows > 9).all()
    page = write_report("r", store=store).read_text(encoding="utf-8")
    assert "Ruiz et al., Figure 2" in page and "<td>0.67</td>" in page


@pytest.mark.parametrize("paper", ["pineda", "fattahi", "kocuk", "ruiz"])
def test_each_study_solves_every_row_of_its_papers_table_and_knows_its_duration(store, paper):
    studies = load_studies(paper, {"full": True})
    solved = {("".join(study.part), method) for study in studies for method in study.method}
    assert set(paper_table(paper, store.table("results")).rows.index) <= solved
    assert all(study.paper == paper and study.expected_seconds for study in studies)
