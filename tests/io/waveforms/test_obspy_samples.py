"""Read every sample waveform file that ObsPy ships, and compare the result with `obspy.read`."""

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
# This file has only headers. ObsPy fills its 6,540 traces with whatever bytes follow.
NO_SAMPLES = {"header_3_chan_one_code.dat"}
# Seconds by which the headers shift the start, and which ObsPy ignores: a UTC key, and delays.
START_SHIFTS_S = {
    r"20130107_.*": -3600,
    r"20180307_.*": -0.01,
    r"1\.s.*_first_trace|one_trace_year.*": -0.1,
}
# The number of components per sensor, for files with numbered channels. In all other files, the
# channels of a sensor differ only in the last letter of their code.
COMPONENT_COUNTS = {
    r"BI008.*|STNA.*|065520000.*|104800000.*|225051000.*|230000005.*|three_chans.*|.*\.win": [3],
    r"20130107_.*": [3],
    r"BX456.*": [1] * 6,
    r"wth\..*": [1] * 4,
    r"221935615.*|10030302\..*": [1, 1],
}


def look_up(table, path, default):
    """Return the value of the first pattern in `table` that matches the name of a file."""
    for pattern, value in table.items():
        if re.fullmatch(pattern, path.name):
            return value
    return default


def is_waveform(trace):
    return len(trace) and trace.data.dtype.kind in "iuf" and trace.stats.sampling_rate


def read_sample_files(package):
    for path in sorted(Path(obspy.__file__).parent.glob(f"io/{package}/tests/data/**/*")):
        if not path.is_file() or path.name in NO_SAMPLES:
            continue
        with warnings.catch_warnings(action="ignore"):
            try:
                stream = obspy.read(path)
            except Exception:  # Not a waveform, or damaged on purpose.
                continue
        if traces := list(filter(is_waveform, stream)):
            yield path, traces


def is_same(channel, trace, shift_s):
    start = trace.stats.starttime.timestamp + shift_s
    is_on_time = abs(start) < 86_400 or channel.start_time == pytest.approx(start, abs=1e-6, rel=0)
    return (
        is_on_time
        and channel.sampling_rate == pytest.approx(trace.stats.sampling_rate, rel=1e-5)
        and np.array_equal(channel.samples, trace.data, equal_nan=True)
    )


@pytest.mark.parametrize("package", [*PACKAGES, "mseed without pymseed"])
def test_rate_start_samples_and_grouping_agree(package, monkeypatch):
    if " " in package:
        monkeypatch.setattr(extras, "import_if_installed", lambda library: None)
    sample_files = list(read_sample_files(package.split()[0]))
    assert sample_files
    for path, traces in sample_files:
        channels = [channel for channel in read_channels(path) if len(channel.samples)]
        assert len(channels) == len(traces), path
        shift_s = look_up(START_SHIFTS_S, path, 0)
        for trace in traces:
            assert any(is_same(channel, trace, shift_s) for channel in channels), (path, trace)

        obspy_ids_by_sensor = defaultdict(set)
        for trace in traces:
            obspy_ids_by_sensor[trace.id[:-1]].add(trace.id)
        components_by_sensor = defaultdict(set)
        for record in (item for item in read_records(path) if isinstance(item, Record)):
            components_by_sensor[record.sensor].update(record.components)
        expected = look_up(COMPONENT_COUNTS, path, sorted(map(len, obspy_ids_by_sensor.values())))
        assert sorted(map(len, components_by_sensor.values())) == expected, path
