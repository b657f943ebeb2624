import pandas as pd

from benchmarks.minirocket import Outcome, rows_of


def outcome(missed_blasts, seconds):
    labels = ["blast"] * 10 + ["event"] * 90
    predicted = ["event"] * missed_blasts + labels[missed_blasts:]
    return Outcome(pd.DataFrame({"label": labels, "predicted": predicted}), seconds)


def test_each_target_is_judged_on_its_own():
    rows = rows_of({"a": (outcome(0, 1), outcome(4, 2.9)), "b": (outcome(3, 1), outcome(2, 3.1))})
    assert rows[0].measured == "0.075; MiniRocket 0.150"
    assert [row.met for row in rows] == [True, True, False, False, True]
    assert not rows_of({"a": (outcome(9, 1), outcome(10, 1))})[0].met
