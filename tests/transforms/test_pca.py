import numpy as np
import pytest
from sklearn.decomposition import PCA

from quakesift.core.errors import ConfigError, DataError
from quakesift.transforms import pca
from quakesift.transforms.min_max import MinMax
from quakesift.transforms.pca import ContributionPCA
from quakesift.transforms.waveform_image import WaveformImage


def rows_with_decaying_variance(records, features):
    rng = np.random.default_rng(0)
    sources = rng.standard_normal((records, 100)) * 0.95 ** np.arange(100)
    return (5 + sources @ rng.standard_normal((100, features))).astype(np.float32)


def images(records, height=100):
    traces = np.random.default_rng(0).standard_normal((records, 1, 200)) ** 3
    return WaveformImage(20, height).transform(traces)


def assert_same_but_for_sign(actual, expected, tolerance=2e-3):
    signs = np.sign((actual * expected).sum(axis=0))
    np.testing.assert_allclose(actual * signs, expected, atol=tolerance * np.abs(expected).max())


@pytest.mark.parametrize("features", [30, 500], ids=["covariance", "gram"])
@pytest.mark.parametrize("rate", [0.5, 0.95])
def test_matches_scikit_learn(features, rate):
    train, test = np.split(rows_with_decaying_variance(160, features), 2)
    step, peer = ContributionPCA(rate), PCA(rate, svd_solver="full")
    assert_same_but_for_sign(step.fit_transform(train), peer.fit_transform(train.astype(float)))
    assert_same_but_for_sign(step.transform(test), peer.transform(test))
    shares = step.variances_ / step.total_variance_
    np.testing.assert_allclose(shares, peer.explained_variance_ratio_, rtol=1e-3)
    np.testing.assert_allclose(step.variances_, peer.explained_variance_, rtol=1e-3)


@pytest.mark.parametrize(("height", "unused"), [(100, "gram"), (30, None)], ids=["edges", "dense"])
def test_images_match_scikit_learn_without_being_expanded(monkeypatch, height, unused):
    if unused:
        monkeypatch.delattr(pca.CentredMatrix, unused)
    monkeypatch.setattr(pca, "_CUMULATIVE_SUM_VALUES", 100_000)
    monkeypatch.setattr(pca, "_COLUMN_BLOCK_VALUES", 1)
    train, test = np.split(images(240, height), 2)
    scaler, step, peer = MinMax(), ContributionPCA(0.8), PCA(0.8, svd_solver="full")
    scaled = scaler.fit_transform(train)
    expected = peer.fit_transform(np.asarray(scaled, float).reshape(120, -1))
    assert_same_but_for_sign(step.fit_transform(scaled), expected)
    assert step.images_[0].dtype == np.uint8
    test = scaler.transform(test)
    assert_same_but_for_sign(step.transform(test), peer.transform(test.reshape(120, -1)))


def test_all_the_variance_takes_one_component_fewer_than_the_records():
    assert ContributionPCA(1.0).fit_transform(images(50)).shape == (50, 49)


def test_a_lower_rate_can_be_cut_from_a_higher():
    rows = rows_with_decaying_variance(80, 200)
    cut = ContributionPCA(1.0).fit(rows).at_rate(0.7)
    np.testing.assert_allclose(
        cut.transform(rows), ContributionPCA(0.7).fit_transform(rows), 0, 1e-3
    )


def test_the_randomised_solver_agrees_with_the_exact_one(monkeypatch):
    rows = rows_with_decaying_variance(300, 400)
    exact = ContributionPCA(0.999).fit(rows)
    monkeypatch.setattr(pca, "MAX_EXACT_SIZE", 100)
    monkeypatch.delattr(pca.CentredMatrix, "gram")
    randomised = ContributionPCA(0.999)
    scores = randomised.fit_transform(rows)
    np.testing.assert_allclose(randomised.variances_[:40], exact.variances_[:40], rtol=1e-2)
    assert abs(len(randomised.variances_) - len(exact.variances_)) <= 2
    assert_same_but_for_sign(scores, randomised.transform(rows))
    assert_same_but_for_sign(scores[:, :10], exact.transform(rows)[:, :10])


def test_the_randomised_solver_warns_when_it_falls_short(monkeypatch, caplog):
    monkeypatch.setattr(pca, "MAX_EXACT_SIZE", 100)
    monkeypatch.setattr(pca, "MAX_RANDOMISED_COMPONENTS", 5)
    assert ContributionPCA().fit_transform(rows_with_decaying_variance(300, 400)).shape == (300, 5)
    assert "stops at 5 components" in caplog.text


@pytest.mark.parametrize(
    "shape", [(5, 3), (3, 50), (1, 50)], ids=["covariance", "gram", "one record"]
)
@pytest.mark.parametrize(("value", "cause"), [(0.1, "are the same"), (np.nan, "NaN")])
def test_unusable_records_are_refused(shape, value, cause):
    with pytest.raises(DataError, match=cause):
        ContributionPCA().fit(np.full(shape, value, np.float32))


@pytest.mark.parametrize("rate", [0, 95, "high"])
def test_a_bad_rate_is_named(rate):
    with pytest.raises(ConfigError, match=f"contribution is {rate}"):
        ContributionPCA(rate).check()
