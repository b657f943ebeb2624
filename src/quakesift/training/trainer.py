"""The shared trainer: every method, on every data set, goes through `train`.

A run has these steps:

1. Read the data set, and split it into training and test parts as the protocol prescribes.
2. Fit and test the chain (the transforms and the model) in each fold, and fit the chain to save.
3. Calibrate on held-out predictions. This learns the `pool`, a rule that combines the sensors of
   an event, and the limit on misses, which marks doubtful records for review. Both are optional.
4. Compute the scores, and collect the cautions (warnings that are stored with the run).
5. Write the model file, the tables and the report, and log them to MLflow.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from omegaconf import DictConfig, OmegaConf

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.errors import DataError, UnstorableError
from quakesift.core.project import thread_count
from quakesift.datasets.build import build_dataset
from quakesift.datasets.shortcuts import find_shortcuts
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.intervals import Estimate
from quakesift.evaluation.metrics import score
from quakesift.evaluation.splits import Split, make_splits, protocol_cautions
from quakesift.models.chain import Chain
from quakesift.prediction.miss_limit import MissLimit, limits_by_class
from quakesift.prediction.model_file import SavedModel, TrainingRecords, save_model
from quakesift.prediction.pooling import SensorPool, learn_pool
from quakesift.reporting.run_report import TrainingSummary
from quakesift.training import extra_scores, misses
from quakesift.training.build import NO_OBJECTS, ObjectOverrides, build_chain, check_config
from quakesift.training.cautions import data_cautions, log_cautions, model_cautions, score_cautions
from quakesift.training.config import resolve_output_dir, to_plain_dict
from quakesift.training.folds import FoldResults, FoldTrainer, cross_val_predictions, run_folds
from quakesift.training.result import (
    RunResult,
    build_metrics_document,
    caution_fields,
    collect_provenance,
    common_metrics,
    flatten_metrics,
)
from quakesift.training.run_files import format_provenance, write_run
from quakesift.training.tracking import Run, start_run

_MAX_CALIBRATION_FOLDS = 5
# A sample is enough to score the training part, and to check that a model file loads correctly.
_MAX_SCORED_TRAINING_RECORDS = 200
_MAX_ROUND_TRIP_RECORDS = 8


class _RunPlan(NamedTuple):
    """What is fixed before the first fit."""

    config: DictConfig
    output_dir: Path
    dataset: WindowSet
    splits: list[Split]
    classes: list[str]
    # The allowed share of misses per class. Empty if the run has no limit.
    limits: dict[str, float]
    # The ways in which the protocol makes the scores optimistic. Empty for a sound protocol.
    loose_protocol: list[Diagnostic]


class _Fits(NamedTuple):
    """The outcome of fitting."""

    fold_trainer: FoldTrainer
    cv_scores: dict[str, Estimate]
    folds: FoldResults
    # The chain to save, and the rows that it was fitted on.
    final: TrainingSummary


class _Calibration(NamedTuple):
    """What is learned from held-out predictions, after the chain is fitted."""

    held_out: pd.DataFrame
    # None stands for the vote of the sensors.
    pool: SensorPool | None
    limit: MissLimit | None
    # The test predictions, combined by `pool` into one row per event.
    test_events: pd.DataFrame


def train(
    config: DictConfig,
    objects: ObjectOverrides = NO_OBJECTS,
    detector: Any = None,
    extra_metrics: Mapping[str, Any] | None = None,
) -> RunResult:
    """Train and score the method of `config`, write the run's files, and log them to MLflow.

    Args:
        config: The composed configuration of one run.
        objects: Python objects that replace parts of `config`.
        detector: Fitted detectors, which are stored in the model file beside the classifier.
        extra_metrics: More entries for metrics.json.

    Raises:
        ConfigError: If a setting is wrong.
        DataError: If the data cannot be read, or cannot be split as the protocol asks.
    """
    check_config(config, objects, check_hardware=True)
    settings = to_plain_dict(config)
    output_dir = resolve_output_dir(config)
    output_dir.mkdir(parents=True, exist_ok=True)

    with start_run(settings["tracking"], f"{config.name} on {config.data.name}") as run:
        # Read and split the data.
        run.log_params(run_params(settings))
        dataset = objects.data or build_dataset(settings["data"], settings.get("roles"))
        name = f"{config.name} on {dataset.title}"
        provenance = collect_provenance(dataset)
        run.set_name_and_tags(f"{name}, seed {config.seed}", run_tags(provenance))
        run.log_dataset(dataset)
        plan = _plan_run(config, settings, dataset, output_dir)
        cautions = log_cautions(*_cautions_before_fitting(plan))

        # Fit and calibrate.
        fits = _fit_chains(plan, build_chain(config, dataset, objects), run)
        calibration = _calibrate(plan, fits)

        # Score.
        predictions = fits.folds.predictions
        scores = _compute_scores(plan, fits)
        cautions += log_cautions(*model_cautions(fits.final.chain.model_.cautions_))
        cautions += log_cautions(*score_cautions(predictions, scores, plan.classes))
        values: dict[str, Any] = scores | _fit_metrics(plan, fits, calibration, extra_metrics or {})
        if calibration.limit is not None:
            values |= _limit_metrics(plan, fits, calibration.limit, calibration.test_events)
            cautions += log_cautions(*misses.scarcity_cautions(plan.limits, calibration.held_out))
            cautions += log_cautions(*misses.broken_limit_cautions(values.get("miss_checks", [])))
            predictions = misses.mark_for_review(calibration.limit, predictions)

        # Save the model, with the settings and scores behind it.
        saved = _assemble_model(dataset, fits.final, calibration, detector)
        metrics = build_metrics_document(values | common_metrics(dataset, predictions, saved))
        model_provenance = provenance | {"config": settings, "scores": flatten_metrics(metrics)}
        saved = replace(saved, provenance=model_provenance)
        metrics["trust"], storage_cautions = _write_model_file(plan, saved)
        cautions += log_cautions(*storage_cautions)
        metrics |= caution_fields(cautions)

        # Write the other files.
        numbered = predictions.assign(
            record=dataset.record_numbers(predictions["record"].to_numpy())
        )
        result = RunResult(name, output_dir, metrics, numbered, run.id)
        provenance_rows = format_provenance(
            provenance,
            protocol=f"{config.protocol.name}, seed {config.seed}",
            model_origin=f"fitted on {len(fits.final.rows):,} records",
            roles=saved.roles,
        )
        config_yaml = OmegaConf.to_yaml(config, resolve=True)
        write_run(
            result, run, dataset, predictions, scores, provenance_rows, config_yaml, fits.final
        )
    return result


def run_params(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the parameters to log to MLflow, starting with the ones that every method has.

    Args:
        settings: The whole configuration of a run, as ordinary dicts.
    """
    params = {
        "method": settings["name"],
        "transform.steps": " > ".join(settings["transform"]) or "raw",
        "threads": thread_count(),
    }
    omitted_keys = ("name", "tracking", "output_dir")
    return params | {key: value for key, value in settings.items() if key not in omitted_keys}


def run_tags(provenance: Mapping[str, Any]) -> dict[str, Any]:
    """Return the provenance as MLflow tags, with the commit also under the key that its UI uses."""
    return {**provenance, "mlflow.source.git.commit": provenance["git_commit"]}


def _plan_run(
    config: DictConfig, settings: Mapping[str, Any], dataset: WindowSet, output_dir: Path
) -> _RunPlan:
    splits = make_splits(dataset.table, settings["protocol"], config.seed)
    classes = sorted(dataset.roles)
    limits = limits_by_class(settings.get("max_miss"), classes)
    loose_protocol = protocol_cautions(settings["protocol"])
    return _RunPlan(config, output_dir, dataset, splits, classes, limits, loose_protocol)


def _cautions_before_fitting(plan: _RunPlan) -> list[Diagnostic]:
    """Warn of problems in the data and the protocol, which are known before any fit."""
    # A shortcut lets a model score well without learning, as when the sensor reveals the class.
    shortcut_messages = find_shortcuts(plan.dataset.table, plan.splits)
    shortcuts = [Diagnostic("shortcut", message) for message in shortcut_messages]
    return [*data_cautions(plan.dataset), *plan.loose_protocol, *shortcuts]


def _fit_chains(plan: _RunPlan, chain: Chain, run: Run) -> _Fits:
    """Fit copies of `chain`: for the optional cross-validation, for each fold, and to be saved."""
    config = plan.config
    fold_trainer = FoldTrainer(chain, plan.dataset)
    cv_scores = extra_scores.cross_validation_scores(fold_trainer, plan.splits[0].train, config)
    folds = run_folds(
        fold_trainer, plan.splits, plan.output_dir / "fit", run, config.protocol.select_on_test
    )
    final = _fit_final_chain(plan, fold_trainer, folds.first_chain)
    return _Fits(fold_trainer, cv_scores, folds, final)


def _fit_final_chain(
    plan: _RunPlan, fold_trainer: FoldTrainer, first_chain: Chain
) -> TrainingSummary:
    """Return the chain to save: the first fold's, or one that is fitted again on all records."""
    train_rows = plan.splits[0].train
    scored_rows = extra_scores.sample_rows(train_rows, _MAX_SCORED_TRAINING_RECORDS)
    train_predictions = fold_trainer.predict(first_chain, scored_rows)

    refit = plan.config.refit
    if refit is None:
        refit = len(plan.splits) > 1
    if not refit:
        return TrainingSummary(first_chain, train_rows, train_predictions)
    all_rows = np.arange(len(plan.dataset))
    refitted_chain = fold_trainer.fit(all_rows, plan.output_dir / "fit" / "all")
    return TrainingSummary(refitted_chain, all_rows, train_predictions)


def _has_unseen_test_part(plan: _RunPlan, fits: _Fits) -> bool:
    """Whether there is a single test part, and the saved chain was not fitted on it."""
    return len(plan.splits) == 1 and len(fits.final.rows) < len(plan.dataset)


def _calibrate(plan: _RunPlan, fits: _Fits) -> _Calibration:
    """Learn the rule that combines sensors and the limit on misses, where the run asks for them."""
    dataset = plan.dataset
    test_predictions = fits.folds.predictions

    # The test predictions usually serve as the held-out ones. A limit needs others in two cases:
    # an unseen test part is kept to check the limit, and a loose protocol leaks its test records.
    held_out = test_predictions
    if plan.limits and (_has_unseen_test_part(plan, fits) or plan.loose_protocol):
        held_out = _predict_within_training(fits.fold_trainer, fits.final.rows, plan.config.seed)

    pool = learn_pool(held_out, dataset.event_label) if plan.config.combine == "learned" else None
    test_events = misses.combine_into_events(test_predictions, dataset, dataset.event_label, pool)

    limit = None
    if plan.limits:
        held_out_events = test_events
        if held_out is not test_predictions:
            held_out_events = misses.combine_into_events(
                held_out, dataset, dataset.event_label, pool
            )
        limit = MissLimit(plan.limits).fit(plan.classes, held_out, held_out_events)
    return _Calibration(held_out, pool, limit, test_events)


def _predict_within_training(
    fold_trainer: FoldTrainer, train_rows: np.ndarray, seed: int
) -> pd.DataFrame:
    """Cross-validate within `train_rows`, in fewer folds if the rarest class has few groups."""
    groups = pd.Series(fold_trainer.groups[train_rows])
    groups_per_class = groups.groupby(fold_trainer.dataset.labels[train_rows]).nunique()
    if groups_per_class.min() < 2:
        raise DataError(
            f"The training part has one event of '{groups_per_class.idxmin()}', too few to set a "
            "limit on misses. Add events, or leave max_miss out."
        )
    n_folds = min(_MAX_CALIBRATION_FOLDS, int(groups_per_class.min()))
    return cross_val_predictions(fold_trainer, train_rows, n_folds, seed)


def _compute_scores(plan: _RunPlan, fits: _Fits) -> dict[str, Estimate]:
    """Return every score that has a confidence interval."""
    test_predictions = fits.folds.predictions
    scores = score(test_predictions) | fits.cv_scores
    # The saved rule was learned on these events, so they are scored with cross-validated rules.
    events = extra_scores.combine_test_events(
        test_predictions, plan.dataset.event_label, plan.config.combine == "learned"
    )
    scores |= extra_scores.event_scores(events)
    scores |= extra_scores.training_scores(fits.final.predictions)
    scores |= extra_scores.fold_scores(test_predictions)
    return scores


def _fit_metrics(
    plan: _RunPlan, fits: _Fits, calibration: _Calibration, extra_metrics: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the entries of metrics.json on size, speed and review work, and `extra_metrics`."""
    chain = fits.final.chain
    first_split = plan.splits[0]
    predict_seconds = extra_scores.measure_seconds_per_record(chain, plan.dataset, first_split.test)
    curve = misses.review_curve(plan.classes, fits.folds.predictions, calibration.test_events)
    values = {
        "train_records": len(first_split.train),
        "fit_seconds": fits.folds.fit_seconds,
        "predict_seconds_per_record": predict_seconds,
        "loose_protocol": bool(plan.loose_protocol),
        "review_curve": curve,
        **extra_metrics,
    }
    # `AutoModel` chooses how to filter and cut the records.
    preparation = getattr(chain.model_, "preparation_", None)
    if preparation:
        values["preparation"] = preparation.describe()
    return values


def _limit_metrics(
    plan: _RunPlan, fits: _Fits, limit: MissLimit, test_events: pd.DataFrame
) -> dict[str, Any]:
    """Return the limit, the share that it marks and, where it can be checked, the miss rates."""
    test_predictions = fits.folds.predictions
    values: dict[str, Any] = {"max_miss": plan.limits}
    values |= misses.review_shares(limit, test_predictions, test_events)
    if _has_unseen_test_part(plan, fits):
        values |= misses.check_limit(limit, test_predictions, test_events)
    return values


def _assemble_model(
    dataset: WindowSet, final: TrainingSummary, calibration: _Calibration, detector: Any
) -> SavedModel:
    """Collect all that prediction needs. The provenance is added once the metrics are complete."""
    return SavedModel(
        chain=final.chain,
        spec=dataset.spec,
        event_label=dataset.event_label,
        detector=detector,
        pool=calibration.pool,
        stored_roles=dataset.roles,
        limit=calibration.limit,
        training_records=TrainingRecords().fit(dataset.table.iloc[final.rows]),
    )


def _write_model_file(plan: _RunPlan, saved: SavedModel) -> tuple[list[str], list[Diagnostic]]:
    """Write the model file, if the model can be stored.

    Returns:
        The modules that a user must trust to load the file, and a caution if there is no file.
    """
    path = plan.output_dir / "model.qsm"
    round_trip_rows = extra_scores.sample_rows(plan.splits[0].test, _MAX_ROUND_TRIP_RECORDS)
    round_trip_windows = plan.dataset.windows[round_trip_rows]
    try:
        return save_model(saved, path, round_trip_windows), []
    except UnstorableError as error:
        path.unlink(missing_ok=True)  # An earlier run's file would be mistaken for this run's.
        message = f"There is no model file, because {error}. The scores stand."
        return [], [Diagnostic("no_model_file", message)]
