"""`quakesift watch` on triggered files."""

import io
import os
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager

import numpy as np
import pytest

from quakesift.cli import main
from quakesift.core.errors import ConfigError, DataError
from quakesift.core.files import format_csv
from quakesift.core.records import Problem
from quakesift.io import ReadOptions
from quakesift.prediction.classifier import Classifier
from quakesift.prediction.model_file import save_model
from quakesift.watching import state, watcher
from quakesift.watching.inbox import is_open_for_writing
from quakesift.watching.settings import WatchSettings
from tests.array_records import spectral_model
from tests.synthetic import START, trace, waveform, write
from tests.watching.triggered_site import Site, wait_until


@pytest.fixture(scope="module")
def model():
    return Classifier(spectral_model())


@pytest.fixture
def site(tmp_path, model):
    return Site(tmp_path, model)


def test_rows_are_those_of_predict_by_event(site, model):
    for event, kinds in enumerate(["event event noise", "noise noise event", "blast blast blast"]):
        for sensor, kind in zip("ABC", kinds.split(), strict=True):
            site.drop(event, sensor, kind, name=f"{sensor}/{event}.mseed")
    with site.watch():
        assert list(site.wait(0.8)["label"]) == ["event", "noise", "blast"]
    assert site.text(".csv") == format_csv(model.predict(site.folder, by_event=True))
    assert len(site.rows(".records.csv")) == 9


def write_triggers_file(site, sensor, events):
    """Write one file with a record of each event. Events are numbered by their minute."""
    traces = [
        trace(waveform("event", site.rng), station=sensor, start=START + 60 * event)
        for event in events
    ]
    write(site.folder / f"{sensor}.mseed", *traces)


def test_a_file_of_several_triggers_shares_its_events_with_other_files(site, model):
    write_triggers_file(site, "A", [0, 1, 2])
    write_triggers_file(site, "B", [2, 3])
    site.drop(0, "C")
    with site.watch():
        assert list(site.wait(6)["sensors"]) == [2, 1, 2, 1]
    assert site.text(".csv") == format_csv(model.predict(site.folder, by_event=True))


def test_a_late_file_of_several_triggers_adds_only_its_new_events(site):
    with site.watch():
        write_triggers_file(site, "A", [0, 1])
        assert len(site.wait(6)) == 2
        write_triggers_file(site, "B", [1, 2])
        assert list(site.wait(6)["sensor"].str.contains("B")) == [False, False, True]
    assert len(site.rows(".records.csv")) == 4


def test_a_link_to_a_file_is_no_second_event(site, model):
    (site.folder / "latest.mseed").symlink_to(site.drop(0))
    with site.watch():
        assert len(site.wait(6)) == 1
    assert len(model.predict(site.folder, by_event=True)) == 1


def test_an_events_files_may_come_one_by_one(site):
    with site.watch(files_per_event=3):
        for sensor in "ABC":
            assert site.wait(2).empty
            site.drop(0, sensor)
        assert list(site.wait(0.5)["sensors"]) == [3]
        site.drop(1, "A")
        assert len(site.wait(4)) == 1
        assert list(site.wait(2)["sensors"]) == [3, 1]


def test_the_number_of_files_is_learned_and_a_late_one_adds_no_second_row(site):
    with site.watch():
        for event in range(2):
            for sensor in "ABC":
                site.drop(event, sensor)
                site.wait(1)
    assert list(site.rows()["sensors"]) == [1, 3]
    assert len(site.rows(".records.csv")) == 6
    assert "0CHHZ.mseed came after" in site.text(".log")


def test_files_in_quick_succession_make_one_event_with_no_setting(site):
    with site.watch():
        for sensor in "ABCDEF":
            site.drop(0, sensor)
            site.wait(0.2)
        assert list(site.wait(0.3)["sensors"]) == [6]


def test_components_in_separate_files_make_one_vote(site):
    with site.watch(files_per_event=3):
        for channel in ("HHE", "HHN", "HHZ"):
            site.drop(0, channel=channel)
            site.wait(1)
    assert site.rows()[["label", "sensors", "status"]].values.tolist() == [["event", 1, "ok"]]


def test_an_event_carries_its_voters_warnings(site):
    site.drop(0, "A")
    write(site.folder / "B.mseed", trace(waveform("event", site.rng)[:250], station="B"))
    with site.watch(wait_s=0.5):
        (status,) = site.wait(1)["status"]
    assert status.startswith("warning: only 1.25 s long")
    assert "B." in status and "A." not in status


def test_a_short_late_file_joins_a_long_event(site):
    long = np.concatenate([waveform("event", site.rng) for _ in range(10)])
    with site.watch():
        write(site.folder / "A.mseed", trace(long, station="A"))
        site.wait(1)
        write(site.folder / "B.mseed", trace(long[:400], station="B", start=START + 10))
        assert len(site.wait(6)) == 1
    assert "B.mseed came after" in site.text(".log")


def test_each_file_of_a_failed_record_is_set_aside_with_its_reason(site):
    site.drop(0, "A")
    for channel in ("HHZ", "HHN"):
        write(site.folder / f"B{channel}.mseed", trace(np.zeros(400), station="B", channel=channel))
    with site.watch():
        site.wait(1)
        reasons = dict(site.watcher.state.list_files_set_aside())
    assert reasons["BHHN.mseed"] == reasons["BHHZ.mseed"] != "ok"


def test_a_touched_file_that_is_locked_for_a_moment_is_not_classified_again(site, monkeypatch):
    with site.watch():
        path = site.drop(0)
        site.wait(1)
        with monkeypatch.context() as patch:
            patch.setattr(watcher, "inspect_file", lambda *_: Problem(path.name, "It is locked."))
            os.utime(path, (1, 1))
            site.wait(3)
        assert len(site.wait(6)) == 1


def test_files_without_a_start_time_are_separate_events(site):
    for number, kind in enumerate(["blast", "event"]):
        np.savetxt(site.folder / f"{number}.txt", waveform(kind, site.rng))
    with site.watch(options=ReadOptions(rate=200)):
        assert list(site.wait(0.8)["label"]) == ["blast", "event"]


@pytest.mark.parametrize(
    "n_bytes",
    [
        pytest.param(0, id="empty"),
        pytest.param(300, id="part of a miniSEED record"),
        pytest.param(512, id="one whole record"),
        pytest.param(1100, id="two records and a part"),
    ],
)
def test_waits_for_a_file_whose_writer_pauses(site, n_bytes):
    content = io.BytesIO()
    trace(waveform("event", site.rng)).write(content, format="MSEED", reclen=512)
    with site.watch():
        (site.folder / "slow.mseed").write_bytes(content.getvalue()[:n_bytes])
        assert site.wait(3).empty
        (site.folder / "slow.mseed").write_bytes(content.getvalue())
        assert list(site.wait(0.8)["status"]) == ["ok"]
    assert not site.text(".log")


def test_waits_for_a_file_that_is_open_or_has_a_temporary_name(site):
    path = site.drop(0)
    draft = site.drop(1, name="next.mseed.part")
    with site.watch():
        with path.open("ab"):
            if not is_open_for_writing(path):
                pytest.skip("this system does not say who is writing a file")
            assert site.wait(8).empty
        assert len(site.wait(0.8)) == 1
        draft.rename(draft.with_suffix(""))
        assert len(site.wait(0.8)) == 2


def test_a_bad_file_is_logged_once_left_in_place_and_read_when_repaired(site):
    bad = site.folder / "R&D.mseed"
    bad.write_bytes(b"\x01\x02" * 999)
    write(site.folder / "flat.mseed", trace(np.zeros(400), start=START - 60))
    for _ in range(2):
        with site.watch():
            assert site.wait(6).empty
    assert site.text(".log").count("Set aside") == 2
    assert "R&amp;D.mseed" in site.text(".html")
    assert bad.read_bytes() == b"\x01\x02" * 999
    with site.watch():
        site.drop(0, name=bad.name)
        assert len(site.wait(0.8)) == 1


def test_touching_or_renaming_adds_no_row_but_a_new_recording_does(site):
    with site.watch():
        path = site.drop(0)
        site.wait(1)
        path.touch()
        site.wait(3)
        path = path.rename(site.folder / "kept.mseed")
        assert len(site.wait(3)) == 1
        site.drop(1, name=path.name)
        assert len(site.wait(3)) == 2


def test_outputs_may_lie_in_the_folder_and_be_rotated(site):
    site.out = site.folder / "watch.csv"
    with site.watch():
        site.drop(0)
        site.wait(7)
        site.out.unlink()
        site.drop(1)
        assert [file[-11:] for file in site.wait(1)["file"]] == ["1AHHZ.mseed"]
    assert not site.text(".log")


@pytest.mark.parametrize("before", ["", "head\nold\n"], ids=["new file", "file with rows"])
def test_an_append_cut_at_any_byte_is_finished_exactly(tmp_path, monkeypatch, before):
    whole = (before or "head\n") + "one\ntwo\n"

    def crash(_):
        raise KeyboardInterrupt

    for written in range(len(before), len(whole) + 1):
        path = tmp_path / f"{written}.csv"
        path.write_bytes(before.encode())
        watch_state = state.WatchState(path.with_suffix(".state"))
        with closing(watch_state.database):
            with watch_state.database:
                watch_state.queue_lines("events", "one\ntwo\n")
            with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
                patch.setattr(state.os, "fsync", crash)
                watch_state.write_lines("events", path, "head\n")
            path.write_bytes(whole[:written].encode())
            watch_state.write_lines("events", path, "head\n")
        assert path.read_bytes() == whole.encode()


def test_resumes_after_kill_9_with_no_file_lost_and_no_row_doubled(site, model, tmp_path):
    save_model(model.saved, tmp_path / "model.qsm")
    files = [str(site.drop(event)) for event in range(80)]
    arguments = ["watch", str(tmp_path / "model.qsm"), str(site.folder), "--out", str(site.out)]
    command = [sys.executable, "-m", "quakesift", *arguments]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            wait_until(lambda: site.out.exists() and site.text(".csv").count("\n") > 1)
        finally:
            process.kill()
    files += [str(site.drop(event)) for event in range(80, 85)]
    assert main([*arguments, "--once"]) == 0
    assert list(site.rows()["file"]) == list(site.rows(".records.csv")["file"]) == files
    assert "Stopped watching" in site.text(".html")


def test_once_fails_for_a_bad_file_but_not_for_a_note(site, model, tmp_path):
    save_model(model.saved, tmp_path / "model.qsm")
    arguments = [tmp_path / "model.qsm", site.folder, "--out", site.out, "--once", "--wait", 0]
    (site.folder / "readme.txt").write_text("Sensors were serviced on Monday.")
    assert main(["watch", *map(str, arguments)]) == 0
    (site.folder / "bad.mseed").write_bytes(b"\x01\x02" * 999)
    assert main(["watch", *map(str, arguments)]) == 1


def test_refuses_what_would_duplicate_or_mix_rows(site):
    with site.watch():
        site.wait(0.1)
        with pytest.raises(DataError, match="Another watcher"), site.watch():
            pass
    site.model = Classifier(spectral_model(("event", "noise")))
    with pytest.raises(DataError, match="has the classes"), site.watch():
        pass
    with closing(sqlite3.connect(site.out.with_suffix(".state"))) as database:
        database.execute(f"PRAGMA user_version = {state.FORMAT_VERSION + 1}")
    with pytest.raises(DataError, match="newer quakesift"), site.watch():
        pass
    site.out.with_suffix(".state").unlink()
    with pytest.raises(DataError, match="exists without"), site.watch():
        pass


@pytest.mark.parametrize(
    "settings",
    [
        pytest.param({"webhook": "not an address", "alert_rate": 1}, id="invalid address"),
        pytest.param({"webhook": "http://127.0.0.1/no-threshold"}, id="webhook without a rate"),
        pytest.param({"alert_rate": float("nan")}, id="rate is NaN"),
        pytest.param({"files_per_event": 0}, id="no files per event"),
        pytest.param({"webhook_format": "slack"}, id="format without a webhook"),
        pytest.param(
            {"webhook": "http://127.0.0.1/", "alert_rate": 1, "webhook_format": "pager"},
            id="unknown format",
        ),
    ],
)
def test_settings_that_cannot_work_are_refused(site, settings):
    with pytest.raises(ConfigError):
        WatchSettings(site.folder, site.out, **settings)


def test_numbered_files_without_a_start_time_are_not_components_of_one_record(site):
    with site.watch(options=ReadOptions(rate=200)):
        for number in (1, 2):
            np.savetxt(site.folder / f"event_{number}.txt", waveform("event", site.rng))
            assert len(site.wait(0.8)) == number


def test_a_file_that_grows_is_seen_though_the_listing_is_stale(site, monkeypatch):
    """As on NTFS, while a recorder holds the file open."""

    class StaleEntry:
        def __init__(self, entry):
            self.name, self.path, self.is_dir = entry.name, entry.path, entry.is_dir

        def stat(self):
            return os.stat_result([0] * 10)

    @contextmanager
    def stale_entries(path):
        with scandir(path) as entries:
            yield map(StaleEntry, entries)

    scandir = os.scandir
    content = site.drop(0).read_bytes()
    (site.folder / "0AHHZ.mseed").write_bytes(content[:100])
    monkeypatch.setattr(os, "scandir", stale_entries)
    with site.watch():
        assert site.wait(1).empty
        (site.folder / "0AHHZ.mseed").write_bytes(content)
        assert list(site.wait(0.8)["status"]) == ["ok"]
