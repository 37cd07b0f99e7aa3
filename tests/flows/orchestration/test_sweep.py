import re
import signal
import subprocess
import sys

import pandas as pd
import pytest

from tests.paths import ROOT

KEY = ["sweep", "case", "instance", "method"]


def test_a_sweep_needs_no_server_and_leaves_only_its_store(bare_site):
    site = bare_site
    (site.folder / ".env").write_text(  # all meant for the user's own server
        "PREFECT_SERVER_API_AUTH_STRING=admin:mine\nPREFECT_SERVER_API_BASE_PATH=/mine\n"
        "PREFECT_API_AUTH_STRING=admin:other\nPREFECT_SERVER_DOCKET_URL=no-such-scheme://\n"
    )
    arguments = ("--instances", 2, "--switchable", "all", "--demand-spread", 0)
    done = site.run("sweep", *site.tiny, "--method", "tr-h1", *arguments)
    expected = pd.read_csv(site.tiny[1].replace("plain.m", "expected.csv"), index_col=0)
    closed, _, best = expected.loc["plain.m"].iloc[:3]
    results = site.results()
    assert results.cost.tolist() == pytest.approx([best] * 4, rel=1e-4)
    assert results.closed_cost.tolist() == pytest.approx([closed] * 4)
    assert results.verified.all() and results.rating.isna().all()
    assert "2 optimal" in done.out() and len(done.err().splitlines()) <= 5
    [report] = (site.store / "reports").iterdir()
    assert report.as_uri() in done.err() and "TR-H(1)" in report.read_text()
    assert len(eval(done.out().splitlines()[-1].replace("'data", f"'{site.folder}/data"))) == 4
    assert not list((site.folder / "tmp").iterdir()) and not (site.folder / "prefect").exists()


def test_each_part_of_a_study_is_a_sweep_and_they_share_a_report(site):
    parts = "expected_seconds = 4\n[parts.none]\nmax_open = 0\n[parts.one]\nmax_open = 1\n"
    top = f"case = '{site.tiny[1]}'\nmethod = 'SO'\nswitchable = 'all'\ndemand_spread = 0\n"
    (site.folder / "two.toml").write_text(top + parts)
    done = site.run("sweep", "two.toml", "--instances", 1, "--workers", 1)
    assert done.err().count("2 solves, 1 at a time, should take about 8 s") == 1
    costs = site.results().set_index("sweep").cost.to_dict()
    assert costs == pytest.approx({"two/none": 8720.8191, "two/one": 6791.7766})
    [report] = (site.store / "reports").iterdir()
    assert all(f"plain in {name}" in report.read_text() for name in costs)


PYTHON = """
import flows, pathlib
from pipeline.options import Study
from pipeline.report import write_report

study = pathlib.Path("s.toml")
top = f"case = '{case}'\\nmethod = 'SO'\\ninstances = 1\\nworkers = 1\\nseed = 3\\nmax_open = 0\\n"
study.write_text(top + "[parts.a]\\n[parts.b]\\n[parts.c]")
flows.ingest(case=[case])
first = flows.sweep("s.toml", part=["a", "b"], instances=None)
study.write_text(top + "[parts.a]\\n[parts.c]")
more = flows.sweep("s.toml", part=["c"], seed=0, reset=["max_open"])
assert more.seed[0] == 0 and more.max_open.isna().all()

[report] = pathlib.Path("data/processed/reports").iterdir()
for path in (report, write_report(output="later.html")):
    assert [f"plain in s/{part}" in path.read_text() for part in "abc"] == [True, False, True]

study.write_text(top + "[parts.a]\\n[parts.b]")
saved_form = {name: field.default for name, field in Study.model_fields.items() if name != "model"}
again = flows.sweep("s.toml", **saved_form)
assert again.finished_at.equals(first.finished_at) and "plain in s/b" in report.read_text()
"""


def test_the_python_flows_follow_their_options_and_an_edited_study(site):
    process = site.launch(sys.executable, "-c", f"case = {site.tiny[1]!r}{PYTHON}")
    assert process.wait(300) == 0, process.err()
    assert sorted(site.results().sweep) == ["s/a", "s/b", "s/c"]


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ("PREFECT_API_AUTH_STRING=admin:wrong", "PREFECT_API_AUTH_STRING is not its password"),
        pytest.param("", "PREFECT_API_AUTH_STRING is unset", marks=pytest.mark.slow),
        ("PREFECT_CLIENT_MAX_RETRIES=many", "refuses a setting .*retries"),
    ],
)
def test_a_bad_prefect_setting_gets_one_message(site, settings, said):
    del site.env["PREFECT_API_AUTH_STRING"]
    (site.folder / ".env").write_text(settings)
    assert re.search(said, site.run("sweep", *site.tiny, status=2).err(), re.I)


@pytest.mark.slow
def test_a_solver_killed_twice_makes_one_error_row_that_a_rerun_mends(site):
    arguments = ("sweep", *site.tiny, "--instances", 3, "--workers", 1)
    sweep, killed = site.start(*arguments), []
    for _ in range(2):
        fresh = site.wait_for(lambda: set(site.solvers(sweep)) - set(killed), "a solver").pop()
        fresh.kill()
        killed.append(fresh)
    assert sweep.wait(300) == 1
    assert "1 of 3 solves failed" in sweep.err() and "Traceback" not in sweep.err()
    before = site.results().set_index("instance").sort_index()
    assert before.status.tolist() == ["error", "optimal", "optimal"]
    site.run(*arguments)
    after = site.results().set_index("instance").sort_index()
    assert after.status.tolist() == ["optimal"] * 3
    assert after.finished_at[1:].equals(before.finished_at[1:])


@pytest.mark.slow
def test_the_demo_shows_a_saving(site):
    site.run("sweep")
    assert (site.results().groupby("method").saving_pct.mean() > 0.1).tolist() == [True, True]
    site.run("verify")


@pytest.mark.slow
def test_the_flows_example_in_the_docs_runs(site):
    page = (ROOT / "docs/sweeps.md").read_text()
    [example] = re.findall(r"```python\n(.*?)```", page, re.S)
    process = site.launch(sys.executable, "-c", example)
    assert process.wait(300) == 0, process.err()
    assert site.results().method.tolist() == ["SO"] * 2


@pytest.mark.slow
def test_kill_9_leaves_no_process_and_loses_nothing(bare_site, server):
    site = bare_site
    arguments = ("sweep", *site.tiny, "--instances", 80)
    sweep = site.start(*arguments)
    site.wait_for(lambda: len(site.results()) >= 5, "results")
    family = sweep.children(recursive=True)
    sweep.kill()
    site.wait_until_gone(family)
    kept = site.results()
    assert len(family) >= 2 and len(kept) < 80
    assert not list((site.folder / "tmp").iterdir())
    site.env |= server
    site.run(*arguments)
    results = site.results()
    assert sorted(results.instance) == list(range(80))
    assert set(kept.finished_at) <= set(results.finished_at)
    site.run("verify")


@pytest.mark.slow
@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, -15)])
def test_a_signal_stops_the_solvers_quietly(site, number, status):
    sweep = site.start("sweep", *site.endless, "--workers", 1)
    [solver] = site.wait_for(lambda: site.solvers(sweep), "a solver")
    site.wait_for(lambda: solver.cpu_times().user > 4, "the solve to begin")
    sweep.send_signal(number)
    assert sweep.wait(300) == status
    site.wait_until_gone([solver])
    assert "Traceback" not in sweep.err() and site.results().empty


@pytest.mark.slow
def test_sweeps_at_once_agree_and_a_reader_sees_each_row_once(site):
    arguments = ("sweep", *site.tiny, "--instances", 40)
    runs = (("a", 1), ("a", 1), ("../b", 2))
    sweeps = [site.start(*arguments, "--name", name, "--workers", n) for name, n in runs]
    seen = 0
    while any(sweep.poll() is None for sweep in sweeps):
        if len(results := site.results()):
            assert len(results) >= seen and not results.duplicated(KEY).any()
            seen = len(results)
    assert [sweep.wait() for sweep in sweeps] == [0, 0, 0], [sweep.err() for sweep in sweeps]
    costs = site.results().pivot(index="instance", columns="sweep", values="cost")
    assert costs.shape == (40, 2) and costs["a"].equals(costs["../b"])


@pytest.mark.slow
def test_a_full_disk_is_named_and_corrupts_nothing(site):
    private = ("unshare", "--map-root-user", "--mount", "sh", "-c")
    mount = "mount -t tmpfs -o size=200k none small"
    (site.folder / "small").mkdir()
    try:
        subprocess.run([*private, mount], cwd=site.folder, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("needs the right to mount a small disk in a namespace of its own")
    arguments = ("sweep", *site.tiny, "--instances", "120")
    script = f'{mount} && "$@" --store small; s=$?; mkdir data; cp -r small data/processed; exit $s'
    sweep = site.launch(*private, script, "sh", sys.executable, "-m", "flows", *arguments)
    assert sweep.wait(300) == 1
    assert "No space left" in sweep.err() and "Traceback" not in sweep.err()
    assert 0 < len(site.results()) < 120
    site.run(*arguments)
    assert sorted(site.results().instance) == list(range(120))
    site.run("verify")
