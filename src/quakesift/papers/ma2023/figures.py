"""Ma's table 3 and figure 5: the five networks' sizes, scores and curves.

Ma's figures 1 and 10: each kind of signal, as a waveform and a spectrogram.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import signal

from quakesift.core.arrays import batch_slices
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.intervals import Estimate
from quakesift.evaluation.metrics import score, scores_by_seed
from quakesift.papers.finished_runs import FinishedRun, Runs, pooled
from quakesift.reporting.figures import colour, draw_waveforms, new_figure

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


_DIVIDE_HZ = 500  # The paper's events lie above it, and its similar noise below.
_RANGE_DB = 50
_MOST_KINDS = 8
_CLOSE_UP_S = 0.6


def kinds_figure(dataset: WindowSet, event_label: str) -> Figure:
    """Draw a strong and a weak event, and a record of each other kind, chosen by their peaks."""
    kinds, peaks = _kinds(dataset), _peak_over_rms(dataset)
    events = dataset.labels == event_label
    shown = {
        f"strong {event_label}": _at_quantile(peaks, events, 0.9),
        f"weak {event_label}": _at_quantile(peaks, events, 0.25),
    }
    for kind in np.unique(kinds[~events])[:_MOST_KINDS]:
        shown[kind] = _at_quantile(peaks, kinds == kind, 0.5)
    return _figure(dataset, shown, "Kinds of signal,")


def similar_figure(dataset: WindowSet, event_label: str) -> Figure:
    """Draw one weak event and three records of similar noise, close up."""
    peaks, events = _peak_over_rms(dataset), dataset.labels == event_label
    shown = {f"weak {event_label}": _at_quantile(peaks, events, 0.6)}
    for number, share in enumerate((0.4, 0.6, 0.8), 1):
        shown[f"similar noise {number}"] = _at_quantile(peaks, ~events, share)
    return _figure(dataset, shown, "A weak event beside similar noise,", _CLOSE_UP_S)


def _kinds(dataset: WindowSet) -> np.ndarray:
    kinds = dataset.table["kind"].to_numpy(str)
    return np.where(kinds == "", dataset.labels, kinds)


def _peak_over_rms(dataset: WindowSet) -> np.ndarray:
    spreads = [dataset.windows[rows][:, 0].std(axis=1) for rows in batch_slices(dataset.windows)]
    return 1 / np.maximum(np.concatenate(spreads), 1e-3)  # Windows have a peak of 1.


def _at_quantile(values: np.ndarray, among: np.ndarray, share: float) -> int:
    rows = np.flatnonzero(among)
    return int(rows[values[rows].argsort()[round(share * (len(rows) - 1))]])


def _figure(
    dataset: WindowSet, shown: Mapping[str, int], title: str, span_s: float | None = None
) -> Figure:
    rate = dataset.spec.sampling_rate
    figure, axes = new_figure(len(shown), 2, (10.0, 0.7 + 1.35 * len(shown)), title)
    for (left, right), (name, row) in zip(axes, shown.items(), strict=True):
        trace = dataset.windows[row][0]
        if span_s is not None:
            first = max(0, int(np.abs(trace).argmax() - span_s * rate / 3))
            trace = trace[first : first + round(span_s * rate)]
        draw_waveforms(left, trace[None], rate, [name])
        size = int(np.clip(len(trace) // 50, 8, 256))
        hertz, seconds, power = signal.spectrogram(trace, rate, "hamming", size, size // 2)
        decibels = 10 * np.log10(power / (power.max() or 1) + 1e-12)
        image = right.pcolormesh(seconds, hertz, decibels, cmap="magma", vmin=-_RANGE_DB, vmax=0)
        if hertz[-1] > _DIVIDE_HZ:
            right.axhline(_DIVIDE_HZ, color="white", lw=0.7, ls="--")
        right.set_ylabel("Hz")
    for panel in axes[-1]:
        panel.set_xlabel("Seconds")
    figure.colorbar(image, ax=axes[:, 1], label="dB below the panel's largest", shrink=0.6)
    return figure
