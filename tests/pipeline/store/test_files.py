"""Windows' refusals to share a file, acted out."""

from pathlib import Path

import pytest

from pipeline.report import write_report
from pipeline.store import Store, StoreError, files
from tests.pipeline.stores import sweep


def refuse_at_first(monkeypatch, method):
    real, seen = getattr(Path, method), set()

    def refusing(path, *arguments):
        if path not in seen:
            seen.add(path)
            raise PermissionError(13, "Access is denied")
        return real(path, *arguments)

    monkeypatch.setattr(Path, method, refusing)


def test_a_file_that_a_reader_holds_is_replaced_once_it_is_free(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_PATIENCE_SECONDS", 30, raising=False)
    store = Store(tmp_path)
    with monkeypatch.context() as windows:
        refuse_at_first(windows, "replace")
        sweep(store, instances=1)
        assert "plain" in write_report(store=store).read_text()
    refuse_at_first(monkeypatch, "read_bytes")
    assert len(store.table("results")) == 1


def test_a_file_that_stays_held_is_left_whole(tmp_path, monkeypatch):
    store = Store(tmp_path)
    sweep(store, instances=1)
    monkeypatch.setattr(files, "_PATIENCE_SECONDS", 0)
    refuse_at_first(monkeypatch, "replace")
    with pytest.raises(StoreError, match="Access is denied"):
        sweep(store, instances=2)
    assert len(store.table("results")) == 1 and not list(tmp_path.glob(".scratch/*-r1-*"))
