import os
import shutil
from datetime import UTC, datetime

import httpx
import psutil
import pytest

from pipeline.store import Store
from pipeline.store.titles import report_path

pytestmark = pytest.mark.slow
PASSWORD = "admin:for-this-test"


class Served:
    def __init__(self, site):
        self.site, port = site, site.free_port()
        study = f"case = '{site.tiny[1]}'\nmethod = 'SO'\ninstances = 2\nworkers = 1\n"
        (site.folder / "grid.toml").write_text(study)
        site.env["PREFECT_SERVER_API_AUTH_STRING"] = PASSWORD
        schedule = ("--cron", "0 2 29 2 *", "--timezone", "Asia/Tokyo")
        self.process = site.start("serve", "--study", "grid.toml", "--port", port, *schedule)
        site.wait_for(lambda: self.process.poll() is not None or self.process.out(), "serve")
        self.url = f"http://127.0.0.1:{port}"
        assert self.url in self.process.out(), self.process.err()
        self.api = httpx.Client(
            base_url=f"{self.url}/api", auth=tuple(PASSWORD.split(":")), timeout=60, trust_env=False
        )

    def get(self, path):
        return self.api.get(path).raise_for_status().json()

    def post(self, path, **body):
        return self.api.post(path, json=body).raise_for_status().json()

    def submit(self, deployment, due=None, **parameters):
        path = f"/deployments/{self.get(f'/deployments/name/{deployment}')['id']}/create_flow_run"
        details = {"scheduled_time": (due or datetime.now(UTC)).isoformat()}
        state = {"type": "SCHEDULED", "state_details": details}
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
    family = made.process.children(recursive=True)
    made.api.close()
    made.process.terminate()
    assert made.process.wait(300) == 0
    module_site.wait_until_gone(family)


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


def test_nights_take_turns_and_draw_from_their_dates(served):
    late = served.submit("nightly/nightly", datetime(2024, 3, 1, 17, tzinfo=UTC))  # 02:00 in Tokyo
    named = served.submit("nightly/nightly", night="2024-03-03")
    ingest = served.submit("ingest/ingest", case=[served.site.tiny[1]])
    first, second, other = (served.ended(run) for run in (late, named, ingest))
    assert {run["state_type"] for run in (first, second, other)} == {"COMPLETED"}
    assert first["end_time"] <= second["start_time"] and other["start_time"] < second["end_time"]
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
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport={"width": 1280, "height": 860})
        page.set_default_timeout(120_000)
        outside = []

        def block(route):
            outside.append(route.request.url)
            route.abort()

        page.route(lambda url: not url.startswith(served.url), block)
        page.goto(served.url)
        page.locator("input[type=password]").fill(PASSWORD)
        page.keyboard.press("Enter")
        page.get_by_role("link", name="Deployments").first.wait_for()
        page.goto(f"{served.url}/v2/deployments/deployment/{deployment}/run")
        page.get_by_text("Seed of every random draw.").wait_for()
        form = page.get_by_role("tabpanel", name="Form")
        form.get_by_role("button", name="Add item").first.click()
        form.get_by_role("textbox").nth(0).fill("six-bus.m")
        form.get_by_role("textbox").nth(1).fill("tr-h4")
        form.get_by_role("spinbutton", name="seed").fill("7")
        page.wait_for_timeout(2000)  # the form takes in what was typed after a pause
        with page.expect_response("**/create_flow_run") as created:
            page.get_by_role("button", name="Submit").click()
        run = created.value.json()["id"]
        assert served.ended(run)["state_type"] == "COMPLETED"

        artifacts = {a["key"] or a["type"]: a for a in served.of_run("artifacts", run)}
        assert artifacts["progress"]["data"] == 100
        report = report_path(Store(served.site.store), "six-bus")
        assert report.is_file() and report.as_uri() in artifacts["sweep-report"]["data"]
        page.goto(f"{served.url}/v2/runs/flow-run/{run}")
        page.get_by_text("Completed").first.wait_for()
        page.get_by_text("tightening").first.wait_for()
        if picture := os.environ.get("OTS_SCREENSHOT"):
            page.wait_for_timeout(3000)
            page.screenshot(path=picture)
        page.get_by_role("tab", name="Artifacts").click()
        page.get_by_text("sweep-summary").first.click()
        page.get_by_role("heading", name="Most often opened in six-bus").wait_for()
        page.get_by_role("cell", name="10 optimal").wait_for()
    assert not outside
    assert served.site.results().query("sweep == 'six-bus'").seed.tolist() == [7] * 10
    steps = {f"solve six-bus #{i} TR-H(4)" for i in range(10)}
    steps |= {"ingest six-bus", "derive six-bus", "summarise", "report"}
    served.site.wait_for(
        lambda: {t["name"] for t in served.of_run("task_runs", run)} == steps, "tasks"
    )
