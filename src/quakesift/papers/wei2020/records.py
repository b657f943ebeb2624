"""Section 4.3 of Wei et al. 2020: are 100 training records enough?

The study measures a learning curve. It repeats each train/test split with only a few of its
training records, as many as each number in `study.records`, and once with all of them. The test
records stay the same. The claim holds if 100 records lose less than `study.margin` of balanced
accuracy against all records.
"""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from omegaconf import DictConfig

from quakesift.datasets.build import build_dataset
from quakesift.evaluation.claims import Claim, describe_methods_at_chance, judge_above
from quakesift.evaluation.metrics import score
from quakesift.evaluation.paired import paired_difference
from quakesift.evaluation.splits import Split, make_splits
from quakesift.papers.study import Metrics, StudyResult, read_number, read_numbers
from quakesift.reporting.figures import colour, new_figure
from quakesift.training.build import build_chain
from quakesift.training.cautions import model_cautions
from quakesift.training.config import to_plain_dict
from quakesift.training.folds import FoldTrainer, run_folds

CLAIMED_SIZE = 100
# Doing as well as a training set that is only slightly larger is no evidence for the claim.
_MIN_FULL_SIZE = 300


def run(config: DictConfig) -> StudyResult:
    """Train and score the configured chain at each size of the training set."""
    requested_sizes = read_numbers(config, "study.records", integer=True)
    margin = read_number(config, "study.margin", below=1)
    dataset = build_dataset(to_plain_dict(config.data))
    trainer = FoldTrainer(build_chain(config, dataset), dataset)
    splits = make_splits(dataset.table, to_plain_dict(config.protocol), config.seed)

    rng = np.random.default_rng(config.seed)
    training_orders = [
        _shuffle_balanced(split.train, dataset.labels, trainer.groups, rng) for split in splits
    ]
    full_size = max(len(order) for order in training_orders)
    n_classes = dataset.table["label"].nunique()
    smaller_sizes = [size for size in requested_sizes if n_classes <= size < full_size]

    predictions_by_size = {}
    caution_messages: list[str] = []
    for size in [*smaller_sizes, full_size]:
        reduced_splits = [
            Split(np.sort(order[:size]), split.test)
            for order, split in zip(training_orders, splits, strict=True)
        ]
        folds = run_folds(trainer, reduced_splits)
        caution_messages += folds.first_chain.model_.cautions_
        # Each split draws its own few records. Treating the splits as seeds makes the intervals
        # cover the variation between these draws.
        predictions = folds.predictions[["record", "group", "label", "predicted"]]
        predictions_by_size[size] = predictions.assign(seed=folds.predictions["fold"])

    table, metrics = _tabulate_scores(predictions_by_size, full_size)
    claims = []
    if CLAIMED_SIZE in smaller_sizes:
        claims.append(_judge_enough_records(predictions_by_size, full_size, margin))
    return StudyResult(
        dataset.title,
        dataset.simulated,
        tables={"records": table},
        figures={"records": _plot_learning_curve(table)},
        metrics=metrics,
        claims=claims,
        diagnostics=model_cautions(dict.fromkeys(caution_messages)),  # Each message once.
    )


def _shuffle_balanced(
    rows: np.ndarray, labels: np.ndarray, groups: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Shuffle `rows` so that the first n of them are a balanced and varied sample, for any n.

    The classes alternate. Within a class, every group supplies one record before any supplies a
    second. `labels` and `groups` cover the whole data set.
    """
    table = pd.DataFrame({"row": rows, "label": labels[rows], "group": groups[rows]})
    table = table.sample(frac=1, random_state=rng)
    rank_in_group = table.groupby(["label", "group"]).cumcount()
    table = table.iloc[rank_in_group.argsort(kind="stable")]
    rank_in_class = table.groupby("label").cumcount()
    return table["row"].to_numpy()[rank_in_class.argsort(kind="stable")]


def _tabulate_scores(
    predictions_by_size: dict[int, pd.DataFrame], full_size: int
) -> tuple[pd.DataFrame, Metrics]:
    """Return the balanced accuracy at each size, as a table and as metrics."""
    rows = []
    metrics: Metrics = {}
    for size, predictions in predictions_by_size.items():
        estimate = score(predictions)["balanced_accuracy"]
        rows.append((size, estimate.value, estimate.low, estimate.high))
        metrics[f"balanced_accuracy_{'all' if size == full_size else size}"] = estimate
    return pd.DataFrame(rows, columns=["records", "balanced_accuracy", "low", "high"]), metrics


def _judge_enough_records(
    predictions_by_size: dict[int, pd.DataFrame], full_size: int, margin: float
) -> Claim:
    full_predictions = predictions_by_size[full_size]
    difference = paired_difference(predictions_by_size[CLAIMED_SIZE], full_predictions).estimate
    claim = Claim(
        f"{CLAIMED_SIZE} training records are enough",
        judge_above(difference, -margin),
        f"Balanced accuracy from {CLAIMED_SIZE} records minus that from up to {full_size:,} is "
        f"{difference}. The paper sets no bound; ours is less than {margin:g} below.",
    )
    if full_size < _MIN_FULL_SIZE:
        return claim.withdraw_if([f"There are only {full_size} training records."])
    full_model = {"The model of all records": full_predictions}
    return claim.withdraw_if(describe_methods_at_chance(full_model))


def _plot_learning_curve(table: pd.DataFrame) -> Figure:
    figure, [[axes]] = new_figure(title="Balanced accuracy against training records:")
    axes.vlines(table["records"], table["low"], table["high"], color=colour(0))
    axes.semilogx(table["records"], table["balanced_accuracy"], "o-", color=colour(0))
    axes.set_xticks(table["records"], [f"{size:,}" for size in table["records"]])
    axes.minorticks_off()
    axes.set(xlabel="Training records", ylabel="Balanced accuracy, 95% interval")
    return figure
