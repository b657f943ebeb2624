"""Figures 14 and 15 of Kim et al. 2021: does the Fourier transform (FFT) help k-medoids?

K-medoids clusters the records around k typical records, the medoids. Each record then gets the
label of its nearest medoid. The study compares two kinds of features: the raw samples and their
amplitude spectrum. It scores each under two protocols:

- `all_records`: on the records that were clustered, as the paper does. This is optimistic.
- `held_out`: on events that were left out of the clustering. The verdict rests on this one.
"""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from omegaconf import DictConfig

from quakesift.core.errors import ConfigError
from quakesift.datasets.build import build_dataset
from quakesift.evaluation.claims import Claim, describe_constant_methods, judge_above
from quakesift.evaluation.intervals import Estimate
from quakesift.evaluation.metrics import confusion_matrix, score
from quakesift.evaluation.paired import paired_difference
from quakesift.evaluation.splits import make_splits, protocol_cautions
from quakesift.models.chain import Chain
from quakesift.models.kmedoids import KMedoids
from quakesift.papers.study import Metrics, StudyResult
from quakesift.reporting.clusters import map_figure, medoid_figure
from quakesift.reporting.figures import draw_confusion, new_figure
from quakesift.training.build import build_chain
from quakesift.training.cautions import model_cautions
from quakesift.training.config import to_plain_dict
from quakesift.training.folds import FoldTrainer, run_folds
from quakesift.transforms.fft import FourierAmplitude

_FEATURE_TITLES = {"samples": "Samples", "fft": "FFT"}
_FEATURE_NAMES = {"samples": "samples", "fft": "FFT"}  # For use within a sentence.
_PROTOCOL_NAMES = {"all_records": "all records (loose: optimistic)", "held_out": "held-out events"}

_Predictions = dict[tuple[str, str], pd.DataFrame]  # Predictions tables by (features, protocol).


def run(config: DictConfig) -> StudyResult:
    """Score both kinds of features under both protocols. `config.protocol` is the held-out one."""
    _check_config(config)
    dataset = build_dataset(to_plain_dict(config.data))
    splits = make_splits(dataset.table, to_plain_dict(config.protocol), config.seed)
    fft_chain = build_chain(config, dataset)
    other_steps = [step for step in fft_chain.transforms if not isinstance(step, FourierAmplitude)]
    chains = {"samples": Chain(other_steps, fft_chain.model), "fft": fft_chain}

    predictions: _Predictions = {}
    cluster_figures = {}
    cautions = []
    all_rows = np.arange(len(dataset))
    for features, chain in chains.items():
        trainer = FoldTrainer(chain, dataset)
        fitted_chain = trainer.fit(all_rows)
        predictions[features, "all_records"] = trainer.predict(fitted_chain, all_rows)
        predictions[features, "held_out"] = run_folds(trainer, splits).predictions

        model = fitted_chain.model_
        assert isinstance(model, KMedoids)
        cautions += model_cautions(model.cautions_, f"On the {_FEATURE_NAMES[features]}")
        title = f"{_FEATURE_TITLES[features]}, {dataset.title}"
        cluster_figures[f"map_{features}"] = map_figure(model, title)
        cluster_figures[f"medoids_{features}"] = medoid_figure(
            model, dataset.windows, dataset.spec, title
        )

    scores_table, metrics = _tabulate_scores(predictions)
    fft_gains = {}
    for protocol in _PROTOCOL_NAMES:
        gain = paired_difference(predictions["fft", protocol], predictions["samples", protocol])
        fft_gains[protocol] = gain.estimate
        metrics[f"fft_gain_{protocol}"] = gain.estimate
    return StudyResult(
        dataset.title,
        dataset.simulated,
        tables={"scores": scores_table, "confusion": _tabulate_confusion(predictions)},
        figures={"confusion": _plot_confusion(predictions, dataset.title)} | cluster_figures,
        metrics=metrics,
        claims=[_judge_fft_helps(fft_gains, predictions)],
        diagnostics=cautions,
    )


def _check_config(config: DictConfig) -> None:
    if "fft" not in config.transform or config.model.name != "kmedoids":
        raise ConfigError("This study needs model=kmedoids and a transform with an fft step.")
    if protocol_cautions(to_plain_dict(config.protocol)):
        raise ConfigError(
            "This study runs the paper's loose protocol by itself. "
            "Give a leak-free one to set beside it, such as protocol=kfold."
        )


def _judge_fft_helps(fft_gains: dict[str, Estimate], predictions: _Predictions) -> Claim:
    """Judge the claim from the FFT's gain in balanced accuracy under each protocol."""
    claim = Claim(
        "FFT helps k-medoids",
        judge_above(fft_gains["held_out"]),
        f"The FFT changes balanced accuracy by {fft_gains['held_out']} on held-out events, and by "
        f"{fft_gains['all_records']} under the paper's loose protocol, which the verdict ignores.",
    )
    held_out = {
        f"K-medoids on the {name}": predictions[features, "held_out"]
        for features, name in _FEATURE_NAMES.items()
    }
    return claim.withdraw_if(describe_constant_methods(held_out))


def _tabulate_scores(predictions: _Predictions) -> tuple[pd.DataFrame, Metrics]:
    """Return a table of the main scores, and all scores as metrics."""
    rows = []
    metrics: Metrics = {}
    for (features, protocol), table in predictions.items():
        scores = score(table[["group", "label", "predicted"]])
        metrics |= {f"{features}_{protocol}_{key}": value for key, value in scores.items()}
        rows.append(
            {
                "features": features,
                "protocol": _PROTOCOL_NAMES[protocol],
                "accuracy": scores["accuracy"].value,
                "low": scores["accuracy"].low,
                "high": scores["accuracy"].high,
                "balanced_accuracy": scores["balanced_accuracy"].value,
            }
        )
    return pd.DataFrame(rows), metrics


def _tabulate_confusion(predictions: _Predictions) -> pd.DataFrame:
    """List the four confusion matrices, with one row per cell."""
    rows = []
    for (features, protocol), table in predictions.items():
        case = {"features": features, "protocol": _PROTOCOL_NAMES[protocol]}
        for (label, predicted), count in confusion_matrix(table).stack().items():
            rows.append(case | {"label": label, "predicted": predicted, "records": count})
    return pd.DataFrame(rows)


def _plot_confusion(predictions: _Predictions, title: str) -> Figure:
    """Draw the confusion matrices: one column per kind of features, one row per protocol."""
    figure, axes = new_figure(2, 2, (8.6, 7.2), title)
    for panel, ((features, protocol), table) in zip(axes.T.flat, predictions.items(), strict=True):
        draw_confusion(panel, confusion_matrix(table))
        panel.set_title(f"{_FEATURE_TITLES[features]}, {_PROTOCOL_NAMES[protocol]}", fontsize=10)
    return figure
