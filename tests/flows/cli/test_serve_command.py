import os
import re
import shutil
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import psutil
import pytest

from tests.paths import ROOT

pytestmark = pytest.mark.slow
PASSWORD = "admin:for-this-test"
PROFILE = f"""active = "mine"
[profiles.mine]
PREFECT_SERVER_API_AUTH_STRING = "{PASSWORD}"
PREFECT_API_AUTH_STRING = "admin:for-another-server"
PREFECT_SERVER_API_BASE_PATH = "/elsewhere"
"""


class Served:
    def __init__(self, site):
        self.site, self.port = site, site.free_port()
        study = f"case = '{site.tiny[1]}'\nmethod = 'SO'\ninstances = 2\nworkers = 1\n"
        (site.folder / "grid.toml").write_text(study)
        (site.folder / "prefect").mkdir(exist_ok=True)
        (site.folder / "prefect/profiles.toml").write_text(PROFILE)
        self.url = f"http://127.0.0.1:{self.port}"
        self.start("--study", "grid.toml")

    def start(self, *arguments):
        schedule = ("--cron", "0 2 29 2 *", "--timezone", "Asia/Tokyo")
        self.process = self.site.start("serve", "--port", self.port, *schedule, *arguments)
        self.site.wait_for(lambda: self.process.poll() is not None or self.process.out(), "serve")
        assert self.url in self.process.out(), self.process.err()
        self.api = httpx.Client(
            base_url=f"{self.url}/api", auth=tuple(PASSWORD.split(":")), timeout=60, trust_env=False
        )

    def stop(self):
        family = self.process.children(recursive=True)
        self.api.close()
        self.process.terminate()
        assert self.process.wait(300) == 0
        self.site.wait_until_gone(family)

    def get(self, path):
        return self.api.get(path).raise_for_status().json()

    def post(self, path, **body):
        return self.api.post(path, json=body).raise_for_status().json()

    def submit(self, deployment, due=None, kind="SCHEDULED", **parameters):
        path = f"/deployments/{self.get(f'/deployments/name/{deployment}')['id']}/create_flow_run"
        details = {"scheduled_time": (due or datetime.now(UTC)).isoformat()}
        state = {"type": kind, "state_details": details}
        return self.post(path, parameters=parameters, state=state)["id"]

    def ended(self, run):
        final = ("COMPLETED", "FAILED", "CRASHED", "CANCELLED")
        self.site.wait_for(lambda: self.get(f"/flow_runs/{run}")["state_type"] in final, "the run")
        return self.get(f"/flow_runs/{run}")

    def of_run(self, kind, run):
        return self.post(f"/{kind}/filter", flow_runs={"id": {"any_": [run]}})


@pytest.fixture(scope="module")
def served(module_site):
    made = Served(module_site)
    yield made
    made.stop()


def test_it_listens_on_loopback_behind_its_password(served):
    family = [served.process, *served.process.children()]
    listening = [c for p in family for c in p.net_connections() if c.status == psutil.CONN_LISTEN]
    assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}
    assert served.api.post("/deployments/filter", auth=None).status_code == 401
    assert served.get("/admin/settings")["server"]["analytics_enabled"] is False
    [schedule] = served.get("/deployments/name/nightly/nightly")["schedules"]
    assert schedule["active"] and schedule["schedule"]["timezone"] == "Asia/Tokyo"


def test_the_server_refuses_a_value_out_of_bounds(served):
    with pytest.raises(httpx.HTTPStatusError):
        served.submit("sweep/ad-hoc", load_factor=-1)


def test_runs_created_at_once_are_not_refused(served):
    due = datetime.now(UTC) + timedelta(days=30)
    with ThreadPoolExecutor(8) as threads:
        runs = set(threads.map(lambda _: served.submit("nightly/nightly", due), range(24)))
    assert len(served.post("/flow_runs/filter", flow_runs={"id": {"any_": list(runs)}})) == 24


def test_a_second_serve_is_refused_and_changes_nothing(served):
    before = served.get("/deployments/name/nightly/nightly")
    site = served.site
    second = site.run("serve", "--study", "grid.toml", "--port", site.free_port(), status=2)
    assert "another `ots serve` is running" in second.err() and "Asia/Tokyo" in second.err()
    after = served.get("/deployments/name/nightly/nightly")
    assert [after[k] for k in ("parameters", "schedules")] == [
        before[k] for k in ("parameters", "schedules")
    ]


def test_nights_take_turns_draw_from_their_dates_and_outlive_a_crash(served):
    late = served.submit("nightly/nightly", datetime(2024, 3, 1, 17, tzinfo=UTC))  # 02:00 in Tokyo
    named = served.submit("nightly/nightly", kind="CRASHED", night="2024-03-03")
    ingest = served.submit("ingest/ingest", case=[served.site.tiny[1]])
    served.site.wait_for(lambda: served.get(f"/flow_runs/{named}")["run_count"], "its rescue")
    first, second = sorted(map(served.ended, (late, named)), key=lambda run: run["end_time"])
    other = served.ended(ingest)
    assert {run["state_type"] for run in (first, second, other)} == {"COMPLETED"}
    states = served.get(f"/flow_run_states/?flow_run_id={second['id']}")
    [began] = (state["timestamp"] for state in states if state["type"] == "RUNNING")
    assert first["end_time"] <= began and other["start_time"] < second["end_time"]
    results = served.site.results().query("sweep.str.startswith('grid')")
    nights = set(zip(results.sweep, results.seed, strict=True))
    assert nights == {("grid-2024-03-02", 20240302), ("grid-2024-03-03", 20240303)}
    assert results.closed_cost.nunique() == 4


def test_cancelling_stops_the_solver_and_keeps_what_had_finished(served):
    site, cases = served.site, [served.site.tiny[1], "blumsack118"]
    hard = {"method": ["SO"], "gap": 0, "time_limit": 3000, "instances": 1, "workers": 1}
    run = served.submit("sweep/ad-hoc", name="cancelled", case=cases, **hard)
    site.wait_for(lambda: "cancelled" in set(site.results().sweep), "the first result")
    solvers = site.wait_for(lambda: site.solvers(served.process), "a solver")
    served.post(f"/flow_runs/{run}/set_state", state={"type": "CANCELLING"})
    site.wait_until_gone(solvers)
    assert served.ended(run)["state_type"] == "CANCELLED"
    assert site.results().query("sweep == 'cancelled'").status.tolist() == ["optimal"]


def test_a_run_from_the_form_in_a_browser(served):
    """With OTS_SCREENSHOT=docs/images/ui.png, this also makes the picture in the docs."""
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium on PATH")
    deployment = served.get("/deployments/name/sweep/ad-hoc")["id"]
    shutil.copy(served.site.tiny[1], served.site.folder / "six-bus.m")
    study = "case = 'six-bus.m'\nseed = 7\ntwo_lines = true\ntime_limit = 99"
    (served.site.folder / "six-bus.toml").write_text(study)
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium)
        context = browser.new_context(viewport={"width": 1280, "height": 860})
        context.set_default_timeout(120_000)
        page = context.new_page()
        outside = []

        def block(route):
            outside.append(route.request.url)
            route.abort()

        context.route(lambda url: not url.startswith(served.url), block)
        page.goto(served.url)
        page.locator("input[type=password]").fill(PASSWORD)
        page.keyboard.press("Enter")
        page.get_by_role("link", name="Deployments").first.wait_for()
        page.goto(f"{served.url}/v2/deployments/deployment/{deployment}/run")
        page.get_by_text("Seed of every random draw.").wait_for()
        form = page.get_by_role("tabpanel", name="Form")

        def field(name):
            label = page.get_by_text(re.compile(rf"^{name}\s*(\(Optional\))?$", re.I))
            return form.locator("div.group").filter(has=label).last

        for name, tab in (("study", "str"), ("method", "list"), ("seed", "int")):
            field(name).get_by_role("tab", name=tab).click()
        field("study").get_by_role("textbox").fill("six-bus.toml")
        field("method").get_by_role("button", name="Add item").click()
        field("method").get_by_role("textbox").fill("tr-h4")
        field("seed").get_by_role("spinbutton").fill("0")
        field("two_lines").get_by_role("tab", name="bool").click()
        field("two_lines").get_by_text("Select", exact=True).click()
        page.get_by_role("option", name="false").click()
        page.wait_for_timeout(2000)  # the form takes in what was typed after a pause
        with page.expect_response("**/create_flow_run") as created:
            page.get_by_role("button", name="Submit").click()
        run = created.value.json()["id"]
        assert served.ended(run)["state_type"] == "COMPLETED"

        artifacts = {a["key"] or a["type"]: a for a in served.of_run("artifacts", run)}
        assert artifacts["progress"]["data"] == 100
        page.goto(f"{served.url}/v2/runs/flow-run/{run}")
        page.get_by_text("Completed").first.wait_for()
        page.get_by_text("tightening").first.wait_for()
        if picture := os.environ.get("OTS_SCREENSHOT"):
            page.wait_for_timeout(3000)
            page.screenshot(path=picture)
        with page.expect_popup() as opened:
            page.get_by_role("link", name="/reports/").click()
        opened.value.get_by_role("heading", name="six-bus", level=1).wait_for()
        page.get_by_role("tab", name="Artifacts").click()
        page.get_by_text("sweep-summary").first.click()
        page.get_by_role("heading", name="Most often opened in six-bus").wait_for()
        page.get_by_role("cell", name="10 optimal").wait_for()
        page.goto(f"{served.url}/v2/artifacts/artifact/{artifacts['sweep-report']['id']}")
        link = page.get_by_role("link", name="Open the report")
        assert link.get_attribute("href") == f"/reports/{run}"
        stranger = browser.new_page()
        stranger.goto(f"{served.url}/reports/{run}")
        stranger.get_by_role("link", name="log in to Prefect").wait_for()
    assert not outside
    results = served.site.results().query("sweep == 'six-bus'")
    assert results[["seed", "two_lines", "time_limit"]].to_numpy().tolist() == [[0, False, 99]] * 10
    steps = {f"solve six-bus #{i} TR-H(4)" for i in range(10)}
    steps |= {"ingest six-bus", "derive six-bus", "summarise", "report"}
    served.site.wait_for(
        lambda: {t["name"] for t in served.of_run("task_runs", run)} == steps, "tasks"
    )


def test_only_reports_are_served(served):
    run = served.submit("sweep/ad-hoc", datetime.now(UTC) + timedelta(days=30))
    assert "no report yet" in served.api.get(f"/reports/{run}").text
    study = served.site.folder / "grid.toml"
    served.post("/artifacts/", key="sweep-report", flow_run_id=run, description=study.as_uri())
    answer = served.api.get(f"/reports/{run}")
    assert answer.status_code == 404 and "it is no report" in answer.text


def test_a_restart_takes_another_study_and_still_shows_a_terminals_report(served, bare_site):
    bare_site.env |= {"PREFECT_API_URL": f"{served.url}/api", "PREFECT_API_AUTH_STRING": PASSWORD}
    bare_site.run("sweep", *bare_site.tiny, "--instances", 1)
    run = served.get("/artifacts/sweep-report/latest")["flow_run_id"]
    served.stop()
    shutil.copy(served.site.folder / "grid.toml", served.site.folder / "other.toml")
    served.start("--study", "other.toml")
    assert re.search("Until now, .*grid.toml", served.process.out())
    assert served.get("/deployments/name/nightly/nightly")["parameters"]["study"].endswith(
        "other.toml"
    )
    [report] = (bare_site.store / "reports").iterdir()
    assert served.api.get(f"/reports/{run}").content == report.read_bytes()
    assert served.api.get(f"/reports/{run}", auth=None).status_code == 401


@pytest.fixture
def postgres(bare_site):
    """The port of a new PostgreSQL server, and a way to run SQL there as its superuser."""
    found = [shutil.which("initdb"), *sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))]
    if not (initdb := next(filter(None, found), None)):
        pytest.skip("needs PostgreSQL's server programs")
    programs, port = Path(initdb).resolve().parent, str(bare_site.free_port())
    user = "nobody" if os.geteuid() == 0 else None  # it refuses to run as root
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def run(program, *arguments, sql=None):
            how = {"user": user, "cwd": folder, "input": sql, "text": True, "check": True}
            return subprocess.run([programs / program, *arguments], stdout=subprocess.PIPE, **how)

        run("initdb", "-D", "data", "--no-sync", "--auth-local=trust", "--auth-host=scram-sha-256")
        listen = f"-h 127.0.0.1 -p {port} -k {folder} -F"
        run("pg_ctl", "-D", "data", "-l", "log", "-o", listen, "start")
        try:
            psql = ("psql", "-h", folder, "-p", port, "-At", "-v", "ON_ERROR_STOP=1")
            yield port, lambda database, sql: run(*psql, database, sql=sql).stdout
        finally:
            run("pg_ctl", "-D", "data", "-m", "immediate", "stop")


def test_the_recipe_for_postgresql(bare_site, postgres):
    (port, psql), page = postgres, (ROOT / "docs/serving.md").read_text()
    psql("postgres", re.search(r"```sql\n(.*?)```", page, re.S)[1])
    setting = re.search("PREFECT_SERVER_DATABASE_CONNECTION_URL=.*", page)[0].replace("5432", port)
    (bare_site.folder / ".env").write_text(setting)
    served = Served(bare_site)
    assert served.ended(served.submit("ingest/ingest", case=[bare_site.tiny[1]]))
    served.stop()
    ended = "SELECT state_type FROM flow_run WHERE run_count > 0"
    assert psql("prefect", ended).split() == ["COMPLETED"]

    psql("postgres", "CREATE DATABASE unowned")
    (bare_site.folder / ".env").write_text(setting.replace("/prefect", "/unowned"))
    refused = bare_site.run("serve", "--study", "grid.toml", "--port", served.port, status=1)
    assert re.search("cannot use its database: .*permission denied", refused.err())
