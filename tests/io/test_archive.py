"""Continuous data is indexed by time, and any span of it can be read."""

import numpy as np
import pytest
from obspy import Stream, Trace, UTCDateTime

from quakesift.core.errors import DataError
from quakesift.io import ReadOptions
from quakesift.io.index import archive as archive_module
from quakesift.io.index import sample_sources
from quakesift.io.index import traces as traces_module
from quakesift.io.index.file_index import index_archive
from tests.synthetic import START, trace, write


@pytest.fixture
def counts():
    return np.random.default_rng(0).integers(-5000, 5000, 60_000).astype(np.int32)


def read_single_record(source, start_s, end_s):
    archive = index_archive(source)
    (record,) = archive.recordings[0].read(START + start_s, START + end_s)
    return record


@pytest.mark.parametrize(
    "layout",
    [
        pytest.param({"format": "MSEED", "reclen": 512}, id="miniSEED, short records"),
        pytest.param({"format": "MSEED", "reclen": 8192}, id="miniSEED, long records"),
        pytest.param({"format": "SAC", "byteorder": "<"}, id="SAC, little-endian"),
        pytest.param({"format": "SAC", "byteorder": ">"}, id="SAC, big-endian"),
        pytest.param({"format": "SLIST"}, id="text, read in full"),
    ],
)
def test_reads_the_samples_that_obspy_slices(tmp_path, monkeypatch, counts, layout):
    monkeypatch.setattr(traces_module, "_BLOCK_BYTES", 2**12)
    monkeypatch.setattr(archive_module, "_MAX_IN_MEMORY_BYTES", 0)
    whole = Trace(counts, trace(counts).stats)
    whole.write(str(tmp_path / "long"), **layout)
    record = read_single_record(tmp_path, 100.5, 200)
    expected = whole.slice(UTCDateTime(START + 100.5), UTCDateTime(START + 199.995))
    assert record.start_time == pytest.approx(expected.stats.starttime.timestamp, abs=1e-6)
    np.testing.assert_array_equal(record.samples[0], expected.data)


def test_a_long_file_is_decoded_only_where_it_is_read(tmp_path, monkeypatch, counts):
    monkeypatch.setattr(traces_module, "_BLOCK_BYTES", 2**13)
    path = write(tmp_path / "long.mseed", trace(counts))
    decoded_bytes = []
    read_miniseed_bytes = sample_sources.read_miniseed_bytes

    def spy(file, first_byte, stop_byte, headers_only=False):
        decoded_bytes.append(0 if headers_only else stop_byte - first_byte)
        return read_miniseed_bytes(file, first_byte, stop_byte, headers_only)

    monkeypatch.setattr(sample_sources, "read_miniseed_bytes", spy)
    assert read_single_record(path, 150, 151).duration == 1
    assert 0 < sum(decoded_bytes) <= 2**14


def test_files_in_any_order_join_and_overlaps_count_once(tmp_path, counts):
    sample_ranges = {"a": (40_000, 60_000), "b": (0, 20_001), "c": (19_000, 40_000)}
    for name, (first, last) in sample_ranges.items():
        write(tmp_path / name, trace(counts[first:last], start=START + first / 200))
    archive = index_archive(tmp_path)
    np.testing.assert_allclose(archive.recordings[0].coverage - START, [[0, 300]])
    np.testing.assert_array_equal(read_single_record(tmp_path, -5, 400).samples[0], counts)


def test_gaps_are_nan_however_they_were_filled(counts):
    samples = counts.astype(float)
    samples[1000:1040] = 0
    samples[2000:2200] = samples[1999]
    samples[3000:3040] = 5000  # Clipping is not a gap.
    parts = [trace(samples[:5000]), trace(samples[5100:], start=START + 25.5)]
    missing = np.flatnonzero(np.isnan(read_single_record(Stream(parts), 0, 300).samples[0]))
    assert missing.tolist() == [*range(1000, 1040), *range(1999, 2200), *range(5000, 5100)]


def test_years_between_files_cost_nothing(tmp_path, counts):
    write(tmp_path / "then", trace(counts))
    write(tmp_path / "now", trace(counts, start=START + 1e8))
    archive = index_archive(tmp_path)
    recording = archive.recordings[0]
    assert len(recording.list_tiles(1000)) == 2
    assert recording.covers(START + np.array([-1, 1, 301, 1e8 + 1])).tolist() == [0, 1, 0, 1]


def test_files_without_a_clock_stay_apart(tmp_path, counts):
    for name in ("one.npy", "two.npy"):
        np.save(tmp_path / name, counts)
    archive = index_archive(tmp_path, ReadOptions(rate=100))
    assert [recording.name[-7:] for recording in archive.recordings] == ["one.npy", "two.npy"]
    assert archive.recordings[1].coverage.tolist() == [[0, 600]]


def test_a_bad_file_is_a_problem_and_a_note_is_not(tmp_path, counts):
    (tmp_path / "bad.mseed").write_bytes(b"\x01\x02" * 999)
    (tmp_path / "readme.txt").write_text("Sensors were serviced on Monday.")
    with pytest.raises(DataError, match=r"bad\.mseed"):
        index_archive(tmp_path)
    write(tmp_path / "good.mseed", trace(counts))
    archive = index_archive(tmp_path)
    ignorable_by_suffix = {problem.file[-4:]: problem.ignorable for problem in archive.problems}
    assert ignorable_by_suffix == {"seed": False, ".txt": True}
