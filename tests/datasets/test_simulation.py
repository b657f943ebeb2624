"""The simulator: the shapes of its data sets, its seeding, and the physics of its sources."""

from collections import Counter

import numpy as np
import pytest
from scipy import signal

from quakesift.datasets.build import build_dataset
from quakesift.datasets.simulation import sources
from quakesift.datasets.simulation.sites import SITES
from quakesift.datasets.simulation.synthesizer import Synthesizer, simulate_continuous
from quakesift.datasets.simulation.waves import SOURCE_MODELS


@pytest.mark.parametrize(
    ("name", "rate", "shape", "count"),
    [
        pytest.param("geothermal", 500, (3, 1001), 198, id="geothermal"),
        pytest.param("coal_mine", 1000, (1, 7000), 108, id="coal_mine"),
        pytest.param("tunnel", 6000, (1, 30000), 13824, id="tunnel"),
        pytest.param("hardrock_mine", 6000, (1, 18000), 4000, id="hardrock_mine"),
    ],
)
def test_each_site_has_its_papers_shape_and_is_marked_as_simulated(name, rate, shape, count):
    dataset = build_dataset({"name": name, "max_records": 200})
    assert (dataset.spec.sampling_rate, dataset.windows.shape[1:]) == (rate, shape)
    assert (getattr(sources, f"{name}_source")().count or len(dataset)) == count
    assert dataset.title == f"{name} (simulated)"


def test_the_tunnel_has_the_class_counts_of_its_paper():
    counts = Counter()
    for recipe in sources.TUNNEL_MIXES["daily"]:
        counts[recipe.label] += recipe.n_records
    assert counts == {"microseismic": 6616, "noise": 7208}


def test_the_seed_determines_the_samples():
    def first_samples(seed):
        return next(iter(sources.coal_mine_source(seed).records())).samples

    assert np.array_equal(first_samples(0), first_samples(0))
    assert not np.array_equal(first_samples(0), first_samples(1))


def power_fraction_below_500_hz(kind):
    """Return the median over 20 sources of one kind at the tunnel site."""
    site = SITES["tunnel"]
    positions = Synthesizer(site).sensor_positions
    rng = np.random.default_rng(0)
    fractions = []
    for _ in range(20):
        wave = SOURCE_MODELS[kind](site, positions, 0.3, rng)
        frequencies, power = signal.periodogram(wave, 6000)
        fractions.append(power[..., frequencies < 500].sum() / power.sum())
    return np.median(fractions)


def test_similar_noise_lies_below_500_hz_and_events_above():
    assert power_fraction_below_500_hz("similar") > 0.9
    assert power_fraction_below_500_hz("event") < 0.4


def test_an_event_is_later_weaker_and_lower_in_frequency_at_a_far_sensor():
    site = SITES["coal_mine"]
    positions = np.array([[0, 0, 0], [4000.0, 0, 0]])
    near, far = SOURCE_MODELS["event"](site, positions, 0.2, np.random.default_rng(1))[:, 0]

    def onset_s(samples):
        return np.argmax(np.abs(samples) > 0.1 * np.abs(samples).max()) / site.rate

    assert onset_s(far) - onset_s(near) > (4000 - 2 * site.distance_m[1]) / site.p_speed_m_per_s
    assert far.std() < near.std() / 3
    assert np.diff(far).std() / far.std() < np.diff(near).std() / near.std()


def test_continuous_events_are_at_their_catalogue_times():
    records, catalog = simulate_continuous("coal_mine", 50, 5, snr_db=(20, 25))
    amplitude = np.abs([record.samples[0] for record in records]).max(axis=0)
    for onset in np.rint((catalog["time"] - records[0].start_time) * 1000).astype(int):
        assert amplitude[onset : onset + 400].max() > 3 * amplitude[onset - 420 : onset - 20].max()
