import os
import socket
import subprocess
import sys
import time
from contextlib import suppress

import pandas as pd
import psutil
import pytest

from tests.paths import ROOT

PATIENCE = 300


def wait_for(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return found


class Site:
    """A folder to run `ots` in, with its own store, home and temporary folder."""

    tiny = ("--case", str(ROOT / "tests/data/inputs/plain.m"), "--method", "SO")
    # Far too hard to finish: for tests that need a solver at work.
    endless = ("--case", "blumsack118", "--method", "SO", "--gap", "0", "--time-limit", "3000")
    wait_for = staticmethod(wait_for)

    def __init__(self, folder, server=()):
        self.folder, self.store, self.started = folder, folder / "data/processed", []
        (folder / "tmp").mkdir()
        self.env = {k: v for k, v in os.environ.items() if not k.startswith(("PREFECT_", "OTS_"))}
        self.env |= {"PREFECT_HOME": str(folder / "prefect"), "TMPDIR": str(folder / "tmp")}
        self.env.update(server)

    def launch(self, *command):
        log = self.folder / f"process-{len(self.started)}"
        with log.with_suffix(".out").open("w") as out, log.with_suffix(".err").open("w") as err:
            process = psutil.Popen(command, cwd=self.folder, env=self.env, stdout=out, stderr=err)
        process.out, process.err = (log.with_suffix(s).read_text for s in (".out", ".err"))
        self.started.append(process)
        return process

    def start(self, *arguments):
        return self.launch(sys.executable, "-m", "flows", *map(str, arguments))

    def run(self, *arguments, status=0):
        process = self.start(*arguments)
        assert process.wait(PATIENCE) == status, process.out() + process.err()
        assert "Traceback" not in process.err()
        return process

    def results(self):
        if not (self.store / "results/0.parquet").exists():
            return pd.DataFrame(columns=["sweep"])
        return pd.read_parquet(self.store / "results")

    @staticmethod
    def solvers(process):
        found = []
        for child in process.children(recursive=True):
            with suppress(psutil.Error):
                if "flows.workers.pool" in " ".join(child.cmdline()):
                    found.append(child)
        return found

    @staticmethod
    def wait_until_gone(processes):
        def is_gone(process):
            with suppress(psutil.NoSuchProcess):
                return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
            return True

        wait_for(lambda: all(map(is_gone, processes)), "processes to end")

    @staticmethod
    def free_port():
        with socket.create_server(("127.0.0.1", 0)) as listener:
            return listener.getsockname()[1]

    def close(self):
        for process in self.started:
            with suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                for member in family:
                    with suppress(psutil.NoSuchProcess):
                        member.kill()
            process.wait(PATIENCE)


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """The settings that lead to one real Prefect server, for tests that do not care whose."""
    host = Site(tmp_path_factory.mktemp("server"))
    program = (
        "import os; from flows.orchestration.server.starting import private_server\n"
        "with private_server() as server:\n"
        "    server.wait_until_ready()\n"
        "    print(server.api_url, os.environ['PREFECT_API_AUTH_STRING'], flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", program], env=host.env, **pipes) as held:
        said = held.stdout.readline().split()
        assert said, "the server did not start"
        yield dict(zip(("PREFECT_API_URL", "PREFECT_API_AUTH_STRING"), said, strict=True))
        held.communicate("\n")


@pytest.fixture
def site(tmp_path, server):
    made = Site(tmp_path, server)
    yield made
    made.close()


@pytest.fixture
def bare_site(tmp_path):
    """A site with no server running."""
    made = Site(tmp_path)
    yield made
    made.close()


@pytest.fixture(scope="module")
def module_site(tmp_path_factory):
    made = Site(tmp_path_factory.mktemp("site"))
    yield made
    made.close()
