"""A title names one sweep, or all parts of a study. Each title has one report."""

from pathlib import Path

from pipeline.store import files
from pipeline.store.reading import Store
from pipeline.store.sweep_names import is_part_of


def latest_title(store: Store) -> str:
    """The latest sweep, or if that is one of several parts, the name that they share."""
    stored = store.sweep_names() or [store.latest_sweep()]  # which says that there is none
    whole = stored[-1].rpartition("/")[0]
    parts = [name for name in stored if is_part_of(name, whole)]
    return whole if whole and whole not in stored and len(parts) > 1 else stored[-1]


def sweeps_named(store: Store, title: str) -> list[str]:
    """The sweep of this name, and the parts of a study that was run under it."""
    found = [name for name in store.sweep_names() if name == title or is_part_of(name, title)]
    return found or [store.sweep(title)["sweep"]]  # which says that there is none


def report_path(store: Store, title: str) -> Path:
    return store.root / "reports" / f"{files.label(title)}.html"
