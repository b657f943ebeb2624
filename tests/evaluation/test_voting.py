import pandas as pd
import pytest

from quakesift.evaluation.voting import vote_by_event

NAMES = {"e": "event", "n": "noise", "b": "blast", "-": ""}


@pytest.mark.parametrize(
    ("ballots", "event_label", "expected"),
    [
        ("eeennn", "event", ("event", 3, 6)),
        ("eennnn", "event", ("noise", 4, 6)),
        ("eenn--", "event", ("event", 2, 4)),
        ("eeebbnn", "event", ("noise", 2, 7)),
        ("eeebbnn", None, ("event", 3, 7)),
        ("eenn", None, ("noise", 2, 4)),
    ],
)
def test_half_or_more_of_the_live_sensors_make_an_event(ballots, event_label, expected):
    table = pd.DataFrame({"predicted": [NAMES[ballot] for ballot in ballots], "event": 1})
    table = table.assign(p_blast=0.2, p_event=0.3, p_noise=0.5)
    [row] = vote_by_event(table, ["event"], event_label).itertuples()
    assert (row.predicted, row.votes, row.sensors) == expected
