"""Joining channels into records: component names, gaps, overlaps and mixed rates."""

from itertools import pairwise

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st

from quakesift.io import records_from_stream

START = obspy.UTCDateTime(2024, 3, 15)
DATA = np.random.default_rng(0).normal(size=(3, 1000))


def trace(data, channel="HHZ", delay_s=0.0, rate=100.0, station="S1"):
    header = {
        "station": station,
        "channel": channel,
        "starttime": START + delay_s,
        "sampling_rate": rate,
    }
    return obspy.Trace(data, header)


def join(*traces):
    return records_from_stream(obspy.Stream(list(traces)))


@pytest.mark.parametrize(
    "codes",
    [
        "HHZ HHN HHE",
        "DPZ DP1 DP2",
        "GPZ GPY GPX",
        "UD NS EW",
        "z n e",
        "hhz hh1 hh2",
        "UD2 NS2 EW2",
    ],
)
def test_component_names(codes):
    (record,) = join(
        *reversed([trace(row, code) for row, code in zip(DATA, codes.split(), strict=True)])
    )
    assert record.components == ("Z", "N", "E")
    np.testing.assert_array_equal(record.samples, DATA)


@pytest.mark.parametrize(
    ("codes", "expected"),
    [
        pytest.param([""], [("S1", "Z")], id="one blank"),
        pytest.param(["", "", ""], [("S1", "123")], id="three blank"),
        pytest.param(["", ""], [("S1.1", "Z"), ("S1.2", "Z")], id="two blank"),
        pytest.param(["DP1", "DP2", "DP3"], [("S1..DP", "123")], id="three numbered"),
        pytest.param(["HHZ", "HHE"], [("S1..HH", "ZE")], id="north missing"),
        pytest.param(["HHZ", "HNZ"], [("S1..HH", "Z"), ("S1..HN", "Z")], id="two instruments"),
        pytest.param(
            ["CH1", "CH2"], [("S1..CH1", "Z"), ("S1..CH2", "Z")], id="two recorder inputs"
        ),
    ],
)
def test_blank_numbered_and_missing_components(codes, expected):
    records = join(*(trace(row, code) for row, code in zip(DATA, codes, strict=False)))
    assert [(record.sensor, "".join(record.components)) for record in records] == expected


@given(
    cuts=st.lists(st.integers(1, 999), min_size=2, max_size=30, unique=True),
    seed=st.integers(0, 99),
)
def test_fragments_in_any_order_agree_with_obspys_merge(cuts, seed):
    edges = [0, *sorted(cuts), 1000]
    pieces = [
        trace(DATA[0, start : max(start + 1, end - 3)], delay_s=start / 100)
        for start, end in pairwise(edges)
    ]
    order = np.random.default_rng(seed).permutation(len(pieces))
    (record,) = join(*(pieces[index] for index in order))
    merged = obspy.Stream(pieces).merge()[0].data
    np.testing.assert_array_equal(record.samples[0], np.ma.filled(merged, np.nan))


def test_masked_samples_are_nan():
    (record,) = join(trace(np.ma.masked_equal(np.arange(9), 4)))
    assert np.flatnonzero(np.isnan(record.samples)).tolist() == [4]


@pytest.mark.parametrize("channel", ["HHZ", ""])
def test_duplicates_are_one_trace(channel):
    (record,) = join(trace(DATA[0], channel), trace(DATA[0], channel))
    assert (record.samples.shape, record.notes) == ((1, 1000), ())


def test_overlaps_that_disagree_keep_the_earlier_and_say_so():
    (record,) = join(trace(DATA[1], delay_s=6), trace(DATA[0]))
    np.testing.assert_array_equal(record.samples[0], [*DATA[0], *DATA[1, 400:]])
    assert "disagree" in record.notes[0].message


def test_triggers_hours_apart_are_separate_records():
    records = join(trace(DATA[0], rate=10_000), trace(DATA[1], delay_s=36_000, rate=10_000))
    assert [(record.start_time - START.timestamp, record.samples.size) for record in records] == [
        (0, 1000),
        (36_000, 1000),
    ]


def test_a_day_in_5000_fragments_is_one_record():
    (record,) = join(
        *(trace(DATA[0, :160], delay_s=17.3 * index, rate=10) for index in range(5000))
    )
    assert np.isfinite(record.samples).sum() == 5000 * 160


def test_rates_that_differ_in_the_sixth_digit_are_one():
    (record,) = join(
        trace(DATA[0]), trace(DATA[1], "HHN", rate=100.0004), trace(DATA[2], "HHE", rate=99.9997)
    )
    assert (record.sampling_rate, record.notes) == (100, ())
    np.testing.assert_array_equal(record.samples, DATA)


def test_components_of_different_rates_and_lengths():
    def wave(rate, seconds):
        return 1e6 + np.sin(2 * np.pi * 7 * np.arange(rate * seconds) / rate)

    (record,) = join(trace(wave(250, 4), rate=250), trace(wave(100, 3), "HHN"))
    np.testing.assert_allclose(record.samples[1, 50:700], wave(250, 4)[50:700], atol=0.01, rtol=0)
    assert np.isnan(record.samples[1, 750:]).all()
    assert "100 Hz" in record.notes[0].message


def test_large_counts_lose_no_digit():
    counts = (2**30 + np.arange(9)).astype(np.int32)
    np.testing.assert_array_equal(join(trace(counts))[0].samples[0], counts)
