"""This measures how quickly the page of `quakesift review` responds on a large folder. The time to
read the folder is compared with ObsPy's `read`.

Each record is a miniSEED file with one vertical trace of 2 s at 500 Hz. The samples are random
numbers, and one record in ten also has a burst. The page runs in Chromium on the same machine.

The first event is timed from the start of the command until it is drawn. A key press is timed
inside the page, until the answer is on disk and the next event is drawn. 60 keys are pressed while
the folder is still being read, and 60 afterwards, with pauses of half a second.

The memory is the sum of the peaks of the command and its worker processes, without the browser.

Caveats:

- The files have just been written, so the operating system has them in its cache.
- ObsPy's time is extrapolated from the first 2,000 files.
"""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import obspy
from playwright.sync_api import Page

from benchmarks.browser import open_chromium, run_review_server, wait_until_idle
from benchmarks.harness import KIB_PER_GIB, Row

_KEY_PRESSES = 60
_PAUSE_S = 0.5
_OBSPY_SAMPLE_FILES = 2000

# Targets.
_MAX_FIRST_EVENT_S = 10.0
_MAX_KEY_S = 0.2
_MAX_GIB = 1.5

# JavaScript that presses a key, and returns the seconds until the page is no longer busy and its
# next frame is due.
_TIME_KEY_SCRIPT = """(key) => new Promise((done) => {
  const start = performance.now();
  new MutationObserver((_, observer) => {
    if (document.body.ariaBusy === "true") return;
    observer.disconnect();
    requestAnimationFrame(() => done((performance.now() - start) / 1000));
  }).observe(document.body, { attributeFilter: ["aria-busy"] });
  document.body.dispatchEvent(new KeyboardEvent("keydown", { key, bubbles: true }));
})"""


def run(records: int = 100_000) -> list[Row]:
    with tempfile.TemporaryDirectory() as scratch, open_chromium() as browser:
        records_folder = _write_records(Path(scratch, "triggers"), records)
        table_path = Path(scratch, "labels.csv")
        page = browser.new_page(viewport={"width": 1440, "height": 860})

        start = time.perf_counter()
        with run_review_server(records_folder, "--labels", table_path) as (process, url):
            page.goto(url)
            wait_until_idle(page).wait_for_selector("#traces")
            first_event_s = time.perf_counter() - start

            key_seconds_during = _time_key_presses(page)
            # Workers may end before the command does, so their peaks are collected along the way.
            peaks_gib = _read_peak_memory(process)
            if not _is_reading(page):
                raise RuntimeError("The folder was read before the keys were timed.")
            while _is_reading(page):
                peaks_gib |= _read_peak_memory(process)
                time.sleep(1)
            reading_s = time.perf_counter() - start

            key_seconds_after = _time_key_presses(page)
            peaks_gib |= _read_peak_memory(process)
            if f"of {records:,} events" not in page.inner_text("#progress"):
                raise RuntimeError(f"Records were lost: {page.inner_text('#progress')}")

        n_answers = len(table_path.read_text().splitlines()) - 1
        if n_answers != 2 * _KEY_PRESSES:
            raise RuntimeError("Answers were lost.")
        obspy_s = _time_obspy_per_file(records_folder) * records

    size = f"{records:,} records"
    total_gib = sum(peaks_gib.values())
    return [
        Row(
            f"{size}: time until the first event is shown",
            f"{first_event_s:.1f} s",
            f"{_MAX_FIRST_EVENT_S:g} s",
            first_event_s <= _MAX_FIRST_EVENT_S,
        ),
        _build_key_row(f"{size}: from a key to the next event, while reading", key_seconds_during),
        _build_key_row(f"{size}: from a key to the next event, after reading", key_seconds_after),
        Row(
            f"{size}: peak memory",
            f"{total_gib:.2f} GiB",
            f"{_MAX_GIB:g} GiB",
            total_gib <= _MAX_GIB,
        ),
        Row(
            f"{size}: reading all and computing their features, against `obspy.read` alone",
            f"{reading_s / obspy_s:.1f}x the time ({reading_s:.0f} s against {obspy_s:.0f} s)",
        ),
    ]


def _write_records(folder: Path, count: int) -> Path:
    """Write one file per record, and return the folder. A name that ends in 0 has a burst."""
    folder.mkdir()
    rng = np.random.default_rng(0)
    n_samples, rate_hz, onset_s = 1000, 500, 0.4
    since_onset_s = np.arange(n_samples) / rate_hz - onset_s
    envelope = (since_onset_s > 0) * np.exp(-5 * abs(since_onset_s))
    for index in range(count):
        angular_frequency = rng.uniform(100, 600)
        samples = rng.standard_normal(n_samples)
        if index % 10 == 0:
            samples += 10 * (envelope * np.sin(angular_frequency * since_onset_s))
        header = {"station": f"S{index % 7}", "channel": "DPZ", "sampling_rate": rate_hz}
        trace = obspy.Trace((100 * samples).astype(np.int32), header)
        trace.stats.starttime = obspy.UTCDateTime(2024, 1, 1) + 60 * index
        trace.write(str(folder / f"{index:06}.mseed"), "MSEED")
    return folder


def _is_reading(page: Page) -> bool:
    return "reading" in page.inner_text("#progress")


def _time_key_presses(page: Page) -> list[float]:
    """Label a series of events correctly, and return the seconds that each key press took."""
    event_key, noise_key = "1", "3"
    seconds = []
    for _ in range(_KEY_PRESSES):
        is_event = page.inner_text("#files").endswith("0.mseed")
        seconds.append(page.evaluate(_TIME_KEY_SCRIPT, event_key if is_event else noise_key))
        time.sleep(_PAUSE_S)
    return seconds


def _read_peak_memory(process: subprocess.Popen) -> dict[str, float]:
    """Return the peak resident GiB of a process and of each of its children, by process id."""
    peaks_gib = {}
    for path in Path("/proc").glob("[0-9]*/status"):
        try:
            status = dict(line.split(":\t", 1) for line in path.read_text().splitlines())
        except OSError:  # That process has just ended.
            continue
        if str(process.pid) in (status["Pid"], status["PPid"]) and "VmHWM" in status:
            peaks_gib[status["Pid"]] = int(status["VmHWM"].split()[0]) / KIB_PER_GIB
    return peaks_gib


def _time_obspy_per_file(folder: Path) -> float:
    files = sorted(folder.iterdir())[:_OBSPY_SAMPLE_FILES]
    start = time.perf_counter()
    for file in files:
        obspy.read(file, "MSEED")
    return (time.perf_counter() - start) / len(files)


def _build_key_row(work: str, seconds: list[float]) -> Row:
    measured = f"median {np.median(seconds):.3f} s, worst {max(seconds):.3f} s"
    return Row(work, measured, f"{_MAX_KEY_S:g} s", max(seconds) <= _MAX_KEY_S)
