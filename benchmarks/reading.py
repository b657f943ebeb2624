"""Reading: a large import, and a day of data in many fragments.

The import is `quakesift import` on class folders of miniSEED files, each one vertical trace of
2 s at 500 Hz. It runs in a new process, at full size and at a tenth, after a small run has loaded
its libraries. The time includes the page and the search for shortcuts; memory is the process's
peak. The fragmented day is one 100 Hz channel in one miniSEED file, with a gap after each
fragment. It is read into one record and compared with a tenth of a day, and with ObsPy's `read`
and `merge`. The samples are random numbers.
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
_MOST_GIB = 2.0
_MOST_FOR_TEN_TIMES = 12.0
_FRAGMENT_S = 17.28


def run(records: int = 100_000, fragments: int = 5_000) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        return [*_import_rows(Path(folder), records), *_fragment_rows(Path(folder), fragments)]


def _scaling_row(work: str, tenth_s: float, whole_s: float) -> Row:
    ratio = whole_s / tenth_s
    measured = f"{ratio:.1f}x ({whole_s:.3g} s against {tenth_s:.3g} s)"
    return Row(work, measured, f"at most {_MOST_FOR_TEN_TIMES:g}x", ratio <= _MOST_FOR_TEN_TIMES)


def _import_rows(folder: Path, records: int) -> list[Row]:
    for name, count in (("warm-up", 30), ("tenth", records // 10), ("whole", records)):
        _write_triggers(folder / name, count)
    tenth_s, _ = in_new_process(_time_import, folder, "tenth", records // 10)
    whole_s, gib = in_new_process(_time_import, folder, "whole", records)
    return [
        Row(
            f"Import {records:,} records: peak memory",
            f"{gib:.2f} GiB",
            f"at most {_MOST_GIB:g} GiB",
            gib <= _MOST_GIB,
        ),
        _scaling_row(f"Import {records:,} records: time against a tenth", tenth_s, whole_s),
    ]


def _write_triggers(folder: Path, count: int) -> None:
    rng = np.random.default_rng(count)
    for label in _CLASSES:
        (folder / label).mkdir(parents=True)
    for at in range(count):
        header = {"station": f"S{at % 7}", "channel": "DPZ", "sampling_rate": 500}
        trace = obspy.Trace(rng.integers(-999, 999, 1000, np.int32), header)
        trace.stats.starttime = _START + 60 * at
        trace.write(str(folder / _CLASSES[at % len(_CLASSES)] / f"{at}.mseed"), "MSEED")


def _time_import(folder: Path, name: str, count: int) -> float:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        main(["import", str(folder / "warm-up"), "--out", str(folder / f"before-{name}")])
        start = time.perf_counter()
        main(["import", str(folder / name), "--out", str(folder / f"imported-{name}")])
        seconds = time.perf_counter() - start
    if f"Added {count} records" not in printed.getvalue().split("Added 30 records", 1)[-1]:
        raise RuntimeError(f"The import lost records:\n{printed.getvalue()}")
    return seconds


def _fragment_rows(folder: Path, fragments: int) -> list[Row]:
    tenth, whole = (_write_fragments(folder, count) for count in (fragments // 10, fragments))
    (record,) = read_records(whole)
    start = time.perf_counter()
    (merged,) = obspy.read(whole).merge()
    obspy_s = time.perf_counter() - start
    np.testing.assert_array_equal(record.samples[0], merged.data.astype(float).filled(np.nan))
    tenth_s, whole_s = best_seconds(
        lambda: list(read_records(tenth)), lambda: list(read_records(whole))
    )
    work = f"Read {fragments * _FRAGMENT_S / 3600:g} h in {fragments:,} fragments"
    return [
        _scaling_row(f"{work}: time against a tenth", tenth_s, whole_s),
        Row(f"{work}: against ObsPy's read and merge", f"{whole_s:.3g} s against {obspy_s:.3g} s"),
    ]


def _write_fragments(folder: Path, count: int) -> Path:
    rng = np.random.default_rng(count)
    header = {"station": "S1", "channel": "HHZ", "sampling_rate": 100}
    traces = [
        obspy.Trace(
            rng.integers(-999, 999, 1600, np.int32),
            header | {"starttime": _START + _FRAGMENT_S * at},
        )
        for at in range(count)
    ]
    path = folder / f"{count}-fragments.mseed"
    obspy.Stream(traces).write(str(path), "MSEED")
    return path
