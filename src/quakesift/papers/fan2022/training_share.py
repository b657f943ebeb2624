"""Figure 6 of Fan et al. 2022: a learning curve of accuracy against the share of training records.

Each share in `study.shares` is scored on `study.repeats` random splits. The test predictions of
those splits are pooled into one accuracy with a 95% interval. The study judges no claim.
"""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from omegaconf import DictConfig

from quakesift.core.errors import ConfigError
from quakesift.datasets.build import build_dataset
from quakesift.evaluation.metrics import score
from quakesift.papers.fan2022.repeats import make_repeated_splits
from quakesift.papers.study import Metrics, StudyResult, read_number, read_numbers
from quakesift.reporting.figures import colour, new_figure
from quakesift.training.build import build_chain
from quakesift.training.cautions import model_cautions
from quakesift.training.config import to_plain_dict
from quakesift.training.folds import FoldTrainer, run_folds


def run(config: DictConfig) -> StudyResult:
    """Train and score the configured chain at each training share."""
    shares = read_numbers(config, "study.shares", below=1)
    n_repeats = read_number(config, "study.repeats", integer=True)
    if config.protocol.name != "random":
        raise ConfigError("This study repeats random splits. Run it with protocol=random.")
    dataset = build_dataset(to_plain_dict(config.data))
    trainer = FoldTrainer(build_chain(config, dataset), dataset)

    metrics: Metrics = {}
    share_rows = []
    split_rows = []
    for share in shares:
        protocol = to_plain_dict(config.protocol) | {"train_share": share}
        splits = make_repeated_splits(dataset.table, protocol, config.seed, n_repeats)
        folds = run_folds(trainer, splits)
        predictions = folds.predictions

        accuracy = score(predictions[["group", "label", "predicted"]])["accuracy"]
        metrics[f"accuracy_share_{100 * share:g}"] = accuracy
        share_rows.append(
            {
                "train_share": share,
                "train_records": np.mean([len(split.train) for split in splits]),
                "accuracy": accuracy.value,
                "accuracy_low": accuracy.low,
                "accuracy_high": accuracy.high,
            }
        )
        is_correct = predictions["label"] == predictions["predicted"]
        for repeat, split_accuracy in is_correct.groupby(predictions["fold"]).mean().items():
            split_rows.append({"train_share": share, "repeat": repeat, "accuracy": split_accuracy})

    by_share = pd.DataFrame(share_rows)
    by_split = pd.DataFrame(split_rows)
    return StudyResult(
        dataset.title,
        dataset.simulated,
        tables={"training_share": by_share, "repeats": by_split},
        figures={"training_share": _plot_learning_curve(by_share, by_split)},
        metrics=metrics,
        claims=[],
        # These are the cautions at the last share, which is the largest.
        diagnostics=model_cautions(folds.first_chain.model_.cautions_),
    )


def _plot_learning_curve(by_share: pd.DataFrame, by_split: pd.DataFrame) -> Figure:
    """Draw the pooled accuracy with its interval, and one dot per split."""
    figure, [[axes]] = new_figure(title="Accuracy against training share:")
    shares = by_share["train_share"]
    low, high = by_share["accuracy_low"], by_share["accuracy_high"]
    axes.fill_between(shares, low, high, color=colour(0), alpha=0.15, lw=0, label="95% interval")
    axes.plot(
        by_split["train_share"], by_split["accuracy"], ".", color=colour(1), label="one split"
    )
    axes.plot(shares, by_share["accuracy"], "o-", color=colour(0), label="all splits")
    axes.set(xlabel="Share of each class that trains", ylabel="Test accuracy")
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return figure
