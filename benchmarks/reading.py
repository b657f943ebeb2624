"""This measures how the time of reading grows with the amount of data, for an import of many files
and for one file with many gaps. The second is also compared with ObsPy.

The import is `quakesift import` on miniSEED files in one folder per class. Each file holds one
vertical trace of 2 s at 500 Hz. The command runs in a new process, once at full size and once at a
tenth of it, each time after a small import has loaded the libraries. The time includes writing the
HTML report and checking for shortcuts, which are ways to score well without learning from the
waveforms. The memory is the peak of the process.

The file with gaps holds one day of one 100 Hz channel as miniSEED, with a gap after each fragment.
It is read into one record. The time is compared with that for a tenth of a day, and with ObsPy's
`read` and `merge`.

All samples are random numbers.
"""

import contextlib
import io
import tempfile
import time
from pathlib import Path

import numpy as np
import obspy

from benchmarks.harness import Row, best_seconds, in_new_process
from quakesift.cli import main
from quakesift.io import read_records

_START = obspy.UTCDateTime(2024, 1, 1)
_CLASSES = ("blast", "event", "noise")
_WARM_UP_RECORDS = 30
_RECORD_SAMPLES = 1000
# A fragment has 16 s of samples, and then a gap. 5,000 of them fill one day.
_FRAGMENT_SAMPLES = 1600
_FRAGMENT_PERIOD_S = 17.28

# Targets.
_MAX_GIB = 2.0
_MAX_TIME_RATIO = 12.0  # For ten times the data.


def run(records: int = 100_000, fragments: int = 5_000) -> list[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        return [*_measure_import(folder, records), *_measure_fragments(folder, fragments)]


def _measure_import(folder: Path, n_records: int) -> list[Row]:
    _write_random_records(folder / "warm-up", _WARM_UP_RECORDS)
    _write_random_records(folder / "tenth", n_records // 10)
    _write_random_records(folder / "whole", n_records)
    tenth_s, _ = in_new_process(_time_import, folder, "tenth", n_records // 10)
    whole_s, peak_gib = in_new_process(_time_import, folder, "whole", n_records)
    work = f"Importing {n_records:,} records"
    return [
        Row(
            f"{work}: peak memory",
            f"{peak_gib:.2f} GiB",
            f"at most {_MAX_GIB:g} GiB",
            peak_gib <= _MAX_GIB,
        ),
        _build_scaling_row(work, tenth_s, whole_s),
    ]


def _write_random_records(folder: Path, count: int) -> None:
    """Write one miniSEED file per record, spread evenly over the class folders."""
    rng = np.random.default_rng(count)
    for label in _CLASSES:
        (folder / label).mkdir(parents=True)
    for index in range(count):
        header = {"station": f"S{index % 7}", "channel": "DPZ", "sampling_rate": 500}
        trace = obspy.Trace(rng.integers(-999, 999, _RECORD_SAMPLES, np.int32), header)
        trace.stats.starttime = _START + 60 * index
        label = _CLASSES[index % len(_CLASSES)]
        trace.write(str(folder / label / f"{index}.mseed"), "MSEED")


def _time_import(folder: Path, name: str, n_records: int) -> float:
    """Import the warm-up records, and return the seconds that `folder / name` then takes."""
    with contextlib.redirect_stdout(io.StringIO()) as output:
        main(["import", str(folder / "warm-up"), "--out", str(folder / f"before-{name}")])
        start = time.perf_counter()
        main(["import", str(folder / name), "--out", str(folder / f"imported-{name}")])
        seconds = time.perf_counter() - start
    after_warm_up = output.getvalue().split(f"Added {_WARM_UP_RECORDS} records", 1)[-1]
    if f"Added {n_records} records" not in after_warm_up:
        raise RuntimeError(f"The import lost records:\n{output.getvalue()}")
    return seconds


def _measure_fragments(folder: Path, n_fragments: int) -> list[Row]:
    tenth_path = _write_fragments(folder, n_fragments // 10)
    whole_path = _write_fragments(folder, n_fragments)

    # Time ObsPy, and check that both readers return the same samples and gaps.
    (record,) = read_records(whole_path)
    start = time.perf_counter()
    (merged,) = obspy.read(whole_path).merge()
    obspy_s = time.perf_counter() - start
    np.testing.assert_array_equal(record.samples[0], merged.data.astype(float).filled(np.nan))

    tenth_s, whole_s = best_seconds(
        lambda: list(read_records(tenth_path)), lambda: list(read_records(whole_path))
    )
    hours = n_fragments * _FRAGMENT_PERIOD_S / 3600
    work = f"Reading {hours:g} h in {n_fragments:,} fragments"
    return [
        _build_scaling_row(work, tenth_s, whole_s),
        Row(
            f"{work}, against ObsPy's `read` and `merge`",
            f"{whole_s:.3g} s against {obspy_s:.3g} s",
        ),
    ]


def _write_fragments(folder: Path, count: int) -> Path:
    """Write one miniSEED file with `count` fragments of one channel, and return its path."""
    rng = np.random.default_rng(count)
    header = {"station": "S1", "channel": "HHZ", "sampling_rate": 100}
    traces = [
        obspy.Trace(
            rng.integers(-999, 999, _FRAGMENT_SAMPLES, np.int32),
            header | {"starttime": _START + _FRAGMENT_PERIOD_S * index},
        )
        for index in range(count)
    ]
    path = folder / f"{count}-fragments.mseed"
    obspy.Stream(traces).write(str(path), "MSEED")
    return path


def _build_scaling_row(work: str, tenth_s: float, whole_s: float) -> Row:
    ratio = whole_s / tenth_s
    return Row(
        f"{work}, against a tenth of the data",
        f"{ratio:.1f}x the time ({whole_s:.3g} s against {tenth_s:.3g} s)",
        f"at most {_MAX_TIME_RATIO:g}x",
        ratio <= _MAX_TIME_RATIO,
    )
