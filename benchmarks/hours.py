"""The RTS-GMLC year: hour by hour, a plan a day, and the time to read long tables."""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from benchmarks.harness import OUT, loaded, reference_folder, show
from pipeline import report
from pipeline.formats.tables.headings import Headings
from pipeline.formats.tables.series import read_series
from pipeline.store import Store

STORE = OUT / "rts"


def _sweep(name: str, workers: int, *flags: str) -> None:
    """Through the command, start and report included. A stored sweep is not solved again."""
    folder = reference_folder() / "rts-gmlc"
    command = [sys.executable, "-m", "flows", "sweep", "--store", STORE, "--name", name, *flags]
    command += ["--case", folder / "RTS_GMLC.m", "--switchable", "all", "--max-open", "2"]
    command += ["--area-demands", folder / "DAY_AHEAD_regional_Load.csv", "--no-minimum-output"]
    for kind in ("wind", "pv", "rtpv", "hydro"):
        command += ["--availability", folder / f"DAY_AHEAD_{kind}.csv"]
    started, peak = time.perf_counter(), 0
    with psutil.Popen([*command, "--workers", str(workers)], stdout=subprocess.DEVNULL) as sweep:
        while sweep.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, *(p.memory_info().rss for p in [sweep, *sweep.children(True)]))
            time.sleep(2)
    seconds = time.perf_counter() - started
    results, hours = Store(STORE).table("results", name), report.hourly(Store(STORE), name)
    figures = {
        "whole command, s": seconds,
        "largest process, MB": peak / 2**20,
        "mean solve, s": results.seconds.mean(),
        "longest solve, s": results.seconds.max(),
        **results.status.value_counts(),
        "saved": hours.saving.sum(),
        "saved, %": 100 * hours.saving.sum() / hours.closed_cost.sum(),
    }
    show(name, pd.Series(figures))


def rts_year(workers: int) -> None:
    """All 8,784 hours of RTS-GMLC with at most two lines open."""
    _sweep("hourly", workers)


def rts_days(workers: int) -> None:
    """The same year with one plan for each of its 366 days."""
    _sweep("daily", workers, "--hours-per-plan", "24")


def long_tables(_: int) -> None:
    """Reading one year and ten years of hours for 30 buses."""
    headings, figures = Headings.of_buses(loaded("blumsack118")), {}
    with tempfile.TemporaryDirectory() as folder:
        for years in (1, 10):
            times = pd.date_range("2020", periods=8760 * years, freq="h", name="time")
            mw = np.random.default_rng(0).uniform(0, 100, (len(times), 30)).round(2)
            for copy in ("timed", "traced"):
                pd.DataFrame(mw, times, range(1, 31)).to_csv(Path(folder, f"{copy}{years}.csv"))
            started = time.perf_counter()
            read_series(Path(folder, f"timed{years}.csv"), headings)
            seconds = time.perf_counter() - started
            tracemalloc.start()
            read_series(Path(folder, f"traced{years}.csv"), headings)
            figures[years] = {
                "seconds": seconds,
                "peak_mb": tracemalloc.get_traced_memory()[1] / 2**20,
            }
            tracemalloc.stop()
    show("By years", pd.DataFrame(figures).T)
