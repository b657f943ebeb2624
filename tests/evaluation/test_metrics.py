import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import metrics as reference

from quakesift.core.errors import DataError
from quakesift.evaluation.claims import (
    Claim,
    combine_verdicts,
    describe_constant_methods,
    describe_methods_at_chance,
    judge_above,
    judge_within,
)
from quakesift.evaluation.intervals import Estimate
from quakesift.evaluation.metrics import (
    OVERALL_SCORES,
    find_constant_prediction,
    pool_runs,
    score,
    scores_from_confusion,
)
from quakesift.evaluation.paired import holm_correction, paired_difference
from tests.synthetic import predictions_from

TWO_CLASSES = ["a", "b"]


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
    y_true = rng.choice(3, 300, p=[0.6, 0.3, 0.1])
    probabilities = rng.integers(1, 5, (300, 3)) + 2 * np.eye(3)[y_true]
    probabilities /= probabilities.sum(axis=1, keepdims=True)
    label, predicted = classes[y_true], classes[probabilities.argmax(axis=1)]
    table = pd.DataFrame(probabilities, columns=["p_a", "p_b", "p_c"])
    ours = score(table.assign(label=label, predicted=predicted, group=np.arange(300) // 3))
    expected = {
        "accuracy": reference.accuracy_score(label, predicted),
        "balanced_accuracy": reference.balanced_accuracy_score(label, predicted),
        "macro_f1": reference.f1_score(label, predicted, average="macro"),
        "mcc": reference.matthews_corrcoef(label, predicted),
        "auc": reference.roc_auc_score(label, probabilities, multi_class="ovr"),
    }
    for key, value in expected.items():
        assert ours[key].value == pytest.approx(value)
        assert ours[key].low < value < ours[key].high


@pytest.mark.parametrize(("right", "records"), [(320, 400), (20, 20), (47, 48), (1, 30)])
def test_with_one_record_per_event_the_interval_is_clopper_and_pearsons(right, records):
    wrong = records - right
    counts = [[right // 2, wrong - wrong // 2], [wrong // 2, right - right // 2]]
    ours = score(predictions_from(counts, TWO_CLASSES))["accuracy"]
    assert ours[1:] == pytest.approx(stats.binomtest(right, records).proportion_ci(), abs=0.01)


def make_grouped_predictions(sizes, right):
    """Make events of `sizes` records. Classes alternate by record in pairs, else by event."""
    groups = np.repeat(np.arange(len(sizes)), sizes)
    y_true = (np.arange(len(groups)) if min(sizes) == 2 else groups) % 2
    label, other = np.array(TWO_CLASSES)[y_true], np.array(TWO_CLASSES)[1 - y_true]
    columns = {"group": groups, "label": label, "predicted": np.where(right, label, other)}
    return pd.DataFrame(columns).rename_axis("record").reset_index()


@pytest.mark.parametrize("sizes", [[2] * 24, [6] * 20], ids=["pairs, as brady", "six sensors"])
@pytest.mark.parametrize("step", [1, 6], ids=["mistakes together", "mistakes apart"])
def test_each_further_mistake_lowers_the_lower_bound(sizes, step):
    order = np.argsort(np.arange(sum(sizes)) % step, kind="stable").argsort()
    scores = [score(make_grouped_predictions(sizes, order >= mistakes)) for mistakes in range(8)]
    for key in ("accuracy", "balanced_accuracy", "mcc"):
        lows = np.array([result[key].low for result in scores])
        assert lows[1] < lows[0] and (lows[2:] < lows[:-2]).all()
        assert np.diff(lows).max() < 0.003  # What 2,000 resamples leave to chance.


@pytest.mark.parametrize(
    ("sizes", "accuracy", "correlation"),
    [
        pytest.param([2] * 24, 0.97, 0.3, id="pairs, nearly perfect"),
        pytest.param([2] * 24, 0.9, 0.95, id="pairs, strongly correlated"),
        pytest.param([6] * 20, 0.95, 0.6, id="six sensors"),
        pytest.param([2] * 40 + [30] * 6, 0.8, 0.1, id="uneven groups"),
    ],
)
def test_intervals_cover_the_truth_in_simulation(sizes, accuracy, correlation):
    rng, concentration = np.random.default_rng(0), 1 / correlation - 1
    estimates = []
    for _ in range(150):
        probabilities = rng.beta(
            accuracy * concentration, (1 - accuracy) * concentration, len(sizes)
        )
        right = rng.random(sum(sizes)) < np.repeat(probabilities, sizes)
        estimates.append(score(make_grouped_predictions(sizes, right))["balanced_accuracy"])
    values, lows, highs = np.array(estimates).T
    assert np.mean((lows <= accuracy) & (accuracy <= highs)) >= 0.95
    assert np.mean(highs - lows) < 2 * (2 * 1.96 * values.std())


def test_the_spread_over_seeds_widens_intervals_and_weakens_tests():
    def runs(*mistakes):
        tables = (
            make_grouped_predictions([1] * 400, np.arange(400) >= count) for count in mistakes
        )
        return pool_runs(dict(enumerate(tables)))

    steady, lucky, rival = runs(40, 40, 40), runs(0, 40, 80), runs(70, 70, 70)
    assert score(steady)["accuracy"] == pytest.approx(score(runs(40))["accuracy"])
    assert score(lucky)["accuracy"].low < score(steady)["accuracy"].low - 0.1
    assert paired_difference(steady, rival).p_value < 0.001
    assert paired_difference(steady, runs(70)) == paired_difference(steady, rival)
    unsure = paired_difference(lucky, rival)
    assert unsure.p_value == pytest.approx(stats.ttest_1samp([70, 30, -10], 0).pvalue, abs=0.03)
    assert unsure.estimate.low < 0


@pytest.mark.parametrize(("sensors", "errors"), [(1, 5), (6, 5), (1, 6), (1, 12)])
def test_errors_against_none_get_the_exact_p_value_whatever_the_sensors(sensors, errors):
    rows = np.arange(48 * sensors)
    perfect, other = (
        make_grouped_predictions([sensors] * 48, rows >= n * sensors) for n in (0, errors)
    )
    difference = paired_difference(perfect, other)
    assert difference.p_value == stats.binomtest(0, errors).pvalue
    assert (difference.estimate.low > 0) == (difference.p_value < 0.05)


def test_a_seed_that_differs_a_little_does_not_halve_the_p_value():
    rows = np.arange(288)
    perfect = pool_runs(dict.fromkeys(range(3), make_grouped_predictions([6] * 48, rows >= 0)))
    other = pool_runs(
        {n: make_grouped_predictions([6] * 48, rows >= 30 - (n == 0)) for n in range(3)}
    )
    assert paired_difference(perfect, other).p_value == 0.0625


def test_a_lone_class_and_an_untested_one_get_the_usual_bounds():
    lone = pd.DataFrame({"record": range(5), "group": range(5), "label": "a", "predicted": "a"})
    assert score(lone)["accuracy"].low == pytest.approx(0.478, abs=0.02)
    assert set(score(lone)) == {*OVERALL_SCORES, "precision_a", "recall_a", "f1_a"} - {"auc"}
    assert paired_difference(lone, lone).estimate.high > 0.4
    many = predictions_from([[500, 0], [0, 500]], TWO_CLASSES).assign(p_c=0.0)
    assert score(many)["macro_f1"].low > 0.99


def test_a_perfect_ranking_of_few_events_is_not_certain():
    table = predictions_from([[10, 0], [0, 10]], TWO_CLASSES)
    area = score(table.assign(p_a=1.0 * (table["label"] == "a"), p_b=1.0 * (table["label"] == "b")))
    assert area["auc"] == pytest.approx(
        (1, stats.binomtest(10, 10).proportion_ci().low, 1), abs=0.02
    )


def test_six_sensors_of_one_event_do_not_narrow_the_interval():
    single = predictions_from([[16, 4], [4, 16]], TWO_CLASSES)
    assert score(pd.concat([single] * 6))["accuracy"] == pytest.approx(score(single)["accuracy"])


def test_paired_test_agrees_with_mcnemar():
    first = predictions_from([[200, 0], [0, 200]], TWO_CLASSES)
    second = first.copy()
    first.loc[:19, "predicted"] = "b"
    second.loc[20:53, "predicted"] = "b"
    difference = paired_difference(first, second.sample(frac=1, random_state=0), "accuracy")
    assert difference.estimate.value == pytest.approx(14 / 400)
    assert difference.p_value == pytest.approx(stats.binomtest(20, 54).pvalue, abs=0.02)


def test_runs_on_other_records_cannot_be_paired():
    table = predictions_from([[5, 0], [0, 5]], TWO_CLASSES)
    with pytest.raises(DataError, match="same records"):
        paired_difference(table, table.iloc[1:])


def test_agreement_on_a_few_events_proves_no_tie():
    few, many = (predictions_from([[n, 0], [0, n]], TWO_CLASSES) for n in (5, 500))
    assert judge_within(paired_difference(few, few).estimate, 0.05) == "cannot tell"
    assert judge_within(paired_difference(many, many).estimate, 0.05) == "holds"


def test_holm():
    assert holm_correction([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])


def test_verdicts():
    assert judge_above(Estimate(0.1, 0.01, 0.2)) == "holds"
    assert judge_above(Estimate(0.1, -0.01, 0.2)) == "cannot tell"
    assert judge_above(Estimate(-0.1, -0.2, -0.01)) == "does not hold"
    assert judge_within(Estimate(0.1, 0.06, 0.2), 0.05) == "does not hold"
    assert combine_verdicts("holds", "cannot tell") == "cannot tell"


@pytest.mark.parametrize(
    ("counts", "answer"),
    [
        pytest.param([[0, 99], [0, 99]], "b", id="always b"),
        pytest.param([[2, 97], [1, 98]], "b", id="nearly always b"),
        pytest.param([[152, 2], [138, 14]], "a", id="nearly always a"),
        pytest.param([[30, 69], [0, 99]], None, id="biased but not constant"),
        pytest.param([[3, 1], [0, 996]], None, id="the other class is rare"),
    ],
)
def test_a_run_that_predicts_one_class_supports_no_verdict(counts, answer):
    table = predictions_from(counts, TWO_CLASSES)
    assert find_constant_prediction(table) == answer
    claim = Claim("It helps", "holds", "By 0.4.").withdraw_if(
        describe_constant_methods({"The rival": table})
    )
    assert claim.verdict == ("not tested" if answer else "holds")


def test_a_method_near_chance_is_named():
    tables = {"Good": [[40, 10], [10, 40]], "Poor": [[27, 23], [23, 27]]}
    [sentence] = describe_methods_at_chance(
        {name: predictions_from(counts, TWO_CLASSES) for name, counts in tables.items()}
    )
    assert sentence.startswith("Poor is not clearly above chance")


def test_mistakes_that_cancel_within_each_event_are_a_tie_of_unknown_width():
    labels = pd.DataFrame({"label": list("aaabbb") * 7, "group": np.repeat(range(7), 6)})
    first, second = (
        labels.assign(record=labels.index, predicted=list(predicted) * 7)
        for predicted in ("aaabaa", "aabbba")
    )
    difference = paired_difference(first, second)
    assert difference.p_value == 1
    assert difference.estimate.high > 0.25
