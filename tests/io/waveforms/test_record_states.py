"""Imperfect records (gaps, overlaps, odd rates, clipping), from the file to the prediction."""

import numpy as np
import pytest
from obspy import Stream
from scipy.signal import resample_poly

import quakesift
from quakesift.io import read_records
from tests.synthetic import START, trace, waveform, write

EVENT = waveform("event", np.random.default_rng(5))
NOISE = waveform("noise", np.random.default_rng(6))


@pytest.fixture(scope="module")
def model(site_run):
    return quakesift.load(site_run.model_path)


@pytest.fixture
def predict(model, tmp_path):
    def run(*traces):
        (row,) = model.predict(write(tmp_path / "a.mseed", *traces)).itertuples()
        return row

    return run


def part(samples, first, last, **header):
    return trace(samples[first:last], start=START + first / 200, **header)


@pytest.mark.parametrize("offset", [0, 1e4])
def test_a_gap_in_noise_is_no_event_however_it_is_stored(model, predict, offset):
    samples = NOISE + offset
    missing = np.arange(400) // 40 == 2  # Samples 80 to 119.
    masked = trace(samples)
    masked.data = np.ma.masked_array(masked.data, missing)
    rows = [
        predict(part(samples, 0, 80), part(samples, 120, 400)),
        predict(trace(np.where(missing, np.nan, samples))),
        *model.predict(Stream([masked])).itertuples(),
    ]
    assert {(row.label, row.probability) for row in rows} == {("noise", rows[0].probability)}
    assert all("gaps" in row.status for row in rows)


def test_duplicates_change_nothing_and_disagreement_is_reported(predict):
    clean = predict(trace(EVENT))
    assert (clean.label, clean.status) == ("event", "ok")
    assert predict(trace(EVENT), trace(EVENT), part(EVENT, 50, 300)) == clean
    clashing = predict(trace(EVENT), part(NOISE, 50, 300))
    assert clashing.probability == clean.probability
    assert "disagree" in clashing.status


@pytest.mark.parametrize("channel", ["z", "UD", "", "GPZ"])
def test_the_verticals_name_does_not_matter(predict, channel):
    row = predict(trace(EVENT, channel=channel))
    assert (row.probability, row.status) == (predict(trace(EVENT)).probability, "ok")


def test_a_rate_off_in_the_sixth_digit(predict):
    assert predict(trace(EVENT, rate=200.0004)).probability == predict(trace(EVENT)).probability


def test_a_strong_tone_above_the_band_does_not_alias_into_an_event(predict):
    fast = resample_poly(NOISE, 15, 4)
    # At 200 Hz, 230 Hz would fold onto the events' own 30 Hz.
    time_s = np.arange(len(fast)) / 750 - 0.4
    burst = 15 * np.exp(-((time_s - 0.1) ** 2) / 0.01) * np.sin(2 * np.pi * 230 * time_s)
    assert predict(trace(fast + burst, rate=750)).label == "noise"
    assert predict(trace(resample_poly(EVENT, 15, 4), rate=750)).label == "event"


def test_counts_with_an_offset_and_metres_per_second_agree(predict):
    counts = trace(EVENT)
    counts.data = (2**30 + EVENT * 1e4).astype(np.int32)
    assert predict(counts).probability == pytest.approx(predict(trace(EVENT * 1e-9)).probability)


@pytest.mark.parametrize(
    ("samples", "status"),
    [
        (EVENT[:250], "padded"),
        (np.clip(EVENT, -4, 4), "clipped"),
        (np.full(400, 7), "error: the record is flat"),
    ],
    ids=["short", "clipped", "flat"],
)
def test_short_clipped_and_flat_records_say_so(predict, samples, status):
    assert status in predict(trace(samples)).status


def test_one_event_with_sensors_of_different_rates_and_lengths_and_a_dead_one(model, tmp_path):
    path = write(
        tmp_path / "a.mseed",
        trace(EVENT, station="A"),
        trace(resample_poly(np.append(EVENT, NOISE[:15]), 5, 2), rate=500, station="B"),
        trace(np.zeros(400), station="C"),
    )
    assert [record.sampling_rate for record in read_records(path)] == [200, 500, 200]
    assert model.predict(path)["label"].tolist() == ["event", "event", ""]
