"""Accuracy and time against the contribution rate: Wei's figure 7 and tables 3 to 5."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from omegaconf import DictConfig
from sklearn.base import clone

from quakesift.core.arrays import take_rows
from quakesift.core.errors import ConfigError
from quakesift.core.estimators import Model, Transform
from quakesift.core.terminal import progress
from quakesift.evaluation.claims import Claim, Verdict, all_at_chance, constant_runs, verdict_within
from quakesift.evaluation.metrics import score, scores_by_seed
from quakesift.evaluation.paired import holm, paired_difference
from quakesift.evaluation.splits import Split, leak_groups
from quakesift.papers.study import StudyResult
from quakesift.papers.wei2020.image_tests import ImageTests
from quakesift.reporting.figures import INK_COLOUR, colour, new_figure
from quakesift.training.cautions import model_cautions
from quakesift.transforms.pca import MAX_EXACT_SIZE

CLAIMED = 0.9
NEAR = (0.85, 0.95)
_PAPERS_CEA_RATES = (0.9, 0.95)
_SIGNIFICANCE = 0.05


def run(config: DictConfig) -> StudyResult:
    """Fit and time each test at each rate."""
    rates = _checked_rates(config)
    tests = ImageTests.of(config)
    dataset, groups = tests.dataset, leak_groups(tests.dataset.table)
    metrics: dict[str, Any] = {}
    rows, parts, cautions = [], [], dict[str, None]()
    for test, split in enumerate(progress(tests.splits, "Tests"), 1):
        truth = pd.DataFrame(
            {"record": split.test, "group": groups[split.test], "label": dataset.labels[split.test]}
        )
        for rate, components, model, predicted, seconds in sweep(tests, split, groups, rates):
            fitted = {"components": components, "C": getattr(model, "C_", math.nan)}
            cautions |= dict.fromkeys(model.cautions_)
            parts.append(truth.assign(predicted=predicted, rate=rate))
            scores = {
                key: estimate
                for key, estimate in score(parts[-1]).items()
                if key in ("accuracy", "balanced_accuracy", "mcc") or key.startswith("recall_")
            }
            accuracy = scores["accuracy"].value
            cost = {"seconds": seconds, "cea": seconds / accuracy if accuracy else math.inf}
            values = {key: estimate.value for key, estimate in scores.items()}
            rows.append({"test": test, "rate": rate} | fitted | values | cost)
            metrics |= {f"test{test}_{key}_{_at(rate)}": value for key, value in cost.items()}
            if rate == tests.pca.contribution:
                metrics |= {f"test{test}_{key}": estimate for key, estimate in scores.items()}

    by_test = pd.DataFrame(rows)
    by_rate = by_test.drop(columns="test").groupby("rate", as_index=False).mean()
    pooled = dict(iter(pd.concat(parts).groupby("rate")))
    overall = {rate: score(predictions) for rate, predictions in pooled.items()}
    metrics |= {f"all_tests_{key}": value for key, value in overall[tests.pca.contribution].items()}
    for row in by_rate.itertuples():
        metrics[f"accuracy_{_at(row.rate)}"] = overall[row.rate]["accuracy"]
        metrics[f"seconds_{_at(row.rate)}"] = row.seconds
    best = {str(test): _best(table) for test, table in by_test.groupby("test")}
    for number, found in best.items():
        metrics |= {f"test{number}_{key}": value for key, value in found.items()}
    best["mean"] = _best(by_rate)
    return StudyResult(
        dataset.title,
        dataset.simulated,
        {
            "tests": by_test[by_test["rate"] == tests.pca.contribution],
            "rates": by_rate,
            "best": pd.DataFrame([{"test": test} | found for test, found in best.items()]),
            "rates_by_test": by_test,
        },
        {
            "contribution": _score_figure(by_test, dataset.title),
            "cea": _cost_figure(by_test, dataset.title),
        },
        metrics | best["mean"],
        [judge(pooled, config.study.margin)],
        model_cautions(cautions),
    )


def sweep(
    tests: ImageTests, split: Split, groups: np.ndarray, rates: Sequence[float]
) -> Iterator[tuple[float, int, Model, np.ndarray, float]]:
    """Yield each rate, its components, model and predictions, and the seconds it alone takes.

    Images are drawn once. An exact decomposition costs the same at any rate, so it too is made
    once. Their time counts in full towards every rate.
    """
    started = time.perf_counter()
    drawing, images = tests.draw_training(split.train)
    unseen = take_rows(tests.dataset.windows, split.test)
    for step in drawing:
        unseen = step.transform(unseen)
    drawing_seconds = time.perf_counter() - started

    for sharing in [rates] if len(images) <= MAX_EXACT_SIZE else [[rate] for rate in rates]:
        started = time.perf_counter()
        widest = clone(tests.pca).set_params(contribution=max(sharing))
        scores = widest.fit_transform(images)
        shared_seconds = drawing_seconds + time.perf_counter() - started
        for rate in sharing:
            started = time.perf_counter()
            pca = widest.at_rate(rate)
            components = len(pca.variances_)
            model = clone(tests.model).fit(
                scores[:, :components], tests.dataset.labels[split.train], groups[split.train]
            )
            left: list[Transform] = [images.scaler, pca]
            while left and model.absorb(left[-1]):
                left.pop()
            inputs = unseen
            for step in left:
                inputs = step.transform(inputs)
            predicted = model.predict(inputs)
            yield rate, components, model, predicted, shared_seconds + time.perf_counter() - started


def judge(predictions: Mapping[float, pd.DataFrame], margin: float) -> Claim:
    """Judge the claim from each rate's predictions. Timings play no part, being noisy.

    It holds if 0.90 beats every lower rate that is not near it, and loses less than `margin` to
    every higher one. It does not hold if one of those beats even the best rate near 0.90, after
    Holm's correction, and a higher one by more than `margin`; or else if all lie within `margin`
    of 0.90, lower ones among them, so that fewer components would do.
    """
    statement = "The best contribution rate is near 0.90"
    far = [rate for rate in predictions if not NEAR[0] <= rate <= NEAR[1]]
    if CLAIMED not in predictions or not far:
        return Claim(statement, "not tested", "study.rates lacks 0.9, or any rate far from it.")
    needed = {rate: 0 if rate < CLAIMED else -margin for rate in far}
    near = [rate for rate in predictions if rate not in far]
    best = max(near, key=lambda rate: scores_by_seed(predictions[rate])["balanced_accuracy"].mean())
    leads, of_best = (
        [paired_difference(predictions[ours], predictions[rate]) for rate in far]
        for ours in (CLAIMED, best)
    )
    clear = holm([lead.p_value for lead in of_best]) < _SIGNIFICANCE
    beaten = [lead.estimate.high < needed[rate] for rate, lead in zip(far, of_best, strict=True)]
    estimates = {rate: lead.estimate for rate, lead in zip(far, leads, strict=True)}
    flat = all(verdict_within(lead, margin) == "holds" for lead in estimates.values())
    verdict: Verdict = "cannot tell"
    if (clear & beaten).any():
        verdict = "does not hold"
    elif min(far) < CLAIMED:
        if all(lead.low > needed[rate] for rate, lead in estimates.items()):
            verdict = "holds"
        elif flat:
            verdict = "does not hold"
    listing = "; ".join(f"at {rate:.2f}: {lead}" for rate, lead in estimates.items())
    evidence = f"Balanced accuracy at 0.90 minus that {listing}."
    if flat:
        evidence = f"The rate hardly matters: every difference is within {margin:g}. {evidence}"
    claim = Claim(statement, verdict, evidence)
    compared = {f"The model at {rate:.2f}": predictions[rate] for rate in (CLAIMED, *far)}
    return claim.unless(all_at_chance(compared) or constant_runs(compared))


def _checked_rates(config: DictConfig) -> list[float]:
    rates = config.study.rates
    if not isinstance(rates, Sequence) or not all(
        isinstance(rate, int | float) and 0 < rate <= 1 for rate in rates
    ):
        raise ConfigError(f"study.rates is {rates}. Give shares up to 1, such as [0.5,0.9,1.0].")
    if not isinstance(config.study.margin, int | float) or config.study.margin < 0:
        raise ConfigError(f"study.margin is {config.study.margin}. Give a share, such as 0.01.")
    own = config.transform.get("pca", {}).get("contribution", CLAIMED)
    return sorted(map(float, {*rates, own}))


def _at(rate: float) -> str:
    return f"at_{100 * rate:g}"


def _best(by_rate: pd.DataFrame) -> dict[str, float]:
    """Name the best rates. They are picked on the test records, as in the paper."""
    table = by_rate.set_index("rate")
    papers_range = table.loc[slice(*_PAPERS_CEA_RATES), "cea"]
    return {
        "best_accuracy": table["accuracy"].max(),
        "best_rate_by_accuracy": table["accuracy"].idxmax(),
        "best_rate_by_cea": table["cea"].idxmin(),
        "best_rate_by_cea_90_to_95": papers_range.idxmin() if len(papers_range) else math.nan,
    }


def _score_figure(by_test: pd.DataFrame, title: str) -> Figure:
    count = by_test["test"].nunique()
    columns = min(count, 2)
    rows = math.ceil(count / columns)
    figure, axes = new_figure(rows, columns, (10.0, 0.8 + 3 * rows), title, sharey=True)
    recalls = [name for name in by_test if name.startswith("recall_")]
    for panel, (test, table) in zip(axes.flat, by_test.groupby("test"), strict=False):
        for index, name in enumerate(recalls):
            label = f"Recall of {name.removeprefix('recall_')}"
            panel.plot(table["rate"], table[name], ".-", lw=1, color=colour(index), label=label)
        panel.plot(table["rate"], table["accuracy"], "s-", ms=4, color=INK_COLOUR, label="Accuracy")
        panel.plot(table["rate"], table["mcc"], "*--", lw=1, color="grey", label="MCC")
        panel.set(title=f"Test {test}", xlabel="Contribution rate")
    for panel in axes.flat[count:]:
        panel.set_visible(False)
    legend = axes[0, 0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=4, frameon=False)
    return figure


def _cost_figure(by_test: pd.DataFrame, title: str) -> Figure:
    figure, axes = new_figure(1, 2, (10.0, 3.6), title)
    names = {"seconds": "Seconds for that rate alone", "cea": "CEA (seconds / accuracy)"}
    for panel, (column, name) in zip(axes.flat, names.items(), strict=True):
        for index, (test, table) in enumerate(by_test.groupby("test")):
            panel.plot(
                table["rate"], table[column], ".-", color=colour(index), label=f"Test {test}"
            )
        panel.set(xlabel="Contribution rate", ylabel=name, ylim=(0, None))
    axes[0, 0].legend(frameon=False, fontsize=9)
    return figure
