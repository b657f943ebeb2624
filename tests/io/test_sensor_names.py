"""Detectors stored by the first release still find their sensors under the old names."""

import pytest

from quakesift.compat.sensor_names import match_detector_names
from quakesift.io import FileIndex
from tests.recorder_files import grouping, seg2, stream, table


def records_known_as(path, known):
    recording = match_detector_names(FileIndex(path).archive().recordings[0], known.split())
    return recording.read(*recording.coverage[0])


def former_grouping(path, known):
    return grouping(records_known_as(path, known))


@pytest.mark.parametrize(
    ("traces", "known", "expected"),
    [
        pytest.param(
            [(station, axis) for station in ("K8", "K7") for axis in "XYZ"],
            "1 2",
            "1:Z2N1E0 2:Z5N4E3",
            id="two triaxial stations",
        ),
        pytest.param([("K7", "")] * 3, "1 2 3", "1:Z0 2:Z1 3:Z2", id="no directions"),
        pytest.param([("K8", "Z"), ("K7", "Z")], "K7 K8", "K8:Z0 K7:Z1", id="current names"),
    ],
)
def test_seg2_stations_were_numbered(tmp_path, traces, known, expected):
    headers = [
        {"STATION_CODE": station, "REGISTRATION_DIRECTION": axis} for station, axis in traces
    ]
    assert former_grouping(seg2(tmp_path / "a.seg2", {}, headers), known) == expected


@pytest.mark.parametrize(
    ("codes", "known", "expected"),
    [
        pytest.param(
            "CH1 CH2 CH3",
            "XX.K7..CH1 XX.K7..CH2 XX.K7..CH3",
            "CH1:Z0 CH2:Z1 CH3:Z2",
            id="one sensor per input",
        ),
        pytest.param("C01 C02 C03", "XX.K7..C0", "C0:102132", id="last digit as component"),
    ],
)
def test_numbered_inputs(tmp_path, codes, known, expected):
    stream(codes.split()).write(str(tmp_path / "a.mseed"), "MSEED")
    assert former_grouping(tmp_path / "a.mseed", known).replace("XX.K7..", "") == expected


def test_a_heading_was_part_of_the_sensors_name(tmp_path):
    table(tmp_path / "a.csv", "fs=100\nStation=K7\nAcceleration x,Acceleration z", 2)
    for known in ("K7", "K7.Acceleration"):
        (record,) = records_known_as(tmp_path, known)
        assert (record.sensor, record.components) == (known, ("Z", "E"))
