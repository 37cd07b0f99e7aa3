"""A title names one sweep, or all parts of a study. Each title has one report."""

from collections.abc import Collection
from pathlib import Path

from pipeline.store import files
from pipeline.store.reading import Store
from pipeline.store.sweep_names import is_part_of


def latest_title(store: Store) -> str:
    """The latest sweep, or if that is one of several parts, the name that they share."""
    latest = store.latest_sweep()
    whole = latest.rpartition("/")[0]
    parts = _current(store, whole) if whole else []
    return whole if latest in parts and whole not in parts and len(parts) > 1 else latest


def sweeps_named(store: Store, title: str) -> list[str]:
    """The sweep of this name, or the parts that its study had when it was last run."""
    return _current(store, title) or [store.sweep(title)["sweep"]]  # which says that there is none


def ever_named(store: Store, title: str) -> list[str]:
    """Those, and the parts that the study no longer has."""
    return [name for name in store.sweep_names() if name == title or is_part_of(name, title)]


def retire_others(store: Store, title: str, sweeps: Collection[str]) -> list[str]:
    """Note that the study now consists of `sweeps`, and return its other stored sweeps.

    Their rows stay as they are, so a part that comes back finds its results.
    """
    others = [name for name in ever_named(store, title) if name not in sweeps]
    if others != _retired(store, title):
        path = _retired_path(store, title)
        with files.writing(store.root):
            path.parent.mkdir(exist_ok=True)
            files.replace(path, "".join(f"{name}\n" for name in others).encode())
    return others


def _current(store: Store, title: str) -> list[str]:
    retired = _retired(store, title)
    return [name for name in ever_named(store, title) if name not in retired]


def _retired(store: Store, title: str) -> list[str]:
    try:
        return _retired_path(store, title).read_text("utf-8", "replace").splitlines()
    except FileNotFoundError:
        return []


def _retired_path(store: Store, title: str) -> Path:
    return store.root / "retired" / f"{files.label(title)}.txt"


def report_path(store: Store, title: str) -> Path:
    return store.root / "reports" / f"{files.label(title)}.html"
