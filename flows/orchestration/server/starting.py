"""A Prefect server on 127.0.0.1, in a process that ends with the one that started it.

Prefect takes each setting from the environment, else from .env, prefect.toml, pyproject.toml or
the user's profile. So whatever must hold is put into the environment.
"""

import os
import secrets
import subprocess
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from flows.errors import RunError
from flows.workers.children import start_child
from ots.errors import InputError

HOST = "127.0.0.1"
_START_SECONDS = 600
_PASSWORD, _SERVER_PASSWORD = "PREFECT_API_AUTH_STRING", "PREFECT_SERVER_API_AUTH_STRING"


@dataclass(frozen=True)
class Server:
    api_url: str
    process: subprocess.Popen[bytes] | None = None

    @property
    def has_stopped(self) -> bool:
        return self.process is not None and self.process.poll() is not None

    def wait_until_ready(self) -> None:
        import httpx
        from prefect import get_client

        self._wait_until_listening()
        try:
            with get_client(sync_client=True) as client:
                client.hello().raise_for_status()
        except (httpx.HTTPError, httpx.InvalidURL, RuntimeError, ValueError) as error:
            cause = str(error).partition("\n")[0]
            if isinstance(error, httpx.HTTPStatusError) and error.response.status_code == 401:
                fault = "is not its password" if prefect_settings().api.auth_string else "is unset"
                cause = f"it asks for a password, and {_PASSWORD} {fault}"
            failed = f"cannot use the Prefect server at {self.api_url}: {cause}"
            if self.process:
                raise RunError(failed) from None
            raise InputError(f"PREFECT_API_URL: {failed}") from None

    def _wait_until_listening(self) -> None:
        import httpx

        deadline = time.monotonic() + _START_SECONDS
        while self.process and self.process.stdout:
            try:
                httpx.get(f"{self.api_url}/health", timeout=5, trust_env=False)
                return
            except httpx.HTTPError:
                if self.has_stopped or time.monotonic() > deadline:
                    said = self.process.stdout.read().decode() if self.has_stopped else ""
                    raise RunError(f"the Prefect server did not start{said}") from None
                time.sleep(0.1)


def prefect_settings() -> Any:
    """Prefect's settings, read anew from all their sources."""
    try:
        from prefect.context import refresh_global_settings_context
        from prefect.settings import get_current_settings

        refresh_global_settings_context()
    except ValueError as error:
        cause = " ".join(str(error).partition(" [type=")[0].split())
        raise InputError(
            "Prefect refuses a setting in the environment, .env, prefect.toml, pyproject.toml or "
            f"its profile: {cause}"
        ) from None
    return get_current_settings()


@contextmanager
def private_server() -> Iterator[Server]:
    """The server at PREFECT_API_URL, else one for this run alone that leaves nothing behind.

    Enter this before importing Prefect, which would make a folder in the user's home.
    """
    if url := os.environ.get("PREFECT_API_URL"):
        prefect_settings()
        yield Server(url)
        return
    with tempfile.TemporaryDirectory(prefix="ots-prefect-", ignore_cleanup_errors=True) as home:
        own = {
            "PREFECT_HOME": home,
            "PREFECT_PROFILES_PATH": f"{home}/profiles.toml",
            "PREFECT_PROFILE": "ephemeral",
            "PREFECT_LOGGING_TO_API_ENABLED": "false",
        } | dict.fromkeys((_PASSWORD, _SERVER_PASSWORD), f"ots:{secrets.token_hex()}")
        others = {k: v for k, v in os.environ.items() if not k.upper().startswith("PREFECT_")}
        os.environ.update(own)
        with _started(0, home, others | own) as server:
            yield server


@contextmanager
def lasting_server(port: int) -> Iterator[Server]:
    """The server at PREFECT_API_URL, else one with the UI, and with the user's own settings."""
    settings = prefect_settings()
    if url := os.environ.get("PREFECT_API_URL"):
        yield Server(url)
        return
    if (password := settings.server.api.auth_string) is not None:
        if not password.get_secret_value():
            raise InputError(f"{_SERVER_PASSWORD} is empty; give it a password, or remove it")
        os.environ[_PASSWORD] = password.get_secret_value()
    os.environ["PREFECT_SERVER_API_BASE_PATH"] = "/api"
    if not settings.server.ui.static_directory:
        os.environ["PREFECT_UI_STATIC_DIRECTORY"] = str(settings.home / "ui")  # not site-packages
    os.environ.setdefault("PREFECT_SERVER_UI_API_URL", "/api")  # works through a tunnel or proxy
    os.environ.setdefault("PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT", "false")
    os.environ.setdefault("PREFECT_SERVER_CORS_ALLOWED_ORIGINS", f"http://{HOST}:{port}")
    with _started(port, "", os.environ) as server:
        yield server


@contextmanager
def _started(port: int, private_home: str, env: Mapping[str, str]) -> Iterator[Server]:
    for key in ("NO_PROXY", "no_proxy"):
        listed = os.environ.get(key) or os.environ.get(key.swapcase())
        os.environ[key] = f"{listed},{HOST}" if listed else HOST
    module = "flows.orchestration.server.process"
    with start_child(module, HOST, str(port), private_home, env=env) as process:
        assert process.stdout
        bound = process.stdout.readline().decode().strip()
        if not bound.isdecimal():
            raise InputError(f"--port: cannot listen on {HOST}:{port}: {bound}")
        os.environ["PREFECT_API_URL"] = f"http://{HOST}:{bound}/api"
        prefect_settings()
        yield Server(os.environ["PREFECT_API_URL"], process)
