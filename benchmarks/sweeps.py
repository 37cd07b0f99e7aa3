"""How sweeps scale: with workers, with many tiny instances, and with a year of results.

Sweeps run through the `ots` command. Their time runs from the sweep's start in the store to its
end there, so it holds deriving, starting the workers, Prefect's tasks and storing, but not the
start of Python and the server, which is shown apart.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import psutil

from pipeline.formats.sources import load_case
from pipeline.options import Study
from pipeline.scenarios.draws import derive
from pipeline.solving.solve_case import solve_scenario
from pipeline.store import Store, files, rows

TINY_CASE = Path(__file__).parent.parent / "tests" / "data" / "inputs" / "plain.m"
# Every solve ends by itself, so both runs do the same work.
FIXED_WORK = ("--case", "blumsack118", "--dc-model", "reactance")


@dataclass(frozen=True)
class Measured:
    results: pd.DataFrame
    seconds: float
    command_seconds: float
    memory_mb: pd.Series
    """The resident memory of the flow's process, by the time of day."""


def sweep(store: Path, name: str, instances: int, workers: int, *flags: str) -> Measured:
    command = [sys.executable, "-m", "flows", "sweep", "--store", str(store), "--name", name]
    command += ["--instances", str(instances), "--workers", str(workers), *flags]
    started, memory = time.perf_counter(), {}
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            memory[pd.Timestamp.now("UTC")] = process.memory_info().rss / 2**20
            time.sleep(0.25)
    elapsed = time.perf_counter() - started
    if process.returncode:
        raise SystemExit(f"the sweep {name} failed")
    record = Store(store).sweep(name)
    seconds = (record["ended_at"] - record["started_at"]).total_seconds()
    return Measured(Store(store).table("results", name), seconds, elapsed, pd.Series(memory))


def scaling(workers: int, instances: int = 100) -> None:
    """One worker against two, on a night's sweep: 118 buses, random trees, the default method."""
    with tempfile.TemporaryDirectory() as store:
        one, two = (sweep(Path(store), f"with-{n}", instances, n, *FIXED_WORK) for n in (1, 2))
    if not one.results.cost.equals(two.results.cost) or "time_limit" in set(one.results.status):
        raise SystemExit("the two sweeps did not do the same work")
    print(
        f"{instances} instances of blumsack118: one worker {one.seconds:.1f} s, two "
        f"{two.seconds:.1f} s, {one.seconds / two.seconds:.2f} times as fast (target: 1.8). "
        f"Whole commands: {one.command_seconds:.1f} s and {two.command_seconds:.1f} s."
    )


def overhead(workers: int, instances: int = 2000) -> None:
    """What a sweep adds to each of 2,000 tiny solves, and its memory."""
    with tempfile.TemporaryDirectory() as store:
        run = sweep(Path(store), "tiny", instances, 1, "--case", str(TINY_CASE), "--method", "SO")
    solving = run.results.seconds.sum()
    each, whole = (1000 * (s - solving) / instances for s in (run.seconds, run.command_seconds))
    converting = 1000 * conversion_seconds(min(instances, 100))
    moments = run.results.finished_at.quantile([0.1, 0.5, 0.99])
    memory = ", ".join(f"{run.memory_mb.asof(moment):.0f}" for moment in moments)
    print(
        f"{instances} tiny instances on one worker: {run.seconds:.1f} s, of which {solving:.1f} s "
        f"solving; {each:.1f} ms of overhead each (target: 50), {whole:.1f} ms over the whole "
        f"command. Converting to and from per-unit, as any solve does, is {converting:.1f} ms of "
        f"that. The flow's memory after 10%, 50% and 99% of them: {memory} MB."
    )


def conversion_seconds(instances: int) -> float:
    """What a solve in a plain loop takes beyond the `seconds` that it reports."""
    case, study = load_case(TINY_CASE), Study(instances=instances)
    extra = []
    for scenario in derive(case, study):
        started = time.perf_counter()
        result = solve_scenario(case, scenario, study.settings("SO"))
        extra.append(time.perf_counter() - started - result.seconds)
    return statistics.median(extra)


def year(workers: int) -> None:
    """Loading 365 sweeps of 100 results with pandas."""
    with tempfile.TemporaryDirectory() as store:
        _year(Path(store), 365)


def _year(store: Path, nights: int) -> None:
    """The results file of a real sweep of 100, once for each night."""
    sweep(store, "night", 100, 2, "--case", str(TINY_CASE), "--method", "SO")
    [first] = files.listing(store / "results", files.label("night"))
    for name in (f"night-{number}" for number in range(1, nights)):
        copy = first.with_name(first.name.replace(files.label("night"), files.label(name)))
        files.write(copy, rows.filled(files.read(first), "sweep", name))
    times = []
    for _ in range(5):
        started = time.perf_counter()
        results = pd.read_parquet(store / "results")
        times.append(time.perf_counter() - started)
    print(
        f"{results.sweep.nunique()} sweeps, {len(results)} results: pd.read_parquet takes "
        f"{statistics.median(times):.2f} s (target: 2), and {max(times):.2f} s at worst of five."
    )
