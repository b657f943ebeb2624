"""All commands see the same events, however the samples are divided among files."""

import os
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np
import pandas as pd
import pytest
from obspy import UTCDateTime

import quakesift
from quakesift.cli import main
from quakesift.core.records import iso_time
from quakesift.datasets.build import build_dataset
from quakesift.datasets.windows import cutting
from quakesift.detection.scanning.settings import ScanSettings
from quakesift.io import FileIndex
from quakesift.prediction.classifier import Classifier
from quakesift.watching.settings import WatchSettings
from quakesift.watching.watcher import open_watcher
from tests.array_records import array_record, spectral_model
from tests.step_detector import StepDetector
from tests.synthetic import START, trace, waveform, write

KINDS = ["event", "blast", "event", "event", "blast", "event"]
YEAR_S = 365 * 86_400
# Keys that put traces into one file per event, per station or per channel.
FILE_KEYS = [lambda part: "all", lambda part: part.stats.station, lambda part: part.id]


@pytest.fixture(scope="module")
def model():
    return Classifier(replace(spectral_model(), detector=[StepDetector()]))


def run_watcher(model, folder, continuous=None):
    out = folder.with_name(f"{folder.name}-watch.csv")
    settings = WatchSettings(folder, out, settle_s=0.01, wait_s=0.05, continuous=continuous)
    with open_watcher(model, settings) as watcher:
        watcher.run(once=True)
    return pd.read_csv(out, dtype={"probability": float})


def events_by_command(model, folder):
    """Return each command's events, as sorted pairs of start time and sensors."""

    def list_events(table):
        return sorted(
            zip(table["start_time"], table["sensor"].str.split().map(sorted), strict=True)
        )

    with quakesift.review(folder, folder.with_name("labels.csv")) as queue:
        items = []
        while item := queue.next():
            items.append(item)
            queue.label(item, "event")
    windows = build_dataset({"name": "folder", "path": str(folder.parent)}).table
    has_no_id = windows["event_id"] == ""
    training_events = windows.groupby(
        windows["event_id"].mask(has_no_id, windows.index.astype(str))
    )
    return {
        "predict": list_events(model.predict(folder, by_event=True)),
        "watch": list_events(run_watcher(model, folder)),
        "review": sorted((item.start_time, sorted(item.sensors)) for item in items),
        "fit": sorted(
            (iso_time(rows["start_time"].min()), sorted(rows["sensor"]))
            for _, rows in training_events
        ),
    }


@pytest.mark.parametrize("seed", range(8))
def test_triggered_records(model, tmp_path, seed):
    rng = np.random.default_rng(seed)
    folder = tmp_path / "classes" / "event"
    # Some triggers come before the last has ended.
    starts = START + np.cumsum(rng.choice([1.5, 1.875, 30], 6))
    expected = []
    for number, start in enumerate(starts):
        sensors = sorted(rng.choice(list("ABCD"), rng.integers(1, 5), replace=False))
        traces = [
            trace(waveform("event", rng), station=sensor, channel=f"HH{axis}", start=start)
            for sensor in sensors
            for axis in "ZNE"
        ]
        file_key = FILE_KEYS[rng.integers(3)]
        for name, file_traces in groupby(traces, file_key):
            write(folder / f"{rng.integers(1000)}" / f"{number}-{name}.mseed", *file_traces)
        expected.append((iso_time(start), [f"{sensor}..HH" for sensor in sensors]))
    events = events_by_command(model, folder)
    assert events == dict.fromkeys(events, expected)


def split_at_random(stream, folder, rng):
    """Cut each trace into files of any length and of two formats, some of which overlap."""
    for channel in stream:
        edges = [0, *np.sort(rng.choice(len(channel), rng.integers(3, 30))), len(channel)]
        for number, (first, last) in enumerate(pairwise(edges)):
            start = channel.stats.starttime + first / channel.stats.sampling_rate
            samples = channel.data[first : last + rng.choice([0, 0, 50])]
            part = trace(samples, station=channel.stats.station, start=start.timestamp)
            folder.mkdir(exist_ok=True)
            kind = rng.choice(["MSEED", "SAC"])
            if len(part):
                part.write(str(folder / f"{number}-{channel.stats.station}.{kind}"), kind)
    return folder


def training_windows(folder, catalog):
    table = folder.with_name("events.csv")
    catalog.assign(time=catalog["time"].map(iso_time)).to_csv(table, index=False)
    windows = build_dataset({"name": "catalog", "path": str(folder), "catalog": str(table)}).table
    return windows.sort_values(["sensor", "start_time"], ignore_index=True)


@pytest.fixture(scope="module")
def unsplit(model, tmp_path_factory):
    """A stream and its catalogue, and the windows and detections that it gives as one file."""
    stream, catalog = array_record(1, KINDS)
    folder = write(tmp_path_factory.mktemp("unsplit") / "in" / "all.mseed", *stream).parent
    return stream, catalog, training_windows(folder, catalog), quakesift.detect(model, folder)


@pytest.mark.parametrize("seed", range(4))
def test_continuous_records(model, unsplit, tmp_path, monkeypatch, seed):
    stream, catalog, windows, detections = unsplit
    folder = split_at_random(stream, tmp_path / "in", np.random.default_rng(seed))
    monkeypatch.setattr(cutting, "_SAMPLES_PER_READ", 10 ** (3 + seed))
    monkeypatch.setattr(cutting, "_MAX_NOISE_WINDOWS_BACK", 5)
    split_windows = training_windows(folder, catalog)
    assert (windows["label"] != "noise").sum() == 4 * len(detections) == 4 * len(KINDS)
    columns = ["sensor", "event_id", "label", "fingerprint"]
    pd.testing.assert_frame_equal(split_windows[columns], windows[columns])
    pd.testing.assert_frame_equal(quakesift.detect(model, folder), detections)
    pd.testing.assert_frame_equal(run_watcher(model, folder, ScanSettings()), detections)


def test_a_window_names_the_file_that_holds_it(unsplit, tmp_path):
    stream, catalog, *_ = unsplit
    for number, part in enumerate(stream.slide(20, 20, include_partial_windows=True)):
        write(tmp_path / "in" / f"{number}.mseed", *part)
    windows = training_windows(tmp_path / "in", catalog)
    numbers = ((windows["start_time"] - START) // 20).astype(int)
    assert list(windows["file"]) == [str(tmp_path / "in" / f"{number}.mseed") for number in numbers]


@pytest.mark.parametrize("years", [-19.6, -1, 2])
@pytest.mark.parametrize("files", ["one", "several"])
def test_a_sensor_whose_clock_jumps_is_left_out(model, unsplit, tmp_path, caplog, years, files):
    stream, *_, detections = unsplit
    jump = UTCDateTime(START + 30)
    after = stream[0].slice(jump)
    after.stats.starttime += years * YEAR_S
    traces = [stream[0].slice(None, jump), after, *stream[1:]]
    traces_per_file = [traces] if files == "one" else [[part] for part in traces]
    for number, part in enumerate(traces_per_file):
        write(tmp_path / "in" / f"{number}.mseed", *part)
    day = str(after.stats.starttime.date)
    scanned = quakesift.detect(model, tmp_path / "in", "trigger")
    assert set(scanned["time"].str[:4]) == {"2023"}
    assert len(scanned) == len(detections)
    assert f"A..HH (such as {tmp_path / 'in'}" in caplog.text
    assert f"dated {day}" in caplog.text
    live = run_watcher(model, tmp_path / "in", ScanSettings("trigger"))
    pd.testing.assert_frame_equal(live, scanned)
    assert (tmp_path / "in-watch.log").read_text("utf-8").count(f"dated {day}") == 1
    span = {"start": after.stats.starttime, "end": after.stats.endtime}
    requested = quakesift.detect(model, tmp_path / "in", "trigger", **span)
    assert set(requested["time"].str[:10]) == {day}


def test_of_two_sensors_the_one_whose_clock_rolled_back_is_named(model, unsplit, tmp_path, caplog):
    stream = unsplit[0][:2].copy()
    stream[0].stats.starttime -= 19.6 * YEAR_S
    write(tmp_path / "in" / "day.mseed", *stream)
    quakesift.detect(model, tmp_path / "in", "trigger")
    assert "are dated 2004" in caplog.text


def test_two_deployments_years_apart_are_both_scanned(model, unsplit, tmp_path, caplog):
    stream, *_, detections = unsplit
    earlier = stream[:3].copy()
    for channel in earlier:
        channel.stats.starttime -= 3 * YEAR_S
    write(tmp_path / "a.mseed", *(stream + earlier))
    assert len(quakesift.detect(model, tmp_path)) == 2 * len(detections)
    assert "Check the recorder's clock" in caplog.text


@pytest.mark.skipif(os.name == "nt", reason="Making symbolic links needs a privilege on Windows")
def test_every_command_follows_links_and_takes_each_file_once(model, tmp_path):
    rng = np.random.default_rng(0)
    folder = tmp_path / "classes" / "event"
    for number, name in enumerate(["classes/event/monday/a", "disk/tuesday/b", "disk/c"]):
        write(tmp_path / name, trace(waveform("event", rng), start=START + 60 * number))
    links = {"latest": "monday", "tuesday": tmp_path / "disk/tuesday", "c": tmp_path / "disk/c"}
    for name, target in (links | {"monday/loop": ".."}).items():
        (folder / name).symlink_to(target)
    assert FileIndex(folder).files == [
        str(folder / name) for name in ("c", "monday/a", "tuesday/b")
    ]
    events = events_by_command(model, folder)
    expected = [(iso_time(START + 60 * number), ["A..HH"]) for number in range(3)]
    assert events == dict.fromkeys(events, expected)


def test_import_keeps_the_events_of_files_per_sensor(model, tmp_path):
    rng = np.random.default_rng(0)
    for number, kind in enumerate(["event", "noise"] * 2):
        for sensor in "AB":
            recorded = trace(waveform(kind, rng), station=sensor, start=START + 60 * number)
            write(tmp_path / "in" / kind / sensor / f"{number}.mseed", recorded)
    assert main(["import", str(tmp_path / "in"), "--out", str(tmp_path / "set")]) == 0
    stored = pd.read_csv(tmp_path / "set" / "metadata.csv")
    assert stored.groupby("source_id")["trace_start_time"].nunique().tolist() == [1] * 4
    events = model.predict(tmp_path / "set", by_event=True).query("label != ''")
    assert events["sensors"].tolist() == [2] * 4
