"""`ots ingest`, `ots report`, `ots verify` and `ots priority`. They need no Prefect server."""

import sys
from collections.abc import Sequence
from pathlib import Path

from flows.orchestration.plan import read_case
from ots.errors import InputError
from pipeline.solving.verify_stored import recheck
from pipeline.store import Store
from pipeline.store.openings import priority_list
from pipeline.store.titles import ever_named
from pipeline.store.verifying import stray_files, sweep_faults
from pipeline.store.writing import add_case, check_writable


def ingest(specs: Sequence[str], folder: str | None) -> int:
    store = Store(folder)
    check_writable(store)
    for case in [read_case(spec) for spec in specs]:  # all are read before any is written
        for warning in case.warnings:
            print(f"Warning: {warning}", file=sys.stderr)
        print(
            f"{case.name}: {len(case.buses)} buses, {len(case.branches)} branches, "
            f"{len(case.generators)} generators; fingerprint {add_case(store, case)}"
        )
    return 0


def report(sweep: str | None, output: Path | None, folder: str | None) -> int:
    from pipeline.report import write_report  # Matplotlib is slow to import

    print(write_report(sweep, output, folder))
    return 0


def verify(sweep: str | None, folder: str | None) -> int:
    store = Store(folder)
    store.latest_sweep()  # says so if there is none
    names = store.sweep_names() if sweep is None else ever_named(store, sweep)
    names = names or [store.sweep(str(sweep))["sweep"]]  # which says that there is none
    faults = 0
    for fault in stray_files(store):
        print(fault)
        faults += 1
    for name in names:
        found = list(sweep_faults(store, name, recheck))
        print("\n".join(found) or _all_sound(store, name))
        faults += len(found)
    if faults:
        print(f"ots: faults found in {store.root}: {faults}", file=sys.stderr)
    return 1 if faults else 0


def _all_sound(store: Store, sweep: str) -> str:
    status = store.table("results", sweep).status
    text = f"{sweep}: {(status != 'error').sum()} results verified"
    if failed := (status == "error").sum():
        text += f"; {failed} more are stored as errors"
    return text if store.sweep(sweep)["ended_at"] else f"{text}; its last run has not ended"


def priority(
    sweeps: Sequence[str],
    case: str | None,
    top: int | None,
    output: Path | None,
    folder: str | None,
) -> int:
    text = priority_list(Store(folder), sweeps, case, top)
    if output is None:
        print(text, end="")
        return 0
    try:
        output.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{output}: cannot write the file: {error.strerror}") from None
    return 0
