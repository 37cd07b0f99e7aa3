from pipeline.store import Store, titles
from tests.pipeline.stores import sweep


def test_a_study_that_gains_or_loses_its_parts_names_only_what_it_has(tmp_path):
    store = Store(tmp_path)
    for name in ("w", "w/a", "w/b"):
        sweep(store, name, instances=1)
    assert titles.retire_others(store, "w", ["w/a", "w/b", "w/c"]) == ["w"]
    assert titles.sweeps_named(store, titles.latest_title(store)) == ["w/a", "w/b"]
    titles.retire_others(store, "w", ["w"])
    assert titles.sweeps_named(store, "w") == ["w"]
    assert titles.sweeps_named(store, "w/a") == ["w/a"]
    assert titles.ever_named(store, "w") == ["w", "w/a", "w/b"]
