"""The shared trainer: every method, on every data set, goes through `train`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from omegaconf import DictConfig, OmegaConf

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.errors import DataError
from quakesift.core.project import thread_count
from quakesift.datasets.build import build_dataset
from quakesift.datasets.shortcuts import find_shortcuts
from quakesift.evaluation.metrics import score
from quakesift.evaluation.splits import Split, make_splits, protocol_cautions
from quakesift.prediction.miss_limit import MissLimit, limits_by_class
from quakesift.prediction.model_file import SavedModel, TrainingRecords
from quakesift.prediction.pooling import learn_pool
from quakesift.reporting.run_report import TrainingSummary
from quakesift.training import misses
from quakesift.training.build import ObjectOverrides, build_chain, check_config
from quakesift.training.cautions import data_cautions, log_cautions, model_cautions, score_cautions
from quakesift.training.config import output_dir_of, plain
from quakesift.training.extra_scores import (
    cross_validate,
    event_scores,
    extra_scores,
    held_out_events,
    predict_in_folds,
    sample_rows,
    seconds_per_record,
)
from quakesift.training.folds import FoldResults, FoldTrainer, run_folds
from quakesift.training.result import (
    RunResult,
    caution_fields,
    common_metrics,
    flat_numbers,
    metrics_document,
    provenance_of,
)
from quakesift.training.run_files import readable_provenance, store_model, write_run
from quakesift.training.tracking import start_run

_LIMIT_FOLDS = 5
# Scores on the training part, and trying a stored model, only need a sample.
_TRAINING_SAMPLE, _TRIAL_SAMPLE = 200, 8


def train(
    config: DictConfig,
    given: ObjectOverrides | None = None,
    detector: Any = None,
    extra_metrics: Mapping[str, Any] | None = None,
) -> RunResult:
    """Train and score as `config` says, write the run's files, and log them to MLflow.

    Args:
        given: Objects that stand in for parts of `config`.
        detector: Stored in the model file beside the classifier.
        extra_metrics: Added to metrics.json.
    """
    given = given or ObjectOverrides()
    check_config(config, given, runs_here=True)
    settings = plain(config)
    output_dir = output_dir_of(config)
    output_dir.mkdir(parents=True, exist_ok=True)
    with start_run(settings["tracking"], f"{config.name} on {config.data.name}") as run:
        run.log_params(run_params(settings))
        dataset = given.data or build_dataset(settings["data"], settings.get("roles"))
        name = f"{config.name} on {dataset.title}"
        provenance = provenance_of(dataset)
        run.describe(f"{name}, seed {config.seed}", run_tags(provenance))
        run.log_dataset(dataset)
        splits = make_splits(dataset.table, settings["protocol"], config.seed)
        classes = sorted(dataset.roles)
        limits = limits_by_class(settings.get("max_miss"), classes)
        loose = protocol_cautions(settings["protocol"])
        shortcuts = [Diagnostic("shortcut", text) for text in find_shortcuts(dataset.table, splits)]
        cautions = log_cautions(*data_cautions(dataset), *loose, *shortcuts)

        fitter = FoldTrainer(build_chain(config, dataset, given), dataset)
        cv_scores = cross_validate(fitter, splits[0].train, config)
        folds = run_folds(fitter, splits, output_dir / "fit", run, config.protocol.select_on_test)
        tested = folds.predictions
        training = _final_fit(fitter, splits, folds, config.refit, output_dir)
        chain = training.chain

        # Where one test part scores the saved model, it stays untouched to test a limit too.
        tests_the_limit = len(splits) == 1 and len(training.rows) < len(dataset)
        held_out = tested
        if limits and (tests_the_limit or loose):
            held_out = _held_out_within(fitter, training.rows, config.seed)
        learned, event_label = config.combine == "learned", dataset.event_label
        pool = learn_pool(held_out, event_label) if learned else None
        events = misses.events_as_predicted(tested, dataset, event_label, pool)
        scores = score(tested) | cv_scores
        scores |= event_scores(held_out_events(tested, event_label, learned))
        scores |= extra_scores(tested, training.predictions)
        cautions += log_cautions(*model_cautions(chain.model_.cautions_))
        cautions += log_cautions(*score_cautions(tested, scores, classes))
        values: dict[str, Any] = scores | {
            "train_records": len(splits[0].train),
            "fit_seconds": folds.fit_seconds,
            "predict_seconds_per_record": seconds_per_record(chain, dataset, splits[0].test),
            "loose_protocol": bool(loose),
            "review_curve": misses.review_curve(classes, tested, events),
            **(extra_metrics or {}),
        }
        if preparation := getattr(chain.model_, "preparation_", None):
            values["preparation"] = preparation.describe()

        limit = None
        if limits:
            held_out_by_event = events
            if held_out is not tested:
                held_out_by_event = misses.events_as_predicted(held_out, dataset, event_label, pool)
            limit = MissLimit(limits).fit(classes, held_out, held_out_by_event)
            cautions += log_cautions(*misses.scarcity_cautions(limits, held_out))
            values |= {"max_miss": limits} | misses.review_shares(limit, tested, events)
            if tests_the_limit:
                values |= misses.check_limit(limit, tested, events)
                cautions += log_cautions(*misses.broken_limit_cautions(values["miss_checks"]))
            tested = misses.with_marks(limit, tested)

        trained_on = TrainingRecords().fit(dataset.table.iloc[training.rows])
        saved = SavedModel(
            chain,
            dataset.spec,
            dataset.event_label,
            detector,
            {},
            pool,
            dataset.roles,
            limit,
            trained_on,
        )
        metrics = metrics_document(values | common_metrics(dataset, tested, saved))
        record = provenance | {"config": settings, "scores": flat_numbers(metrics)}
        saved = replace(saved, provenance=record)
        trial = dataset.windows[sample_rows(splits[0].test, _TRIAL_SAMPLE)]
        metrics["trust"], no_model = store_model(saved, output_dir / "model.qsm", trial)
        if no_model:
            cautions += log_cautions(Diagnostic("no_model_file", no_model))
        metrics |= caution_fields(cautions)

        numbered = tested.assign(record=dataset.numbers(tested["record"].to_numpy()))
        result = RunResult(name, output_dir, metrics, numbered, run.id)
        protocol = f"{config.protocol.name}, seed {config.seed}"
        fitted_on = f"fitted on {len(training.rows):,} records"
        facts = readable_provenance(provenance, protocol, fitted_on, saved.roles)
        resolved = OmegaConf.to_yaml(config, resolve=True)
        write_run(result, run, dataset, tested, scores, facts, resolved, training)
    return result


def _final_fit(
    fitter: FoldTrainer,
    splits: Sequence[Split],
    folds: FoldResults,
    refit: bool | None,
    output_dir: Path,
) -> TrainingSummary:
    """Give the model to save: the first fold's, or one that is fitted again on every record."""
    rows = splits[0].train
    predictions = fitter.predict(folds.first_chain, sample_rows(rows, _TRAINING_SAMPLE))
    if not (len(splits) > 1 if refit is None else refit):
        return TrainingSummary(folds.first_chain, rows, predictions)
    rows = np.arange(len(fitter.dataset))
    return TrainingSummary(fitter.fit(rows, output_dir / "fit" / "all"), rows, predictions)


def _held_out_within(fitter: FoldTrainer, rows: np.ndarray, seed: int) -> pd.DataFrame:
    """Cross-validate within the training `rows`, in as many folds as the rarest class allows."""
    events = pd.Series(fitter.groups[rows]).groupby(fitter.dataset.labels[rows]).nunique()
    if events.min() < 2:
        raise DataError(
            f"The training part has one event of '{events.idxmin()}', too few to set a limit on "
            "misses. Add events, or leave max_miss out."
        )
    return predict_in_folds(fitter, rows, min(_LIMIT_FOLDS, int(events.min())), seed)


def run_params(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Give the settings that MLflow compares, starting with keys that every method has."""
    shared = {
        "method": settings["name"],
        "transform.steps": " > ".join(settings["transform"]) or "raw",
        "threads": thread_count(),
    }
    return shared | {
        k: v for k, v in settings.items() if k not in ("name", "tracking", "output_dir")
    }


def run_tags(provenance: Mapping[str, Any]) -> dict[str, Any]:
    """Give a run's provenance, with the commit also where MLflow's UI looks for it."""
    return {**provenance, "mlflow.source.git.commit": provenance["git_commit"]}
