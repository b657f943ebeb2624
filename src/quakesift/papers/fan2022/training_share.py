"""Fan's figure 6: accuracy against the share of the records that trains, over repeated splits."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from omegaconf import DictConfig

from quakesift.core.errors import ConfigError
from quakesift.datasets.build import build_dataset
from quakesift.evaluation.intervals import Estimate
from quakesift.evaluation.metrics import score
from quakesift.papers.fan2022.repeats import repeated_splits
from quakesift.papers.study import StudyResult, number, numbers
from quakesift.reporting.figures import colour, new_figure
from quakesift.training.build import build_chain
from quakesift.training.cautions import model_cautions
from quakesift.training.config import to_plain_dict
from quakesift.training.folds import FoldTrainer, run_folds


def run(config: DictConfig) -> StudyResult:
    """Score each of `study.shares` on `study.repeats` splits, pooling their test predictions."""
    shares = numbers(config, "study.shares", below=1)
    repeats = number(config, "study.repeats", whole=True)
    if config.protocol.name != "random":
        raise ConfigError("This study repeats random splits. Run it with protocol=random.")
    dataset = build_dataset(to_plain_dict(config.data))
    fitter = FoldTrainer(build_chain(config, dataset), dataset)

    metrics: dict[str, Estimate | float] = {}
    summary, each_split = [], []
    for share in shares:
        protocol = to_plain_dict(config.protocol) | {"train_share": share}
        splits = repeated_splits(dataset.table, protocol, config.seed, repeats)
        folds = run_folds(fitter, splits)
        predictions = folds.predictions
        accuracy = score(predictions[["group", "label", "predicted"]])["accuracy"]
        metrics[f"accuracy_share_{100 * share:g}"] = accuracy
        summary.append(
            {
                "train_share": share,
                "train_records": np.mean([len(split.train) for split in splits]),
                "accuracy": accuracy.value,
                "accuracy_low": accuracy.low,
                "accuracy_high": accuracy.high,
            }
        )
        right = predictions["label"] == predictions["predicted"]
        for repeat, value in right.groupby(predictions["fold"]).mean().items():
            each_split.append({"train_share": share, "repeat": repeat, "accuracy": value})

    tables = {"training_share": pd.DataFrame(summary), "repeats": pd.DataFrame(each_split)}
    figure = _figure(tables["training_share"], tables["repeats"])
    figures = {"training_share": figure}
    cautions = model_cautions(folds.first_chain.model_.cautions_)
    return StudyResult(dataset.title, dataset.simulated, tables, figures, metrics, [], cautions)


def _figure(summary: pd.DataFrame, repeats: pd.DataFrame) -> Figure:
    figure, [[axes]] = new_figure(title="Accuracy against training share:")
    shares, low, high = summary["train_share"], summary["accuracy_low"], summary["accuracy_high"]
    axes.fill_between(shares, low, high, color=colour(0), alpha=0.15, lw=0, label="95% interval")
    axes.plot(repeats["train_share"], repeats["accuracy"], ".", color=colour(1), label="one split")
    axes.plot(shares, summary["accuracy"], "o-", color=colour(0), label="all splits")
    axes.set(xlabel="Share of each class that trains", ylabel="Test accuracy")
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return figure
