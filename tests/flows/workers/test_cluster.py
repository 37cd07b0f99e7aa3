import sys

import pytest

pytestmark = pytest.mark.slow
pytest.importorskip("prefect_dask")


LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture
def cluster(site):
    """The address of a scheduler, and two workers that have no folder in common with the sweep."""
    port, home = site.free_port(), site.folder
    address = f"tcp://127.0.0.1:{port}"
    site.folder = home / "elsewhere"
    site.folder.mkdir()
    api_url = site.env.pop("PREFECT_API_URL")
    dask = (sys.executable, "-m", "dask")
    site.launch(*dask, "scheduler", "--port", str(port), *LOOPBACK)
    worker = (*dask, "worker", address, "--nthreads", "1", *LOOPBACK)
    workers = [site.launch(*worker, nanny) for nanny in ("--no-nanny", "--nanny")]
    site.folder, site.env["PREFECT_API_URL"] = home, api_url
    site.wait_for(lambda: all("Registered to" in w.err() for w in workers), "the workers")
    return address, workers


def test_a_sweep_outlasts_a_killed_dask_worker(site, cluster):
    address, (victim, survivor) = cluster
    sweep = site.start("sweep", *site.tiny, "--instances", 50, "--dask-address", address)
    site.wait_for(lambda: len(site.results()) and site.solvers(victim), "results")
    assert not site.solvers(sweep)
    orphans = site.solvers(victim)
    victim.kill()
    assert len(site.results()) < 50
    assert sweep.wait(300) == 0, sweep.err()
    results = site.results()
    assert sorted(results.instance) == list(range(50)) and results.verified.all()
    site.wait_until_gone([*orphans, *site.solvers(survivor)])
    assert not (site.folder / "elsewhere/data").exists()


def test_a_killed_sweep_leaves_no_solver_on_the_cluster(site, cluster):
    address, workers = cluster
    sweep = site.start("sweep", *site.endless, "--instances", 1, "--dask-address", address)
    solvers = site.wait_for(lambda: [s for w in workers for s in site.solvers(w)], "a solver")
    sweep.kill()
    site.wait_until_gone(solvers)
