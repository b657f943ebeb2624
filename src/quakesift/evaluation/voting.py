"""One label for an event from its sensors' labels, after Ma et al. 2023."""

from collections.abc import Sequence

import pandas as pd

# An event and the noise before it share an id, so each true label stands apart.
TEST_EVENT = ("fold", "group", "event_id", "label")


def vote_by_event(
    records: pd.DataFrame, by: Sequence[str], event_label: str | None, vote: str = "predicted"
) -> pd.DataFrame:
    """Let the records that agree in the columns `by` vote with their column `vote`.

    The event gets `event_label` when half or more of its sensors say so. Otherwise the other
    label with most votes wins, and mean probability breaks a tie. A record whose vote is empty,
    as a dead sensor's is, does not count; an event with no voter is left out.

    Returns:
        A row an event: the columns `by`, the winner in `vote`, its `votes`, the number of voting
        `sensors`, and the mean of each `p_<class>` column.
    """
    probabilities = [column for column in records if column.startswith("p_")]
    classes = [column[2:] for column in probabilities]
    voters = records[records[vote].isin(classes)]
    keys = [voters[column] for column in by]
    ballots = pd.DataFrame({name: voters[vote] == name for name in classes})
    counts = ballots.groupby(keys, sort=False).sum().to_numpy(int)
    events = voters[probabilities].groupby(keys, sort=False).mean()

    standing = counts + events.to_numpy(float) / 2
    if event_label in classes:
        column = classes.index(event_label)
        carried = 2 * counts[:, column] >= counts.sum(axis=1)
        standing[:, column] = carried * (counts.sum(axis=1) + 2) - 1
    winners = standing.argmax(axis=1)
    events.insert(0, vote, [classes[winner] for winner in winners])
    events.insert(1, "votes", counts[range(len(counts)), winners])
    events.insert(2, "sensors", counts.sum(axis=1))
    return events.reset_index()


def with_event_ids(predictions: pd.DataFrame) -> pd.DataFrame:
    """Make each record that has no event id an event of its own."""
    alone = "record " + predictions.index.astype(str)
    event_ids = predictions["event_id"]
    return predictions.assign(event_id=event_ids.mask(event_ids == "", alone))


def vote_on_test(predictions: pd.DataFrame, event_label: str | None) -> pd.DataFrame:
    """Turn a predictions table of records into one of events, which `metrics.score` takes."""
    named = predictions[predictions["event_id"] != ""]
    return vote_by_event(named, TEST_EVENT, event_label)
