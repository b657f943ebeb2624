"""The median envelope and spectrum of each class, and its counts by hour of day."""

from pathlib import Path

import numpy as np
import pytest

from quakesift.cli import main
from quakesift.reporting.class_profiles import compute_class_profiles, count_events_by_hour
from tests.synthetic import class_folders, event_table, waveform


def test_an_event_counts_once_in_its_hour_however_many_sensors_saw_it():
    counts = count_events_by_hour(event_table(60, sensors=3))  # One per minute, from 22:13:20 UTC.
    assert counts.loc[22].to_dict() == {"event": 24, "noise": 23}
    assert counts.loc[23].sum() == 13
    assert counts.sum(axis=None) == 60


def peak_position(plot, label):
    """Return the x value at which the series with this label peaks."""
    [path] = [series.path for series in plot.series if series.label == label]
    points = np.array([point.split(",") for point in path[1:].split()], float)
    return np.interp(points[points[:, 1].argmin(), 0], (0, plot.width), plot.x_range)


def test_the_curves_peak_where_each_class_does():
    rng = np.random.default_rng(0)
    table = event_table(20, 1, ("event", "blast")).assign(start_time=np.nan)
    windows = np.array([waveform(kind, rng) for kind in table["label"]], np.float32)[:, None]
    profiles = compute_class_profiles(windows, table["label"].to_numpy(), 200.0, table)
    assert 10 ** peak_position(profiles.spectra, "event") == pytest.approx(30, rel=0.1)
    assert 10 ** peak_position(profiles.spectra, "blast") == pytest.approx(8, rel=0.1)
    assert peak_position(profiles.envelopes, "event") == pytest.approx(0.42, abs=0.03)
    assert profiles.hours is None


def test_the_page_of_an_import_has_all_three(tmp_path):
    class_folders(tmp_path / "in", count=4)
    assert main(["import", str(tmp_path / "in"), "--out", str(tmp_path / "set")]) == 0
    page = Path(tmp_path / "set" / "report.html").read_text("utf-8")
    assert all(title in page for title in ("Median envelope", "Median spectrum", "Events by hour"))
