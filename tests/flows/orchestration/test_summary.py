import pickle
from dataclasses import replace

from flows.orchestration import summary
from flows.orchestration.plan import make_plan
from flows.workers.jobs import solve_job
from pipeline.store import Store
from pipeline.studies.loading import LoadedStudy
from tests.pipeline.stores import PLAIN, sweep


def results(folder, **options):
    sweep(Store(folder), load_factor=5, **options)
    return Store(folder).table("results", "s")


def test_the_first_infeasible_result_says_why(tmp_path):
    found = results(tmp_path)
    [line] = summary.unanswered(found)
    assert line.startswith("2 of 2 results are infeasible") and line.endswith(found.message[0])
    assert "mean shed" not in summary.overview(found)


def test_shed_load_is_shown_and_feasible_is_an_answer(tmp_path):
    found = results(tmp_path, shed_cost=1000).assign(status="feasible")
    [row] = summary.overview(found).to_dict("records")
    assert row["mean shed"] == f"{found.shed_mw.sum() / 2:.1f} MW" != "0.0 MW"
    assert row["mean open"] != "-" and not summary.unanswered(found)


def test_what_a_case_leaves_out_reaches_the_worker(tmp_path, monkeypatch):
    case = replace(PLAIN, left_out=("2 DC lines",))
    monkeypatch.setattr("flows.orchestration.plan.load_case", lambda _: case)
    study = LoadedStudy(case="any.m", method="SO", load_factor=5, store=tmp_path)
    source = make_plan(study).cases["plain"].source
    job = solve_job(source.case, next(iter(source.scenarios())), study.settings("SO"), None)
    result, _ = pickle.loads(pickle.dumps(job.work))()
    assert result.status == "infeasible" and "2 DC lines" in result.message
