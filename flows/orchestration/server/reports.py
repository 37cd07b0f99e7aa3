"""A run's report at /reports/RUN, on the port of the UI: a browser follows no link to a file.

That page holds no data. It fetches the report from the API, which asks for the server's password,
and gives the password that the UI keeps in the browser.
"""

from base64 import b64encode
from hashlib import sha256
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname
from uuid import UUID

from prefect.client.orchestration import get_client
from prefect.exceptions import PrefectHTTPStatusError
from prefect.runtime import flow_run
from prefect.settings import get_current_settings
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, Response
from starlette.routing import Route

ARTIFACT = "sweep-report"
"""The key of the artifact that names a run's report. Its description ends in the file's URI."""

_SCRIPT = """
const password = localStorage.getItem("prefect-password");
const headers = password ? {Authorization: "Basic " + password} : {};
fetch("../api/reports/" + location.pathname.split("/").pop(), {headers}).then(async (answer) => {
  const text = await answer.text();
  if (answer.ok) { document.open(); document.write(text); document.close(); }
  else if (answer.status == 401) document.getElementById("login").hidden = false;
  else document.body.textContent = text;
});
"""
_PAGE = f"""<!DOCTYPE html><meta charset="utf-8"><title>Report</title>
<p id="login" hidden>First <a href="../">log in to Prefect</a>, then open this page again.</p>
<script>{_SCRIPT}</script>"""
_NO_SCRIPT = "default-src 'none'; style-src 'unsafe-inline'"
_OUR_SCRIPT = f"script-src 'sha256-{b64encode(sha256(_SCRIPT.encode()).digest()).decode()}'"


def report_address() -> str | None:
    """In a flow: where the UI's users find this run's report, if the server shows reports."""
    try:
        with get_client(sync_client=True) as client:
            client.request("GET", "/reports")  # type: ignore[arg-type]
    except PrefectHTTPStatusError:
        return None
    return f"{str(get_current_settings().ui_url).rstrip('/')}/reports/{flow_run.id}"


def add_reports(app: Starlette) -> None:
    api = app.api_app  # type: ignore[attr-defined]
    api.router.routes.append(Route("/reports", lambda _: Response()))
    api.router.routes.append(Route("/reports/{run:uuid}", _report))
    policy = {"Content-Security-Policy": f"{_NO_SCRIPT}; connect-src 'self'; {_OUR_SCRIPT}"}
    page = Route("/reports/{run:uuid}", lambda _: HTMLResponse(_PAGE, headers=policy))
    app.router.routes.insert(0, page)  # before the UI, which takes every path


async def _report(request: Request) -> Response:
    path = await _named_by(request.path_params["run"])
    if path is None:
        return PlainTextResponse("This run has no report yet. It is written as the run ends.", 404)
    try:
        if path.match("reports/sweep_*.html") and not path.is_symlink():
            headers = {"Content-Security-Policy": _NO_SCRIPT, "Cache-Control": "no-store"}
            return HTMLResponse(path.read_bytes(), headers=headers)
        cause = "it is no report of a store"
    except OSError as error:
        cause = str(error.strerror)
    return PlainTextResponse(f"The server's machine cannot show {path}: {cause}.", 404)


async def _named_by(run: UUID) -> Path | None:
    from prefect.server.database import provide_database_interface
    from sqlalchemy import select

    database = provide_database_interface()
    artifact = database.Artifact
    query = select(artifact.description).where(
        artifact.flow_run_id == run, artifact.key == ARTIFACT
    )
    async with database.session_context() as session:
        said = await session.scalar(query.order_by(artifact.created.desc()))
    if not said:
        return None
    uri = urlsplit(said.rpartition(" ")[2])
    return Path(url2pathname(f"//{uri.netloc}{uri.path}" if uri.netloc else uri.path))
