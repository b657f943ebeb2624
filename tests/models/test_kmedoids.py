import kmedoids
import numpy as np
import pytest
from scipy.spatial.distance import cdist

from quakesift.core.errors import ConfigError, DataError
from quakesift.models.kmedoids import KMedoids

ROWS = np.random.default_rng(0).standard_normal((60, 8)) * np.linspace(3, 1, 8)


def test_the_medoids_are_those_of_plain_pam_and_no_swap_improves_them():
    model, distances = KMedoids(4).partition(ROWS), cdist(ROWS, ROWS)
    medoids = model.medoid_rows_
    assert set(medoids) == set(kmedoids.pam(distances, 4).medoids)
    np.testing.assert_array_equal(model.clusters_, distances[:, medoids].argmin(axis=1))
    swaps = [[*np.delete(medoids, out), new] for out in range(4) for new in range(60)]
    best = min(distances[:, swap].min(axis=1).sum() for swap in swaps)
    assert distances[:, medoids].min(axis=1).sum() == pytest.approx(best)


def test_the_map_is_classical_multidimensional_scaling():
    centring = np.eye(60) - 1 / 60
    values, vectors = np.linalg.eigh(-centring @ cdist(ROWS, ROWS) ** 2 @ centring / 2)
    expected = vectors[:, [-1, -2]] * np.sqrt(values[[-1, -2]])
    np.testing.assert_allclose(abs(KMedoids().partition(ROWS).map_), abs(expected), atol=1e-3)


def test_a_cluster_takes_its_medoids_label_even_when_outvoted():
    rows = np.array([-2, -1, 0, 1, 2, 99, 100, 101.0])[:, None]
    model = KMedoids(2).fit(rows, np.array(["noise"] * 2 + ["event"] + ["noise"] * 5))
    assert model.predict(np.array([[3.0], [90.0]])).tolist() == ["event", "noise"]
    np.testing.assert_allclose(model.probabilities_, [[0.5, 0.5], [0.125, 0.875]], atol=0.01)
    assert "In 1 of 2 clusters" in model.cautions_[0]


def test_cautions_when_a_class_has_no_medoid():
    model = KMedoids(1).fit(np.array([[0.0], [1], [2]]), np.array(["blast", "noise", "noise"]))
    assert "No medoid is labelled 'blast'" in model.cautions_[0]


def test_many_records_are_sampled_but_all_get_a_cluster():
    model = KMedoids(3, max_records=20).partition(ROWS)
    np.testing.assert_allclose(model.medoids_, ROWS[model.medoid_rows_], atol=1e-6)
    assert model.clusters_[model.medoid_rows_].tolist() == [0, 1, 2]
    assert len(model.clusters_) == len(model.map_) == 60
    assert "20 of the 60" in model.cautions_[0]


@pytest.mark.parametrize("distinct", [1, 3])
def test_copies_give_fewer_clusters(distinct):
    model = KMedoids(5).partition(np.tile(ROWS[:distinct], (6, 1)))
    assert len(model.medoids_) == distinct
    assert f"Only {distinct} records differ" in model.cautions_[0]


def test_bad_input_is_named():
    with pytest.raises(DataError, match="k is 61, but there are only 60 records"):
        KMedoids(61).partition(ROWS)
    with pytest.raises(ConfigError, match="k is 0"):
        KMedoids(0).partition(ROWS)
    with pytest.raises(DataError, match="NaN"):
        KMedoids().partition(ROWS * np.nan)
