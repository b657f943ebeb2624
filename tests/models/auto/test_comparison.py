import numpy as np
import pytest

from quakesift.models.auto import comparison as module
from quakesift.models.auto.blending import choose_blend
from quakesift.models.auto.budget import Budget
from quakesift.models.auto.candidates import SHAPE, all_candidates
from quakesift.models.auto.comparison import CandidateResult, Comparison, augment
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

    def spy(records, donors, random):
        pairs.extend(zip(records[:, 0, 0], donors[:, 0, 0], strict=True))
        return records

    monkeypatch.setattr(module, "augment", spy)
    comparison = Comparison(windows, groups % 2, groups, Preparation(), Budget(None), 0)
    comparison.inputs(SHAPE)
    folds = set(zip(comparison.groups, comparison._folds, strict=True))
    assert len(folds) == 20
    fold_of = dict(folds)
    assert any(record != donor for record, donor in pairs)
    assert all(fold_of[record] == fold_of[donor] for record, donor in pairs)


@pytest.mark.parametrize(("most", "expected"), [(4, [0, 1, 2]), (2, [0, 1]), (1, [0])])
def test_blend_takes_what_helps_and_is_quick_enough(most, expected):
    rng = np.random.default_rng(0)
    truth, skills = np.arange(4000) % 2, [1.5, 1.0, 0.6, 0]
    trials = []
    for candidate, skill in zip(all_candidates(0, ("Z",)), skills, strict=False):
        scores = skill * np.eye(2)[truth] + rng.normal(size=(4000, 2))
        trials.append(CandidateResult(candidate, scores, calibrate(scores, truth), 0, 1))
    blend = choose_blend(trials, truth, len, most)
    assert [trials.index(trial) for trial in blend.trials] == expected
    # For independent normal scores, Bayes's rule weighs each by its skill.
    np.testing.assert_allclose(blend.weights, skills[: len(expected)], atol=0.12)


def test_two_cheap_members_outlast_one_that_costs_as_much_as_both_and_adds_less():
    rng, truth = np.random.default_rng(0), np.arange(4000) % 2
    candidates, trials = all_candidates(0, ("Z",))[:3], []
    for candidate, skill in zip(candidates, [1.0, 1.0, 1.2], strict=True):
        scores = skill * np.eye(2)[truth] + rng.normal(size=(4000, 2))
        trials.append(CandidateResult(candidate, scores, calibrate(scores, truth), 0, 1))
    blend = choose_blend(trials, truth, lambda kept: len(kept) + (candidates[2] in kept), 2)
    assert list(blend.trials) == trials[:2]
