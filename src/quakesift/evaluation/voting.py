"""Combining the labels of an event's sensors into one label, by a vote as in Ma et al. 2023.

Each record (one sensor's view of the event) has one vote. The class of rock events wins if it gets
half of the votes or more. Otherwise the other class with the most votes wins.
"""

from collections.abc import Sequence

import pandas as pd

# The columns that identify one event among test predictions. The true label is among them because
# an event and the noise window before it share an event id.
TEST_EVENT_COLUMNS = ("fold", "group", "event_id", "label")


def vote_by_event(
    records: pd.DataFrame, by: Sequence[str], event_label: str | None, vote: str = "predicted"
) -> pd.DataFrame:
    """Give each event the label that its records vote for.

    A tie goes to the class with the higher mean probability. A record whose vote is empty, as that
    of a dead sensor is, does not count. An event without any vote is left out.

    Args:
        records: One row per record, with one `p_<class>` column per class.
        by: The columns that identify an event.
        event_label: The class of rock events. It wins if, and only if, it gets half of the votes or
            more. With None, the class with the most votes wins.
        vote: The column with the class that each record votes for.

    Returns:
        One row per event. It has the columns `by`, the winning class in the column `vote`, its
        number of `votes`, the number of voting `sensors`, and the mean of each `p_<class>` column.
    """
    probability_columns = [column for column in records if column.startswith("p_")]
    classes = [column.removeprefix("p_") for column in probability_columns]
    voters = records[records[vote].isin(classes)]
    event_keys = [voters[column] for column in by]

    ballots = pd.DataFrame({name: voters[vote] == name for name in classes})
    vote_counts = ballots.groupby(event_keys, sort=False).sum().to_numpy(int)  # (events, classes)
    n_voters = vote_counts.sum(axis=1)
    events = voters[probability_columns].groupby(event_keys, sort=False).mean()

    # Half of a probability is less than one vote, so it can only break a tie.
    priority = vote_counts + events.to_numpy(float) / 2
    if event_label in classes:
        event_class = classes.index(event_label)
        has_half = 2 * vote_counts[:, event_class] >= n_voters
        priority[has_half, event_class] = n_voters[has_half] + 1  # Above every other class.
        priority[~has_half, event_class] = -1  # Below every other class.
    winners = priority.argmax(axis=1)

    events.insert(0, vote, [classes[winner] for winner in winners])
    events.insert(1, "votes", vote_counts[range(len(vote_counts)), winners])
    events.insert(2, "sensors", n_voters)
    return events.reset_index()


def vote_on_test(predictions: pd.DataFrame, event_label: str | None) -> pd.DataFrame:
    """Turn test predictions for records into predictions for events.

    Args:
        predictions: A predictions table with probabilities and the columns of `TEST_EVENT_COLUMNS`.
            Records without an event id are left out.
        event_label: As for `vote_by_event`.

    Returns:
        A predictions table with one row per event, which `metrics.score` accepts.
    """
    with_event = predictions[predictions["event_id"] != ""]
    return vote_by_event(with_event, TEST_EVENT_COLUMNS, event_label)


def fill_event_ids(predictions: pd.DataFrame) -> pd.DataFrame:
    """Return a copy in which each record with an empty `event_id` is an event by itself."""
    unique_ids = "record " + predictions.index.astype(str)
    event_ids = predictions["event_id"]
    return predictions.assign(event_id=event_ids.mask(event_ids == "", unique_ids))
