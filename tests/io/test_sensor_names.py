"""Channels still answer to the names by which the first release's detectors know them."""

import pytest

from quakesift.compat.sensor_names import as_known_to
from quakesift.io import FileIndex
from tests.recorder_files import grouping, seg2, stream, table


def records_known_as(path, known):
    recording = as_known_to(FileIndex(path).archive().recordings[0], known.split())
    return recording.read(*recording.coverage[0])


def formerly(path, known):
    return grouping(records_known_as(path, known))


@pytest.mark.parametrize(
    ("traces", "known", "expected"),
    [
        ([(s, axis) for s in ("K8", "K7") for axis in "XYZ"], "1 2", "1:Z2N1E0 2:Z5N4E3"),
        ([("K7", "")] * 3, "1 2 3", "1:Z0 2:Z1 3:Z2"),
        ([("K8", "Z"), ("K7", "Z")], "K7 K8", "K8:Z0 K7:Z1"),
    ],
)
def test_seg2_stations_were_numbered(tmp_path, traces, known, expected):
    headers = [{"STATION_CODE": own, "REGISTRATION_DIRECTION": axis} for own, axis in traces]
    assert formerly(seg2(tmp_path / "a.seg2", {}, headers), known) == expected


@pytest.mark.parametrize(
    ("codes", "known", "expected"),
    [
        ("CH1 CH2 CH3", "XX.K7..CH1 XX.K7..CH2 XX.K7..CH3", "CH1:Z0 CH2:Z1 CH3:Z2"),
        ("C01 C02 C03", "XX.K7..C0", "C0:102132"),
    ],
)
def test_numbered_inputs(tmp_path, codes, known, expected):
    stream(codes.split()).write(str(tmp_path / "a.mseed"), "MSEED")
    assert formerly(tmp_path / "a.mseed", known).replace("XX.K7..", "") == expected


def test_a_heading_was_part_of_the_sensors_name(tmp_path):
    table(tmp_path / "a.csv", "fs=100\nStation=K7\nAcceleration x,Acceleration z", 2)
    for known in ("K7", "K7.Acceleration"):
        (record,) = records_known_as(tmp_path, known)
        assert (record.sensor, record.components) == (known, ("Z", "E"))
