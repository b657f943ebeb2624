"""Every waveform sample that ObsPy ships, against what `obspy.read` makes of it."""

import re
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
import obspy
import pytest
from obspy.core.util.base import ENTRY_POINTS

from quakesift.core.records import Record
from quakesift.io import extras, read_channels, read_records

PACKAGES = sorted(
    {
        entry.module.split(".")[2]
        for entry in ENTRY_POINTS["waveform"].values()
        if ".io." in entry.module
    }
)
# Headers alone, whose 6,540 traces ObsPy fills with whatever follows.
NO_SAMPLES = {"header_3_chan_one_code.dat"}
# Seconds that the headers add, and that ObsPy leaves out: a UTC key, and recording delays.
SHIFTS = {
    r"20130107_.*": -3600,
    r"20180307_.*": -0.01,
    r"1\.s.*_first_trace|one_trace_year.*": -0.1,
}
# Of files with numbered channels. In the rest, a sensor is a code without its last letter.
SIZES_OF_SENSORS = {
    r"BI008.*|STNA.*|065520000.*|104800000.*|225051000.*|230000005.*|three_chans.*|.*\.win": [3],
    r"20130107_.*": [3],
    r"BX456.*": [1] * 6,
    r"wth\..*": [1] * 4,
    r"221935615.*|10030302\..*": [1, 1],
}


def looked_up(table, path, otherwise):
    return next((v for name, v in table.items() if re.fullmatch(name, path.name)), otherwise)


def samples_of(package):
    for path in sorted(Path(obspy.__file__).parent.glob(f"io/{package}/tests/data/**/*")):
        if not path.is_file() or path.name in NO_SAMPLES:
            continue
        with warnings.catch_warnings(action="ignore"):
            try:
                stream = obspy.read(path)
            except Exception:  # Not a waveform, or damaged on purpose.
                continue
        if traces := [
            t for t in stream if len(t) and t.data.dtype.kind in "iuf" and t.stats.sampling_rate
        ]:
            yield path, traces


def is_same(channel, trace, shift):
    start = trace.stats.starttime.timestamp + shift
    is_on_time = abs(start) < 86_400 or channel.start_time == pytest.approx(start, abs=1e-6, rel=0)
    return (
        is_on_time
        and channel.sampling_rate == pytest.approx(trace.stats.sampling_rate, rel=1e-5)
        and np.array_equal(channel.samples, trace.data, equal_nan=True)
    )


@pytest.mark.parametrize("package", [*PACKAGES, "mseed without pymseed"])
def test_rate_start_samples_and_grouping_agree(package, monkeypatch):
    if " " in package:
        monkeypatch.setattr(extras, "installed", lambda library: None)
    samples = list(samples_of(package.split()[0]))
    assert samples
    for path, traces in samples:
        channels = [channel for channel in read_channels(path) if len(channel.samples)]
        assert len(channels) == len(traces), path
        shift = looked_up(SHIFTS, path, 0)
        for trace in traces:
            assert any(is_same(channel, trace, shift) for channel in channels), (path, trace)

        theirs = defaultdict(set)
        for trace in traces:
            theirs[trace.id[:-1]].add(trace.id)
        ours = defaultdict(set)
        for record in (item for item in read_records(path) if isinstance(item, Record)):
            ours[record.sensor].update(record.components)
        expected = looked_up(SIZES_OF_SENSORS, path, sorted(map(len, theirs.values())))
        assert sorted(map(len, ours.values())) == expected, path
