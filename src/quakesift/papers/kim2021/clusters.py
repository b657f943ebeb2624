"""K-medoids on samples against k-medoids on amplitude spectra: Kim's figures 14 and 15."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from omegaconf import DictConfig

from quakesift.core.errors import ConfigError
from quakesift.datasets.build import build_dataset
from quakesift.evaluation.claims import Claim, constant_runs, verdict_above
from quakesift.evaluation.intervals import Estimate
from quakesift.evaluation.metrics import confusion_matrix, score
from quakesift.evaluation.paired import paired_difference
from quakesift.evaluation.splits import make_splits, protocol_cautions
from quakesift.models.chain import Chain
from quakesift.models.kmedoids import KMedoids
from quakesift.papers.study import StudyResult
from quakesift.reporting.clusters import map_figure, medoid_figure
from quakesift.reporting.figures import draw_confusion, new_figure
from quakesift.training.build import build_chain
from quakesift.training.cautions import model_cautions
from quakesift.training.config import to_plain_dict
from quakesift.training.folds import FoldTrainer, run_folds
from quakesift.transforms.fft import FourierAmplitude

_FEATURES = {"samples": "Samples", "fft": "FFT"}
_INPUTS = {"samples": "samples", "fft": "FFT"}
_PROTOCOLS = {"all_records": "all records (loose: optimistic)", "held_out": "held-out events"}


def run(config: DictConfig) -> StudyResult:
    """Score both ways on the clustered records, as the paper does, and under `config.protocol`."""
    if "fft" not in config.transform or config.model.name != "kmedoids":
        raise ConfigError("This study needs model=kmedoids and a transform with an fft step.")
    if protocol_cautions(to_plain_dict(config.protocol)):
        raise ConfigError(
            "This study runs the paper's loose protocol by itself. "
            "Give a leak-free one to set beside it, such as protocol=kfold."
        )
    dataset = build_dataset(to_plain_dict(config.data))
    splits = make_splits(dataset.table, to_plain_dict(config.protocol), config.seed)
    with_fft = build_chain(config, dataset)
    others = [step for step in with_fft.transforms if not isinstance(step, FourierAmplitude)]

    predictions, figures, cautions = {}, {}, []
    everything = np.arange(len(dataset))
    for features, chain in {"samples": Chain(others, with_fft.model), "fft": with_fft}.items():
        fitter = FoldTrainer(chain, dataset)
        fitted = fitter.fit(everything)
        predictions[features, "all_records"] = fitter.predict(fitted, everything)
        predictions[features, "held_out"] = run_folds(fitter, splits).predictions
        model, title = fitted.model_, f"{_FEATURES[features]}, {dataset.title}"
        assert isinstance(model, KMedoids)
        cautions += model_cautions(model.cautions_, f"On the {_INPUTS[features]}")
        figures[f"map_{features}"] = map_figure(model, title)
        figures[f"medoids_{features}"] = medoid_figure(model, dataset.windows, dataset.spec, title)

    metrics: dict[str, Estimate | float] = {}
    rows, cells = [], []
    for (features, protocol), table in predictions.items():
        scores = score(table[["group", "label", "predicted"]])
        metrics |= {f"{features}_{protocol}_{key}": value for key, value in scores.items()}
        case = {"features": features, "protocol": _PROTOCOLS[protocol]}
        accuracy = dict(zip(("accuracy", "low", "high"), scores["accuracy"], strict=True))
        rows.append(case | accuracy | {"balanced_accuracy": scores["balanced_accuracy"].value})
        cells += [
            case | {"label": label, "predicted": predicted, "records": count}
            for (label, predicted), count in confusion_matrix(table).stack().items()
        ]
    gains = {
        name: paired_difference(predictions["fft", name], predictions["samples", name]).estimate
        for name in _PROTOCOLS
    }
    claim = Claim(
        "FFT helps k-medoids",
        verdict_above(gains["held_out"]),
        f"The FFT changes balanced accuracy by {gains['held_out']} on held-out events, and by "
        f"{gains['all_records']} under the paper's loose protocol, which the verdict ignores.",
    )
    held_out = {
        f"K-medoids on the {on}": predictions[key, "held_out"] for key, on in _INPUTS.items()
    }
    return StudyResult(
        dataset.title,
        dataset.simulated,
        {"scores": pd.DataFrame(rows), "confusion": pd.DataFrame(cells)},
        {"confusion": _confusion_figure(predictions, dataset.title)} | figures,
        metrics | {f"fft_gain_{name}": gain for name, gain in gains.items()},
        [claim.unless(constant_runs(held_out))],
        cautions,
    )


def _confusion_figure(predictions: dict[tuple[str, str], pd.DataFrame], title: str) -> Figure:
    figure, axes = new_figure(2, 2, (8.6, 7.2), title)
    for panel, ((features, protocol), table) in zip(axes.T.flat, predictions.items(), strict=True):
        draw_confusion(panel, confusion_matrix(table))
        panel.set_title(f"{_FEATURES[features]}, {_PROTOCOLS[protocol]}", fontsize=10)
    return figure
