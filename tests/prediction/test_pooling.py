import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from quakesift.evaluation.voting import TEST_EVENT_COLUMNS, vote_on_test
from quakesift.prediction.pooling import cross_validate_pool, learn_pool


def scored(seed, events=300, sensors=5, near=2):
    """Only the `near` sensors record an event, so most of its sensors predict noise."""
    rng = np.random.default_rng(seed)
    event = np.repeat(np.arange(events), sensors)
    is_event, is_near = event % 2 == 0, np.arange(len(event)) % sensors < near
    p_event = expit(rng.normal(np.where(is_event & is_near, 4, -1)))
    return pd.DataFrame(
        {
            "fold": 0,
            "group": event,
            "event_id": event.astype(str),
            "label": np.where(is_event, "event", "noise"),
            "predicted": np.where(p_event > 0.5, "event", "noise"),
            "p_event": p_event,
            "p_noise": 1 - p_event,
        }
    )


def accuracy(events):
    return (events["label"] == events["predicted"]).mean()


def test_a_learned_rule_beats_the_vote_on_new_events_that_few_sensors_record():
    later = scored(1)
    pooled = learn_pool(scored(0), "event").combine(later, TEST_EVENT_COLUMNS, "predicted")
    assert accuracy(pooled) > 0.95 > 0.8 > accuracy(vote_on_test(later, "event"))
    np.testing.assert_allclose(pooled["p_event"] + pooled["p_noise"], 1)
    event_votes = (later["predicted"] == "event").groupby(later["group"]).sum().to_numpy()
    expected = np.where(pooled["predicted"] == "event", event_votes, 5 - event_votes)
    assert pooled["votes"].tolist() == expected.tolist()


def test_a_lone_sensor_keeps_its_own_answer():
    alone = scored(1, 20, sensors=1)
    pooled = learn_pool(scored(0), "event").combine(alone, TEST_EVENT_COLUMNS, "predicted")
    assert list(pooled["predicted"]) == list(alone["predicted"])
    np.testing.assert_allclose(pooled["p_event"], alone["p_event"])


@pytest.mark.parametrize(
    "settings", [{"sensors": 1}, {"events": 8}], ids=["single sensors", "few events"]
)
def test_the_vote_stays_where_there_is_little_to_learn_from(settings):
    assert learn_pool(scored(0, **settings), "event") is None


def test_the_score_of_the_rule_is_that_of_events_it_did_not_learn_from():
    table = scored(0)
    pooled = cross_validate_pool(table, "event")
    assert sorted(pooled["group"]) == list(range(300))
    in_first_fold = table["group"] % 5 == 0
    flipped = table.assign(
        label=table["label"].where(~in_first_fold, table["label"][::-1].to_numpy())
    )
    again = cross_validate_pool(flipped, "event")
    np.testing.assert_allclose(again["p_event"][:60], pooled["p_event"][:60])


def test_a_record_without_an_event_id_is_an_event_alone():
    unnamed = scored(0).assign(event_id="")
    assert learn_pool(unnamed, "event") is None


def test_the_vote_stays_where_a_class_was_never_seen_on_several_sensors():
    lone = scored(1, 20, sensors=1).assign(label="blast", group=lambda table: table["group"] + 1000)
    table = pd.concat([scored(0), lone], ignore_index=True).assign(p_blast=0.0)
    assert learn_pool(table, "event") is None
