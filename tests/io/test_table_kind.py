"""Tables of events and text exports of waveforms are told apart by their contents."""

import numpy as np
import pandas as pd
import pytest

from quakesift.core.errors import DataError
from quakesift.io import ReadOptions, join_channels, read_catalog
from quakesift.io.waveforms.channels import NotWaveformError
from quakesift.io.waveforms.text import read_text

RNG = np.random.default_rng(0)
XYZ = pd.DataFrame(RNG.normal(size=(400, 3)).round(4), columns=list("XYZ"))
VECTOR_SUM = np.linalg.norm(XYZ, axis=1).round(4)
MAGNITUDES = RNG.normal(size=400).round(1)
SECONDS = np.arange(400) / 200
EVENT_SECONDS = RNG.exponential(60, 400).cumsum().round(3)


def timestamps(seconds):
    return pd.Timestamp("2024-03-15 14:05:59") + pd.to_timedelta(seconds, "s").round("ms")


def read(table, preamble="", header=True, **options):
    text = preamble + table.to_csv(index=False, header=header)
    return list(join_channels(read_text(text.encode(), ReadOptions(**options))))


def assert_is_the_waveform(records):
    (record,) = records
    assert record.sampling_rate == 200
    np.testing.assert_allclose(record.samples, XYZ[["Z", "Y", "X"]].T)


@pytest.mark.parametrize("times", [SECONDS, timestamps(SECONDS)], ids=["seconds", "dates"])
@pytest.mark.parametrize(
    "extra_columns",
    [
        pytest.param({"magnitude": VECTOR_SUM}, id="vector sum"),
        pytest.param({"Mag": MAGNITUDES}, id="random magnitudes"),
        pytest.param({"label": "blast"}, id="constant label"),
        pytest.param({"class": np.arange(400) // 300}, id="varying class"),
        pytest.param({"event_id": 17, "filename": "a.csv"}, id="event id and file name"),
        pytest.param({"lat": 46.1, "lon": 7.2}, id="constant location"),
    ],
)
def test_regular_samples_are_a_waveform_under_any_heading(times, extra_columns):
    assert_is_the_waveform(read(XYZ.assign(time=times, **extra_columns)))


def test_without_times_a_stated_rate_or_a_vector_sum_shows_a_waveform():
    assert_is_the_waveform(read(XYZ.assign(label=1), preamble="fs=200\n"))
    assert_is_the_waveform(read(XYZ.assign(magnitude=VECTOR_SUM), rate=200))
    with pytest.raises(DataError, match="--rate"):
        read(XYZ.assign(magnitude=VECTOR_SUM))


def test_samples_headed_magnitude():
    table = pd.DataFrame({"time": SECONDS, "magnitude": np.sin(40 * SECONDS)})
    assert read(table)[0].samples.shape == read(table[["magnitude"]], rate=200)[0].samples.shape


def test_the_samples_of_several_events_are_not_one_waveform():
    with pytest.raises(DataError, match="mix several of 'event_id'"):
        read(XYZ.assign(time=SECONDS % 1, event_id=SECONDS // 1))


@pytest.mark.parametrize(
    "table",
    [
        pytest.param(
            XYZ.assign(time=timestamps(EVENT_SECONDS), energy=VECTOR_SUM), id="irregular dates"
        ),
        pytest.param(
            XYZ.assign(time=timestamps(EVENT_SECONDS), label="blast", station=["A", "B"] * 200),
            id="labels and stations",
        ),
        pytest.param(XYZ.assign(time=timestamps(EVENT_SECONDS))[:3], id="only three rows"),
        pytest.param(XYZ.assign(time=EVENT_SECONDS, magnitude=MAGNITUDES), id="irregular seconds"),
        pytest.param(
            XYZ.assign(time=timestamps(4000 * SECONDS), magnitude=MAGNITUDES), id="regular but slow"
        ),
        pytest.param(XYZ.assign(magnitude=MAGNITUDES), id="magnitudes without times"),
        pytest.param(XYZ.assign(magnitude=np.sort(MAGNITUDES)), id="sorted magnitudes"),
        pytest.param(XYZ.assign(label="blast"), id="labels without times"),
        pytest.param(
            pd.DataFrame({"time": timestamps(SECONDS), "channel": range(400), "score": VECTOR_SUM}),
            id="one row per channel",
        ),
    ],
)
def test_events_are_not_a_waveform(table):
    with pytest.raises(NotWaveformError):
        read(table, rate=200)


def test_a_location_programs_output_is_not_a_waveform():
    lines = [f"7.2 46.1 2024.2 3 15 0.{n} 3.1 14 {n} 49.75\n" for n in range(50)]
    with pytest.raises(NotWaveformError):
        read_text("".join(lines).encode(), ReadOptions(rate=200))


def test_a_waveform_is_not_a_catalogue(tmp_path):
    XYZ.assign(time=timestamps(SECONDS), magnitude=VECTOR_SUM).to_csv(
        tmp_path / "a.csv", index=False
    )
    with pytest.raises(DataError, match="samples of a waveform"):
        read_catalog(tmp_path / "a.csv")


@pytest.mark.parametrize("step_s", [1, 20])
def test_events_at_regular_times_are_a_catalogue(tmp_path, step_s):
    XYZ.assign(time=timestamps(step_s * np.arange(400))).to_csv(tmp_path / "a.csv", index=False)
    assert len(read_catalog(tmp_path / "a.csv")) == 400


@pytest.mark.parametrize("names", ["YR MO DY HR MI SC", "Jahr Monat Tag Stunde Minute Sekunde"])
def test_exports_know_the_same_parts_of_a_time_as_tables(names):
    times = timestamps(SECONDS)
    seconds = times.second + times.microsecond / 1e6
    parts = (times.year, times.month, times.day, times.hour, times.minute, seconds)
    records = read(XYZ.assign(**dict(zip(names.split(), parts, strict=True))))
    assert_is_the_waveform(records)
    assert records[0].start_time == times[0].timestamp()
