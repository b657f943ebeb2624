import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from quakesift.core.errors import ConfigError, DataError
from quakesift.evaluation.grouping import assign_groups
from quakesift.evaluation.splits import make_splits, protocol_cautions
from tests.synthetic import START, event_table

HELD_OUT = ["ordered", "random", "kfold", "by_time", "by_sensor", "cross_halves"]


def protocol(name, **settings):
    return {"name": name, "train_share": 0.8, "folds": 3, "grouped": True} | settings


@given(st.sampled_from(HELD_OUT), st.integers(0, 1000))
def test_no_event_or_time_span_lies_on_both_sides(name, seed):
    table = event_table(events=40)
    # Some events run into the next one.
    table["duration_s"] = np.repeat(np.random.default_rng(seed).choice([2, 2, 2, 70.0], 40), 3)
    for train_rows, test_rows in make_splits(table, protocol(name), seed):
        train, test = table.iloc[train_rows], table.iloc[test_rows]
        assert not set(train["event_id"]) & set(test["event_id"])
        pairs = train.merge(test, how="cross")
        apart = pairs["start_time_y"] - pairs["start_time_x"]
        assert ((apart >= pairs["duration_s_x"]) | (-apart >= pairs["duration_s_y"])).all()


def test_kims_split_is_the_first_80_of_99_events():
    table = event_table(events=99, sensors=2).assign(label=["event", "noise"] * 99)
    [(train, test)] = make_splits(table, protocol("ordered"), 0)
    assert (list(train), list(test)) == (list(range(160)), list(range(160, 198)))


def test_mas_loose_split_has_the_papers_sizes_and_is_flagged():
    table = event_table(2304, 6).assign(label=["microseismic"] * 6616 + ["noise"] * 7208)
    loose = protocol("random", grouped=False)
    [(train, test)] = make_splits(table, loose, 0)
    assert (len(train), len(test)) == (11059, 2765)
    assert "optimistic" in protocol_cautions(loose)[0].message
    assert protocol_cautions(protocol("random")) == []


def test_weis_four_tests_cross_the_halves():
    table = event_table(40, 1, ("blast", "event"))
    splits = make_splits(table, protocol("cross_halves"), 0)
    (e1, b1), second, third, (e2, b2) = (
        [set(rows[table["label"][rows] == name]) for name in ("event", "blast")]
        for rows, _ in splits
    )
    assert (second, third) == ([e2, b1], [e1, b2])
    assert len(e1) == len(b1) == 10
    assert not e1 & e2


def test_kfold_tests_each_record_once():
    splits = make_splits(event_table(), protocol("kfold"), 0)
    assert sorted(np.concatenate([split.test for split in splits])) == list(range(60))


def test_by_time_and_by_sensor_separate_times_and_sensors():
    table = event_table().sample(frac=1, random_state=0, ignore_index=True)
    [(train, test)] = make_splits(table, protocol("by_time"), 0)
    assert table["start_time"][train].max() < table["start_time"][test].min()
    for train, test in make_splits(table, protocol("by_sensor"), 0):
        assert not set(table["sensor"][train]) & set(table["sensor"][test])


def test_given_split_drops_training_records_of_tested_events():
    table = event_table(6, 2).assign(split=["train"] * 7 + ["test"] * 5)
    [(train, test)] = make_splits(table, protocol("given"), 0)
    assert (list(train), list(test)) == (list(range(6)), list(range(7, 12)))


def test_the_seed_decides_a_random_split():
    first, again, other = (
        make_splits(event_table(), protocol("random"), seed)[0].test for seed in (0, 0, 1)
    )
    assert list(first) == list(again) != list(other)


def test_a_placeholder_start_time_joins_nothing():
    table = event_table(10, 1).assign(start_time=START)
    assert len(set(assign_groups(table))) == 10


def test_copies_of_a_waveform_stay_together():
    assert list(assign_groups(event_table(3, 1).assign(fingerprint=["x", "y", "x"]))) == [0, 1, 0]


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        pytest.param(
            event_table(4),
            protocol("kfold"),
            "fewer than the 3 folds",
            id="fewer events than folds",
        ),
        pytest.param(event_table(sensors=1), protocol("by_sensor"), "two sensors", id="one sensor"),
        pytest.param(
            event_table().assign(start_time=np.nan),
            protocol("by_time"),
            "needs start times",
            id="no start times",
        ),
        pytest.param(
            event_table(labels=["event"]), protocol("random"), "two classes", id="one class"
        ),
        pytest.param(
            event_table().assign(event_id="one"),
            protocol("random"),
            "Nothing is left to test",
            id="one group",
        ),
        pytest.param(event_table(), protocol("given"), "`split` column", id="no given test part"),
        pytest.param(
            pd.concat([event_table(9, labels="a"), event_table(10, labels="b")[-3:]]),
            protocol("by_time"),
            "class 'b'",
            id="a class occurs only late",
        ),
    ],
)
def test_impossible_splits_name_the_cause(table, settings, message):
    with pytest.raises(DataError, match=message):
        make_splits(table.reset_index(drop=True), settings, 0)


def test_a_share_in_per_cent_is_refused():
    with pytest.raises(ConfigError, match="between 0 and 1"):
        make_splits(event_table(), protocol("random", train_share=80), 0)
