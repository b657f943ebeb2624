import numpy as np
import pytest
import yaml

from quakesift.core.errors import DataError
from quakesift.core.estimators import FitContext
from quakesift.models.networks.cnn import CNN
from quakesift.models.networks.search import WINNER_FILE, SearchedCNN

SETTINGS = {"trials": 8, "epochs": 7, "max_filters": 32, "random_state": 3}


@pytest.fixture(scope="module")
def searched(tones, tmp_path_factory):
    folder = tmp_path_factory.mktemp("search")
    return SearchedCNN(**SETTINGS).fit(*tones(), context=FitContext(folder)), folder


def test_it_tries_different_networks_prunes_some_and_keeps_the_best(searched):
    model, _ = searched
    assert len({str(trial["settings"]) for trial in model.trials_}) > 5
    assert "pruned" in {trial["state"] for trial in model.trials_}
    losses = [trial["val_loss"] for trial in model.trials_ if trial["state"] != "failed"]
    assert min(model.history_["val_loss"]) == min(losses)


def test_the_winners_config_trains_the_same_network_without_a_search(searched, tones):
    model, folder = searched
    X, y = tones()
    config = yaml.safe_load((folder / WINNER_FILE).read_text())
    assert config.pop("name") == "cnn"
    again = CNN(**config, random_state=3).fit(X, y)
    np.testing.assert_array_equal(again.predict_proba(X), model.predict_proba(X))


def test_a_killed_search_resumes_to_the_same_result(searched, tones, tmp_path, make_tracker):
    model, _ = searched
    X, y = tones()
    first, second = make_tracker(kill_at=30), make_tracker()
    with pytest.raises(make_tracker.Killed):
        SearchedCNN(**SETTINGS).fit(X, y, context=FitContext(tmp_path, first))
    resumed = SearchedCNN(**SETTINGS).fit(X, y, context=FitContext(tmp_path, second))
    assert first.children + second.children[1:] == [f"trial {n}" for n in range(1, 9)]
    assert resumed.trials_ == model.trials_
    np.testing.assert_array_equal(resumed.predict_proba(X), model.predict_proba(X))


def test_a_spent_time_budget_still_gives_a_network(tones):
    model = SearchedCNN(seconds=1e-9).fit(*tones())
    assert (len(model.trials_), len(model.history_["loss"])) == (1, 1)


def test_a_failed_trial_does_not_end_the_search(tones):
    model = SearchedCNN(trials=2, epochs=1).fit(*tones(samples=30))
    assert [trial["state"] for trial in model.trials_] == ["complete", "failed"]


def test_a_search_needs_validation_records(tones):
    X, y = tones()
    with pytest.raises(DataError, match="model=cnn"):
        SearchedCNN().fit(X, y, groups=y)
