"""The span, alignment and high-pass that are chosen from the training records."""

import numpy as np
import pytest

from quakesift.core.errors import ConfigError
from quakesift.datasets.windows.conditioning import normalise
from quakesift.models.auto.model import AutoModel
from quakesift.models.auto.preparing import PreparationOverrides, choose_preparation

RATE = 100.0
SECONDS = 60
TIME = np.arange(round(RATE * SECONDS)) / RATE


def burst(rng, onset_s, hz):
    since_onset_s = TIME - onset_s
    tone = np.sin(2 * np.pi * hz * rng.uniform(0.85, 1.15) * since_onset_s)
    return 12 * (since_onset_s > 0) * np.exp(-np.abs(since_onset_s)) * tone


def make_records(signal, drift=0.0, count=80):
    rng = np.random.default_rng(0)
    y = np.arange(count) % 2
    windows = np.array([signal(rng, label) for label in y])[:, None]
    windows = windows + rng.normal(size=(count, 3, len(TIME)))
    windows += drift * np.sin(TIME / rng.uniform(3, 9, (count, 3, 1)))
    return normalise(windows), y


def choose(windows, y, **overrides):
    groups = np.arange(len(y))
    return choose_preparation(
        windows, y, groups, RATE, PreparationOverrides(**overrides), np.inf, 0
    )


@pytest.fixture(scope="module")
def drifting():
    return make_records(lambda rng, label: burst(rng, rng.uniform(5, 45), 10 + 6 * label), drift=60)


def test_a_short_signal_anywhere_in_a_drifting_record_is_filtered_and_cut_out(drifting):
    preparation = choose(*drifting)
    assert preparation.on_onset
    assert 1 < preparation.span_s < 10
    assert 0.1 < preparation.highpass_hz < 8


def test_only_the_first_arrivals_are_kept_where_a_long_coda_tells_nothing():
    def signal(rng, label):
        onset_s = rng.uniform(5, 25)
        in_coda = (onset_s + 3 < TIME) & (onset_s + 20 > TIME)
        coda = in_coda * sum(burst(rng, onset_s + s, rng.uniform(8, 16)) for s in range(3, 20, 2))
        return burst(rng, onset_s, 10 + 4 * label) + 0.7 * coda

    preparation = choose(*make_records(signal))
    assert preparation.on_onset
    assert preparation.span_s < 8


def test_the_whole_record_is_kept_where_a_late_part_tells_the_classes_apart():
    def signal(rng, label):
        return burst(rng, 5, 10) + label * 0.6 * (TIME > 40) * np.sin(2 * np.pi * 30 * TIME)

    assert choose(*make_records(signal)).span_s is None


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        pytest.param(
            {"span_s": "whole", "highpass_hz": 0},
            "the whole record, with no high-pass",
            id="nothing done",
        ),
        pytest.param(
            {"span_s": 20, "align": 4.5, "highpass_hz": 2},
            "20 s of each record from 4.5 s after its start, with a high-pass at 2 Hz",
            id="all given",
        ),
        pytest.param(
            {"span_s": 3, "align": "onset"}, "s before its onset, with a high-pass", id="onset"
        ),
        pytest.param({"span_s": 7.25}, "7.25 s of each record", id="span alone"),
        pytest.param({"highpass_hz": 0.75}, "at 0.75 Hz", id="corner alone"),
    ],
)
def test_what_the_user_gives_is_kept(drifting, overrides, expected):
    assert expected in choose(*drifting, **overrides).describe()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        pytest.param({"span_s": "all"}, "Give seconds above 0, or 'whole'", id="unknown word"),
        pytest.param({"span_s": 0.1}, "at least 0.64 s", id="short span"),
        pytest.param({"align": -1}, "Give 'onset'", id="negative start"),
        pytest.param({"align": 60}, "cannot start at 60 s", id="late start"),
        pytest.param({"highpass_hz": 50}, "less than 50 Hz", id="Nyquist"),
    ],
)
def test_impossible_values_are_refused(drifting, overrides, message):
    with pytest.raises(ConfigError, match=message):
        AutoModel(sampling_rate=RATE, **overrides).fit(*drifting)


def test_the_model_prepares_new_records_as_it_did_the_old(drifting):
    windows, y = drifting
    model = AutoModel(candidates=["shape_ridge"], sampling_rate=RATE).fit(windows[:50], y[:50])
    assert model.preparation_.span_s
    assert model.score(windows[50:], y[50:]) > 0.9
