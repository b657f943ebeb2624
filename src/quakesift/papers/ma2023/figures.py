"""The descriptive tables and figures of Ma et al. 2023, for the study in `evaluation`.

- The networks: `tabulate_networks` (the paper's table 3), `tabulate_trainings`, and the training
  curves of `tabulate_curves` and `plot_curves` (figure 5). These take the runs of each network, by
  the keys of `NETWORK_TITLES`.
- The signals: `plot_signal_kinds` (figure 1) and `plot_similar_noise` (figure 10) draw example
  records as waveforms and spectrograms. A *kind* is a subdivision of a class: for example, the
  class `noise` has the kinds `blast` and `gaussian`. *Similar noise* is noise that is shaped like a
  weak event, but has lower frequencies.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import signal

from quakesift.core.arrays import batch_slices
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.metrics import score, scores_by_seed
from quakesift.papers.finished_runs import FinishedRun, Runs, pool_predictions
from quakesift.papers.study import Metrics
from quakesift.reporting.figures import colour, draw_waveforms, new_figure

# TFMC is the paper's network on spectrograms, and TMC is the same on the raw waveform.
NETWORK_TITLES = {
    "tfmc": "TFMC",
    "tmc": "TMC",
    "vgg13": "VGG13",
    "vgg16": "VGG16",
    "no_attention": "TFMC without attention",
}
_MIN_PROBABILITY = 1e-7  # Keeps the logarithm in the loss finite.
_DIVIDING_FREQUENCY_HZ = 500  # The paper's events lie above it, and its similar noise below.
_COLOUR_RANGE_DB = 50
_MAX_KINDS_SHOWN = 8
_CLOSE_UP_S = 0.6


def tabulate_networks(runs_by_network: Mapping[str, Runs]) -> tuple[pd.DataFrame, Metrics]:
    """Make table 3: each network's size, best epoch, loss and accuracy.

    The size and the best epoch are those of the first seed. The loss and the accuracy pool all
    seeds. They are measured on our test part, which is what the paper calls validation.

    Returns:
        The table, and the same numbers as metrics.
    """
    rows = []
    metrics: Metrics = {}
    for name, runs in runs_by_network.items():
        predictions = pool_predictions(runs)
        summary = {
            "parameters": _count_parameters(runs[0]),
            "best_epoch": _get_best_epoch(runs[0]),
            "loss": _mean_cross_entropy(predictions, runs[0]),
        }
        accuracy = score(predictions[["seed", "group", "label", "predicted"]])["accuracy"]
        interval = {"accuracy": accuracy.value, "low": accuracy.low, "high": accuracy.high}
        rows.append({"network": name} | summary | interval | {"seeds": len(runs)})
        metrics |= {f"{name}_{key}": value for key, value in summary.items()}
        metrics[f"{name}_accuracy"] = accuracy
    return pd.DataFrame(rows), metrics


def tabulate_trainings(runs_by_network: Mapping[str, Runs]) -> pd.DataFrame:
    """List how long each run trained and what it scored, with one row per network and seed."""
    return pd.DataFrame(
        {
            "network": name,
            "seed": run.seed,
            "epochs": len(run.history["loss"]),
            "best_epoch": _get_best_epoch(run),
            "converged": run.is_converged,
            "balanced_accuracy": scores_by_seed(run.predictions)["balanced_accuracy"].item(),
        }
        for name, runs in runs_by_network.items()
        for run in runs
    )


def tabulate_curves(runs_by_network: Mapping[str, Runs]) -> pd.DataFrame:
    """List the losses and accuracies during training, with one row per network, seed and epoch."""
    histories = {
        (name, run.seed): pd.DataFrame(run.history)
        for name, runs in runs_by_network.items()
        for run in runs
    }
    table = pd.concat(histories, names=["network", "seed", "epoch"]).reset_index()
    table["epoch"] += 1  # Epochs are counted from 1.
    table["seed"] = table.pop("seed")  # Moves the column to the end.
    return table


def plot_curves(curves: pd.DataFrame) -> Figure:
    """Draw the table of `tabulate_curves`: one column per network, with accuracy above loss."""
    networks = list(curves["network"].unique())
    title = "Training curves, a line a seed:"
    figure, axes = new_figure(2, len(networks), (11.0, 5.2), title, sharey="row", sharex="col")
    for (accuracy_panel, loss_panel), name in zip(axes.T, networks, strict=True):
        for _, history in curves[curves["network"] == name].groupby("seed"):
            _draw_history(accuracy_panel, history, "accuracy")
            _draw_history(loss_panel, history, "loss")
        accuracy_panel.set_title(NETWORK_TITLES[name], fontsize=10)
        loss_panel.set_xlabel("Epoch")
        loss_panel.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    axes[0, 0].set_ylabel("Accuracy")
    axes[1, 0].set_ylabel("Loss")
    labels = ["training", "validation"] if "val_loss" in curves else ["training"]
    first_seed_lines = axes[0, 0].lines[: len(labels)]
    figure.legend(first_seed_lines, labels, loc="outside lower center", ncols=2, frameon=False)
    return figure


def plot_signal_kinds(dataset: WindowSet, event_label: str) -> Figure:
    """Draw a strong event, a weak event, and a typical record of each other kind.

    Records are ranked by their crest factor: the ratio of their peak to their RMS amplitude.
    """
    kinds = dataset.table["kind"].to_numpy(str)
    kinds = np.where(kinds == "", dataset.labels, kinds)
    crest_factors = _measure_crest_factors(dataset)
    is_event = dataset.labels == event_label
    examples = {
        f"strong {event_label}": _find_row_at_quantile(crest_factors, is_event, 0.9),
        f"weak {event_label}": _find_row_at_quantile(crest_factors, is_event, 0.25),
    }
    for kind in np.unique(kinds[~is_event])[:_MAX_KINDS_SHOWN]:
        examples[kind] = _find_row_at_quantile(crest_factors, kinds == kind, 0.5)
    return _plot_examples(dataset, examples, "Kinds of signal,")


def plot_similar_noise(dataset: WindowSet, event_label: str) -> Figure:
    """Draw close-ups of one event and three noise records, from weak events and similar noise."""
    crest_factors = _measure_crest_factors(dataset)
    is_event = dataset.labels == event_label
    examples = {f"weak {event_label}": _find_row_at_quantile(crest_factors, is_event, 0.6)}
    for number, quantile in enumerate((0.4, 0.6, 0.8), start=1):
        row = _find_row_at_quantile(crest_factors, ~is_event, quantile)
        examples[f"similar noise {number}"] = row
    return _plot_examples(dataset, examples, "A weak event beside similar noise,", _CLOSE_UP_S)


def _count_parameters(run: FinishedRun) -> int:
    """Count a network's weights as the paper does: without batch normalisation and attention."""
    weights = vars(run.saved_model.chain.model_)["weights_"]
    return sum(array.size for key, array in weights.items() if not key.startswith(("norm", "att")))


def _get_best_epoch(run: FinishedRun) -> int:
    return vars(run.saved_model.chain.model_)["best_epoch_"]


def _mean_cross_entropy(predictions: pd.DataFrame, run: FinishedRun) -> float:
    """Compute the loss of `predictions`, over the classes of the model of `run`."""
    true_class_probability = sum(
        predictions[f"p_{label}"] * (predictions["label"] == label)
        for label in run.saved_model.labels
    )
    return float(-np.log(np.maximum(true_class_probability, _MIN_PROBABILITY)).mean())


def _draw_history(panel: Axes, history: pd.DataFrame, quantity: str) -> None:
    """Draw one run's training curve, and its validation curve if it has one."""
    columns = history.columns.intersection([quantity, f"val_{quantity}"])
    for index, column in enumerate(columns):
        panel.plot(history["epoch"], history[column], ".-", lw=1, color=colour(index))


def _measure_crest_factors(dataset: WindowSet) -> np.ndarray:
    """Return the ratio of peak to RMS amplitude of each window's first component."""
    rms = [dataset.windows[rows][:, 0].std(axis=1) for rows in batch_slices(dataset.windows)]
    return 1 / np.maximum(np.concatenate(rms), 1e-3)  # Windows are scaled to a peak of 1.


def _find_row_at_quantile(values: np.ndarray, is_candidate: np.ndarray, quantile: float) -> int:
    """Return the candidate row whose value lies at `quantile` among those of the candidates."""
    rows = np.flatnonzero(is_candidate)
    sorted_rows = rows[values[rows].argsort()]
    return int(sorted_rows[round(quantile * (len(rows) - 1))])


def _plot_examples(
    dataset: WindowSet, examples: Mapping[str, int], title: str, close_up_s: float | None = None
) -> Figure:
    """Draw each example's first component, as a waveform beside a spectrogram.

    Args:
        dataset: The records.
        examples: The row number of each record to draw, by its caption.
        title: The figure's title.
        close_up_s: Draw only this much of each record, with its peak a third of the way in.
    """
    rate_hz = dataset.spec.sampling_rate
    figure, axes = new_figure(len(examples), 2, (10.0, 0.7 + 1.35 * len(examples)), title)
    for (left, right), (caption, row) in zip(axes, examples.items(), strict=True):
        trace = dataset.windows[row][0]
        if close_up_s is not None:
            start = max(0, int(np.abs(trace).argmax() - close_up_s * rate_hz / 3))
            trace = trace[start : start + round(close_up_s * rate_hz)]
        draw_waveforms(left, trace[None], rate_hz, [caption])
        image = _draw_spectrogram(right, trace, rate_hz)
    for panel in axes[-1]:
        panel.set_xlabel("Seconds")
    figure.colorbar(image, ax=axes[:, 1], label="dB below the panel's largest", shrink=0.6)
    return figure


def _draw_spectrogram(panel: Axes, trace: np.ndarray, rate_hz: float) -> QuadMesh:
    """Draw a spectrogram in dB relative to its maximum, and mark the paper's dividing frequency."""
    frame_samples = int(np.clip(len(trace) // 50, 8, 256))
    frequencies_hz, times_s, power = signal.spectrogram(
        trace, rate_hz, "hamming", nperseg=frame_samples, noverlap=frame_samples // 2
    )
    max_power = power.max() or 1  # A flat trace has no power.
    decibels = 10 * np.log10(power / max_power + 1e-12)
    image = panel.pcolormesh(
        times_s, frequencies_hz, decibels, cmap="magma", vmin=-_COLOUR_RANGE_DB, vmax=0
    )
    if frequencies_hz[-1] > _DIVIDING_FREQUENCY_HZ:
        panel.axhline(_DIVIDING_FREQUENCY_HZ, color="white", lw=0.7, ls="--")
    panel.set_ylabel("Hz")
    return image
