"""Ordinary seismic files that ObsPy alone refuses, and files that name other files."""

import shutil
import struct
from pathlib import Path

import nptdms
import numpy as np
import obspy
import pymseed
import pytest
from obspy.core.util import get_example_file

from quakesift.core.records import Record
from quakesift.io import ReadOptions, extras, read_records
from quakesift.io.index.file_index import index_archive
from quakesift.io.waveforms.seismic import plugins
from tests.recorder_files import DATA, START, clock, grouping, read, refusal, segy, stream

SECOND_REVISION = {3501: ("B", 2)}


@pytest.fixture
def without_the_extra(monkeypatch):
    monkeypatch.setattr(extras, "import_if_installed", lambda library: None)


def miniseed3(path):
    traces = pymseed.MS3TraceList()
    for row, axis in zip(DATA, "ZNE", strict=False):
        traces.add_data(f"FDSN:XX_LONGNAME_00_G_P_{axis}", row, "f", 1000.0, starttime=START.ns)
    traces.to_file(path, format_version=3, encoding=pymseed.DataEncoding.FLOAT32)
    return path


def tdms(path):
    timing = {
        "wf_increment": 0.001,
        "wf_start_time": np.datetime64("2024-03-15T14:05:09.5"),
        "wf_start_offset": -0.25,
    }
    names = ["Geo X", "Geo Y", "Geo Z"]
    with nptdms.TdmsWriter(path) as writer:
        writer.write_segment(
            [nptdms.ChannelObject("Run", name, DATA[row], timing) for row, name in enumerate(names)]
        )
    return path


def segy_with_extended_text(path):
    return segy(path, [{}], texts=1)


def test_miniseed_3(tmp_path):
    (record,) = read(miniseed3(tmp_path / "a.mseed"))
    assert (grouping([record]), record.sampling_rate) == ("XX.LONGNAME.00.GP:Z0N1E2", 1000)
    assert (clock(record), record.notes) == ("14:05:09", ())
    (tmp_path / "a.mseed").write_bytes((tmp_path / "a.mseed").read_bytes()[:-100])
    (result,) = read_records(tmp_path)
    assert "damaged" in (result.notes[0].message if isinstance(result, Record) else result.reason)


def test_tdms(tmp_path):
    (record,) = read(tdms(tmp_path / "a.tdms"))
    assert (grouping([record]), record.sampling_rate) == ("Geo:Z2N1E0", 1000)
    assert clock(record) == "14:05:09.25"


@pytest.mark.parametrize(
    ("write", "kind"),
    [
        pytest.param(miniseed3, "miniSEED 3", id="miniSEED 3"),
        pytest.param(tdms, "TDMS", id="TDMS"),
        pytest.param(segy_with_extended_text, "SEG-Y with extended textual headers", id="SEG-Y"),
    ],
)
def test_without_the_extra_the_message_names_the_format_and_the_extra(
    tmp_path, without_the_extra, write, kind
):
    reason = refusal(write(tmp_path / "a"))
    assert kind in reason
    assert "quakesift[formats]" in reason


def test_full_seed(tmp_path):
    stream(["HHZ"]).write(str(tmp_path / "a.seed"), "MSEED", reclen=4096)
    volume = b"000001V 0100026 2.4122024,075~~~~~".ljust(4096)
    (tmp_path / "a.seed").write_bytes(volume + (tmp_path / "a.seed").read_bytes())
    assert grouping(read(tmp_path)) == "XX.K7..HH:Z0"
    (tmp_path / "a.seed").write_bytes(volume)
    assert "dataless" in refusal(tmp_path)


@pytest.mark.parametrize("order", "<>", ids=["little-endian", "big-endian"])
@pytest.mark.parametrize("version", [6, 7])
def test_sac_in_which_true_is_minus_one(tmp_path, order, version):
    stream(["HHZ"]).write(str(tmp_path / "a.sac"), "SAC", byteorder=order)
    content = bytearray((tmp_path / "a.sac").read_bytes())
    struct.pack_into(f"{order}4i", content, 420, -1, -1, -1, 0)
    struct.pack_into(f"{order}i", content, 304, version)
    (tmp_path / "a.sac").write_bytes(content + bytes(176 * (version == 7)))
    (record,) = read(tmp_path)
    assert (grouping([record]), record.sampling_rate) == ("XX.K7..HH:Z0", 1000)
    archive = index_archive(tmp_path)
    (by_time,) = archive.recordings[0].read(START.timestamp, START.timestamp + 1)
    np.testing.assert_array_equal(by_time.samples, DATA[:1])


@pytest.mark.parametrize("order", "<>", ids=["little-endian", "big-endian"])
@pytest.mark.parametrize(
    ("fields", "settings"),
    [
        ({}, {"binary": SECOND_REVISION}),
        ({115: ("h", 0)}, {}),
        ({}, {"texts": 2}),
        ({}, {"kind": (6, "f8")}),
        ({}, {"kind": (9, "i8"), "binary": SECOND_REVISION}),
    ],
    ids=["revision 2", "no count", "extended text", "doubles", "long integers"],
)
def test_kinds_of_segy(tmp_path, order, fields, settings):
    records = read(segy(tmp_path / "a.sgy", [fields] * 4, order, **settings))
    assert {(record.sampling_rate, clock(record)) for record in records} == {(1000, "14:05:09")}
    np.testing.assert_array_equal([record.samples[0] for record in records], DATA[:4])


def test_segys_exact_interval(tmp_path):
    binary = SECOND_REVISION | {3217: ("h", 21), 3273: ("d", 1e6 / 48_000)}
    assert read(segy(tmp_path / "a", [{117: ("h", 21)}], binary=binary))[0].sampling_rate == 48_000


def test_a_segy_feature_that_nothing_reads_is_named(tmp_path):
    binary = SECOND_REVISION | {3507: ("i", 1)}
    assert "additional trace headers" in refusal(segy(tmp_path / "a.sgy", [{}] * 2, binary=binary))


@pytest.mark.parametrize(
    ("name", "kind"), [("a.mseed", "miniSEED"), ("a.sac", "SAC"), ("a.sgy", "SEG-Y")]
)
def test_the_advice_does_not_suggest_the_format_of_the_refused_file(tmp_path, name, kind):
    (tmp_path / name).write_bytes(bytes(range(1, 250)) * 3)
    cause, advice = refusal(tmp_path).split(". ", 1)
    assert kind in cause
    assert kind not in advice


@pytest.mark.parametrize("cut_bytes", [0, 1, 128, 256, 512, 700])
def test_miniseed_reads_alike_with_and_without_pymseed(tmp_path, monkeypatch, cut_bytes):
    traces = stream(["HHZ", "HHN", "HHE"], station="K9") + stream(["GPZ"], station="A1")
    traces.write(str(tmp_path / "a"), "MSEED", reclen=512)
    (tmp_path / "a").write_bytes((tmp_path / "a").read_bytes()[: -cut_bytes or None])
    pymseed_records = read(tmp_path)
    monkeypatch.setattr(extras, "import_if_installed", lambda library: None)
    for pymseed_record, obspy_record in zip(pymseed_records, read(tmp_path), strict=True):
        np.testing.assert_array_equal(pymseed_record.samples, obspy_record.samples)
        assert {**vars(pymseed_record), "samples": 0} == {**vars(obspy_record), "samples": 0}
        assert bool(pymseed_record.notes) == bool(cut_bytes % 512)


def test_a_broken_installation_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    def broken(*names):
        raise AttributeError("no dist")

    stream(["HHZ"]).write(str(tmp_path / "a"), "SLIST")
    monkeypatch.setattr(plugins, "load_plugin", broken)
    with pytest.raises(AttributeError, match="no dist"):
        list(read_records(tmp_path, ReadOptions(rate=1)))


@pytest.mark.parametrize(("sample", "shift"), [("test_css.wfdisc", 0), ("test_nnsa.wfdisc", 1)])
@pytest.mark.parametrize("where", ["below", "above", "absolute", "link"])
def test_an_index_reads_only_files_in_its_own_folder(tmp_path, sample, shift, where):
    source = Path(get_example_file(sample))
    line = source.read_bytes().splitlines()[0]
    name = line[213 + shift : 245 + shift].strip().decode()
    (tmp_path / "site/data").mkdir(parents=True)
    shutil.copy(source.with_name(name), tmp_path / ("site/data" if where == "below" else ""))
    if where == "link":
        (tmp_path / "site/data" / name).symlink_to(tmp_path / name)
    folder = {"above": "data/../..", "absolute": "/"}.get(where, "data")
    index = tmp_path / "site/a.wfdisc"
    index.write_bytes(line[: 148 + shift] + folder.encode().ljust(64) + line[212 + shift :] + b"\n")
    if where == "below":
        np.testing.assert_array_equal(read(index)[0].samples[0], obspy.read(source)[0].data)
    else:
        assert "outside its own folder" in refusal(index)
