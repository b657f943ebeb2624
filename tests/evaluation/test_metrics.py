import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import metrics as reference

from quakesift.errors import DataError
from quakesift.evaluation.claims import all_of, verdict_above, verdict_within
from quakesift.evaluation.intervals import Estimate
from quakesift.evaluation.metrics import score, scores_from_confusion
from quakesift.evaluation.paired import holm, paired_difference
from tests.synthetic import predictions_from

TWO = ["a", "b"]


@pytest.mark.parametrize(
    ("counts", "key", "expected"),
    [
        pytest.param([[18, 1], [0, 19]], "accuracy", "0.974", id="Kim figure 11"),
        pytest.param([[96, 3], [19, 80]], "accuracy", "0.889", id="Kim figure 15a"),
        pytest.param([[96, 3], [3, 96]], "accuracy", "0.970", id="Kim figure 15b"),
        pytest.param([[1266, 42], [32, 1425]], "accuracy", "0.973", id="Ma table 4"),
        pytest.param([[1266, 42], [32, 1425]], "precision_a", "0.975", id="Ma table 4 precision"),
        pytest.param([[486, 0, 14], [0, 500, 0], [5, 0, 495]], "precision_a", "0.990", id="Ma 6"),
        pytest.param(
            [[486, 0, 14], [0, 500, 0], [5, 0, 495]], "recall_a", "0.972", id="Ma 6 recall"
        ),
        pytest.param([[486, 0, 14], [0, 500, 0], [5, 0, 495]], "macro_f1", "0.987", id="Ma 6 F1"),
        pytest.param([[934, 66], [102, 898]], "precision_a", "0.902", id="Ma table 10"),
        pytest.param([[66, 0], [145, 198]], "recall_b", "0.577", id="Ma table 11"),
        pytest.param([[950, 50], [78, 922]], "mcc", "0.8723", id="Wei test 1"),
        pytest.param([[923, 77], [62, 938]], "mcc", "0.8611", id="Wei test 2"),
        pytest.param([[971, 29], [101, 899]], "mcc", "0.8723", id="Wei test 3"),
        pytest.param([[947, 53], [110, 890]], "mcc", "0.8384", id="Wei test 4"),
    ],
)
def test_scores_of_the_papers_confusion_matrices(counts, key, expected):
    value = scores_from_confusion(np.array(counts), "abc"[: len(counts)])[key]
    assert f"{value:.{len(expected) - 2}f}" == expected


def test_scores_match_scikit_learn_with_ties_and_three_classes():
    rng = np.random.default_rng(1)
    classes = np.array(["a", "b", "c"])
    truth = rng.choice(3, 300, p=[0.6, 0.3, 0.1])
    chances = rng.integers(1, 5, (300, 3)) + 2 * np.eye(3)[truth]
    chances /= chances.sum(axis=1, keepdims=True)
    label, predicted = classes[truth], classes[chances.argmax(axis=1)]
    table = pd.DataFrame(chances, columns=["p_a", "p_b", "p_c"])
    ours = score(table.assign(label=label, predicted=predicted, group=np.arange(300) // 3))
    expected = {
        "accuracy": reference.accuracy_score(label, predicted),
        "balanced_accuracy": reference.balanced_accuracy_score(label, predicted),
        "macro_f1": reference.f1_score(label, predicted, average="macro"),
        "mcc": reference.matthews_corrcoef(label, predicted),
        "auc": reference.roc_auc_score(label, chances, multi_class="ovr"),
    }
    for key, value in expected.items():
        assert ours[key].value == pytest.approx(value)
        assert ours[key].low < value < ours[key].high


def test_interval_agrees_with_the_binomial():
    ours = score(predictions_from([[160, 40], [40, 160]], TWO))["accuracy"]
    exact = stats.binomtest(320, 400).proportion_ci(method="wilson")
    assert (ours.low, ours.high) == pytest.approx((exact.low, exact.high), abs=0.006)


def test_six_sensors_of_one_event_do_not_narrow_the_interval():
    single = predictions_from([[16, 4], [4, 16]], TWO)
    assert score(pd.concat([single] * 6))["accuracy"] == pytest.approx(score(single)["accuracy"])


def test_a_perfect_small_test_gets_the_exact_lower_bound():
    ours = score(predictions_from([[10, 0], [0, 10]], TWO))["accuracy"]
    assert ours.low == pytest.approx(stats.binomtest(20, 20).proportion_ci().low)


def test_paired_test_agrees_with_mcnemar():
    first = predictions_from([[200, 0], [0, 200]], TWO)
    second = first.copy()
    first.loc[:19, "predicted"] = "b"
    second.loc[20:53, "predicted"] = "b"
    difference = paired_difference(first, second.sample(frac=1, random_state=0), "accuracy")
    assert difference.estimate.value == pytest.approx(14 / 400)
    assert difference.p_value == pytest.approx(stats.binomtest(20, 54).pvalue, abs=0.02)


def test_runs_on_other_records_cannot_be_paired():
    table = predictions_from([[5, 0], [0, 5]], TWO)
    with pytest.raises(DataError, match="same records"):
        paired_difference(table, table.iloc[1:])


def test_agreement_on_a_few_events_proves_no_tie():
    few, many = (predictions_from([[n, 0], [0, n]], TWO) for n in (5, 500))
    assert verdict_within(paired_difference(few, few).estimate, 0.05) == "cannot tell"
    assert verdict_within(paired_difference(many, many).estimate, 0.05) == "holds"


def test_holm():
    assert holm([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])


def test_verdicts():
    assert verdict_above(Estimate(0.1, 0.01, 0.2)) == "holds"
    assert verdict_above(Estimate(0.1, -0.01, 0.2)) == "cannot tell"
    assert verdict_above(Estimate(-0.1, -0.2, -0.01)) == "does not hold"
    assert verdict_within(Estimate(0.1, 0.06, 0.2), 0.05) == "does not hold"
    assert all_of("holds", "cannot tell") == "cannot tell"


def test_mistakes_that_cancel_within_each_event_are_a_tie_of_unknown_width():
    labels = pd.DataFrame({"label": list("aaabbb") * 7, "group": np.repeat(range(7), 6)})
    first, second = (
        labels.assign(record=labels.index, predicted=list(calls) * 7)
        for calls in ("aaabaa", "aabbba")
    )
    difference = paired_difference(first, second)
    assert difference.p_value == 1
    assert difference.estimate.high > 0.3
