"""The span, alignment and high-pass that are chosen from the training records."""

import numpy as np
import pytest

from quakesift.core.errors import ConfigError
from quakesift.datasets.windows.conditioning import normalise
from quakesift.models.auto.model import AutoModel
from quakesift.models.auto.preparing import PreparationOverrides, choose_preparation

RATE, SECONDS = 100.0, 60
TIME = np.arange(round(RATE * SECONDS)) / RATE


def burst(rng, onset_s, hz):
    since = TIME - onset_s
    tone = np.sin(2 * np.pi * hz * rng.uniform(0.85, 1.15) * since)
    return 12 * (since > 0) * np.exp(-np.abs(since)) * tone


def records(signal, drift=0.0, count=80):
    rng = np.random.default_rng(0)
    truth = np.arange(count) % 2
    windows = np.array([signal(rng, label) for label in truth])[:, None]
    windows = windows + rng.normal(size=(count, 3, len(TIME)))
    windows += drift * np.sin(TIME / rng.uniform(3, 9, (count, 3, 1)))
    return normalise(windows), truth


def chosen(windows, truth, **overrides):
    groups = np.arange(len(truth))
    return choose_preparation(
        windows, truth, groups, RATE, PreparationOverrides(**overrides), np.inf, 0
    )


@pytest.fixture(scope="module")
def drifting():
    return records(lambda rng, label: burst(rng, rng.uniform(5, 45), 10 + 6 * label), drift=60)


def test_a_short_signal_anywhere_in_a_drifting_record_is_filtered_and_cut_out(drifting):
    preparation = chosen(*drifting)
    assert preparation.on_onset
    assert 1 < preparation.span_s < 10
    assert 0.1 < preparation.highpass_hz < 8


def test_the_whole_record_is_kept_where_a_late_part_tells_the_classes_apart():
    def signal(rng, label):
        return burst(rng, 5, 10) + label * 0.6 * (TIME > 40) * np.sin(2 * np.pi * 30 * TIME)

    assert chosen(*records(signal)).span_s is None


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({"span_s": "whole", "highpass_hz": 0}, "the whole record, with no high-pass"),
        (
            {"span_s": 20, "align": 4.5, "highpass_hz": 2},
            "20 s of each record from 4.5 s after its start, with a high-pass at 2 Hz",
        ),
        ({"span_s": 3, "align": "onset"}, "s before its onset, with a high-pass"),
        ({"span_s": 7.25}, "7.25 s of each record"),
        ({"highpass_hz": 0.75}, "at 0.75 Hz"),
    ],
    ids=["nothing done", "all given", "onset", "span alone", "corner alone"],
)
def test_what_the_user_gives_is_kept(drifting, overrides, expected):
    assert expected in chosen(*drifting, **overrides).describe()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"span_s": "all"}, "Give seconds above 0, or 'whole'"),
        ({"span_s": 0.1}, "at least 0.64 s"),
        ({"align": -1}, "Give 'onset'"),
        ({"align": 60}, "cannot start at 60 s"),
        ({"highpass_hz": 50}, "less than 50 Hz"),
    ],
    ids=["word", "short span", "negative start", "late start", "Nyquist"],
)
def test_impossible_values_are_refused(drifting, overrides, message):
    with pytest.raises(ConfigError, match=message):
        AutoModel(sampling_rate=RATE, **overrides).fit(*drifting)


def test_the_model_prepares_new_records_as_it_did_the_old(drifting):
    windows, truth = drifting
    model = AutoModel(candidates=["shape_ridge"], sampling_rate=RATE).fit(windows[:50], truth[:50])
    assert model.preparation_.span_s
    assert model.score(windows[50:], truth[50:]) > 0.9
