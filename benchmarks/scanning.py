"""Speed compares whole processes, start-up included, each held to one core. Ours scans with
`--method array`, fitted for 20 s on the early part of the scene. ObsPy's only reads, filters and
runs STA/LTA on the same channels. The day is `rutford`'s hour repeated, in six day-long miniSEED
files, and memory is the peak of the largest process.

For `watch --continuous`, `rutford` is appended a second at a time, in real time. For triggered
files, an event is six files, and the clock runs from the last one's closing to the row.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import obspy
import pandas as pd

from benchmarks.commands import QUAKESIFT, command, fit, save
from benchmarks.harness import Row, best_seconds, in_new_process
from quakesift.datasets.sources.public_sets import load_ridgecrest_files, load_rutford_files
from quakesift.detection.scanning.settings import ScanSettings, choose_scanner
from quakesift.io.index.file_index import index_archive
from quakesift.prediction.model_file import load_model

HOUR_S, FIT_BUDGET_S, METHOD = 3600, 20, ("--method", "array")
# The records, the seconds that `fit` learns from, and the peer's band in Hz.
SCENES = {
    "rutford": (load_rutford_files, 2400, (20, 200)),
    "ridgecrest": (load_ridgecrest_files, 3600, (2, 20)),
}
OBSPY_PROCESS = """
import sys, obspy
from obspy.signal.trigger import recursive_sta_lta
low, high, *files = sys.argv[1:]
for file in files:
    for trace in obspy.read(file).filter("bandpass", freqmin=float(low), freqmax=float(high)):
        recursive_sta_lta(trace.data, 25, 1000)
"""


def run(hours: int = 24, live_s: int = 60, repeats: int = 3) -> list[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        rows, fitted = [], {}
        for scene, (recording, early_s, band) in SCENES.items():
            files, catalog, _ = recording()
            stream = obspy.Stream([trace for file in files for trace in obspy.read(file)])
            end = stream[0].stats.starttime + early_s
            origins = catalog["time"].to_numpy()
            origins = origins[origins < end.timestamp]
            early = stream.slice(endtime=end)
            model = fit(early, origins, Path(scratch, scene), "--budget", FIT_BUDGET_S)
            fitted[scene] = model, stream, origins
            rows.append(speed(scene, model, files, band, repeats))
        model, hour, origins = fitted["rutford"]
        return [
            *rows,
            *a_day(model, hour, hours, Path(scratch, "day")),
            live_delay(model, hour, live_s, Path(scratch, "live")),
            triggered_delay(model, hour, origins, Path(scratch, "triggered")),
        ]


@contextmanager
def on_cores(count: int) -> Iterator[None]:
    """Hold the processes that are started meanwhile to `count` cores."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(cores)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def speed(scene: str, model: Path, files: list[Path], band: tuple, repeats: int) -> Row:
    with on_cores(1):
        ours, peer = best_seconds(
            lambda: command(*QUAKESIFT, "detect", model, *files, *METHOD),
            lambda: command(sys.executable, "-c", OBSPY_PROCESS, *band, *files),
            repeats=repeats,
        )
    measured = f"{ours:.1f} s, {ours / peer:.2f}x ObsPy's {peer:.1f} s"
    return Row(f"`detect` on `{scene}`", measured, "at most 1.5x", ours <= 1.5 * peer)


def seconds_and_peak(cores: int, *arguments: object) -> tuple[float, float]:
    """Run a command, and give its seconds and the GiB of its largest process."""
    started = time.perf_counter()
    with on_cores(cores):
        command(*arguments)
    peak_kib = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    return time.perf_counter() - started, peak_kib / 2**20


def a_day(model: Path, hour: obspy.Stream, hours: int, folder: Path) -> list[Row]:
    moving = hour.copy()
    for _ in range(hours):
        records = save(moving, folder / "records")
        for trace in moving:
            trace.stats.starttime += HOUR_S
    seconds, peaks, tables = [], [], []
    for jobs in (1, 2):
        out = folder / f"{jobs}.csv"
        given = [*QUAKESIFT, "detect", model, records, *METHOD, "--jobs", jobs, "--out", out]
        (spent, peak), _ = in_new_process(seconds_and_peak, jobs, *given)
        seconds.append(spent)
        peaks.append(peak)
        tables.append(pd.read_csv(out))
    gain, are_same = seconds[0] / seconds[1], tables[0].equals(tables[1])
    return [
        Row(
            f"`--jobs 2` on {hours} hours of six sensors at 1 kHz",
            f"{seconds[1]:.1f} s, {gain:.2f}x as fast as one job's {seconds[0]:.1f} s; "
            f"{len(tables[1]):,} rows, {'the same' if are_same else 'not the same'}",
            "at least 1.6x",
            gain >= 1.6 and are_same,
        ),
        Row(
            "Memory for that",
            f"{peaks[0]:.2f} GiB with one job, {peaks[1]:.2f} GiB with two",
            "within 1 GiB a worker",
            max(peaks) <= 1,
        ),
    ]


@contextmanager
def watching(model: Path, folder: Path, *options: str) -> Iterator[Path]:
    """Run a watcher on `folder`/in, and yield its CSV once that exists."""
    (folder / "in").mkdir(parents=True, exist_ok=True)
    out = folder / "watch.csv"
    arguments = [*QUAKESIFT, "watch", str(model), str(folder / "in"), "--out", str(out), *options]
    with subprocess.Popen(arguments, stderr=subprocess.DEVNULL) as watcher:
        try:
            seconds_until(out, rows=0)
            yield out
        finally:
            watcher.kill()


def rows_in(out: Path) -> int:
    return out.read_bytes().count(b"\n") - 1 if out.exists() else -1


def seconds_until(out: Path, rows: int) -> float:
    started = time.perf_counter()
    while rows_in(out) < rows:
        if time.perf_counter() > started + 120:
            raise RuntimeError("The watcher wrote no row.")
        time.sleep(0.005)
    return time.perf_counter() - started


def live_delay(model: Path, hour: obspy.Stream, live_s: int, folder: Path) -> Row:
    begin, delta = hour[0].stats.starttime + 600, hour[0].stats.delta
    archive = index_archive(save(hour.slice(endtime=begin - delta), folder / "in"))
    rates = archive.recordings[0].rates
    scanner = choose_scanner(load_model(model), rates, ScanSettings(METHOD[1]), print)
    seen_at: list[float] = []
    with watching(model, folder, "--continuous", *METHOD) as out:
        started = time.perf_counter()
        for second in range(live_s):
            while (elapsed := time.perf_counter() - started) < second + 1:
                seen_at += [begin.timestamp + elapsed] * (rows_in(out) - len(seen_at))
                time.sleep(0.005)
            save(hour.slice(begin + second, begin + second + 1 - delta), folder / "in")
        times = [pd.Timestamp(each).timestamp() for each in pd.read_csv(out)["time"]]
    frames = [int(each // scanner.frame_s) for each in times]
    needed = [np.ceil(scanner.seconds_needed(frame, frame + 1)[1]) for frame in frames]
    # Rows of the backlog were complete before the clock started.
    live = [
        own for own in zip(seen_at, times, needed, strict=False) if own[2] > begin.timestamp + 3
    ]
    seen, arrived, complete = np.transpose(live)
    return Row(
        "`watch --continuous`, from the last record that a row needs to the row",
        f"median {np.median(seen - complete):.2f} s, worst of {len(live)} "
        f"{max(seen - complete):.2f} s; median {np.median(seen - arrived):.1f} s from the "
        "first arrival",
        "under 2 s",
        bool(max(seen - complete) < 2),
    )


def triggered_delay(model: Path, hour: obspy.Stream, origins: np.ndarray, folder: Path) -> Row:
    start, delays = hour[0].stats.starttime.timestamp, []
    with watching(model, folder) as out:
        for number, origin in enumerate(map(obspy.UTCDateTime, origins[origins > start][5::20])):
            save(hour.slice(origin - 2, origin + 6), folder / "in", f"{number}.")
            delays.append(seconds_until(out, number + 1))
    measured = f"median {np.median(delays):.2f} s, worst of {len(delays)} {max(delays):.2f} s"
    return Row("`watch`, from a triggered file to its row", measured, "under 1 s", max(delays) < 1)
