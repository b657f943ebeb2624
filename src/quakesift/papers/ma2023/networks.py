"""Ma's table 3 and figure 5: the five networks' sizes, scores and curves."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from quakesift.evaluation.intervals import Estimate
from quakesift.evaluation.metrics import score, scores_by_seed
from quakesift.papers.finished_runs import FinishedRun, Runs, pooled
from quakesift.reporting.figures import colour, new_figure

NAMES = {
    "tfmc": "TFMC",
    "tmc": "TMC",
    "vgg13": "VGG13",
    "vgg16": "VGG16",
    "no_attention": "TFMC without attention",
}
_SMALLEST_PROBABILITY = 1e-7


def networks_table(runs: Mapping[str, Runs]) -> tuple[pd.DataFrame, dict[str, Estimate | float]]:
    """Table 3, over each network's seeds. What the paper calls validation is our test part."""
    rows = []
    metrics: dict[str, Estimate | float] = {}
    for name, own in runs.items():
        predictions, weights = pooled(own), vars(own[0].saved.chain.model_)["weights_"]
        # The paper leaves batch norm and attention out of its counts.
        counted = (w for key, w in weights.items() if not key.startswith(("norm", "att")))
        of_truth = sum(
            predictions[f"p_{label}"] * (predictions["label"] == label)
            for label in own[0].saved.labels
        )
        facts = {
            "parameters": sum(each.size for each in counted),
            "best_epoch": _best_epoch(own[0]),
            "loss": float(-np.log(np.maximum(of_truth, _SMALLEST_PROBABILITY)).mean()),
        }
        accuracy = score(predictions[["seed", "group", "label", "predicted"]])["accuracy"]
        interval = {"accuracy": accuracy.value, "low": accuracy.low, "high": accuracy.high}
        rows.append({"network": name} | facts | interval | {"seeds": len(own)})
        metrics |= {f"{name}_{key}": value for key, value in facts.items()}
        metrics[f"{name}_accuracy"] = accuracy
    return pd.DataFrame(rows), metrics


def trainings_table(runs: Mapping[str, Runs]) -> pd.DataFrame:
    """Say how long each run trained, and what it scored."""
    return pd.DataFrame(
        {
            "network": name,
            "seed": run.settings["seed"],
            "epochs": len(run.history["loss"]),
            "best_epoch": _best_epoch(run),
            "converged": run.converged,
            "balanced_accuracy": scores_by_seed(run.predictions)["balanced_accuracy"].item(),
        }
        for name, own in runs.items()
        for run in own
    )


def curves_table(runs: Mapping[str, Runs]) -> pd.DataFrame:
    """Give each run's scores, a row an epoch."""
    curves = {
        (name, run.settings["seed"]): pd.DataFrame(run.history)
        for name, own in runs.items()
        for run in own
    }
    table = pd.concat(curves, names=["network", "seed", "epoch"]).reset_index()
    return table.assign(epoch=table["epoch"] + 1, seed=table.pop("seed"))


def curves_figure(curves: pd.DataFrame) -> Figure:
    """Draw a column a network and a line a seed: accuracy above, and loss below."""
    networks = list(curves["network"].unique())
    title = "Training curves, a line a seed:"
    figure, axes = new_figure(2, len(networks), (11.0, 5.2), title, sharey="row", sharex="col")
    for column, name in zip(axes.T, networks, strict=True):
        for _, run in curves[curves["network"] == name].groupby("seed"):
            for panel, key in zip(column, ("accuracy", "loss"), strict=True):
                for index, each in enumerate(run.columns.intersection([key, f"val_{key}"])):
                    panel.plot(run["epoch"], run[each], ".-", lw=1, color=colour(index))
        column[0].set_title(NAMES[name], fontsize=10)
        column[1].set_xlabel("Epoch")
        column[1].xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    axes[0, 0].set_ylabel("Accuracy")
    axes[1, 0].set_ylabel("Loss")
    parts = ["training", "validation"][: 1 + ("val_loss" in curves)]
    first_seed = axes[0, 0].lines[: len(parts)]
    figure.legend(first_seed, parts, loc="outside lower center", ncols=2, frameon=False)
    return figure


def _best_epoch(run: FinishedRun) -> int:
    return vars(run.saved.chain.model_)["best_epoch_"]
