"""`quakesift watch --continuous`. A *packet* is one miniSEED record, as a recorder sends it."""

import io
import itertools
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from obspy import UTCDateTime

from quakesift.cli import main
from quakesift.core.files import format_csv
from quakesift.detection.scan import detect
from quakesift.detection.scanning.settings import ScanSettings
from quakesift.io.index import sample_sources, traces
from quakesift.prediction.classifier import Classifier
from quakesift.prediction.model_file import load_model, save_model
from quakesift.watching.continuous.folder import GrowingFolder
from quakesift.watching.settings import WatchSettings
from quakesift.watching.watcher import open_watcher
from tests.array_records import array_record, seconds, spectral_model
from tests.sds_archive import MIDNIGHT, append, packets_of
from tests.step_detector import StepDetector
from tests.stored.make import recording
from tests.synthetic import trace

BEGIN = MIDNIGHT - 30
WAIT_S = 5.0
ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def model():
    return replace(spectral_model(), detector=[StepDetector()])


@pytest.fixture(scope="module")
def stream():
    """Five events in 72 s, across the turn of a year."""
    return array_record(1, ["event", "blast", "event", "event", "blast"], start=BEGIN)[0]


@pytest.fixture(scope="module")
def packets(stream):
    return packets_of(stream)


class Site:
    """An archive, and a watcher whose clock the test controls. That clock uses the data's time."""

    def __init__(self, root, model):
        self.folder = root / "sds"
        self.folder.mkdir()
        self.out = root / "watch.csv"
        self.model = model
        self.now = BEGIN
        self.delays = []

    @contextmanager
    def watch(self, alert_rate=None, **scan):
        settings = WatchSettings(
            self.folder,
            self.out,
            wait_s=WAIT_S,
            alert_rate=alert_rate,
            continuous=ScanSettings(**scan),
        )
        with open_watcher(Classifier(self.model), settings) as self.watcher:
            self.watcher.step(self.now)
            yield

    def play(self, packets, until, due=lambda packet: packet.end, step_s=1.0):
        """Deliver each packet at the time `due(packet)`, and note the delay of each new row."""
        while self.now < until:
            append(
                self.folder, [packet for packet in packets if 0 <= due(packet) - self.now < step_s]
            )
            self.now += step_s
            self.watcher.step(self.now)
            self.delays += list(self.now - seconds(self.rows())[len(self.delays) :])

    def rows(self):
        return pd.read_csv(self.out)

    def text(self, suffix=".csv"):
        return self.out.with_suffix(suffix).read_text("utf-8")

    def detected(self, method=None):
        """Return the CSV that `quakesift detect` gives for the archive as it is now."""
        return format_csv(detect(self.model, self.folder, method))


@pytest.fixture
def site(tmp_path, model):
    return Site(tmp_path, model)


@pytest.mark.parametrize(("method", "delay_s"), [("stalta", 7), ("trigger", 9), ("sliding", 9)])
def test_rows_are_those_of_detect_and_come_soon(site, packets, method, delay_s):
    with site.watch(method=method):
        site.play(packets, BEGIN + 73)
    assert site.text() == site.detected(method)
    assert len(site.delays) == 5
    assert max(site.delays) < delay_s
    assert "scanned again" not in site.text(".log")


def test_a_detector_of_the_first_release_can_be_followed(site):
    site.model = load_model(ROOT / "tests/stored/format1/detector.qsm")
    stream = recording()[0]
    site.now = stream[0].stats.starttime.timestamp
    end = stream[0].stats.endtime.timestamp
    with site.watch():
        site.play(packets_of(stream), end + 30, step_s=WAIT_S - 1)
    assert len(site.rows()) == 14
    assert site.text() == site.detected()


def test_records_are_read_when_whole_and_hardly_ever_again(site, packets, monkeypatch):
    monkeypatch.setattr(traces, "_MIN_JOINED_BLOCK_BYTES", 4096)
    read = sample_sources.read_miniseed_bytes
    sizes = []

    def spy(file, first, last, headers_only=False):
        sizes.append(last - first)
        return read(file, first, last, headers_only)

    # Each packet arrives in two pieces, half a second apart.
    halves = [
        packet._replace(end=packet.end + lag, content=packet.content[part])
        for packet, cut in zip(packets, itertools.cycle([7, 128, 300, 384]))
        if packet.end < BEGIN + 71
        for lag, part in ((0, slice(cut)), (0.5, slice(cut, None)))
    ]
    with monkeypatch.context() as patch, site.watch():
        patch.setattr(sample_sources, "read_miniseed_bytes", spy)
        site.play(halves, BEGIN + 74)
    assert site.text() == site.detected()
    # A packet is read for its header, for its samples, and again when short blocks are joined.
    assert sum(sizes) <= 3 * 512 * len(packets)
    assert "Set aside" not in site.text(".log")


@pytest.mark.parametrize("method", ["stalta", "trigger"])
def test_a_sensor_that_is_late_within_the_wait_changes_nothing(site, packets, method):
    with site.watch(method=method):
        site.play(packets, BEGIN + 77, lambda packet: packet.end + 3.5 * (packet.station == "A"))
    assert site.text() == site.detected(method)


def test_a_gap_that_is_filled_within_the_wait_changes_nothing(site, packets):
    def due(packet):
        is_held_back = packet.station == "A" and (packet.end - BEGIN) % 3 < 2
        return packet.end + 3 * is_held_back

    with site.watch():
        site.play(packets, BEGIN + 77, due)
    assert site.text() == site.detected()


def test_a_dead_sensor_holds_rows_up_for_the_wait_and_a_new_one_joins(site, packets):
    def is_sensor_alive(packet):
        start_s, end_s = {"B": (0, 18), "D": (30, 99)}.get(packet.station, (0, 99))
        return start_s < packet.end - BEGIN <= end_s

    kept = [packet for packet in packets if is_sensor_alive(packet)]
    with site.watch(alert_rate=2):
        site.play(kept, BEGIN + 73)
        page = site.text(".html")
    assert site.text() == site.detected()
    assert site.rows()["sensors"].iloc[-1] == "A..HH C..HH D..HH"
    assert WAIT_S < max(site.delays) < 7 + WAIT_S
    assert "No new records of B..HH" in page
    assert "<b>3 of 4</b>" in page
    assert "above the threshold" in page
    assert site.text(".log").count("above the threshold") == 1


@pytest.mark.parametrize("method", ["stalta", "trigger"])
def test_backfill_adds_the_events_that_were_missed_and_duplicates_none(site, packets, method):
    def due(packet):
        is_lost = 18 < packet.end - BEGIN < (42 if packet.station == "A" else 30)
        return BEGIN + 66 if is_lost else packet.end

    with site.watch(method=method):
        site.play(packets, BEGIN + 65, due)
        assert len(site.rows()) <= 4
    # The backfill comes while the watcher is down.
    append(site.folder, [packet for packet in packets if site.now <= due(packet) < BEGIN + 67])
    site.now += 2
    with site.watch(method=method):
        site.play(packets, BEGIN + 85, due)
    expected = pd.read_csv(io.StringIO(site.detected(method)))
    assert len(expected) == 5
    np.testing.assert_allclose(np.sort(seconds(site.rows())), seconds(expected), rtol=0, atol=0.2)
    assert site.rows().iloc[-1].equals(expected.iloc[1])
    assert "scanned again" in site.text(".log")


def test_after_a_long_outage_every_sensor_is_waited_for_again(site, packets):
    def due(packet):
        return packet.end if packet.end < BEGIN + 18 else BEGIN + 90 + "ABCD".index(packet.station)

    with site.watch(method="trigger"):
        site.play(packets, BEGIN + 102, due)
    assert site.text() == site.detected("trigger")


def test_a_clock_that_jumps_ahead_does_not_take_the_watcher_along(site, packets):
    noise = np.random.default_rng(0).normal(500, 1, 100)
    [wrong] = packets_of([trace(noise, start=time.time() + 1e6)])
    with site.watch():
        site.play([*packets, wrong._replace(end=BEGIN + 5)], BEGIN + 73)
        assert site.watcher.state.get_fact("scanned_to") < BEGIN + 73
    assert site.text() == site.detected()
    assert max(site.delays) < 7


@pytest.mark.parametrize("file_format", ["SAC", "SLIST", "MSEED"])
def test_files_may_be_rewritten_in_any_format(site, stream, file_format):
    (site.folder / "broken.mseed").write_bytes(b"\x01\x02" * 999)
    with site.watch():
        for length_s in range(8, 73, 8):
            for channel in stream:
                # Its start moves too, so it has not merely grown.
                start = UTCDateTime(BEGIN + length_s / 20)
                part = channel.slice(start, UTCDateTime(BEGIN + length_s))
                part.write(str(site.folder / channel.stats.station), format=file_format)
            site.play([], site.now + 2)
    rows = site.rows()
    expected = pd.read_csv(io.StringIO(site.detected()))
    assert len(rows) == 5
    pd.testing.assert_frame_equal(rows, expected)
    assert "broken.mseed" in site.text(".html")


def test_a_file_that_is_emptied_to_be_rewritten_is_waited_for(site, packets):
    with site.watch():
        site.play(packets, BEGIN + 28, lambda packet: packet.end + 3 * (packet.station != "A"))
        [file] = site.folder.rglob("XX.A.*")
        content = file.read_bytes()
        file.write_bytes(content[:512])
        append(
            site.folder,
            [packet for packet in packets if packet.station != "A" and packet.end >= site.now - 3],
        )
        site.watcher.step(site.now + 0.1)
        file.write_bytes(content)
        append(
            site.folder,
            [packet for packet in packets if packet.station == "A" and packet.end >= site.now],
        )
        site.play([], site.now + 3)
    assert site.text() == site.detected()
    assert "cut short" not in site.text(".log")


def test_old_files_are_forgotten_and_not_opened_again(site, monkeypatch):
    for day in range(5):
        stream, _ = array_record(day, ["event"], start=MIDNIGHT + 86_400 * (day + 0.5))
        append(site.folder, packets_of(stream[:3]))
        stream[3].write(str(site.folder / f"day{day}.mseed"))
    with site.watch():
        site.play([], site.now + 30)
        assert site.watcher.folder.between(-np.inf, np.inf).coverage[0, 0] > MIDNIGHT + 3 * 86_400
    assert site.text() == site.detected()
    index_file = GrowingFolder._index_file
    opened = []

    def spy(folder, pending, *arguments):
        opened.append(pending.name)
        return index_file(folder, pending, *arguments)

    monkeypatch.setattr(GrowingFolder, "_index_file", spy)
    with site.watch():
        assert {name[-3:] for name in opened if ".D." in name} == {"004", "005"}
        assert {name for name in opened if ".D." not in name} == {"day3.mseed", "day4.mseed"}


def test_once_gives_every_row_and_a_later_run_duplicates_none(site, packets, tmp_path, capsys):
    path = tmp_path / "model.qsm"
    save_model(replace(site.model, detector=None), path)
    arguments = ["watch", str(path), str(site.folder), "--once", "--out", str(site.out)]
    append(site.folder, packets)
    third_event_time = seconds(detect(path, site.folder))[2]
    for file in site.folder.rglob("XX.*"):
        file.unlink()
    scan = [*arguments, "--continuous", "--start", str(UTCDateTime(BEGIN + 18))]
    for is_early, count in ((True, 2), (False, 4)):
        append(
            site.folder,
            [packet for packet in packets if (packet.end < third_event_time + 2.9) == is_early],
        )
        assert main(scan) == 0
        assert site.text() == format_csv(detect(path, site.folder, start=BEGIN + 18))
        assert len(site.rows()) == count
    assert main(arguments) == 2
    assert "is of a watcher with --continuous" in capsys.readouterr().err
    assert main([*arguments, "--method", "trigger"]) == 2
    assert "Give --continuous too" in capsys.readouterr().err


def test_kill_9_loses_no_row_and_duplicates_none(site, packets, tmp_path):
    path = tmp_path / "model.qsm"
    save_model(replace(site.model, detector=None), path)
    arguments = ["watch", str(path), str(site.folder), "--continuous", "--out", str(site.out)]
    expected = format_csv(detect(path, append(tmp_path / "whole", packets)))
    append(site.folder, packets[:8])
    waiting = iter(packets[8:])
    with subprocess.Popen([sys.executable, "-m", "quakesift", *arguments], cwd=ROOT) as watcher:
        try:
            while not site.out.exists() or site.text().count("\n") < 3:
                assert watcher.poll() is None
                if site.out.exists():
                    append(site.folder, itertools.islice(waiting, 2))
                time.sleep(0.02)
        finally:
            watcher.kill()
    append(site.folder, waiting)
    assert main([*arguments, "--once"]) == 0
    assert site.text() == expected
