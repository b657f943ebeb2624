"""Cutting event and noise windows from continuous data at the times in a catalogue."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from obspy.signal.trigger import classic_sta_lta, trigger_onset

from quakesift.core.errors import DataError
from quakesift.core.records import Problem, Record, iso_time
from quakesift.datasets.build import build_dataset
from quakesift.datasets.windows.cutting import CutSettings, cut_events
from quakesift.io.index.archive import build_recording
from tests.synthetic import START, trace, waveform, write

KIM_SETTINGS = CutSettings(window_s=2.0, lead_s=0.1, sta_s=0.1, search_s=(0.0, 1.5))


def continuous_record(onsets, seconds=60, rate=500.0):
    """Return a record with an event at each of `onsets`, in seconds from its start."""
    rng = np.random.default_rng(0)
    bursts = sum(waveform("event", rng, rate, seconds, onset) for onset in onsets)
    return Record(bursts[None], rate, sensor="A", start_time=START)


def catalog(*seconds):
    return pd.DataFrame({"time": START + np.array(seconds), "event_id": "", "label": ""})


def test_windows_lie_either_side_of_obspys_onset_less_a_tenth_of_a_second():
    record = continuous_record([20.6])
    event, noise = cut_events(build_recording([record]), catalog(20.0), KIM_SETTINGS)
    onset = trigger_onset(classic_sta_lta(record.samples[0], 50, 500), 3, 1)[0, 0] / 500
    assert event.start_time - START == pytest.approx(onset - 0.1, abs=0.005)
    assert noise.start_time + noise.duration == pytest.approx(event.start_time, abs=1e-4)
    assert (event.label, noise.label) == ("event", "noise")
    assert event.samples.shape == noise.samples.shape == (1, 1001)
    assert event.event_id == noise.event_id != ""


def test_noise_windows_step_back_past_other_events():
    windows = list(
        cut_events(
            build_recording([continuous_record([20.6, 23.6])]), catalog(20.0, 23.0), KIM_SETTINGS
        )
    )
    ends = [window.info.end_time - START for window in windows if window.label == "noise"]
    assert len(ends) == 2
    assert max(ends) < 20.6
    assert ends[0] - ends[1] >= 2


def test_where_nothing_is_quiet_noise_is_a_window_in_which_no_event_can_begin():
    origins = np.arange(1.0, 56, 4.5)
    record = continuous_record(origins + 0.6)

    def noise_starts(settings):
        items = cut_events(build_recording([record]), catalog(*origins), settings)
        noise = [item for item in items if isinstance(item, Record) and item.label == "noise"]
        return np.array([window.start_time - START for window in noise])

    starts = noise_starts(replace(KIM_SETTINGS, noise_before_search=True, noise_in_codas=True))
    assert len(noise_starts(replace(KIM_SETTINGS, noise_before_search=True))) < 3 < 10 < len(starts)
    assert ((starts[:, None] + 2 <= origins) | (starts[:, None] >= origins + 1.5)).all()


def test_jitter_spreads_the_onset_over_the_window():
    records = [replace(continuous_record([20.6]), sensor=f"S{number}") for number in range(30)]
    windows = list(
        cut_events(build_recording(records), catalog(20.0), replace(KIM_SETTINGS, jitter_s=0.5))
    )
    leads = [START + 20.6 - window.start_time for window in windows if window.label == "event"]
    assert 0.08 < min(leads) < 0.2
    assert 0.5 < max(leads) < 0.62


def test_an_event_in_two_files_is_cut_once_and_one_at_an_edge_is_counted():
    record = continuous_record([20.6, 59.0])
    items = list(cut_events(build_recording([record, record]), catalog(20.0, 58.5), KIM_SETTINGS))
    assert [type(item) for item in items] == [Record, Record, Problem]
    assert "edge" in items[-1].reason


@pytest.fixture
def catalog_settings(tmp_path):
    """Write nine events that arrive 1.5 s after their catalogue times. Return the data config."""
    origins = 10.0 + 12 * np.arange(9)
    rng = np.random.default_rng(0)
    samples = rng.standard_normal(200 * 120)
    for origin in origins:
        first = round((origin + 1.5) * 200)
        samples[first : first + 400] += waveform("blast", rng, onset_s=0) / 2
    write(tmp_path / "day" / "a.mseed", trace(samples))
    (tmp_path / "events.csv").write_text("\n".join(["time", *map(iso_time, START + origins)]))
    return {
        "name": "catalog",
        "path": str(tmp_path / "day"),
        "catalog": str(tmp_path / "events.csv"),
    }


def test_the_window_and_the_delay_are_estimated_from_the_data(catalog_settings):
    dataset = build_dataset(catalog_settings)
    events = dataset.table[dataset.table["label"] == "event"]
    assert len(events) == 9
    assert 1 < dataset.spec.duration < 4
    np.testing.assert_allclose(
        (events["start_time"] + dataset.spec.lead_s - START - 10) % 12, 1.5, atol=0.3
    )


def test_a_catalogue_of_another_day_is_refused_with_a_hint(catalog_settings, tmp_path):
    (tmp_path / "events.csv").write_text("time\n2001-01-01T00:00:00Z\n")
    with pytest.raises(DataError, match=r"2001-01-01.*time zone"):
        build_dataset(catalog_settings)
