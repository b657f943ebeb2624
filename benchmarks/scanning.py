"""This measures the speed of `quakesift detect` against an STA/LTA in ObsPy, and the delay before
`quakesift watch` writes a row of results.

`detect` scans with `--method array`. Its model was trained on the early part of the recording, with
a time budget of 20 s. The peer only reads the same channels, filters them and computes STA/LTA.
Both are timed as whole processes, including start-up, and each is limited to one core.

The 24 hours are the one hour of `rutford` repeated, in six miniSEED files of one day each. The
memory is the peak of the largest process.

For `watch --continuous`, the samples of `rutford` are appended to the files in real time, one
second at a time. The delay runs from the writing of the last samples that a row needs until that
row appears. The delay from the event's first arrival is given too.

For `watch` on triggered files, each event consists of six files. The delay runs from the closing of
the last file until the row appears.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import obspy
import pandas as pd

from benchmarks.commands import QUAKESIFT, append_traces, fit_with_catalog, run_command
from benchmarks.harness import KIB_PER_GIB, Row, best_seconds, in_new_process
from quakesift.datasets.sources.public_sets import (
    CataloguedFiles,
    load_ridgecrest_files,
    load_rutford_files,
)
from quakesift.detection.scanning.settings import ScanSettings, choose_scanner
from quakesift.io.index.file_index import index_archive
from quakesift.prediction.model_file import load_model

_METHOD = "array"
_METHOD_OPTION = ("--method", _METHOD)
_FIT_BUDGET_S = 20
_HOUR_S = 3600
_BACKLOG_S = 600  # The data that is already there when `watch --continuous` starts.
_BACKLOG_MARGIN_S = 3
_POLL_S = 0.005
_WATCHER_TIMEOUT_S = 120

# Targets.
_MAX_OBSPY_RATIO = 1.5
_MIN_TWO_JOB_SPEED_UP = 1.6
_MAX_WORKER_GIB = 1
_MAX_CONTINUOUS_DELAY_S = 2
_MAX_TRIGGERED_DELAY_S = 1

# The peer. Its arguments are the two corner frequencies, and then the files.
_OBSPY_SCRIPT = """
import sys, obspy
from obspy.signal.trigger import recursive_sta_lta
low, high, *files = sys.argv[1:]
for file in files:
    for trace in obspy.read(file).filter("bandpass", freqmin=float(low), freqmax=float(high)):
        recursive_sta_lta(trace.data, 25, 1000)
"""


class ScanCase(NamedTuple):
    """A continuous recording to scan.

    Attributes:
        name: The name of the data set.
        load_files: Returns its waveform files and its catalogue.
        train_s: The length of the early part, which `fit` trains on.
        peer_band_hz: The corner frequencies of the peer's band-pass filter.
    """

    name: str
    load_files: Callable[[], CataloguedFiles]
    train_s: float
    peer_band_hz: tuple[float, float]


class FittedScanCase(NamedTuple):
    """A recording and the model that was trained on its early part.

    Attributes:
        model_path: The model file.
        files: The waveform files of the whole recording.
        stream: Their contents.
        train_origins: The origin times that the model was trained on, in POSIX seconds.
    """

    model_path: Path
    files: list[Path]
    stream: obspy.Stream
    train_origins: np.ndarray


_CASES = (
    ScanCase("rutford", load_rutford_files, train_s=2400, peer_band_hz=(20, 200)),
    ScanCase("ridgecrest", load_ridgecrest_files, train_s=3600, peer_band_hz=(2, 20)),
)


def run(hours: int = 24, live_s: int = 60, repeats: int = 3) -> list[Row]:
    """Measure `detect` and `watch`.

    Args:
        hours: The length of the long recording.
        live_s: For how long data is appended while `watch --continuous` runs.
        repeats: The number of timed runs in the comparison with ObsPy.
    """
    rows = []
    fitted = {}
    with tempfile.TemporaryDirectory() as scratch:
        for case in _CASES:
            fitted[case.name] = _fit_case(case, Path(scratch, case.name))
            rows.append(_compare_with_obspy(case, fitted[case.name], repeats))
        rutford = fitted["rutford"]
        rows += _measure_long_recording(rutford, hours, Path(scratch, "day"))
        rows.append(_measure_continuous_delay(rutford, live_s, Path(scratch, "live")))
        rows.append(_measure_triggered_delay(rutford, Path(scratch, "triggered")))
    return rows


def _fit_case(case: ScanCase, folder: Path) -> FittedScanCase:
    files, catalog, _ = case.load_files()
    stream = obspy.Stream([trace for file in files for trace in obspy.read(file)])
    train_end = stream[0].stats.starttime + case.train_s
    origins = catalog["time"].to_numpy()
    train_origins = origins[origins < train_end.timestamp]
    train_stream = stream.slice(endtime=train_end)
    model_path = fit_with_catalog(train_stream, train_origins, folder, "--budget", _FIT_BUDGET_S)
    return FittedScanCase(model_path, files, stream, train_origins)


# detect


def _compare_with_obspy(case: ScanCase, fitted: FittedScanCase, repeats: int) -> Row:
    our_command = [*QUAKESIFT, "detect", fitted.model_path, *fitted.files, *_METHOD_OPTION]
    obspy_command = [sys.executable, "-c", _OBSPY_SCRIPT, *case.peer_band_hz, *fitted.files]
    with _limit_cores(1):
        our_s, obspy_s = best_seconds(
            lambda: run_command(*our_command), lambda: run_command(*obspy_command), repeats=repeats
        )
    return Row(
        f"Time of `detect` on `{case.name}`",
        f"{our_s:.1f} s, {our_s / obspy_s:.2f}x ObsPy's {obspy_s:.1f} s",
        f"at most {_MAX_OBSPY_RATIO}x",
        our_s <= _MAX_OBSPY_RATIO * obspy_s,
    )


def _measure_long_recording(fitted: FittedScanCase, hours: int, folder: Path) -> list[Row]:
    """Repeat a recording of one hour, and scan the result with one job and with two."""
    records_folder = folder / "records"
    hour = fitted.stream.copy()
    for _ in range(hours):
        append_traces(hour, records_folder)
        for trace in hour:
            trace.stats.starttime += _HOUR_S

    # Each of these is keyed by the number of jobs.
    seconds, peaks_gib, tables = {}, {}, {}
    for n_jobs in (1, 2):
        table_path = folder / f"{n_jobs}.csv"
        command = [*QUAKESIFT, "detect", fitted.model_path, records_folder, *_METHOD_OPTION]
        command += ["--jobs", n_jobs, "--out", table_path]
        # Start the command from a new process, so that no earlier child counts towards the peak.
        measurement, _ = in_new_process(_measure_command, n_jobs, *command)
        seconds[n_jobs], peaks_gib[n_jobs] = measurement
        tables[n_jobs] = pd.read_csv(table_path)

    speed_up = seconds[1] / seconds[2]
    is_identical = tables[1].equals(tables[2])
    comparison = "identical to" if is_identical else "different from"
    return [
        Row(
            f"Time of `detect --jobs 2` on {hours} hours of six sensors at 1 kHz",
            f"{seconds[2]:.1f} s, {speed_up:.2f}x as fast as one job's {seconds[1]:.1f} s; "
            f"{len(tables[2]):,} rows, {comparison} those of one job",
            f"at least {_MIN_TWO_JOB_SPEED_UP}x",
            speed_up >= _MIN_TWO_JOB_SPEED_UP and is_identical,
        ),
        Row(
            "Peak memory of that scan",
            f"{peaks_gib[1]:.2f} GiB with one job, {peaks_gib[2]:.2f} GiB with two",
            f"within {_MAX_WORKER_GIB} GiB per worker",
            max(peaks_gib.values()) <= _MAX_WORKER_GIB,
        ),
    ]


def _measure_command(n_cores: int, *command: object) -> tuple[float, float]:
    """Run a command, and return its seconds and the peak GiB of its largest process."""
    started = time.perf_counter()
    with _limit_cores(n_cores):
        run_command(*command)
    peak_kib = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    return time.perf_counter() - started, peak_kib / KIB_PER_GIB


@contextmanager
def _limit_cores(count: int) -> Iterator[None]:
    """Limit the processes that are started inside the block to `count` cores."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(cores)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


# watch


def _measure_continuous_delay(fitted: FittedScanCase, live_s: int, folder: Path) -> Row:
    """Append `live_s` seconds of data in real time, and measure when each row appears.

    All times are POSIX times on the recording's clock, which is at `live_start` when the appending
    begins.
    """
    stream = fitted.stream
    live_start = stream[0].stats.starttime + _BACKLOG_S
    sample_s = stream[0].stats.delta
    watched_folder = append_traces(stream.slice(endtime=live_start - sample_s), folder / "in")
    # This scanner is used only to look up which samples a row needs.
    rates = index_archive(watched_folder).recordings[0].rates
    scanner = choose_scanner(load_model(fitted.model_path), rates, ScanSettings(_METHOD), print)

    row_times: list[float] = []
    with _run_watcher(fitted.model_path, folder, "--continuous", *_METHOD_OPTION) as table_path:
        started = time.perf_counter()
        for second in range(live_s):
            while (elapsed_s := time.perf_counter() - started) < second + 1:
                n_new_rows = _count_rows(table_path) - len(row_times)
                row_times += [live_start.timestamp + elapsed_s] * n_new_rows
                time.sleep(_POLL_S)
            segment = stream.slice(live_start + second, live_start + second + 1 - sample_s)
            append_traces(segment, watched_folder)
        arrival_times = [pd.Timestamp(text).timestamp() for text in pd.read_csv(table_path)["time"]]

    data_delays_s, arrival_delays_s = [], []
    # The table may have gained rows since they were last counted, so the lengths can differ.
    for row_time, arrival_time in zip(row_times, arrival_times, strict=False):
        frame = int(arrival_time // scanner.frame_s)
        _, needed_until = scanner.seconds_needed(frame, frame + 1)
        data_time = np.ceil(needed_until)  # Data is appended in whole seconds.
        # Skip the rows of the backlog, whose data was complete before the timing started.
        if data_time > live_start.timestamp + _BACKLOG_MARGIN_S:
            data_delays_s.append(row_time - data_time)
            arrival_delays_s.append(row_time - arrival_time)
    return Row(
        "Delay of `watch --continuous`",
        f"{_format_delays(data_delays_s)}; "
        f"median {np.median(arrival_delays_s):.1f} s from the first arrival",
        f"under {_MAX_CONTINUOUS_DELAY_S} s",
        bool(max(data_delays_s) < _MAX_CONTINUOUS_DELAY_S),
    )


def _measure_triggered_delay(fitted: FittedScanCase, folder: Path) -> Row:
    """Write the files of one event at a time, and measure how long its row takes to appear."""
    start = fitted.stream[0].stats.starttime.timestamp
    origins = fitted.train_origins[fitted.train_origins > start][5::20]  # Every 20th event.
    delays_s = []
    with _run_watcher(fitted.model_path, folder) as table_path:
        for index, origin in enumerate(map(obspy.UTCDateTime, origins)):
            event = fitted.stream.slice(origin - 2, origin + 6)
            append_traces(event, folder / "in", prefix=f"{index}.")
            delays_s.append(_wait_for_rows(table_path, index + 1))
    return Row(
        "Delay of `watch` on triggered files",
        _format_delays(delays_s),
        f"under {_MAX_TRIGGERED_DELAY_S} s",
        max(delays_s) < _MAX_TRIGGERED_DELAY_S,
    )


@contextmanager
def _run_watcher(model_path: Path, folder: Path, *options: str) -> Iterator[Path]:
    """Run `quakesift watch` on `folder / "in"`, and yield the path of its CSV once that exists."""
    watched_folder = folder / "in"
    watched_folder.mkdir(parents=True, exist_ok=True)
    table_path = folder / "watch.csv"
    arguments = ["watch", str(model_path), str(watched_folder), "--out", str(table_path), *options]
    with subprocess.Popen([*QUAKESIFT, *arguments], stderr=subprocess.DEVNULL) as watcher:
        try:
            _wait_for_rows(table_path, 0)
            yield table_path
        finally:
            watcher.kill()


def _wait_for_rows(table_path: Path, n_rows: int) -> float:
    """Wait until a CSV has its headings and at least `n_rows` rows. Return the seconds waited."""
    started = time.perf_counter()
    while _count_rows(table_path) < n_rows:
        if time.perf_counter() > started + _WATCHER_TIMEOUT_S:
            raise RuntimeError("The watcher wrote no row.")
        time.sleep(_POLL_S)
    return time.perf_counter() - started


def _count_rows(table_path: Path) -> int:
    """Count the complete rows of a CSV below its headings. Return -1 if it has no headings yet."""
    if not table_path.exists():
        return -1
    return table_path.read_bytes().count(b"\n") - 1


def _format_delays(delays_s: list[float]) -> str:
    return (
        f"median {np.median(delays_s):.2f} s, worst {max(delays_s):.2f} s, "
        f"over {len(delays_s)} events"
    )
