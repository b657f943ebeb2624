import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from obspy.signal.filter import bandpass
from obspy.signal.trigger import aic_simple, recursive_sta_lta

from quakesift.core.records import Record
from quakesift.detection.frames import quantiles
from quakesift.detection.onsets.candidates import count_features, find_candidates
from quakesift.detection.onsets.characteristic_functions import (
    CharacteristicFunctions,
    band_edges,
    measure_rises,
)
from quakesift.detection.onsets.training import TemplateBuilder
from quakesift.detection.picks import pick_aic
from quakesift.detection.stalta.trigger import Trigger, band_energy
from quakesift.detection.stalta.tuning import impute_dead_sensors, sta_lta_log_ratio
from quakesift.detection.template_matching import suppress_non_maxima
from quakesift.detection.thresholds import GroundTruth


def test_quantiles_are_numpys():
    values = np.random.default_rng(0).normal(size=(20, 40))
    values[values > 1] = np.nan
    fractions = np.array([0, 0.3, 0.84, 1])
    expected = np.nanquantile(values, fractions, axis=1, method="nearest").T
    np.testing.assert_array_equal(quantiles(values, fractions), expected)


@pytest.mark.parametrize(
    ("rate", "unit"),
    [
        pytest.param(1000, 1, id="plain"),
        pytest.param(1000, 1e-25, id="tiny unit"),
        pytest.param(1000, 1e20, id="huge unit"),
        pytest.param(400, 1, id="lower rate"),
    ],
)
def test_a_tone_lifts_its_own_band_in_any_unit_and_at_any_rate(rate, unit):
    times = np.arange(30 * rate) / rate
    tone = 30 * np.sin(2 * np.pi * 100 * times) * np.exp(-(((times - 10) / 0.1) ** 2))
    samples = unit * (1e4 + tone + np.random.default_rng(0).normal(size=len(times)))
    edges = band_edges(0.02, 1000)
    record = Record(samples[None], rate, sensor="A", start_time=0.0)
    _, (present, absent) = measure_rises([record], ["A", "B"], (0, 1280), 0.02, edges, True)
    band = np.searchsorted(edges, 100) - 1
    assert np.nanargmax(present[:, 500]) == band
    assert abs(np.nanargmax(present[band]) - 500) <= 1
    assert np.isnan(absent).all()


def test_an_onset_rises_as_much_on_a_coda_as_in_the_quiet():
    times = np.arange(40_000) / 1000
    coda = 1 + 300 * np.exp(-(times - 20) / 8) * (times > 20)
    bursts = 1 + 9 * (((times > 10) & (times < 10.5)) | ((times > 25) & (times < 25.5)))
    samples = coda * bursts * np.random.default_rng(0).normal(size=len(times))
    record, edges = Record(samples[None], 1000, sensor="A", start_time=0.0), band_edges(0.02, 1000)
    rises = measure_rises([record], ["A"], (0, 2000), 0.02, edges, True)[0, 0, -1]
    np.testing.assert_allclose([rises[501], rises[1251]], np.log(100), atol=0.7)
    assert rises[1100:1240].max() < 1.2


def test_templates_find_their_own_pattern_of_arrivals():
    scores = np.random.default_rng(0).normal(size=(3, 4000)).astype(np.float32)
    span, events = 32, np.arange(200, 3300, 300)
    for sensor, delay in enumerate((4, 12, 24)):
        scores[sensor, events + delay] = scores[2 - sensor, 3600 + delay] = 20
    functions = CharacteristicFunctions.from_scores(scores[:, None], scores[:, None], scores)
    templates = TemplateBuilder(functions.activity, events[:6], span).build()
    candidates = find_candidates(functions, 0, templates, 0.0)
    assert (
        sorted(candidates.starts[np.argsort(-candidates.match_scores)[: len(events)]])
        == events.tolist()
    )
    assert candidates.features.shape[1] == count_features(3, 1)


def test_the_ratio_is_obspys_recursive_sta_lta_of_obspys_band():
    samples = np.random.default_rng(0).normal(size=6000) * np.repeat([1, 8, 1], [4000, 200, 1800])
    record = Record(samples[None], 100, sensor="A", start_time=0.0)
    energy = band_energy([record], ["A"], (1, 6000), 0.01, (5, 20), True)
    expected = recursive_sta_lta(bandpass(samples, 5, 20, 100), 20, 300)[:-1]
    ours = np.exp(sta_lta_log_ratio(energy, 20, 300)[0])
    # Up to where ours, unlike ObsPy'start, forgets the burst for good.
    np.testing.assert_allclose(ours[2500:5800], np.maximum(expected[2500:5800], 1), rtol=0.01)


@pytest.mark.parametrize(
    ("sensors", "hold", "expected"),
    [
        pytest.param(1, 0, [10, 50], id="any sensor"),
        pytest.param(2, 1, [], id="second sensor too late"),
        pytest.param(2, 4, [10], id="second sensor within the hold"),
        pytest.param(3, 4, [], id="too few sensors"),
    ],
)
def test_coincidence_needs_enough_sensors_within_the_hold(sensors, hold, expected):
    scores = np.zeros((3, 80))
    scores[0, 10] = scores[1, 13] = scores[2, 50] = 2
    assert Trigger(sensors, hold, min_separation=8).find_peaks(scores)[0].tolist() == expected


def test_a_dead_sensor_takes_the_median_score_of_the_live_ones():
    scores, energy = np.zeros((4, 20)), np.ones((4, 80))
    scores[:3, 10], energy[3, 20:] = (1, 2, 3), np.nan
    assert not len(Trigger(4, 0, min_separation=3).find_peaks(scores)[0])
    time_steps, heights = Trigger(4, 0, min_separation=3).find_peaks(
        impute_dead_sensors(scores, energy, 0)
    )
    assert (time_steps.tolist(), heights.tolist()) == ([10], [1])


def test_a_detection_counts_for_one_event_only():
    ground_truth = GroundTruth(np.array([10, 12, 40]), (0, 5), np.array([0, 25, 60]))
    chosen = ground_truth.match_strongest(np.array([13, 30, 41, 42]), np.array([1, 9, 1, 2]))
    assert chosen.tolist() == [0, -1, 3]
    assert ground_truth.block_counts(np.array([13, 30, 41, 42])).sum(axis=0).tolist() == [2, 4, 3]


@given(st.dictionaries(st.integers(0, 60), st.integers(0, 4), max_size=20))
def test_only_the_likeliest_of_close_candidates_stays(scores):
    starts = sorted(scores)
    expected = [
        all(
            (scores[start], -start) >= (scores[other], -other)
            for other in starts
            if abs(other - start) < 5
        )
        for start in starts
    ]
    kept = suppress_non_maxima(np.array(starts), np.array([scores[start] for start in starts]), 5)
    assert kept.tolist() == expected


def test_the_picker_agrees_with_obspys_and_ignores_a_fall():
    samples = np.random.default_rng(0).normal(size=400) * np.repeat([1, 8], [250, 150])
    assert abs(pick_aic(samples**2) - aic_simple(samples)[5:-5].argmin() - 5) <= 1
    assert pick_aic(samples[::-1] ** 2, min_rise=3) is None
