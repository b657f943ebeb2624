"""Archives and catalogues as networks keep them: slow channels, dead sensors, repeated rows."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from quakesift.core.records import Record, iso_time
from quakesift.datasets.sources.catalog import catalog_source
from quakesift.detection.event_timing import catalog_period, drop_duplicate_times, event_times
from quakesift.detection.scan import detect
from quakesift.detection.scanning.settings import ScanSettings, choose_scanner
from quakesift.detection.training import fit_detectors
from tests.array_records import array_record, spectral_model
from tests.synthetic import trace, write

EVENTS = 14


@pytest.fixture
def site():
    return array_record(0, ["event"] * EVENTS, sensors="AB", strays=False)


def windows_of(folder, stream, catalog):
    """Return the window's shape, and the records that `fit` would train on."""
    files = [str(write(folder / f"{index}.mseed", channel)) for index, channel in enumerate(stream)]
    catalog.assign(time=catalog["time"].map(iso_time)).to_csv(folder / "events.csv", index=False)
    source = catalog_source(files, str(folder / "events.csv"))
    records = [record for record in source.records() if isinstance(record, Record)]
    return source.spec(), [(record.sensor, record.label, record.start_time) for record in records]


def test_long_period_channels_change_nothing(site, tmp_path, caplog):
    stream, catalog = site
    noise = np.random.default_rng(0).standard_normal(200)
    full = stream.copy()
    for station in "AB":
        full.insert(0, [trace(noise, 1.0, station, "LHZ"), trace(noise[:20], 0.1, station, "VMZ")])
    assert windows_of(tmp_path / "a", full, catalog) == windows_of(tmp_path / "b", stream, catalog)

    fitted = fit_detectors(full, catalog)
    assert fitted.scores == fit_detectors(stream, catalog).scores
    model = replace(spectral_model(("event", "noise")), detector=fitted.detectors)
    caplog.clear()
    assert len(detect(model, full)) == EVENTS
    assert "fit the model again" not in caplog.text


def test_a_sensor_that_was_dead_is_named_and_left_out(caplog):
    stream, catalog = array_record(0, ["event"] * EVENTS, sensors="ABC")
    broken = stream.copy()
    broken[1].data[:] = 0
    fitted = fit_detectors(broken, catalog)
    assert "leave out B..HH" in caplog.text
    assert [detector.sensors_ for detector in fitted.detectors] == [["A..HH", "C..HH"]] * 2

    model = replace(spectral_model(("event", "noise")), detector=fitted.detectors)
    assert len(detect(model, stream)) >= EVENTS
    assert "Left out B..HH: fit the model again" in caplog.text


@pytest.mark.parametrize("later_s", [0, 0.4], ids=["repeated rows", "picks under one id"])
def test_rows_of_one_event_count_once(site, tmp_path, later_s):
    stream, once = site
    if later_s:
        once = once.assign(event_id=[f"e{number}" for number in range(EVENTS)])
    twice = pd.concat([once.assign(time=once["time"] + later_s), once])
    assert windows_of(tmp_path / "a", stream, twice) == windows_of(tmp_path / "b", stream, once)
    np.testing.assert_array_equal(event_times(twice), once["time"])
    assert catalog_period(twice) == catalog_period(once)


def test_an_id_that_comes_back_the_next_day_is_another_event():
    assert len(event_times(pd.DataFrame({"time": [0.0, 86_400.0], "event_id": "1"}))) == 2


def test_merged_catalogues_do_not_halve_the_recall(site, caplog):
    stream, once = site
    twice = pd.concat([once, once.assign(time=once["time"] + 0.03)])
    assert fit_detectors(stream, twice).scores == fit_detectors(stream, once).scores
    assert f"{EVENTS} of the catalogue's times lie within" in caplog.text


def test_events_that_are_close_by_chance_all_count():
    times = np.sort(np.random.default_rng(0).uniform(0, 3000, 500))
    assert len(drop_duplicate_times(times, 1.0)) == 500


@pytest.mark.parametrize(
    ("chance", "warns"), [(0.1, False), (1.0, True)], ids=["better than chance", "no better"]
)
def test_a_detector_no_better_than_guesses_is_called_so(site, caplog, monkeypatch, chance, warns):
    monkeypatch.setattr("quakesift.detection.training._chance_f1", lambda _: chance)
    fit_detectors(*site)
    assert ("No detector is clearly better" in caplog.text) == warns


def test_long_period_channels_are_not_among_the_sensors_that_must_agree():
    model = spectral_model()
    model = replace(model, spec=replace(model.spec, samples=6000))
    scanner = choose_scanner(model, {"A..HH": 200.0, "A..LH": 1.0}, ScanSettings(), print)
    assert list(scanner.plan.sensors) == ["A..HH"]
