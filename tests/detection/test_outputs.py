import numpy as np
import obspy
from obspy.io.quakeml.core import _validate

from quakesift.detection.outputs import write_quakeml
from quakesift.detection.scan import Detection
from quakesift.io.index.file_index import index_archive
from tests.recorder_files import DATA, START, stream


def picks_for(folder):
    """Write one detection on every sensor, and read its picks back."""
    archive = index_archive(folder / "in")
    (recording,) = archive.recordings
    onsets = {sensor: START.timestamp + index for index, sensor in enumerate(recording.rates)}
    write_quakeml(folder / "a.xml", [Detection(onsets, START.timestamp, "a", 1, recording)])
    assert _validate(str(folder / "a.xml"))
    return dict(zip(onsets, obspy.read_events(str(folder / "a.xml"))[0].picks, strict=True))


def test_picks_keep_each_code_in_its_own_field(tmp_path):
    (tmp_path / "in").mkdir()
    traces = stream(["GPE", "GPZ", "HHZ"], station="S12", network="")
    traces[2].stats.update({"network": "XX", "location": "00"})
    traces.write(str(tmp_path / "in/a.mseed"), "MSEED")
    streams = [pick.waveform_id.get_seed_string() for pick in picks_for(tmp_path).values()]
    assert streams == [".S12..GPZ", "XX.S12.00.HHZ"]


def test_long_names_stay_distinct_and_are_kept_in_a_comment(tmp_path):
    (tmp_path / "in").mkdir()
    names = ["geophone_01", "geophone_02", "geo_a_level_1", "geo_b_level_1", "geone_01"]
    np.savez(tmp_path / "in/a.npz", data=DATA[:5], fs=100, stations=names, start=START.timestamp)
    picks = picks_for(tmp_path)
    assert len({pick.waveform_id.station_code for pick in picks.values()}) == len(names)
    assert picks.pop("geone_01").waveform_id.station_code == "geone_01"
    assert all(pick.comments[0].text == f"sensor {name}" for name, pick in picks.items())
