"""Warnings about conflicting labels, leakage, and traits that reveal the class."""

import numpy as np
import pandas as pd
import pytest

from quakesift.datasets.build import build_dataset
from quakesift.datasets.shortcuts import find_shortcuts


def clean_table(rows=240, seed=0, records_per_event=1):
    """Return a window table whose traits vary at random, independently of the class."""
    rng = np.random.default_rng(seed)
    events = np.arange(rows) // records_per_event
    return pd.DataFrame(
        {
            "file": [f"f{index}" for index in range(rows)],
            "fingerprint": np.arange(rows).astype(str),
            "event_id": events.astype(str) if records_per_event > 1 else "",
            "label": np.array(["event", "blast", "noise"])[events % 3],
            "sensor": rng.integers(0, 12, rows).astype(str),
            "source_rate_hz": rng.choice([500.0, 1000.0], rows)[events],
            "source_duration_s": rng.uniform(1, 2, rows)[events],
            "padding": rng.choice([0, 0, 0.3], rows)[events],
        }
    )


@pytest.mark.parametrize(
    ("rows", "records_per_event"),
    [
        pytest.param(12, 1, id="tiny"),
        pytest.param(60, 1, id="small"),
        pytest.param(240, 6, id="six-sensors-per-event"),
    ],
)
def test_clean_data_rarely_gets_a_warning(rows, records_per_event):
    tables = [clean_table(rows, seed, records_per_event) for seed in range(30)]
    assert sum(bool(find_shortcuts(table)) for table in tables) <= 1


@pytest.mark.parametrize(
    ("column", "value", "trait"),
    [
        pytest.param("sensor", "x", "sensor", id="sensor"),
        pytest.param("source_rate_hz", 250.0, "sampling rate", id="sampling-rate"),
        pytest.param("source_duration_s", 3.0, "length", id="length"),
        pytest.param("padding", 0.6, "padding", id="padding"),
    ],
)
@pytest.mark.parametrize("rows", [24, 3000])
def test_a_trait_that_reveals_a_class_is_reported(column, value, trait, rows):
    table = clean_table(rows)
    table.loc[table["label"] == "blast", column] = value
    (warning,) = find_shortcuts(table)
    assert warning.startswith(f"Class 'blast' can be told from the {trait}")


def test_a_perfect_shortcut_is_reported_even_for_few_records():
    table = clean_table(8).assign(label=["a", "b"] * 4, sensor=["1", "2"] * 4)
    assert "sensor" in find_shortcuts(table)[0]


def test_one_waveform_under_two_labels():
    table = clean_table()
    table.loc[1, "fingerprint"] = "0"
    assert "f0 as 'event' and f1 as 'blast'" in find_shortcuts(table)[0]


def test_one_waveform_on_both_sides():
    table = clean_table()
    table.loc[201, "fingerprint"] = "0"
    assert "such as f201" in find_shortcuts(table, [(np.arange(200), np.arange(200, 240))])[0]
    assert not find_shortcuts(table, [(np.arange(220), np.arange(220, 240))])


def test_the_sensor_reveals_the_class_in_the_pnw_data(real_data):
    table = build_dataset({"name": "pnw", "window_s": 20.0}).table
    assert any("sensor" in warning for warning in find_shortcuts(table))
