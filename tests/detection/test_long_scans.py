"""Parts of an archive, several processes, and scans that are stopped."""

import json
import os
import sqlite3
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from obspy import UTCDateTime

import quakesift
from quakesift.cli import main
from quakesift.core.errors import ConfigError, DataError, QuakesiftError, UntrustedError
from quakesift.core.files import format_csv
from quakesift.detection.scan import detect
from quakesift.detection.scanning import archive_scan, segments
from quakesift.io import ReadOptions
from quakesift.io.index import archive as archive_module
from quakesift.io.index import sample_sources
from quakesift.prediction import classifier
from quakesift.prediction.model_file import save_model
from quakesift.prediction.workers import LoadedModel, unpack_model
from tests.array_records import array_record, seconds, spectral_model
from tests.sds_archive import MIDNIGHT, append, packets_of
from tests.step_detector import DoomedDetector, StepDetector
from tests.synthetic import class_folders

ROOT, TRUST = Path(__file__).parents[2], ["tests.step_detector"]
METHODS = ["stalta", "trigger", "sliding"]
BEGIN = MIDNIGHT - 80
SHORT_CHUNKS = """
import sys
from quakesift.cli import main
from quakesift.detection.scanning import segments
segments._SAMPLES_PER_CHUNK = segments._MAX_SAMPLES_PER_CHUNK = 4000
sys.exit(main(sys.argv[1:]))
"""


@pytest.fixture(autouse=True)
def _short_chunks(monkeypatch):
    monkeypatch.setattr(segments, "_SAMPLES_PER_CHUNK", 4000)
    monkeypatch.setattr(segments, "_MAX_SAMPLES_PER_CHUNK", 4000)


@pytest.fixture(scope="module")
def plain():
    return spectral_model()


def saved_with(plain, detector, path):
    save_model(replace(plain, detector=[detector]), path)
    return path


@pytest.fixture(scope="module")
def model(plain, tmp_path_factory):
    return saved_with(plain, StepDetector(), tmp_path_factory.mktemp("model") / "model.qsm")


@pytest.fixture(scope="module")
def stream():
    return array_record(1, ["event", "blast"] * 6, start=BEGIN)[0]


@pytest.fixture(scope="module")
def archive(stream, tmp_path_factory):
    return append(tmp_path_factory.mktemp("sds"), packets_of(stream))


@pytest.fixture(scope="module")
def rows(model, archive):
    """The detections of each method, from one process and one chunk."""
    tables = {method: detect(model, archive, method, trust=TRUST) for method in METHODS}
    assert all(len(table) == 12 for table in tables.values())
    return tables


@pytest.fixture
def scanned(monkeypatch):
    """List each scanned segment's first frame. Interrupt the scan after `stop_at` segments."""
    scan = segments.scan_segment

    class FirstFrames(list):
        stop_at = None

    def spy(saved, segment):
        if len(first_frames) == first_frames.stop_at:
            first_frames.clear()
            first_frames.stop_at = None
            raise KeyboardInterrupt
        first_frames.append(segment.chunks[0][0])
        return scan(saved, segment)

    first_frames = FirstFrames()
    monkeypatch.setattr(segments, "scan_segment", spy)
    return first_frames


def command(*arguments):
    argv = [sys.executable, "-c", SHORT_CHUNKS, *map(str, arguments), "--trust", *TRUST]
    return subprocess.run(argv, cwd=ROOT, capture_output=True, text=True, timeout=300)


@pytest.mark.parametrize("method", METHODS)
def test_two_spans_give_the_rows_of_the_whole(model, archive, rows, method):
    border = seconds(rows[method])[5] + 0.05  # Within an event.
    early = detect(model, archive, method, trust=TRUST, end=UTCDateTime(border))
    late = detect(model, archive, method, trust=TRUST, start=border)
    assert len(early) == 6
    pd.testing.assert_frame_equal(pd.concat([early, late], ignore_index=True), rows[method])


def test_times_may_be_local_and_mistakes_are_refused(model, archive, rows):
    after = rows["stalta"][seconds(rows["stalta"]) >= MIDNIGHT].reset_index(drop=True)
    for start in ("2024-01-01T08:00", datetime(2024, 1, 1, 8), "2024-01-01T00:00Z"):
        table = detect(
            model, archive, options=ReadOptions(timezone="+08:00"), trust=TRUST, start=start
        )
        pd.testing.assert_frame_equal(table, after)
    for wrong in ({"start": "1/2/2024"}, {"start": 5, "end": 5}, {"jobs": 0}):
        with pytest.raises(ConfigError):
            detect(model, archive, trust=TRUST, **wrong)
    for start in (BEGIN + 200, "2025-01-01"):
        with pytest.raises(DataError, match="between the start and the end"):
            detect(model, archive, trust=TRUST, start=start)


def test_other_days_are_not_opened_nor_scored(model, tmp_path, monkeypatch, capsys):
    times = []
    for day in range(3):
        stream, catalog = array_record(day, ["event"] * 2, start=MIDNIGHT + 86_400 * (day + 0.5))
        append(tmp_path / "sds", packets_of(stream))
        times += list(pd.to_datetime(catalog["time"], unit="s"))
    pd.DataFrame({"time": times}).to_csv(tmp_path / "listed.csv", index=False)
    opened = set()
    open_file = sample_sources.SourceFile.describe

    def spy(name, cwd):
        opened.add(name[-3:])  # An SDS name ends in the day of the year.
        return open_file(name, cwd)

    monkeypatch.setattr(sample_sources.SourceFile, "describe", spy)
    argv = [model, tmp_path / "sds", "--trust", *TRUST, "--catalog", tmp_path / "listed.csv"]
    span = ["--start", "2024-01-02T06:00", "--end", "2024-01-02T18:00"]
    assert main(["detect", *map(str, argv), *span]) == 0
    assert opened == {"002"}
    scores = "2 of 2 detections match one of 2 catalogued events, from 0.7 s before to 0.3 s after"
    assert scores in capsys.readouterr().err


def test_the_command_gives_the_same_rows_with_two_jobs(model, archive, rows):
    assert command("detect", model, archive, "--jobs", 2).stdout == format_csv(rows["stalta"])


def test_jobs_get_samples_that_are_in_no_shared_file(plain, stream, rows, tmp_path, monkeypatch):
    monkeypatch.setattr(archive_module, "_MAX_IN_MEMORY_BYTES", 300_000)
    stream.write(str(tmp_path / "all.txt"), format="SLIST")
    table = detect(plain, tmp_path, jobs=2)
    pd.testing.assert_frame_equal(table, rows["trigger"], atol=0.01)


def test_a_worker_runs_only_trusted_code(model):
    packed = LoadedModel(model, TRUST).packed
    assert isinstance(unpack_model(packed).detector[0], StepDetector)
    with pytest.raises(UntrustedError):
        unpack_model(replace(packed, trust=()))
    with pytest.raises(ConfigError, match="same release"):
        unpack_model(replace(packed, release="0.0.0"))


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.parametrize(("jobs", "code"), [(1, -9), (2, 2)], ids=["main process", "worker"])
def test_a_killed_scan_goes_on_where_it_was(plain, archive, rows, tmp_path, scanned, jobs, code):
    fuse = tmp_path / "fuse"
    fuse.touch()
    doomed = saved_with(plain, DoomedDetector(str(fuse), BEGIN + 130), tmp_path / "model.qsm")
    out = tmp_path / "found.csv"
    argv = ["detect", str(doomed), str(archive), "--out", str(out)]
    assert command(*argv, "--jobs", jobs).returncode == code
    assert not out.exists()
    assert main([*argv, "--trust", *TRUST]) == 0
    assert out.read_text() == format_csv(rows["stalta"])
    assert min(scanned) * 0.5 >= BEGIN + (110 if jobs == 1 else 0)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["found.csv", "model.qsm"]


@pytest.mark.parametrize("change", ["nothing", "model", "setting", "file"])
def test_only_what_has_changed_is_scanned_again(plain, stream, tmp_path, scanned, change):
    folder = append(tmp_path / "sds", packets_of(stream))
    model = saved_with(plain, StepDetector(), tmp_path / "model.qsm")
    argv = ["detect", model, folder, "--trust", *TRUST, "--out", tmp_path / "found.csv"]
    scanned.stop_at = 7
    assert main(list(map(str, argv))) == 130
    if change == "model":
        saved_with(plain, StepDetector(level=9.0), model)
    elif change == "setting":
        argv += ["--min-sensors", 4]
    elif change == "file":
        silent = stream.copy()
        silent[0].data[100 * 200 :] = np.random.default_rng(0).normal(500, 1, 56 * 200)
        [today] = folder.rglob("XX.A.*.001")
        stamp = today.stat()
        packets = [packet for packet in packets_of(silent) if packet.name.endswith(today.name)]
        today.write_bytes(b"".join(packet.content for packet in packets))
        os.utime(today, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    assert main(list(map(str, argv))) == 0
    again, resumed = list(scanned), (tmp_path / "found.csv").read_text()
    scanned.clear()
    assert main(list(map(str, argv))) == 0
    assert resumed == (tmp_path / "found.csv").read_text()
    kept = len(scanned) - len(again)
    assert kept == {"nothing": 7, "model": 0, "setting": 0, "file": 4}[change]


def test_python_goes_on_too_and_a_strange_progress_file_is_left_alone(
    plain, archive, rows, scanned, tmp_path, monkeypatch
):
    monkeypatch.setenv("QUAKESIFT_HOME", str(tmp_path))
    scanned.stop_at = 3
    with pytest.raises(KeyboardInterrupt):
        detect(plain, archive)
    [kept] = tmp_path.rglob("*.progress")
    content = kept.read_bytes()
    with closing(sqlite3.connect(kept)) as database:
        database.execute(f"PRAGMA user_version = {archive_scan.FORMAT_VERSION + 1}")
    with pytest.raises(DataError, match="not the progress"):
        detect(plain, archive)
    kept.write_text("My notes")
    with pytest.raises(DataError, match="not the progress"):
        detect(plain, archive)
    kept.write_bytes(content)
    pd.testing.assert_frame_equal(detect(plain, archive), rows["trigger"])
    assert min(scanned) * plain.spec.duration / 8 > BEGIN + 30


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The address of a scheduler on loopback, and its two workers' processes."""
    pytest.importorskip("distributed")
    folder = tmp_path_factory.mktemp("cluster")
    # The workers' folder is not the client's, and they are told nothing of trust.
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    shared += ["--scheduler-file", "scheduler.json"]
    with ExitStack() as stack:

        def start(*arguments):
            argv = [sys.executable, "-m", "dask", *arguments, *shared]
            process = stack.enter_context(subprocess.Popen(argv, cwd=folder))
            stack.callback(process.kill)
            return process

        scheduler = start("scheduler", "--port", "0")
        workers = [start("worker", "--no-nanny", "--nthreads", "2") for _ in range(2)]
        file = folder / "scheduler.json"
        while not (file.exists() and file.read_text().endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.05)
        yield json.loads(file.read_text())["address"], workers


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_cluster_gives_the_same_rows_though_a_worker_dies(
    plain, archive, rows, cluster, tmp_path, monkeypatch
):
    address, workers = cluster
    fuse = tmp_path / "fuse"
    fuse.touch()
    doomed = saved_with(plain, DoomedDetector(str(fuse), BEGIN + 70), tmp_path / "model.qsm")
    monkeypatch.chdir(ROOT)
    for method in METHODS:
        table = detect(doomed, os.path.relpath(archive), method, trust=TRUST, scheduler=address)
        pd.testing.assert_frame_equal(table, rows[method], check_exact=True)
    assert sorted(str(worker.poll()) for worker in workers) == ["-9", "None"]


@pytest.mark.parametrize("where", ["jobs", "scheduler"])
def test_predict_gives_the_same_rows_anywhere(plain, tmp_path, monkeypatch, request, where):
    monkeypatch.setattr(classifier, "_MAX_BATCH_RECORDS", 3)
    folder, model = class_folders(tmp_path), quakesift.Classifier(plain)
    (folder / "bad.mseed").write_bytes(b"\x01\x02" * 999)
    value = 2 if where == "jobs" else request.getfixturevalue("cluster")[0]
    table = model.predict(folder, **{where: value})
    assert table["label"].value_counts().to_dict() == {"event": 15, "noise": 15, "": 1}
    pd.testing.assert_frame_equal(table, model.predict(folder), check_exact=True)


def test_a_scheduler_needs_the_extra_and_no_jobs(plain, stream, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(QuakesiftError, match=r"quakesift\[dask\]"):
        detect(plain, stream, scheduler="tcp://127.0.0.1:0")
    with pytest.raises(ConfigError, match="not both"):
        detect(plain, stream, jobs=2, scheduler="tcp://127.0.0.1:0")
