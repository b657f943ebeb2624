from collections import Counter

import numpy as np
import pytest
from scipy import signal

from quakesift.datasets.build import build_dataset
from quakesift.datasets.simulation import sources
from quakesift.datasets.simulation.sites import SITES
from quakesift.datasets.simulation.synthesizer import Synthesizer, simulate_continuous
from quakesift.datasets.simulation.waves import EMITTERS


@pytest.mark.parametrize(
    ("name", "rate", "shape", "count"),
    [
        ("geothermal", 500, (3, 1001), 198),
        ("coal_mine", 1000, (1, 7000), 108),
        ("tunnel", 6000, (1, 30000), 13824),
        ("hardrock_mine", 6000, (1, 18000), 4000),
    ],
)
def test_each_site_has_its_papers_shape_and_says_it_is_simulated(name, rate, shape, count):
    dataset = build_dataset({"name": name, "max_records": 200})
    assert (dataset.spec.sampling_rate, dataset.windows.shape[1:]) == (rate, shape)
    assert (getattr(sources, f"{name}_source")().count or len(dataset)) == count
    assert dataset.title == f"{name} (simulated)"


def test_the_tunnel_has_mas_class_counts():
    counts = Counter()
    for share in sources.TUNNEL_MIXES["daily"]:
        counts[share.label] += share.records
    assert counts == {"microseismic": 6616, "noise": 7208}


def test_the_seed_decides_everything():
    first, again, other = (
        next(iter(sources.coal_mine_source(s).records())).samples for s in (0, 0, 1)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def share_below_500_hz(kind):
    scene, rng = Synthesizer(SITES["tunnel"]), np.random.default_rng(0)
    shares = []
    for _ in range(20):
        frequencies, power = signal.periodogram(
            EMITTERS[kind](scene.site, scene.sensors, 0.3, rng), 6000
        )
        shares.append(power[..., frequencies < 500].sum() / power.sum())
    return np.median(shares)


def test_similar_noise_lies_below_500_hz_and_events_above():
    assert share_below_500_hz("similar") > 0.9
    assert share_below_500_hz("event") < 0.4


def test_a_far_sensor_hears_an_event_later_weaker_and_duller():
    site = SITES["coal_mine"]
    near, far = EMITTERS["event"](
        site, np.array([[0, 0, 0], [4000.0, 0, 0]]), 0.2, np.random.default_rng(1)
    )[:, 0]
    onsets = [np.argmax(np.abs(x) > 0.1 * np.abs(x).max()) / site.rate for x in (near, far)]
    assert onsets[1] - onsets[0] > (4000 - 2 * site.distance_m[1]) / site.p_speed
    assert far.std() < near.std() / 3
    assert np.diff(far).std() / far.std() < np.diff(near).std() / near.std()


def test_continuous_events_are_where_the_catalogue_says():
    records, catalog = simulate_continuous("coal_mine", 50, 5, snr_db=(20, 25))
    loudness = np.abs([record.samples[0] for record in records]).max(axis=0)
    for first in np.rint((catalog["time"] - records[0].start_time) * 1000).astype(int):
        assert loudness[first : first + 400].max() > 3 * loudness[first - 420 : first - 20].max()
