from pathlib import Path

import numpy as np
import obspy
import pytest
import yaml

from quakesift.core.errors import DataError
from quakesift.core.records import Problem, Record
from quakesift.datasets.sources.folder import folder_source
from quakesift.datasets.sources.labelled import labelled_source
from quakesift.datasets.sources.source_kinds import build_data_settings
from quakesift.io import ReadOptions
from quakesift.io.index.events import assign_event_ids

START = obspy.UTCDateTime(2024, 3, 15)


def write(path, offsets_s=(0.0,), stations=("S1",), channel="HHZ"):
    path.parent.mkdir(parents=True, exist_ok=True)
    header = {"channel": channel, "sampling_rate": 100}
    traces = [
        obspy.Trace(
            np.arange(200, dtype=np.int32),
            header | {"station": station, "starttime": START + offset_s},
        )
        for offset_s in offsets_s
        for station in stations
    ]
    obspy.Stream(traces).write(str(path), "MSEED")


@pytest.fixture
def label(tmp_path):
    def run(table):
        (tmp_path / "labels.csv").write_text(table, "utf-8")
        items = list(labelled_source(tmp_path, tmp_path / "labels.csv").records())
        problems = {
            Path(item.file).name: item.reason for item in items if isinstance(item, Problem)
        }
        return [item for item in items if isinstance(item, Record)], problems

    return run


@pytest.mark.parametrize(
    "entry",
    [
        pytest.param("Süd_1.mseed", id="name"),
        pytest.param(" SÜD_1.MSEED ", id="other case and blanks"),
        pytest.param("Süd_1", id="no extension"),
        pytest.param("day1/Süd_1.mseed", id="with folder"),
        pytest.param("./day1/Süd_1", id="dot and no extension"),
        pytest.param(r"C:\data\day1\Süd_1.mseed", id="Windows path"),
        pytest.param("Su\u0308d_1.mseed", id="decomposed umlaut"),
    ],
)
def test_spellings_of_a_file(tmp_path, label, entry):
    write(tmp_path / "day1/Süd_1.mseed")
    write(tmp_path / "day1/Süd_10.mseed", [60])
    records, problems = label(f"File Name,Class\n{entry},blast\ngone.mseed,noise\n")
    assert [(Path(r.file).name, r.label) for r in records] == [("Süd_1.mseed", "blast")]
    assert list(problems) == ["Süd_10.mseed", "gone.mseed"]
    assert "no label" in problems["Süd_10.mseed"]
    assert "no file" in problems["gone.mseed"]


def test_namesakes_in_other_folders_take_no_label(tmp_path, label):
    write(tmp_path / "day1/a.mseed")
    write(tmp_path / "day2/a.mseed", [60])
    records, _ = label("file,label\nday2/a.mseed,blast\nday3/a.mseed,noise\n")
    assert [(Path(r.file).parent.name, r.label) for r in records] == [("day2", "blast")]
    records, problems = label("file,label\na.mseed,blast\n")
    assert not records
    assert "several folders" in problems["a.mseed"]


def test_two_labels_for_one_record_are_reported(tmp_path, label):
    write(tmp_path / "a.mseed")
    assert (
        "'blast' at line 2 and 'noise' at line 3"
        in label("file,label\na,blast\na,noise\n")[1]["a.mseed"]
    )


def test_a_label_for_any_component_labels_the_record(tmp_path, label):
    for axis in "ZNE":
        write(tmp_path / f"a.{axis}.mseed", channel="HH" + axis)
    (record,), problems = label("file,label\na.E.mseed,blast\na.N.mseed,Blast\n")
    assert (record.components, record.label, problems) == (("Z", "N", "E"), "blast", {})


def test_labels_by_sensor_and_one_event_id_a_file(tmp_path, label):
    write(tmp_path / "a.mseed", stations=["S1", "S10", "S2"])
    records, _ = label(
        "file,sensor,label\na.mseed,S1..HH,noise\na.mseed,s2,blast\na.mseed,,event\n"
    )
    assert [record.label for record in records] == ["noise", "event", "blast"]
    assert set(assign_event_ids([record.info for record in records])) == {str(tmp_path / "a.mseed")}


@pytest.mark.parametrize("heading", ["event_id", "file"])
def test_event_ids_in_names_and_folders(tmp_path, label, heading):
    for index, name in enumerate(
        ["uw1_A.mseed", "uw1_B.mseed", "uw12/A.mseed", "ev_007_ch_1", "ev_99_ch_1"]
    ):
        write(tmp_path / name, [60 * index])
    records, problems = label(f"{heading},label\nuw1,a\nuw12,b\n7,c\n1,d\n")
    assert [(r.event_id, r.label) for r in records] == [
        ("7", "c"),
        ("uw1", "a"),
        ("uw1", "a"),
        ("uw12", "b"),
    ]
    assert list(problems) == ["ev_99_ch_1", "1"]


def test_labels_by_time(tmp_path, label):
    write(tmp_path / "1.mseed", [0, 600], ["S1", "S2"])
    write(tmp_path / "2.mseed", [1200.4])
    write(tmp_path / "3.mseed", [1800])
    table = (
        "id,time,label\n3,2024-03-15 0:00:01,a\n2,2024-03-15 0:10:00.5,b\n1,2024-03-15 0:20:00,c\n"
    )
    records, problems = label(table)
    assert sorted(r.label + r.event_id for r in records) == ["a3", "a3", "b2", "b2", "c1"]
    assert list(problems) == ["3.mseed"]


def test_an_unreadable_file_is_reported_once(tmp_path, label):
    (tmp_path / "a.mseed").write_bytes(b"")
    assert label("file,label\na.mseed,blast\n")[1] == {"a.mseed": "It is empty."}


def test_class_folders(tmp_path):
    write(tmp_path / "train/爆破/deep/a.mseed", [0, 600], ["S1", "S2"])
    write(tmp_path / "train/noise/a.mseed")
    write(tmp_path / "test/Noise /a.mseed")
    write(tmp_path / ".trash/a.mseed")
    (tmp_path / "notes.txt").write_text("hello")
    loose, *records = folder_source(tmp_path).records()
    assert (loose.reason, loose.ignorable) == ("It is in no class folder.", True)
    assert [(r.label, r.split) for r in records] == [("noise", "test"), ("noise", "train")] + [
        ("爆破", "train")
    ] * 4
    first, second, *others = assign_event_ids([record.info for record in records[2:]])
    assert others == [first, second] != [second, first]


def test_settings_for_each_kind_of_source_match_its_config_file(tmp_path):
    write(tmp_path / "folders/noise/a.mseed")
    write(tmp_path / "set/waveforms.hdf5")
    (tmp_path / "set/metadata.csv").touch()
    for name, source, labels in (
        ("folder", "folders", None),
        ("labelled", "folders", Path("l.csv")),
        ("seisbench", "set", None),
    ):
        settings = build_data_settings(tmp_path / source, labels, ReadOptions(rate=50))
        config = yaml.safe_load((Path(__file__).parents[3] / f"conf/data/{name}.yaml").read_text())
        assert (settings["name"], settings["rate"], settings.keys()) == (name, 50, config.keys())
    with pytest.raises(DataError, match="--labels"):
        build_data_settings(tmp_path / "folders/noise", None, ReadOptions())
