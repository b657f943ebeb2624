import h5py
import numpy as np
import pandas as pd
import pytest

from quakesift.core.errors import DataError
from quakesift.core.records import Record
from quakesift.datasets.importing import import_source
from quakesift.datasets.source import RecordSource
from quakesift.datasets.sources.seisbench import seisbench_source

DATA = np.random.default_rng(0).normal(size=(4, 3, 100))
FIELDS = (
    "sampling_rate",
    "components",
    "sensor",
    "start_time",
    "event_id",
    "label",
    "kind",
    "files",
    "split",
)


def source(*records):
    return RecordSource("test", lambda: records)


def record(index, label="blast"):
    return Record(DATA[index], 100.0, tuple("ZNE"), label=label)


def labels(folder):
    return [item.label for item in seisbench_source(folder).records()]


def test_chunks_buckets_and_per_trace_settings(tmp_path):
    with h5py.File(tmp_path / "waveforms_a.hdf5", "w") as file:
        file["data/bucket1"] = DATA
        file.create_group("data_format").update(
            dimension_order="CW", component_order="ZNE", sampling_rate=50
        )
    (tmp_path / "metadata_a.csv").write_text(
        "trace_name,source_type,station_network_code,station_code,trace_dt_s,trace_component_order,split\n"
        '"bucket1$1,:3,:80",NA,NA,01,,,dev\n'
        '"bucket1$2,:3,:100",noise,,,0.005,ENZ,\n'
        '"bucket1$9,:3,:100",noise,,,,,\n'
        "gone,noise,,,,,\n"
        '"bucket1$3,:3,:100",,,,,,\n'
    )
    with h5py.File(tmp_path / "waveforms_b.hdf5", "w") as file:
        file["data/one"] = DATA[0].T
        file.create_group("data_format").update(
            dimension_order="WC", component_order=["Z", "1", "2"]
        )
    (tmp_path / "metadata_b.csv").write_text(
        "trace_name,trace_category,event_id,trace_sampling_rate_hz\none,quake,007,40\n"
    )
    first, second, *problems, last = seisbench_source(tmp_path).records()
    assert (first.label, first.sensor, first.sampling_rate, first.split) == (
        "NA",
        "NA.01",
        50,
        "dev",
    )
    assert (second.sampling_rate, last.sampling_rate, last.event_id, last.label) == (
        200,
        40,
        "007",
        "quake",
    )
    for actual, expected in ((first, DATA[1, :, :80]), (second, DATA[2, ::-1]), (last, DATA[0])):
        np.testing.assert_array_equal(actual.samples, expected)
    for problem, cause in zip(problems, ("damaged", "no array", "no label"), strict=True):
        assert cause in problem.reason


def test_an_import_reads_back_unchanged(tmp_path):
    gappy = np.where(DATA[1, :1, :70] > 1, np.nan, DATA[1, :1, :70]).astype(np.float32)
    records = [
        Record(
            DATA[0],
            6000.0,
            tuple("ZNE"),
            "NA.01..HH",
            1710511509.25,
            "007",
            "=1+1",
            "-x",
            ("@a",),
            split="test",
        ),
        Record(gappy, 100.001, label="../../爆破", files=("b",)),
        Record(DATA[2], 100.0, tuple("123"), label='a,"b"', files=("c",)),
    ]
    import_source(source(*records), tmp_path / "out")
    for original, loaded in zip(records, seisbench_source(tmp_path / "out").records(), strict=True):
        np.testing.assert_array_equal(loaded.samples, original.samples)
        assert [getattr(loaded, field) for field in FIELDS] == [
            getattr(original, field) for field in FIELDS
        ]
    assert pd.read_csv(tmp_path / "out/metadata.csv")["source_type"][0] == "'=1+1"
    assert sorted(path.name for path in tmp_path.rglob("*")) == [
        "metadata.csv",
        "out",
        "waveforms.hdf5",
    ]


def test_one_import_keeps_one_spelling_of_a_label(tmp_path):
    result = import_source(source(record(0, "Event"), record(1, "event")), tmp_path)
    assert result.added == {"Event": 2}


def test_append_adds_only_what_is_new_and_keeps_a_users_column(tmp_path):
    import_source(source(record(0), record(1), record(0)), tmp_path)
    pd.read_csv(tmp_path / "metadata.csv").assign(mine="kept").to_csv(
        tmp_path / "metadata.csv", index=False
    )
    with pytest.raises(DataError, match="--append"):
        import_source(source(record(2)), tmp_path)
    added = import_source(
        source(record(0, "Blast"), record(1, "noise"), record(2, "BLAST")), tmp_path, append=True
    )
    assert (added.added, len(added.repeats)) == ({"blast": 1}, 1)
    assert "another label" in added.problems[0].reason
    np.testing.assert_array_equal(
        [item.samples for item in seisbench_source(tmp_path).records()], DATA[:3]
    )
    assert pd.read_csv(tmp_path / "metadata.csv")["mine"].count() == 2


@pytest.mark.parametrize("append", [False, True])
def test_an_interrupted_import_changes_nothing(tmp_path, append):
    def interrupted():
        yield record(1)
        raise KeyboardInterrupt

    def snapshot():
        return {p: p.read_bytes() for p in tmp_path.rglob("*") if p.is_file() and p.name != ".lock"}

    if append:
        import_source(source(record(0)), tmp_path / "out")
    before = snapshot()
    with pytest.raises(KeyboardInterrupt):
        import_source(RecordSource("test", interrupted), tmp_path / "out", append)
    assert snapshot() == before
    assert (tmp_path / "out").exists() == append


def test_a_newer_format_and_a_foreign_folder_are_refused(tmp_path):
    (tmp_path / "theirs").mkdir()
    (tmp_path / "theirs/keep.txt").touch()
    with pytest.raises(DataError, match="not made by"):
        import_source(source(record(0)), tmp_path / "theirs", append=True)
    import_source(source(record(0)), tmp_path / "out")
    with h5py.File(tmp_path / "out/waveforms.hdf5", "r+") as file:
        file["data_format/quakesift_format_version"][()] = 2
    with pytest.raises(DataError, match="newer"):
        labels(tmp_path / "out")
