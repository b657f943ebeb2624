"""The evaluations of Ma et al. 2023: does a network do better on spectrograms than on waveforms?

TFMC, the paper's network, is a VGG with attention that classifies spectrograms. TMC has the same
layers, but takes the raw waveform. The study loads or trains both, two plain VGGs, and TFMC without
attention. It compares TFMC with the other four on the test part of the data.

The paper also compares TFMC with TMC on three further test sets:

- `kinds` (tables 5 and 6, figure 6): events, blasts and Gaussian noise. A *kind* is a subdivision
  of a class, as blasts are of the class `noise`.
- `similar` (tables 9 and 10): weak events, and *similar noise* that has the same shape but lower
  frequencies.
- `events` (table 11): whole events, each labelled by a vote of its sensors.

These sets are simulated anew if the data has a `mix` setting, as the simulated tunnel has. For any
other data, the test part stands in for `kinds` and `events`, and there is no `similar` set.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from omegaconf import DictConfig

from quakesift.core.diagnostics import Diagnostic
from quakesift.datasets.build import build_dataset, check_data_settings
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.claims import Claim, combine_verdicts, judge_above
from quakesift.evaluation.intervals import Estimate
from quakesift.evaluation.metrics import confusion_matrix, pool_runs, roc_table, score
from quakesift.evaluation.paired import paired_difference
from quakesift.evaluation.voting import vote_on_test
from quakesift.papers.finished_runs import (
    FinishedRun,
    Runs,
    collect_cautions,
    compare_methods,
    load_or_train_runs,
    rebuild_dataset,
    withdraw_if_undertrained,
)
from quakesift.papers.ma2023.figures import (
    NETWORK_TITLES,
    plot_curves,
    plot_signal_kinds,
    plot_similar_noise,
    tabulate_curves,
    tabulate_networks,
    tabulate_trainings,
)
from quakesift.papers.study import Metrics, StudyResult
from quakesift.reporting.figures import colour, new_figure
from quakesift.training.folds import FoldTrainer

_TFMC_AND_TMC = ("tfmc", "tmc")
# For each test set, the names of its table of confusion counts and of its table of scores.
_TEST_SET_TABLES = {
    "kinds": ("table_5_kinds", "table_6_kinds"),
    "similar": ("table_9_similar", "table_10_similar"),
    "events": ("table_11_events", "table_11_scores"),
}
_SIMILAR_NOISE_STATEMENT = "Time-frequency beats time-domain on similar noise"
# Noise that TMC rejects more often than this is easier than the similar noise of the paper.
_MAX_TMC_REJECTION_RATE = 0.9
_N_PAPER_RECORDS = 13_824

_PredictionsByNetwork = Mapping[str, pd.DataFrame]


def run(config: DictConfig) -> StudyResult:
    """Evaluate the five networks. Tables 5 to 11 and figure 6 use only the first seed."""
    study = config.study
    # The limit on the further test sets is checked now, to fail before a long training.
    check_data_settings({"name": config.data.name, "max_records": study.max_records})
    experiments = [f"ma2023_{name}" for name in NETWORK_TITLES]
    runs = dict(zip(NETWORK_TITLES, load_or_train_runs(config, experiments), strict=True))
    first_run = runs["tfmc"][0]
    event_label = first_run.event_label

    test_sets = _simulate_test_sets(first_run.settings["data"], study.max_records)
    predictions = _predict_test_sets(runs, test_sets)
    test_tables, test_metrics = _tabulate_test_sets(predictions, event_label, study.background_kind)
    networks_table, network_metrics = tabulate_networks(runs)
    curves = tabulate_curves(runs)
    tables = {
        "table_3_networks": networks_table,
        "trainings": tabulate_trainings(runs),
        "figure_5_curves": curves,
        **test_tables,
    }

    roc_figure, auc_metrics = _plot_roc(predictions["kinds"]["tfmc"], event_label)
    figures = {"figure_5_curves": plot_curves(curves), "figure_6_roc": roc_figure}
    dataset, dataset_cautions = rebuild_dataset(first_run, config)
    if dataset is not None:
        figures["figure_1_kinds"] = plot_signal_kinds(dataset, event_label)
        dataset_cautions += _warn_of_few_blasts(dataset)

    differences = {
        f"tfmc_minus_{name}": compare_methods(runs["tfmc"], runs[name])
        for name in NETWORK_TITLES
        if name != "tfmc"
    }
    if "similar" in test_sets:
        figures["figure_10_similar"] = plot_similar_noise(test_sets["similar"], event_label)
        similar_claim, differences["tfmc_minus_tmc_similar"] = _judge_similar_noise(
            runs, test_sets["similar"], predictions["similar"], event_label
        )
    else:
        evidence = "This data has no similar noise."
        similar_claim = Claim(_SIMILAR_NOISE_STATEMENT, "not tested", evidence)

    return StudyResult(
        first_run.metrics["data"],
        first_run.saved_model.simulated,
        tables=tables,
        figures=figures,
        metrics=network_metrics | test_metrics | auc_metrics | differences,
        claims=[
            similar_claim,
            _judge_matches_vggs(runs, differences, study.margin),
            _judge_beats_tmc(runs, differences),
        ],
        diagnostics=collect_cautions(runs) + dataset_cautions,
    )


def relabel_by_kind(predictions: pd.DataFrame, background_kind: str) -> pd.DataFrame:
    """Convert predictions of classes into predictions of kinds, as the paper's tables 5 and 6 do.

    The model predicts only classes. A correct prediction counts as the record's own kind. A wrong
    one counts as `background_kind` if that is a kind of the predicted class, and otherwise as the
    predicted class itself. For example, an event that is taken for `noise` counts as `gaussian`.

    Args:
        predictions: A predictions table with a `kind` column. Where that is empty, the record's
            label is its kind.
        background_kind: The kind that stands for its whole class in a wrong prediction.

    Returns:
        A table with the columns `group`, `label` and `predicted`.
    """
    true_class = predictions["label"]
    predicted_class = predictions["predicted"]
    true_kind = predictions["kind"].where(predictions["kind"] != "", true_class)
    background_classes = true_class[true_kind == background_kind]
    kind_if_wrong = predicted_class.mask(predicted_class.isin(background_classes), background_kind)
    predicted_kind = true_kind.where(predicted_class == true_class, kind_if_wrong)
    return predictions[["group"]].assign(label=true_kind, predicted=predicted_kind)


def _simulate_test_sets(data: dict[str, Any], max_records: int | None) -> dict[str, WindowSet]:
    """Simulate the three further test sets, if the `data` settings of the runs allow it."""
    if "mix" not in data:
        return {}
    test_sets = {}
    for mix in _TEST_SET_TABLES:
        # The mix that was trained on needs another seed, or it would repeat the training records.
        seed = data["seed"] + 1 if mix == data["mix"] else data["seed"]
        settings = data | {"mix": mix, "seed": seed, "max_records": max_records}
        test_sets[mix] = build_dataset(settings)
    return test_sets


def _predict_test_sets(
    runs: Mapping[str, Runs], test_sets: Mapping[str, WindowSet]
) -> dict[str, _PredictionsByNetwork]:
    """Classify each test set with the first seeds of TFMC and TMC, or else use the test part."""
    if not test_sets:
        on_test_part = {name: runs[name][0].predictions for name in _TFMC_AND_TMC}
        return {"kinds": on_test_part, "events": on_test_part}
    return {
        set_name: {name: _predict_all(runs[name][0], dataset) for name in _TFMC_AND_TMC}
        for set_name, dataset in test_sets.items()
    }


def _predict_all(run: FinishedRun, dataset: WindowSet) -> pd.DataFrame:
    chain = run.saved_model.chain
    return FoldTrainer(chain, dataset).predict(chain, np.arange(len(dataset)))


def _tabulate_test_sets(
    predictions: Mapping[str, _PredictionsByNetwork], event_label: str, background_kind: str
) -> tuple[dict[str, pd.DataFrame], Metrics]:
    """Make tables 5 to 11 and their metrics. A test set that is missing or empty is left out."""
    by_kind = {
        name: relabel_by_kind(table, background_kind)
        for name, table in predictions["kinds"].items()
    }
    by_event = {
        name: vote_on_test(table, event_label) for name, table in predictions["events"].items()
    }
    scored_sets = {"kinds": by_kind, "similar": predictions.get("similar"), "events": by_event}

    tables = {}
    metrics: Metrics = {}
    for set_name, by_network in scored_sets.items():
        if by_network is None or not len(by_network["tfmc"]):
            continue
        confusion_name, scores_name = _TEST_SET_TABLES[set_name]
        tables[confusion_name] = _tabulate_confusion(by_network)
        tables[scores_name], set_metrics = _tabulate_scores(by_network, set_name)
        metrics |= set_metrics
        metrics[f"{set_name}_tested"] = len(by_network["tfmc"])
    return tables, metrics


def _tabulate_confusion(predictions: _PredictionsByNetwork) -> pd.DataFrame:
    """Stack the confusion matrices, with one row per network and true class."""
    matrices = {
        name: confusion_matrix(table).add_prefix("as_") for name, table in predictions.items()
    }
    return pd.concat(matrices, names=["network", "class"]).fillna(0).astype(int).reset_index()


def _tabulate_scores(
    predictions: _PredictionsByNetwork, set_name: str
) -> tuple[pd.DataFrame, Metrics]:
    """Return a table of scores with one row per network and class, and all scores as metrics."""
    rows = []
    metrics: Metrics = {}
    for name, table in predictions.items():
        scores = score(table[["group", "label", "predicted"]])
        metrics |= {f"{name}_{set_name}_{key}": value for key, value in scores.items()}
        overall = {key: scores[key].value for key in ("macro_f1", "accuracy")}
        for label in sorted(set(table["label"])):
            of_class = {
                key: scores[f"{key}_{label}"].value for key in ("precision", "recall", "f1")
            }
            rows.append({"network": name, "class": label} | of_class | overall)
    return pd.DataFrame(rows), metrics


def _plot_roc(predictions: pd.DataFrame, event_label: str) -> tuple[Figure, Metrics]:
    """Draw figure 6: ROC curves of the events against all other records, and against each kind.

    Returns:
        The figure, and the area under each curve.
    """
    is_event = predictions["label"] == event_label
    negatives = {"all": ~is_event}
    for kind in sorted(set(predictions["kind"][~is_event]) - {""}):
        negatives[kind] = predictions["kind"] == kind

    figure, [[axes]] = new_figure(size=(5.6, 4.4), title=f"TFMC finding {event_label},")
    metrics: Metrics = {}
    for index, (kind, is_negative) in enumerate(negatives.items()):
        subset = predictions[is_event | is_negative]
        curves = roc_table(subset)
        curve = curves[curves["class"] == event_label]
        if not len(curve):
            continue
        auc = score(subset)[f"auc_{event_label}"]
        metrics[f"tfmc_auc_against_{kind}"] = auc
        axes.plot(
            curve["false_positive_rate"],
            curve["true_positive_rate"],
            color=colour(index),
            label=f"against {kind}, AUC {auc.value:.3f}",
        )
    axes.plot([0, 1], [0, 1], ":", color="grey", label="chance")
    axes.set(xlabel="False positive rate", ylabel="True positive rate")
    axes.legend(loc="lower right", frameon=False, fontsize=9)
    return figure, metrics


def _warn_of_few_blasts(dataset: WindowSet) -> list[Diagnostic]:
    """Return a caution if the data set has blasts, and is smaller than the paper's."""
    n_blasts = dataset.table.query("kind == 'blast'")["event_id"].nunique()
    if not n_blasts or len(dataset) >= _N_PAPER_RECORDS:
        return []
    message = (
        f"Training and test together have {len(dataset):,} records to the paper's "
        f"{_N_PAPER_RECORDS:,}, and only {n_blasts} separate blasts. Low scores on blasts may show "
        "no more than that."
    )
    return [Diagnostic("few_blasts", message)]


def _judge_similar_noise(
    runs: Mapping[str, Runs],
    dataset: WindowSet,
    first_seed_predictions: _PredictionsByNetwork,
    event_label: str,
) -> tuple[Claim, Estimate]:
    """Judge the paper's main claim, with all seeds, on the `similar` test set.

    Returns:
        The claim, and TFMC's balanced accuracy minus TMC's.
    """

    def predict_with_all_seeds(name: str) -> pd.DataFrame:
        first_run, *other_runs = runs[name]
        by_seed = {first_run.seed: first_seed_predictions[name]}
        for run in other_runs:
            by_seed[run.seed] = _predict_all(run, dataset)
        return pool_runs(by_seed)

    tfmc = predict_with_all_seeds("tfmc")
    tmc = predict_with_all_seeds("tmc")
    difference = paired_difference(tfmc, tmc).estimate
    claim = Claim(
        _SIMILAR_NOISE_STATEMENT,
        judge_above(difference),
        "On weak events against similar noise, TFMC's balanced accuracy minus TMC's is "
        f"{difference}.",
    )
    claim = withdraw_if_undertrained(claim, _select_runs(runs, "tfmc", "tmc"))

    tmc_on_noise = tmc["predicted"][tmc["label"] != event_label]
    rejection_rate = (tmc_on_noise != event_label).mean()
    if rejection_rate > _MAX_TMC_REJECTION_RATE:
        reason = (
            "Our similar noise does not pose the paper's problem: "
            f"TMC rejects {rejection_rate:.1%} of it, and of the paper's only 34.5%."
        )
        claim = claim.withdraw_if([reason])
    return claim, difference


def _judge_matches_vggs(
    runs: Mapping[str, Runs], differences: Mapping[str, Estimate], margin: float
) -> Claim:
    over_vgg13 = differences["tfmc_minus_vgg13"]
    over_vgg16 = differences["tfmc_minus_vgg16"]
    claim = Claim(
        "TFMC matches VGG13 and VGG16",
        combine_verdicts(judge_above(over_vgg13, -margin), judge_above(over_vgg16, -margin)),
        f"TFMC's balanced accuracy minus VGG13's is {over_vgg13}, and minus VGG16's {over_vgg16}; "
        f"to match is to be less than {margin:g} below.",
    )
    return withdraw_if_undertrained(claim, _select_runs(runs, "tfmc", "vgg13", "vgg16"))


def _judge_beats_tmc(runs: Mapping[str, Runs], differences: Mapping[str, Estimate]) -> Claim:
    difference = differences["tfmc_minus_tmc"]
    claim = Claim(
        "Time-frequency beats time-domain on everyday records",
        judge_above(difference),
        f"On the test part, TFMC's balanced accuracy minus TMC's is {difference}. The paper's lead "
        "is 0.022, on the other records of its table 5.",
    )
    return withdraw_if_undertrained(claim, _select_runs(runs, "tfmc", "tmc"))


def _select_runs(runs: Mapping[str, Runs], *networks: str) -> dict[str, Runs]:
    """Select some networks' runs, with the networks' titles as keys for use in sentences."""
    return {NETWORK_TITLES[name]: runs[name] for name in networks}
