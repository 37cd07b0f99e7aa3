"""How quickly the command starts, and how ingesting scales."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from unittest.mock import patch

FIRST_SOLVES = (
    "blumsack118 --switchable tree",
    "blumsack118 --max-open 2",
    "pglib:case30_ieee --model ac",
)


def _measure(*arguments: str) -> tuple[float, float]:
    """Seconds and peak megabytes of one `ots` command."""
    started = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-m", "flows", *arguments], **quiet) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"ots {' '.join(arguments)} failed")
    return time.perf_counter() - started, usage.ru_maxrss / 1024


def commands(workers: int) -> None:
    """`ots --help`, the first solve on a machine, and `ots ingest` up to PGLib's largest case."""
    start = statistics.median(_measure("--help")[0] for _ in range(9))
    print(f"\nots --help: {start:.2f} s, median of nine")
    for solve in FIRST_SOLVES:
        with tempfile.TemporaryDirectory() as empty, patch.dict(os.environ, NUMBA_CACHE_DIR=empty):
            first, second = (_measure("solve", *solve.split())[0] for _ in range(2))
        print(f"ots solve {solve}: {first:.1f} s, then {second:.1f} s", flush=True)
    for case in ("case14_ieee", "case10000_goc", "case30000_goc", "case78484_epigrids"):
        with tempfile.TemporaryDirectory() as store:
            seconds, megabytes = _measure("ingest", f"pglib:{case}", "--store", store)
        print(f"ots ingest pglib:{case}: {seconds:.1f} s, {megabytes:.0f} MB", flush=True)
