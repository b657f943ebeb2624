"""Ma's evaluations: TFMC against plain VGGs, and against its time-domain twin on harder records.

Where the data has a `mix` key, tables 5, 6 and 9 to 11 use further draws of it, as the paper does.
Other data has only its test part, which then gives tables 5, 6 and 11.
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
from quakesift.evaluation.claims import Claim, all_of, verdict_above
from quakesift.evaluation.intervals import Estimate
from quakesift.evaluation.metrics import confusion_matrix, pool_runs, roc_table, score
from quakesift.evaluation.paired import paired_difference
from quakesift.evaluation.voting import vote_on_test
from quakesift.papers.finished_runs import (
    FinishedRun,
    Runs,
    cautions_of,
    finished_runs,
    if_well_trained,
    lead,
    records_of,
)
from quakesift.papers.ma2023 import figures as networks
from quakesift.papers.ma2023 import figures as signals
from quakesift.papers.ma2023.figures import NAMES
from quakesift.papers.study import StudyResult
from quakesift.reporting.figures import colour, new_figure
from quakesift.training.folds import FoldTrainer

_TWINS = ("tfmc", "tmc")
_SIMILAR = "Time-frequency beats time-domain on similar noise"
# Noise that TMC rejects more often than this is not the noise that the paper means.
_FOOLED_BELOW = 0.9
_PAPER_RECORDS = 13_824

Tested = Mapping[str, pd.DataFrame]  # A predictions table by network.
Metrics = dict[str, Estimate | float]


def run(config: DictConfig) -> StudyResult:
    """Evaluate the five networks' runs. Tables 5 to 11 and figure 6 are of the first seed."""
    study = config.study
    check_data_settings({"name": config.data.name, "max_records": study.max_records})
    runs = dict(zip(NAMES, finished_runs(config, [f"ma2023_{n}" for n in NAMES]), strict=True))
    tfmc = runs["tfmc"][0]
    event_label = tfmc.saved.event_label or tfmc.saved.labels[0]
    drawn = _further_draws(tfmc.settings["data"], study.max_records)
    sets = {
        mix: {name: runs[name][0].predictions for name in _TWINS} for mix in ("kinds", "events")
    }
    for mix, dataset in drawn.items():
        sets[mix] = {name: _predict(runs[name][0], dataset) for name in _TWINS}
    by_kind = {
        name: as_kinds(table, study.background_kind) for name, table in sets["kinds"].items()
    }
    voted = {name: vote_on_test(table, event_label) for name, table in sets["events"].items()}

    table_3, metrics = networks.networks_table(runs)
    curves = networks.curves_table(runs)
    tables = {"table_3_networks": table_3, "trainings": networks.trainings_table(runs)}
    tables["figure_5_curves"] = curves
    for set_name, tested, counts_name, scores_name in (
        ("kinds", by_kind, "table_5_kinds", "table_6_kinds"),
        ("similar", sets.get("similar"), "table_9_similar", "table_10_similar"),
        ("events", voted, "table_11_events", "table_11_scores"),
    ):
        if tested and len(tested["tfmc"]):
            tables[counts_name] = _counts(tested)
            tables[scores_name], scores = _scores(tested, set_name)
            metrics |= scores | {f"{set_name}_tested": len(tested["tfmc"])}
    roc, areas = _roc(sets["kinds"]["tfmc"], event_label)
    figures = {"figure_5_curves": networks.curves_figure(curves), "figure_6_roc": roc}
    trained_on, cautions = records_of(tfmc, config)
    if trained_on is not None:
        figures["figure_1_kinds"] = signals.kinds_figure(trained_on, event_label)
        cautions += _few_blasts(trained_on)

    leads = {f"tfmc_minus_{name}": lead(runs["tfmc"], runs[name]) for name in list(NAMES)[1:]}
    similar = Claim(_SIMILAR, "not tested", "This data has no similar noise.")
    if "similar" in drawn:
        figures["figure_10_similar"] = signals.similar_figure(drawn["similar"], event_label)
        similar, leads["tfmc_minus_tmc_similar"] = _on_similar_noise(
            runs, drawn["similar"], sets["similar"], event_label
        )
    claims = [similar, _matches_plain_vggs(runs, leads, study.margin), _beats_tmc(runs, leads)]
    return StudyResult(
        tfmc.metrics["data"],
        tfmc.saved.simulated,
        tables,
        figures,
        metrics | areas | leads,
        claims,
        cautions_of(runs) + cautions,
    )


def as_kinds(predictions: pd.DataFrame, background_kind: str) -> pd.DataFrame:
    """Score a classifier of labels over finer kinds, as the paper's tables 5 and 6 do.

    A record with the right label counts as its own kind. A wrong one counts as `background_kind`
    where that is a kind of the predicted label, and otherwise as that label.
    """
    label, predicted = predictions["label"], predictions["predicted"]
    kind = predictions["kind"].where(predictions["kind"] != "", label)
    mistaken_for = predicted.mask(predicted.isin(label[kind == background_kind]), background_kind)
    return predictions[["group"]].assign(
        label=kind, predicted=kind.where(predicted == label, mistaken_for)
    )


def _few_blasts(dataset: WindowSet) -> list[Diagnostic]:
    blasts = dataset.table.query("kind == 'blast'")["event_id"].nunique()
    if not blasts or len(dataset) >= _PAPER_RECORDS:
        return []
    message = (
        f"Training and test together have {len(dataset):,} records to the paper's "
        f"{_PAPER_RECORDS:,}, and only {blasts} separate blasts. Low scores on blasts may show no "
        "more than that."
    )
    return [Diagnostic("few_blasts", message)]


def _further_draws(data: dict[str, Any], max_records: int | None) -> dict[str, WindowSet]:
    """Give the paper's three test sets, where the data can draw them."""
    return {
        # The set that was trained on is drawn again from another seed.
        mix: build_dataset(
            data
            | {"mix": mix, "seed": data["seed"] + (mix == data["mix"]), "max_records": max_records}
        )
        for mix in (("kinds", "similar", "events") if "mix" in data else ())
    }


def _predict(run: FinishedRun, dataset: WindowSet) -> pd.DataFrame:
    return FoldTrainer(run.saved.chain, dataset).predict(run.saved.chain, np.arange(len(dataset)))


def _counts(tested: Tested) -> pd.DataFrame:
    counts = {name: confusion_matrix(table).add_prefix("as_") for name, table in tested.items()}
    return pd.concat(counts, names=["network", "class"]).fillna(0).astype(int).reset_index()


def _scores(tested: Tested, set_name: str) -> tuple[pd.DataFrame, Metrics]:
    rows = []
    metrics: Metrics = {}
    for name, predictions in tested.items():
        scores = score(predictions[["group", "label", "predicted"]])
        metrics |= {f"{name}_{set_name}_{key}": value for key, value in scores.items()}
        for label in sorted(set(predictions["label"])):
            own = {key: scores[f"{key}_{label}"].value for key in ("precision", "recall", "f1")}
            overall = {key: scores[key].value for key in ("macro_f1", "accuracy")}
            rows.append({"network": name, "class": label} | own | overall)
    return pd.DataFrame(rows), metrics


def _roc(predictions: pd.DataFrame, event_label: str) -> tuple[Figure, Metrics]:
    """Figure 6: the events against all other records, and against each kind of them."""
    is_event = predictions["label"] == event_label
    kinds = sorted(set(predictions["kind"][~is_event]) - {""})
    rivals = {"all": ~is_event} | {kind: predictions["kind"] == kind for kind in kinds}
    figure, [[axes]] = new_figure(size=(5.6, 4.4), title=f"TFMC finding {event_label},")
    areas: Metrics = {}
    for index, (kind, rival) in enumerate(rivals.items()):
        pair = predictions[is_event | rival]
        curve = roc_table(pair).query("`class` == @event_label")
        if len(curve):
            area = areas[f"tfmc_auc_against_{kind}"] = score(pair)[f"auc_{event_label}"]
            x, y = curve["false_positive_rate"], curve["true_positive_rate"]
            axes.plot(x, y, color=colour(index), label=f"against {kind}, AUC {area.value:.3f}")
    axes.plot([0, 1], [0, 1], ":", color="grey", label="chance")
    axes.set(xlabel="False positive rate", ylabel="True positive rate")
    axes.legend(loc="lower right", frameon=False, fontsize=9)
    return figure, areas


def _named(runs: Mapping[str, Runs], *names: str) -> dict[str, Runs]:
    return {NAMES[name]: runs[name] for name in names}


def _on_similar_noise(
    runs: Mapping[str, Runs], dataset: WindowSet, first_seed: Tested, event_label: str
) -> tuple[Claim, Estimate]:
    tfmc, tmc = (
        pool_runs(
            {
                run.settings["seed"]: _predict(run, dataset) if index else first_seed[name]
                for index, run in enumerate(runs[name])
            }
        )
        for name in _TWINS
    )
    difference = paired_difference(tfmc, tmc).estimate
    evidence = (
        "On weak events against similar noise, TFMC's balanced accuracy minus TMC's is "
        f"{difference}."
    )
    claim = Claim(_SIMILAR, verdict_above(difference), evidence)
    rejected = (tmc["predicted"] != event_label)[tmc["label"] != event_label].mean()
    too_easy = (
        f"Our similar noise does not pose the paper's problem: TMC rejects {rejected:.1%} of it, "
        "and of the paper's only 34.5%."
    )
    claim = if_well_trained(claim, _named(runs, *_TWINS))
    return claim.unless([too_easy] if rejected > _FOOLED_BELOW else []), difference


def _beats_tmc(runs: Mapping[str, Runs], leads: Mapping[str, Estimate]) -> Claim:
    difference = leads["tfmc_minus_tmc"]
    claim = Claim(
        "Time-frequency beats time-domain on everyday records",
        verdict_above(difference),
        f"On the test part, TFMC's balanced accuracy minus TMC's is {difference}. The paper's lead "
        "is 0.022, on the other records of its table 5.",
    )
    return if_well_trained(claim, _named(runs, *_TWINS))


def _matches_plain_vggs(
    runs: Mapping[str, Runs], leads: Mapping[str, Estimate], margin: float
) -> Claim:
    vgg13, vgg16 = leads["tfmc_minus_vgg13"], leads["tfmc_minus_vgg16"]
    claim = Claim(
        "TFMC matches VGG13 and VGG16",
        all_of(verdict_above(vgg13, -margin), verdict_above(vgg16, -margin)),
        f"TFMC's balanced accuracy minus VGG13's is {vgg13}, and minus VGG16's {vgg16}; "
        f"to match is to be less than {margin:g} below.",
    )
    return if_well_trained(claim, _named(runs, "tfmc", "vgg13", "vgg16"))
