"""`quakesift cache`."""

import os
import time

import pytest

import quakesift
from quakesift.cli import main
from quakesift.core.project import DAY_S, cache_dir, list_cache_entries, lock_cache_entry


@pytest.fixture(autouse=True)
def temporary_home(tmp_path, monkeypatch):
    monkeypatch.setenv("QUAKESIFT_HOME", str(tmp_path))
    (cache_dir("downloads") / "set").mkdir()
    (cache_dir("downloads") / "set" / "a").write_bytes(bytes(3 * 2**20))


def topics():
    return sorted(entry.topic for entry in list_cache_entries())


def test_pruning_keeps_downloads_and_what_was_used_lately(capsys):
    for seed in (0, 1):
        quakesift.load_dataset("geothermal", seed=seed)
    for entry in list_cache_entries():
        os.utime(entry.path, (time.time() - 9 * DAY_S,) * 2)
    before = quakesift.load_dataset("geothermal", seed=1).windows
    assert main(["cache"]) == 0
    assert "downloads    3.0 MiB in 1" in capsys.readouterr().out

    main(["cache", "--prune", "--older-than", "7"])
    assert topics() == ["datasets", "downloads"]
    main(["cache", "--prune"])
    assert topics() == ["downloads"]
    assert (quakesift.load_dataset("geothermal", seed=1).windows == before).all()
    main(["cache", "--prune", "--downloads"])
    assert topics() == []


def test_pruning_keeps_locked_entries_and_drafts():
    entry, draft = (cache_dir("features") / name for name in ("a.npy", ".draft.npy"))
    with lock_cache_entry(entry):
        entry.touch()
        draft.touch()
        main(["cache", "--prune"])
    assert entry.exists()
    assert draft.exists()
