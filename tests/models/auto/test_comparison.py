import numpy as np
import pytest

from quakesift.models.auto import comparison as comparison_module
from quakesift.models.auto.augmentation import augment
from quakesift.models.auto.blending import choose_blend
from quakesift.models.auto.budget import Budget
from quakesift.models.auto.candidates import SHAPE_FEATURES, list_candidates
from quakesift.models.auto.comparison import CandidateResult, Comparison
from quakesift.models.calibration import calibrate
from quakesift.transforms.preparation import Preparation


def test_copies_keep_padding_dead_components_and_peaks():
    rng = np.random.default_rng(0)
    windows = rng.normal(size=(6, 3, 300)).astype(np.float32)
    windows[:, :, 200:] = windows[:, 1] = windows[0] = 0
    copies = augment(windows, windows[::-1], rng)
    np.testing.assert_array_equal(copies == 0, windows == 0)
    np.testing.assert_allclose(np.abs(copies).max(-1), np.abs(windows).max(-1), rtol=1e-5)
    assert np.abs(copies - windows)[1:].max(axis=(1, 2)).min() > 0.1


def test_groups_and_noise_donors_stay_within_a_fold(monkeypatch):
    groups = np.arange(60) // 3
    windows = np.random.default_rng(0).normal(size=(60, 1, 128)).astype(np.float32)
    windows[:, 0, 0] = groups
    pairs = []

    def spy(records, donors, rng):
        pairs.extend(zip(records[:, 0, 0], donors[:, 0, 0], strict=True))
        return records

    monkeypatch.setattr(comparison_module, "augment", spy)
    comparison = Comparison(windows, groups % 2, groups, Preparation(), Budget(None), 0)
    comparison.compute_pool_features(SHAPE_FEATURES)
    folds = set(zip(comparison.groups, comparison._folds, strict=True))
    assert len(folds) == 20
    fold_by_group = dict(folds)
    assert any(record != donor for record, donor in pairs)
    assert all(fold_by_group[record] == fold_by_group[donor] for record, donor in pairs)


@pytest.mark.parametrize(
    ("max_cost", "expected"),
    [
        pytest.param(4, [0, 1, 2], id="room for all"),
        pytest.param(2, [0, 1], id="room for two"),
        pytest.param(1, [0], id="room for one"),
    ],
)
def test_blend_takes_what_helps_and_is_quick_enough(max_cost, expected):
    rng = np.random.default_rng(0)
    y = np.arange(4000) % 2
    skills = [1.5, 1.0, 0.6, 0]
    results = []
    for candidate, skill in zip(list_candidates(0, ("Z",)), skills, strict=False):
        scores = skill * np.eye(2)[y] + rng.normal(size=(4000, 2))
        results.append(CandidateResult(candidate, scores, calibrate(scores, y), 0, 1))
    blend = choose_blend(results, y, len, max_cost)
    assert [results.index(result) for result in blend.results] == expected
    # For independent normal scores, Bayes's rule weighs each by its skill.
    np.testing.assert_allclose(blend.weights, skills[: len(expected)], atol=0.12)


def test_two_cheap_members_outlast_one_that_costs_as_much_as_both_and_adds_less():
    rng = np.random.default_rng(0)
    y = np.arange(4000) % 2
    candidates = list_candidates(0, ("Z",))[:3]
    results = []
    for candidate, skill in zip(candidates, [1.0, 1.0, 1.2], strict=True):
        scores = skill * np.eye(2)[y] + rng.normal(size=(4000, 2))
        results.append(CandidateResult(candidate, scores, calibrate(scores, y), 0, 1))
    blend = choose_blend(results, y, lambda kept: len(kept) + (candidates[2] in kept), 2)
    assert list(blend.results) == results[:2]
