"""Figure 7 and tables 3 to 5 of Wei et al. 2020: is the best contribution rate near 0.90?

The paper's method reduces waveform images by principal component analysis (PCA), and classifies
them with a linear SVM. This study uses three of the paper's terms:

- The *contribution rate* is the share of the variance that the kept principal components explain.
- A *test* is one train/test split.
- *CEA* is the paper's measure of cost: the seconds taken, divided by the accuracy.

`sweep_rates` trains and times one test at each rate. `run` tabulates the results of all tests, and
`judge_best_rate` gives the verdict.
"""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from omegaconf import DictConfig
from sklearn.base import clone

from quakesift.core.arrays import Rows, take_rows
from quakesift.core.errors import ConfigError
from quakesift.core.estimators import Model, Transform
from quakesift.core.terminal import progress
from quakesift.evaluation.claims import (
    Claim,
    Verdict,
    describe_all_at_chance,
    describe_constant_methods,
    judge_within,
)
from quakesift.evaluation.grouping import assign_groups
from quakesift.evaluation.intervals import Estimate
from quakesift.evaluation.metrics import score, scores_by_seed
from quakesift.evaluation.paired import holm_correction, paired_difference
from quakesift.evaluation.splits import Split
from quakesift.papers.study import StudyResult
from quakesift.papers.wei2020.image_tests import ImageTests
from quakesift.reporting.figures import INK_COLOUR, colour, new_figure
from quakesift.training.cautions import model_cautions
from quakesift.transforms.pca import MAX_EXACT_SIZE

CLAIMED_RATE = 0.9
# The rates in this range count as near the claimed one.
_MIN_NEAR_RATE, _MAX_NEAR_RATE = 0.85, 0.95
# The paper compares CEA only within this range.
_MIN_PAPER_CEA_RATE, _MAX_PAPER_CEA_RATE = 0.9, 0.95
_SIGNIFICANCE_LEVEL = 0.05


class RateResult(NamedTuple):
    """The outcome of one test at one contribution rate.

    Attributes:
        rate: The contribution rate.
        n_components: The number of principal components that it keeps.
        model: The fitted classifier.
        predicted: The predicted label of each test record.
        seconds: The time that the whole method would take at this rate alone.
    """

    rate: float
    n_components: int
    model: Model
    predicted: np.ndarray
    seconds: float


def run(config: DictConfig) -> StudyResult:
    """Train, score and time each test at each of `study.rates`, and at the configured rate."""
    rates = _read_rates(config)
    tests = ImageTests.from_config(config)
    dataset = tests.dataset
    groups = assign_groups(dataset.table)
    configured_rate = tests.pca.contribution

    metrics: dict[str, Any] = {}
    rows = []
    prediction_tables = []
    caution_messages: list[str] = []
    for test_number, split in enumerate(progress(tests.splits, "Tests"), start=1):
        test_records = pd.DataFrame(
            {"record": split.test, "group": groups[split.test], "label": dataset.labels[split.test]}
        )
        for result in sweep_rates(tests, split, groups, rates):
            caution_messages += result.model.cautions_
            predictions = test_records.assign(predicted=result.predicted, rate=result.rate)
            prediction_tables.append(predictions)
            scores = _select_paper_scores(score(predictions))
            row = {"test": test_number} | _make_row(result, scores)
            rows.append(row)
            for cost in ("seconds", "cea"):
                metrics[f"test{test_number}_{cost}_{_format_rate(result.rate)}"] = row[cost]
            if result.rate == configured_rate:
                metrics |= {f"test{test_number}_{key}": value for key, value in scores.items()}

    by_test = pd.DataFrame(rows)
    by_rate = by_test.drop(columns="test").groupby("rate", as_index=False).mean()
    predictions_by_rate = dict(iter(pd.concat(prediction_tables).groupby("rate")))
    metrics |= _summarise_rates(by_rate, predictions_by_rate, configured_rate)
    best_table, best_metrics = _tabulate_best_rates(by_test, by_rate)
    return StudyResult(
        dataset.title,
        dataset.simulated,
        tables={
            "tests": by_test[by_test["rate"] == configured_rate],
            "rates": by_rate,
            "best": best_table,
            "rates_by_test": by_test,
        },
        figures={
            "contribution": _plot_scores(by_test, dataset.title),
            "cea": _plot_costs(by_test, dataset.title),
        },
        metrics=metrics | best_metrics,
        claims=[judge_best_rate(predictions_by_rate, config.study.margin)],
        diagnostics=model_cautions(dict.fromkeys(caution_messages)),  # Each message once.
    )


def sweep_rates(
    tests: ImageTests, split: Split, groups: np.ndarray, rates: Sequence[float]
) -> Iterator[RateResult]:
    """Train the method on one split at each contribution rate, and classify the test records.

    The images are drawn once. An exact PCA costs the same at any rate, so it is also computed once.
    The time of this shared work counts in full towards every rate.

    Args:
        tests: The data and the unfitted steps.
        split: The training and test rows.
        groups: Shape (records,): the group of every record in the data set.
        rates: The contribution rates.
    """
    start = time.perf_counter()
    drawing_steps, train_images = tests.draw_training_images(split.train)
    test_images = take_rows(tests.dataset.windows, split.test)
    for step in drawing_steps:
        test_images = step.transform(test_images)
    drawing_s = time.perf_counter() - start

    # The cost of the approximate PCA for large sets depends on the rate, so each rate gets its own.
    is_exact = len(train_images) <= MAX_EXACT_SIZE
    rates_per_decomposition = [rates] if is_exact else [[rate] for rate in rates]
    for shared_rates in rates_per_decomposition:
        start = time.perf_counter()
        full_pca = clone(tests.pca).set_params(contribution=max(shared_rates))
        features = full_pca.fit_transform(train_images)
        shared_s = drawing_s + time.perf_counter() - start

        for rate in shared_rates:
            start = time.perf_counter()
            pca = full_pca.at_rate(rate)
            n_components = len(pca.variances_)
            model = clone(tests.model).fit(
                features[:, :n_components], tests.dataset.labels[split.train], groups[split.train]
            )
            predicted = _predict_images(model, [train_images.scaler, pca], test_images)
            seconds = shared_s + time.perf_counter() - start
            yield RateResult(rate, n_components, model, predicted, seconds)


def judge_best_rate(predictions: Mapping[float, pd.DataFrame], margin: float) -> Claim:
    """Judge the claim that the best contribution rate is near 0.90.

    The verdict compares balanced accuracies with those at the *far* rates, outside 0.85 to 0.95.
    It uses no timings, since those are noisy.

    - The claim does not hold if a far rate beats even the best near rate (`_is_near_rate_beaten`).
    - Otherwise it holds if 0.90 beats every lower far rate, and loses less than `margin` to every
      higher one.
    - Otherwise it does not hold if all far rates lie within `margin` of 0.90, since fewer
      components would then do as well.

    The last two rules need a far rate below 0.90. In all other cases we cannot tell.

    Args:
        predictions: The predictions of all tests together, by rate.
        margin: A gain in balanced accuracy that is too small to pay for a higher rate.
    """
    statement = "The best contribution rate is near 0.90"
    far_rates = [rate for rate in predictions if not _MIN_NEAR_RATE <= rate <= _MAX_NEAR_RATE]
    if CLAIMED_RATE not in predictions or not far_rates:
        return Claim(statement, "not tested", "study.rates lacks 0.9, or any rate far from it.")

    required_leads = {rate: 0 if rate < CLAIMED_RATE else -margin for rate in far_rates}
    leads = {
        rate: paired_difference(predictions[CLAIMED_RATE], predictions[rate]).estimate
        for rate in far_rates
    }
    has_lower_rate = min(far_rates) < CLAIMED_RATE
    has_required_leads = all(leads[rate].low > required_leads[rate] for rate in far_rates)
    is_flat = all(judge_within(lead, margin) == "holds" for lead in leads.values())

    verdict: Verdict = "cannot tell"
    if _is_near_rate_beaten(predictions, required_leads):
        verdict = "does not hold"
    elif has_lower_rate and has_required_leads:
        verdict = "holds"
    elif has_lower_rate and is_flat:
        verdict = "does not hold"

    listing = "; ".join(f"at {rate:.2f}: {lead}" for rate, lead in leads.items())
    evidence = f"Balanced accuracy at 0.90 minus that {listing}."
    if is_flat:
        evidence = f"The rate hardly matters: every difference is within {margin:g}. {evidence}"
    models = {f"The model at {rate:.2f}": predictions[rate] for rate in (CLAIMED_RATE, *far_rates)}
    reasons = describe_all_at_chance(models) or describe_constant_methods(models)
    return Claim(statement, verdict, evidence).withdraw_if(reasons)


def _is_near_rate_beaten(
    predictions: Mapping[float, pd.DataFrame], required_leads: Mapping[float, float]
) -> bool:
    """Whether the best near rate clearly falls short of its required lead over some far rate.

    The difference must also be significant after Holm's correction for multiple comparisons.

    Args:
        predictions: The predictions by rate.
        required_leads: For each far rate, the lead in balanced accuracy that the claim needs.
    """
    near_rates = [rate for rate in predictions if rate not in required_leads]
    best_near_rate = max(
        near_rates, key=lambda rate: scores_by_seed(predictions[rate])["balanced_accuracy"].mean()
    )
    differences = {
        rate: paired_difference(predictions[best_near_rate], predictions[rate])
        for rate in required_leads
    }
    p_values = holm_correction([difference.p_value for difference in differences.values()])
    return any(
        p_value < _SIGNIFICANCE_LEVEL and difference.estimate.high < required_leads[rate]
        for (rate, difference), p_value in zip(differences.items(), p_values, strict=True)
    )


def _read_rates(config: DictConfig) -> list[float]:
    """Check `study.rates` and `study.margin`. Return the rates, with the PCA's configured rate."""
    rates = config.study.rates
    is_valid = isinstance(rates, Sequence) and all(
        isinstance(rate, int | float) and 0 < rate <= 1 for rate in rates
    )
    if not is_valid:
        raise ConfigError(f"study.rates is {rates}. Give shares up to 1, such as [0.5,0.9,1.0].")
    if not isinstance(config.study.margin, int | float) or config.study.margin < 0:
        raise ConfigError(f"study.margin is {config.study.margin}. Give a share, such as 0.01.")
    configured_rate = config.transform.get("pca", {}).get("contribution", CLAIMED_RATE)
    return sorted(float(rate) for rate in {*rates, configured_rate})


def _predict_images(model: Model, transforms: Sequence[Transform], images: Rows) -> np.ndarray:
    """Classify images, after merging as many `transforms` into the model's weights as possible."""
    remaining = list(transforms)
    while remaining and model.absorb(remaining[-1]):
        remaining.pop()
    inputs = images
    for transform in remaining:
        inputs = transform.transform(inputs)
    return model.predict(inputs)


def _select_paper_scores(scores: Mapping[str, Estimate]) -> dict[str, Estimate]:
    return {
        key: estimate
        for key, estimate in scores.items()
        if key in ("accuracy", "balanced_accuracy", "mcc") or key.startswith("recall_")
    }


def _make_row(result: RateResult, scores: Mapping[str, Estimate]) -> dict[str, float]:
    """Make the table row of one test at one rate."""
    accuracy = scores["accuracy"].value
    return {
        "rate": result.rate,
        "components": result.n_components,
        "C": getattr(result.model, "C_", math.nan),  # The penalty that an SVM chose.
        **{key: estimate.value for key, estimate in scores.items()},
        "seconds": result.seconds,
        "cea": result.seconds / accuracy if accuracy else math.inf,
    }


def _format_rate(rate: float) -> str:
    """Make the ending of a metric's name, such as "at_95" for 0.95."""
    return f"at_{100 * rate:g}"


def _summarise_rates(
    by_rate: pd.DataFrame, predictions_by_rate: Mapping[float, pd.DataFrame], configured_rate: float
) -> dict[str, Any]:
    """Make metrics over all tests: every score at the configured rate, and two for each rate."""
    scores = {rate: score(predictions) for rate, predictions in predictions_by_rate.items()}
    metrics = {f"all_tests_{key}": value for key, value in scores[configured_rate].items()}
    for row in by_rate.itertuples():
        metrics[f"accuracy_{_format_rate(row.rate)}"] = scores[row.rate]["accuracy"]
        metrics[f"seconds_{_format_rate(row.rate)}"] = row.seconds
    return metrics


def _tabulate_best_rates(
    by_test: pd.DataFrame, by_rate: pd.DataFrame
) -> tuple[pd.DataFrame, dict[str, float]]:
    """Find the best rates of each test and of the tests' mean, as a table and as metrics."""
    rows = []
    metrics: dict[str, float] = {}
    for test_number, table in by_test.groupby("test"):
        best = _find_best_rates(table)
        rows.append({"test": str(test_number)} | best)
        metrics |= {f"test{test_number}_{key}": value for key, value in best.items()}
    best_on_average = _find_best_rates(by_rate)
    rows.append({"test": "mean"} | best_on_average)
    return pd.DataFrame(rows), metrics | best_on_average


def _find_best_rates(by_rate: pd.DataFrame) -> dict[str, float]:
    """Pick the best rates. As in the paper, this uses the test records, and so is optimistic."""
    table = by_rate.set_index("rate")
    paper_cea = table.loc[slice(_MIN_PAPER_CEA_RATE, _MAX_PAPER_CEA_RATE), "cea"]
    return {
        "best_accuracy": table["accuracy"].max(),
        "best_rate_by_accuracy": table["accuracy"].idxmax(),
        "best_rate_by_cea": table["cea"].idxmin(),
        "best_rate_by_cea_90_to_95": paper_cea.idxmin() if len(paper_cea) else math.nan,
    }


def _plot_scores(by_test: pd.DataFrame, title: str) -> Figure:
    """Draw the recalls, the accuracy and the MCC against the rate, with one panel per test."""
    n_tests = by_test["test"].nunique()
    n_columns = min(n_tests, 2)
    n_rows = math.ceil(n_tests / n_columns)
    figure, axes = new_figure(n_rows, n_columns, (10.0, 0.8 + 3 * n_rows), title, sharey=True)
    recall_columns = [column for column in by_test if column.startswith("recall_")]
    for panel, (test_number, table) in zip(axes.flat, by_test.groupby("test"), strict=False):
        for index, column in enumerate(recall_columns):
            label = f"Recall of {column.removeprefix('recall_')}"
            panel.plot(table["rate"], table[column], ".-", lw=1, color=colour(index), label=label)
        panel.plot(table["rate"], table["accuracy"], "s-", ms=4, color=INK_COLOUR, label="Accuracy")
        panel.plot(table["rate"], table["mcc"], "*--", lw=1, color="grey", label="MCC")
        panel.set(title=f"Test {test_number}", xlabel="Contribution rate")
    for unused_panel in axes.flat[n_tests:]:
        unused_panel.set_visible(False)
    handles, labels = axes[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
    return figure


def _plot_costs(by_test: pd.DataFrame, title: str) -> Figure:
    """Draw the time and the CEA against the rate, with one line per test."""
    figure, axes = new_figure(1, 2, (10.0, 3.6), title)
    y_labels = {"seconds": "Seconds for that rate alone", "cea": "CEA (seconds / accuracy)"}
    for panel, (column, y_label) in zip(axes.flat, y_labels.items(), strict=True):
        for index, (test_number, table) in enumerate(by_test.groupby("test")):
            label = f"Test {test_number}"
            panel.plot(table["rate"], table[column], ".-", color=colour(index), label=label)
        panel.set(xlabel="Contribution rate", ylabel=y_label, ylim=(0, None))
    axes[0, 0].legend(frameon=False, fontsize=9)
    return figure
