import pandas as pd
import pytest

from quakesift.evaluation.voting import vote_by_event

NAMES = {"e": "event", "n": "noise", "b": "blast", "-": ""}


@pytest.mark.parametrize(
    ("ballots", "event_label", "expected"),
    [
        pytest.param("eeennn", "event", ("event", 3, 6), id="half is enough"),
        pytest.param("eennnn", "event", ("noise", 4, 6), id="a third is not"),
        pytest.param("eenn--", "event", ("event", 2, 4), id="dead sensors do not count"),
        pytest.param("eeebbnn", "event", ("noise", 2, 7), id="most votes but under half"),
        pytest.param("eeebbnn", None, ("event", 3, 7), id="no event class: most votes win"),
        pytest.param("eenn", None, ("noise", 2, 4), id="probability breaks a tie"),
    ],
)
def test_half_or_more_of_the_live_sensors_make_an_event(ballots, event_label, expected):
    table = pd.DataFrame({"predicted": [NAMES[ballot] for ballot in ballots], "event": 1})
    table = table.assign(p_blast=0.2, p_event=0.3, p_noise=0.5)
    [row] = vote_by_event(table, ["event"], event_label).itertuples()
    assert (row.predicted, row.votes, row.sensors) == expected
