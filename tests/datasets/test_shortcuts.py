import numpy as np
import pandas as pd
import pytest

from quakesift.datasets.build import build_dataset
from quakesift.datasets.shortcuts import find_shortcuts


def clean(rows=240, seed=0, per_event=1):
    """Traits that vary from event to event, and have nothing to do with the class."""
    rng = np.random.default_rng(seed)
    events = np.arange(rows) // per_event
    return pd.DataFrame(
        {
            "file": [f"f{at}" for at in range(rows)],
            "fingerprint": np.arange(rows).astype(str),
            "event_id": events.astype(str) if per_event > 1 else "",
            "label": np.array(["event", "blast", "noise"])[events % 3],
            "sensor": rng.integers(0, 12, rows).astype(str),
            "source_rate_hz": rng.choice([500.0, 1000.0], rows)[events],
            "source_duration_s": rng.uniform(1, 2, rows)[events],
            "padding": rng.choice([0, 0, 0.3], rows)[events],
        }
    )


@pytest.mark.parametrize(("rows", "per_event"), [(12, 1), (60, 1), (240, 6)])
def test_clean_data_is_seldom_accused(rows, per_event):
    assert sum(bool(find_shortcuts(clean(rows, seed, per_event))) for seed in range(30)) <= 1


@pytest.mark.parametrize(
    ("column", "value", "named"),
    [
        ("sensor", "x", "sensor"),
        ("source_rate_hz", 250.0, "sampling rate"),
        ("source_duration_s", 3.0, "length"),
        ("padding", 0.6, "padding"),
    ],
)
@pytest.mark.parametrize("rows", [24, 3000])
def test_a_telling_trait(column, value, named, rows):
    table = clean(rows)
    table.loc[table["label"] == "blast", column] = value
    (warning,) = find_shortcuts(table)
    assert warning.startswith(f"Class 'blast' can be told from the {named}")


def test_a_few_records_that_a_trait_tells_apart_perfectly():
    table = clean(8).assign(label=["a", "b"] * 4, sensor=["1", "2"] * 4)
    assert "sensor" in find_shortcuts(table)[0]


def test_one_waveform_under_two_labels():
    table = clean()
    table.loc[1, "fingerprint"] = "0"
    assert "f0 as 'event' and f1 as 'blast'" in find_shortcuts(table)[0]


def test_one_waveform_on_both_sides():
    table = clean()
    table.loc[201, "fingerprint"] = "0"
    assert "such as f201" in find_shortcuts(table, [(np.arange(200), np.arange(200, 240))])[0]
    assert not find_shortcuts(table, [(np.arange(220), np.arange(220, 240))])


def test_pnw_trips_it(real_data):
    table = build_dataset({"name": "pnw", "window_s": 20.0}).table
    assert any("sensor" in warning for warning in find_shortcuts(table))
