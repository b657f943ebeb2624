import itertools

import numpy as np
import pytest

from quakesift.core.errors import ConfigError, DataError
from quakesift.datasets.windows.conditioning import normalise
from quakesift.models.auto import budget, comparison
from quakesift.models.auto.candidates import (
    estimate_blend_cost_us,
    list_candidates,
    max_blend_cost_us,
)
from quakesift.models.auto.model import DOUBTFUL, UNFAMILIAR, AutoModel
from tests.synthetic import waveform

QUICK_CANDIDATES = ["shape_logistic", "envelope_kernels_logistic"]


def make_site(count, seed=0, kinds=("event", "blast", "noise")):
    rng = np.random.default_rng(seed)
    labels = np.array(kinds * count)
    onsets = rng.uniform(0.1, 1.3, len(labels))
    records = [
        [waveform(label, rng, onset_s=onset_s)]
        for label, onset_s in zip(labels, onsets, strict=True)
    ]
    return normalise(records), labels


@pytest.fixture(scope="module")
def model():
    return AutoModel().fit(*make_site(20))


def test_sorts_new_records_with_unaligned_onsets(model):
    windows, labels = make_site(30, seed=1)
    _, predicted, reviews = model.assess(windows)
    assert np.mean(predicted == labels) > 0.97
    assert reviews.count(None) > 0.9 * len(labels)
    assert model.cautions_ == []


def test_keeps_a_quick_blend_of_the_default_candidates(model):
    rows = {row["candidate"]: row for row in model.comparison_}
    defaults = [candidate for candidate in list_candidates(0, ("Z",)) if candidate.is_default]
    assert list(rows) == [candidate.name for candidate in defaults]
    kept = [candidate for candidate in defaults if rows[candidate.name]["outcome"] == "kept"]
    assert len(kept) == len(model.members_)
    assert sum(rows[candidate.name]["share"] for candidate in kept) == pytest.approx(1)
    assert estimate_blend_cost_us(kept, (1, 400)) <= max_blend_cost_us((1, 400))


def test_every_other_candidate_can_be_named():
    names = [candidate.name for candidate in list_candidates(0, ("Z",)) if not candidate.is_default]
    assert {"kim2021_forest", "fan2022_scattering", "wei2020_image", "outline_trees"} <= set(names)
    rows = AutoModel(candidates=names).fit(*make_site(8)).comparison_
    assert [row["candidate"] for row in rows if row["balanced_accuracy"] > 0.3] == names


def test_no_time_goes_on_a_candidate_that_could_not_be_kept(monkeypatch):
    monkeypatch.setattr("quakesift.models.auto.candidates._MAX_BLEND_COST_US", 0)
    rows = AutoModel().fit(*make_site(6)).comparison_
    slow = [row for row in rows if row["outcome"] == "too slow to keep"]
    assert "competing_kernels_logistic" in [row["candidate"] for row in slow]
    assert all(row["log_loss"] is None for row in slow)


def test_marks_what_it_has_never_seen(model):
    time = np.arange(400)
    odd = normalise([[np.sin(0.9 * time)], [np.sign(np.sin(0.1 * time))], [1.0 * (time == 99)]])
    assert model.assess(odd).reviews == [UNFAMILIAR] * 3


def test_repeats_of_one_event_do_not_teach_confidence():
    # Labels mean nothing, but a split that parted the copies of a record would score 100%.
    windows, _ = make_site(40, kinds=("noise",))
    groups = np.repeat(np.arange(40), 4)
    model = AutoModel(candidates=QUICK_CANDIDATES).fit(windows[groups], groups % 2, groups)
    assert max(row["balanced_accuracy"] for row in model.comparison_) < 0.75
    assert model.assess(make_site(50, seed=1, kinds=("noise",))[0]).reviews.count(DOUBTFUL) > 40


def test_probabilities_follow_class_shares_while_labels_do_not():
    windows, _ = make_site(300, kinds=("noise",))
    model = AutoModel(candidates=QUICK_CANDIDATES[:1]).fit(windows[:200], np.arange(200) % 5 == 0)
    probabilities = model.predict_proba(windows[200:])
    assert probabilities[:, 1].mean() == pytest.approx(0.2, abs=0.06)
    assert model.decide(np.array([[0.7, 0.3], [0.9, 0.1]])).tolist() == [True, False]


def test_a_spent_budget_stops_after_one_candidate_and_cautions_about_unused_records(monkeypatch):
    monkeypatch.setattr(budget, "monotonic", itertools.count(step=10).__next__)
    windows, labels = make_site(300, kinds=("noise",))
    labels = np.where(np.arange(300) < 8, "rare", labels)
    model = AutoModel(budget_s=1).fit(windows, labels)
    assert [row["outcome"] for row in model.comparison_[:2]] == ["kept", "out of time"]
    assert "trained on 100 of 300" in model.cautions_[-1]
    assert model.predict_proba(windows[:1]).shape == (1, 2)


def test_records_beyond_the_comparison_still_train_the_model(monkeypatch):
    monkeypatch.setattr(comparison, "_MAX_ROWS", 100)
    windows, labels = make_site(50)
    model = AutoModel(candidates=QUICK_CANDIDATES[:1]).fit(windows, labels)
    features = model.views_["shape"][0].transform(windows)
    np.testing.assert_allclose(model.members_[0].mean_, features.mean(axis=0), atol=1e-3)
    assert np.mean(model.predict(windows) == labels) > 0.97


@pytest.mark.parametrize(
    "groups",
    [
        pytest.param([0, 1, 2] * 4, id="one event per class"),
        pytest.param([0, 1, 2, 0, 4, 5] * 2, id="one class has one event"),
    ],
)
def test_too_few_events_give_a_model_and_a_warning(groups):
    windows, labels = make_site(4)
    model = AutoModel(candidates=QUICK_CANDIDATES).fit(windows, labels, np.array(groups))
    assert "'event' has 1" in model.cautions_[0]
    assert np.mean(model.predict(windows) == labels) > 0.9


@pytest.mark.parametrize(
    "settings",
    [
        pytest.param({"budget_s": 0}, id="no budget"),
        pytest.param({"review_below": 2}, id="probability above 1"),
        pytest.param({"candidates": ["trees"]}, id="unknown candidate"),
        pytest.param({"candidates": "shape_svm"}, id="candidates not a list"),
    ],
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(ConfigError):
        AutoModel(**settings).check()


def test_windows_of_another_shape_are_refused(model):
    with pytest.raises(DataError, match="shape"):
        model.predict(np.ones((1, 1, 300)))
