"""The one rule by which records are grouped into events."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from quakesift.core.records import RecordInfo
from quakesift.io.index.events import EventGrouper, assign_event_ids, assign_event_numbers
from tests.synthetic import START


def record(sensor, offset_s, duration=2.0, file=None, **fields):
    start = None if offset_s is None else START + offset_s
    files = (file or f"{sensor}-{offset_s}",)
    return RecordInfo(files, frozenset({(sensor, "Z")}), start, duration, **fields)


# The records of each case, and the expected event number of each record.
CASES = {
    "sensors at one time": ([record("A", 0), record("B", 0.3), record("A", 60)], [0, 0, 1]),
    "successive triggers": ([record("A", 0), record("A", 0.1), record("A", 1.9)], [0, 1, 2]),
    "a slight overlap": ([record("A", 0), record("B", 1.9)], [0, 1]),
    "moveout": ([record("A", 0), record("B", 0.7), record("C", 1.5)], [0, 0, 0]),
    "no chain": (list(map(record, "ABCD", [0, 0.6, 1.3, 2.1])), [0, 0, 0, 1]),
    "the closest start": ([record("A", 0), record("B", 0.55), record("A", 0.6)], [0, 1, 1]),
    "moveout in one file": ([record("A", 0, file="f"), record("B", 1.9, file="f")], [0, 0]),
    "no time": (
        [record("A", None, file="f"), record("B", None, file="f"), record("C", None)],
        [0, 0, 1],
    ),
    "unnamed sensors": ([record("", 0, file="f"), record("", 0.01, file="g")], [0, 0]),
    "an unnamed sensor's triggers": ([record("", 0), record("", 0.5)], [0, 1]),
    "one id": ([record("A", 0, event_id="1"), record("B", 30, event_id="1")], [0, 0]),
    "two ids": ([record("A", 0, event_id="1"), record("B", 0, event_id="2")], [0, 1]),
    "an event and its noise": (
        [record("A", 0, event_id="1", label="noise"), record("B", 2, event_id="1", label="event")],
        [0, 1],
    ),
    "a placeholder time": (
        [record(sensor, 0, file=f"{sensor}{number}") for sensor in "AB" for number in range(3)],
        [0, 1, 2, 3, 4, 5],
    ),
    "a large array": ([record(f"S{number}", number / 100) for number in range(60)], [0] * 60),
}


@pytest.mark.parametrize("case", CASES)
def test_records_are_grouped_into_events(case):
    records, expected = CASES[case]
    assert assign_event_numbers(records) == expected


@given(st.data())
def test_neither_order_nor_batches_change_the_events(data):
    events = data.draw(st.lists(st.sets(st.sampled_from("ABCDEFGHIJKL"), min_size=1), max_size=6))
    true_events = {
        record(sensor, 1.5 * number + data.draw(st.floats(0, 0.3))): number
        for number, sensors in enumerate(events)
        for sensor in sorted(sensors)
    }
    records = data.draw(st.permutations(list(true_events)))
    batch_size = data.draw(st.integers(1, 30))
    grouper = EventGrouper()
    batches = [records[first : first + batch_size] for first in range(0, len(records), batch_size)]
    groups = [group for batch in batches for group in grouper.add(batch)]
    pairs = set(zip(groups, map(true_events.get, records), strict=True))
    assert len(pairs) == len(set(groups)) == len(events)


def test_events_are_named_by_their_first_file_unless_they_have_an_id():
    records = [
        *(record(sensor, 0) for sensor in "AB"),
        record("A", 60),
        *(record(sensor, offset_s, file="day") for offset_s in (120, 180) for sensor in "AB"),
        record("A", 240),
        record("B", 240, event_id="7"),
    ]
    day_file_ids = ["day 2023-11-14T22:15:20.000000Z"] * 2 + ["day 2023-11-14T22:16:20.000000Z"] * 2
    assert assign_event_ids(records) == ["A-0", "A-0", "", *day_file_ids, "7", "7"]
