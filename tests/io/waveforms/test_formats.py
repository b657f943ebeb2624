"""Recognising formats, unpacking archives, and reading folders that hold bad files."""

import bz2
import gzip
import os
import pickle
import subprocess
import sys
import tarfile
import zipfile
from itertools import product
from pathlib import Path

import numpy as np
import obspy
import pytest
from obspy.core.util import get_example_file
from scipy.io import wavfile

from quakesift.core.errors import DataError
from quakesift.core.records import Problem, Record
from quakesift.io import ReadOptions, find_files, limits, read_channels, read_records
from quakesift.io.index import reading

pytestmark = pytest.mark.filterwarnings("ignore")
START = obspy.UTCDateTime(2024, 3, 15)
DATA = np.random.default_rng(0).integers(-9000, 9000, (4, 600), np.int32)


def trace(row=0, channel="HHZ", station="S1", start=START, rate=500, dtype=np.int32):
    header = {"station": station, "channel": channel, "starttime": start, "sampling_rate": rate}
    return obspy.Trace(DATA[row].astype(dtype), header)


def write(path, *traces, kind="MSEED"):
    path.parent.mkdir(parents=True, exist_ok=True)
    obspy.Stream(list(traces) or [trace()]).write(str(path), kind)
    return path


def read(paths, **options):
    return list(read_records(paths, ReadOptions(**options)))


@pytest.mark.parametrize(
    "kind",
    ["MSEED", "SAC", "SACXY", "GSE2", "SLIST", "TSPAIR", "SH_ASC", "SEGY", "SU", "AH", "GCF"],
)
def test_formats_are_known_by_content(tmp_path, kind):
    dtype = np.float32 if kind in ("SEGY", "SU") else np.int32
    (record,) = read(
        write(tmp_path / "a.bin", trace(dtype=dtype), kind=kind).rename(tmp_path / "波形 [1].txt")
    )
    assert (record.sampling_rate, record.start_time, record.notes) == (500, START.timestamp, ())
    np.testing.assert_array_equal(record.samples, DATA[:1])


@pytest.mark.parametrize(
    "name",
    [
        "20180307_031245000.0.seg2",
        "20130107_103041000.CET.3c.cont.0.seg2.gz",
        "test.knet",
        "BI008_MEMA-04823.evt",
    ],
)
def test_recorders_files_agree_with_obspy(name):
    path = get_example_file(name)
    rows = [row for record in read(path) for row in record.samples]
    assert sorted(map(tuple, rows)) == sorted(tuple(trace.data) for trace in obspy.read(path))


@pytest.mark.parametrize("rate", [6000, 3000, 4096, 44100, 100.001])
def test_sac_keeps_a_rate_whose_interval_is_no_whole_microsecond(tmp_path, rate):
    assert read(write(tmp_path / "a.sac", trace(rate=rate), kind="SAC"))[0].sampling_rate == rate


def test_wav_channels_are_not_interleaved(tmp_path):
    wavfile.write(tmp_path / "a.wav", 8000, DATA[:2].T.astype(np.int16))
    records = read(tmp_path)
    assert [(record.sensor, record.sampling_rate, record.start_time) for record in records] == [
        ("1", 8000, None),
        ("2", 8000, None),
    ]
    np.testing.assert_array_equal([record.samples[0] for record in records], DATA[:2])


def test_segy_traces_without_names_are_numbered_sensors(tmp_path):
    traces = [trace(row, "", "", dtype=np.float32) for row in range(4)]
    for name in ("a.sgy", "b.sgy"):
        write(tmp_path / name, *traces, kind="SEGY")
    records = read(tmp_path)
    assert [record.sensor for record in records] == list("1234") * 2
    np.testing.assert_array_equal([record.samples[0] for record in records[4:]], DATA)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress], ids=["gzip", "bzip2"])
def test_compressed_files(tmp_path, pack):
    (tmp_path / "packed").write_bytes(pack(write(tmp_path / "a").read_bytes()))
    np.testing.assert_array_equal(read(tmp_path / "packed")[0].samples, DATA[:1])


def test_archives_join_components_and_never_write_their_names(tmp_path):
    files = [
        write(tmp_path / "in" / axis, trace(row, "HH" + axis), kind="SAC")
        for row, axis in enumerate("ZNE")
    ]
    with (
        zipfile.ZipFile(tmp_path / "a.zip", "w") as zipped,
        tarfile.open(tmp_path / "a.tgz", "w:gz") as tar,
    ):
        for file in files:
            zipped.writestr(f"sub/{file.name}", file.read_bytes())
            tar.add(file, f"./{file.name}")
    for name in ("a.zip", "a.tgz"):
        np.testing.assert_array_equal(read(tmp_path / name)[0].samples, DATA[:3])
    assert not (tmp_path / "sub").exists()


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_ever_unpickled(tmp_path):
    trap = Trap(tmp_path / ".sprung")
    raw = pickle.dumps([obspy.Stream([trace()]), trap], protocol=2)
    (tmp_path / "a.mseed").write_bytes(raw)
    (tmp_path / "b.gz").write_bytes(gzip.compress(raw))
    (tmp_path / "c.sac").write_bytes(pickle.dumps([obspy.Stream(), trap], protocol=0))
    np.save(tmp_path / "d.npy", np.array([trap]))
    np.savez(tmp_path / "e.npz", data=np.array([trap]))
    items = read(tmp_path, rate=100)
    assert [type(item) for item in items] == [Problem] * 5
    assert "pickle" in items[0].reason
    assert not trap.path.exists()


def test_clutter_is_counted_and_a_bad_file_stops_nothing(tmp_path):
    whole = write(tmp_path / "z.mseed").read_bytes()
    clutter = {
        ".DS_Store": b"\0\0\0\1",
        "._z.mseed": b"\0\5",
        "Thumbs.db": b"\xd0\xcf",
        "notes.txt": b"ok",
        "z.png": b"\x89PNG",
    }
    bad = {
        "a.mseed": whole[:100],
        "b.mseed": b"",
        "c.sac": b"not data",
        "d.npz": b"PK\x03\x04...",
        "e.gz": gzip.compress(whole)[:99],
    }
    for name, content in (clutter | bad).items():
        (tmp_path / name).write_bytes(content)
    items = read(tmp_path)
    problems = {Path(item.file).name: item.ignorable for item in items if isinstance(item, Problem)}
    assert problems == dict.fromkeys(clutter, True) | dict.fromkeys(bad, False)
    assert sum(isinstance(item, Record) for item in items) == 1
    assert [item.ignorable for item in read([tmp_path / "notes.txt", tmp_path / "gone"])] == [
        False,
        False,
    ]


def test_a_cut_off_miniseed_file_says_so(tmp_path):
    trace().write(str(tmp_path / "a"), "MSEED", reclen=512)
    (tmp_path / "a").write_bytes((tmp_path / "a").read_bytes()[:1300])
    assert "cut off" in read(tmp_path)[0].notes[0].message


@pytest.mark.skipif(os.name == "nt", reason="needs links and pipes")
def test_loops_and_pipes_do_not_hang(tmp_path):
    write(tmp_path / "a2.mseed")
    write(tmp_path / "a10.mseed")
    (tmp_path / "loop").symlink_to(tmp_path)
    os.mkfifo(tmp_path / "pipe")
    assert [path.name for path in find_files([tmp_path, tmp_path / "a2.mseed"])] == [
        "a2.mseed",
        "a10.mseed",
        "pipe",
    ]
    assert [type(item) for item in read(tmp_path)] == [Record, Record, Problem]


@pytest.mark.parametrize(
    "layout", ["{event}/{axis}.sac", "{axis}/{event}.sac", "{axis}{event}", "{count}"]
)
def test_a_component_in_each_file_of_events_that_overlap(tmp_path, layout):
    for event in range(3):
        for row, axis in enumerate("ZNE"):
            name = layout.format(event=event, axis=axis, count=3 * event + 2 - row)
            write(tmp_path / name, trace(row, "HH" + axis, start=START + 0.2 * event), kind="SAC")
    records = read(tmp_path)
    assert len(records) == 3
    for record in records:
        np.testing.assert_array_equal(record.samples, DATA[:3])
        assert [read_channels(file)[0].component for file in record.files] == list("ZNE")


def test_an_event_with_one_component_takes_none_from_its_neighbour(tmp_path):
    write(tmp_path / "a.mseed", trace())
    for axis in "ZNE":
        write(tmp_path / f"b{axis}.mseed", trace(channel="HH" + axis, start=START + 0.1))
    assert [record.components for record in read(tmp_path)] == [("Z",), ("Z", "N", "E")]


def test_nameless_files_are_joined_only_by_names_that_include_a_vertical(tmp_path):
    for name, row in {
        "a_Z": 0,
        "a_N": 1,
        "a_E": 2,
        "b_e": 0,
        "b_n": 1,
        "c_1": 0,
        "c_2": 1,
        "d": 3,
    }.items():
        np.savetxt(tmp_path / f"{name}.txt", DATA[row])
    joined, *alone = read(tmp_path, rate=100)
    np.testing.assert_array_equal(joined.samples, DATA[:3])
    assert [len(record.files) for record in alone] == [1] * 5


def test_records_stream(tmp_path):
    for name in "ab":
        write(tmp_path / name, *(trace(row, "HH" + axis) for row, axis in enumerate("ZNE")))
    records = read_records(tmp_path)
    next(records)
    (tmp_path / "b").unlink()
    assert "no such file" in next(records).reason


def test_miniseed_loads_no_library_of_tables_or_arrays(tmp_path):
    write(tmp_path / "a")
    code = "import sys, quakesift.io as io; list(io.read_records(sys.argv[1])); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code, tmp_path], text=True).split()
    assert "pymseed" in loaded
    assert not {"obspy", "pandas", "scipy", "h5py"} & set(loaded)


@pytest.mark.parametrize("held_bytes", [0, 8000, 2**26])
def test_siblings_are_found_however_little_is_held(tmp_path, monkeypatch, held_bytes):
    monkeypatch.setattr(reading, "_MAX_CACHE_BYTES", held_bytes)
    for event, (row, axis) in product(range(3), enumerate("ZNE")):
        component = trace(row, "HH" + axis, start=START + 60 * event)
        write(tmp_path / f"{axis}{event}", component, kind="SAC")
    np.testing.assert_array_equal([record.samples for record in read(tmp_path)], [DATA[:3]] * 3)


def test_reading_loads_neither_torch_nor_matplotlib(tmp_path):
    write(tmp_path / "a")
    np.savetxt(tmp_path / "b", DATA.T)
    code = "import sys, quakesift.io as io; list(io.read_records(sys.argv[1])); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code, tmp_path], text=True).split()
    assert "obspy" in loaded
    assert not {"torch", "matplotlib", "sklearn"} & set(loaded)


@pytest.mark.parametrize(
    ("limit", "value"),
    [
        ("MAX_FILE_BYTES", 500),
        ("MAX_UNPACKED_BYTES", 5000),
        ("MAX_CHANNELS", 3),
        ("MAX_SAMPLES", 2000),
    ],
)
def test_limits(tmp_path, monkeypatch, limit, value):
    plain = write(tmp_path / "a", *(trace(row, station=f"S{row}") for row in range(4)))
    (tmp_path / "a.gz").write_bytes(gzip.compress(plain.read_bytes()))
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(DataError, match=r"a\.gz.*over the limit"):
        read_channels(tmp_path / "a.gz")


def test_a_small_file_that_unpacks_to_gigabytes_is_refused(tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(bytes(2**24)) * 100)
    assert "times its size" in read(tmp_path)[0].reason


@pytest.mark.parametrize(
    ("name", "count", "components"), [("brady", 59, 3), ("ncedc", 154, 3), ("rutford", 6, 1)]
)
def test_real_sets(real_data, name, count, components):
    shapes = []
    for item in read_records(real_data / name / "files", ReadOptions(rate=100)):
        if isinstance(item, Problem):
            assert item.ignorable
        else:
            shapes.append(item.components)
    assert shapes == [tuple("ZNE")[:components]] * count


def test_real_phasenet_files_put_the_vertical_first(real_data):
    path = real_data / "ncedc/files/waveform_train/NC_MTU_2014071807051236_02.npz"
    np.testing.assert_array_equal(read(path, rate=100)[0].samples, np.load(path)["data"].T[::-1])
