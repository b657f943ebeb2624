"""`quakesift evaluate`: score a saved model on newly labelled records.

Nothing is fitted here. The output has the layout of a training run, so that `compare` and MLflow
treat both alike. Cautions warn of what would make the scores misleading: classes that the model
lacks, records that it was trained on, and records that a model selected for labelling.
"""

import json
import os
import shutil
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from omegaconf import OmegaConf

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.errors import ConfigError, DataError
from quakesift.core.files import atomic_path
from quakesift.core.roles import means_false_detection, means_no_label
from quakesift.datasets.build import build_dataset, build_from_arrays
from quakesift.datasets.dataset import Dataset
from quakesift.datasets.sources.source_kinds import build_settings_for_paths
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.grouping import assign_groups
from quakesift.evaluation.intervals import Estimate
from quakesift.evaluation.metrics import score
from quakesift.evaluation.voting import TEST_EVENT_COLUMNS, fill_event_ids
from quakesift.io import ReadOptions
from quakesift.io.tables.answers import MODEL_CHOICES
from quakesift.io.tables.catalog import unify_spellings
from quakesift.prediction.miss_limit import MissLimit
from quakesift.prediction.model_file import SavedModel, load_model
from quakesift.prediction.pooling import combine_sensors
from quakesift.training import misses
from quakesift.training.cautions import data_cautions, log_cautions, score_cautions
from quakesift.training.config import compose, list_choices, new_output_dir, to_plain_dict
from quakesift.training.extra_scores import event_scores, measure_seconds_per_record
from quakesift.training.folds import predictions_table
from quakesift.training.result import (
    RunResult,
    build_metrics_document,
    caution_fields,
    collect_provenance,
    common_metrics,
)
from quakesift.training.run_files import format_provenance, write_run
from quakesift.training.tracking import start_run
from quakesift.training.trainer import run_params, run_tags

_BIASED_SAMPLE_CAUTION = Diagnostic(
    "limit_not_checked",
    "The limit on misses is not checked, since a model chose which records to label. Label every "
    "event of a period, and give only that period's files.",
)


def evaluate(
    model: str | os.PathLike,
    source: str | os.PathLike | Sequence[str | os.PathLike] | Dataset,
    labels: str | os.PathLike | None = None,
    output_dir: str | os.PathLike | None = None,
    options: ReadOptions | None = None,
    *,
    trust: str | Iterable[str] | None = None,
) -> RunResult:
    """Score a saved model on labelled records, to see whether it has aged or suits another site.

    The records are cut into windows as `predict` cuts them. The evaluation writes the same files
    as any other run, and logs them to MLflow.

    Args:
        model: The path of the model file.
        source: The labelled records: a folder with one subfolder per class, an imported data set,
            the files that `labels` refers to, a `Dataset`, or the name of a data set such as
            `"gujarat"`.
        labels: The path of a table that labels the files in `source`.
        output_dir: The folder for the report and tables, or None for a new one under outputs/.
        options: Facts that the files do not state, such as their sampling rate.
        trust: The modules whose code the model may run, as for `quakesift.load`.

    Returns:
        The scores and predictions. `metrics["seen_records"]` counts the records that the model
        was trained on. If the model has a limit on misses, `metrics["miss_limit_holds"]` is False
        if some class exceeds it by more than chance, and None if it could not be checked.

    Raises:
        QuakesiftError: If the model file cannot be loaded, the records cannot be read or share no
            class with the model, or `output_dir` holds a run that trained a model.

    Examples:
        Train on simulated records, and then score the saved model on different ones.

        >>> import contextlib, tempfile
        >>> import quakesift
        >>> with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        ...     trained = quakesift.run("data.max_records=40", "model.trees=10", data="geothermal")
        ...     new_records = quakesift.load_dataset("geothermal", max_records=20, seed=1)
        ...     result = quakesift.evaluate(trained.model_path, new_records)
        >>> result.metrics["test_records"], result.metrics["seen_records"]
        (20, 0)
    """
    # Load the model and the records.
    model_path = Path(model).expanduser()
    if output_dir:
        _check_output_dir(Path(output_dir).expanduser())
    saved = load_model(model_path, trust)
    dataset, data_settings = _read_records(source, labels, options or ReadOptions(), saved)
    cautions = log_cautions(*data_cautions(dataset), *_class_cautions(dataset, saved))
    settings = _run_settings(saved, model_path, data_settings)
    output_dir = output_dir or new_output_dir(f"evaluate_{model_path.stem}_{dataset.name}")
    folder = Path(output_dir).expanduser()
    folder.mkdir(parents=True, exist_ok=True)

    name = f"{model_path.name} on {dataset.title}"
    with start_run(settings["tracking"], name) as run:
        provenance = collect_provenance(dataset)
        run.log_params(run_params(settings))
        run.set_name_and_tags(name, run_tags(provenance))
        run.log_dataset(dataset)

        # Predict and score.
        rows = np.arange(len(dataset))
        predictions = _predict(saved, dataset, rows)
        scores = _score_records_and_events(saved, predictions)
        is_seen = _find_training_records(dataset, saved)
        cautions += log_cautions(*_overlap_cautions(dataset, saved, is_seen))
        cautions += log_cautions(*score_cautions(predictions, scores, list(saved.labels)))
        values: dict[str, Any] = scores | common_metrics(dataset, predictions, saved)
        predict_seconds = measure_seconds_per_record(saved.chain, dataset, rows)
        values["predict_seconds_per_record"] = predict_seconds
        values["seen_records"] = int(is_seen.sum())

        # Check the limit on misses.
        if saved.limit is not None:
            excluded_groups = predictions["group"][is_seen]
            if _is_biased_sample(dataset, has_label_table=labels is not None):
                cautions += log_cautions(_BIASED_SAMPLE_CAUTION)
                excluded_groups = predictions["group"]
            events = misses.combine_into_events(predictions, dataset, saved.event_label, saved.pool)
            values |= _limit_metrics(saved.limit, predictions, events, excluded_groups)
            cautions += log_cautions(*misses.broken_limit_cautions(values["miss_checks"]))
            predictions = misses.mark_for_review(saved.limit, predictions)

        # Write the files.
        metrics = build_metrics_document(values) | caution_fields(cautions)
        numbered = predictions.assign(record=dataset.record_numbers(rows))
        result = RunResult(name, folder, metrics, numbered, run.id)
        with atomic_path(result.model_path) as draft:
            shutil.copyfile(model_path, draft)
        training_data = saved.provenance.get("data", "other data")
        provenance_rows = format_provenance(
            provenance,
            protocol="a saved model, on all records",
            model_origin=f"{model_path.name}, fitted on {training_data}",
            roles=saved.roles,
        )
        config_yaml = OmegaConf.to_yaml(settings)
        write_run(result, run, dataset, predictions, scores, provenance_rows, config_yaml)
    return result


def _check_output_dir(folder: Path) -> None:
    """Refuse to overwrite a run that trained a model. An earlier evaluation may be overwritten."""
    if folder.is_file():
        raise ConfigError(f"{folder} is a file. Give a folder for the report and tables.")
    try:
        # Only an evaluation writes this key.
        is_evaluation = "seen_records" in json.loads((folder / "metrics.json").read_text("utf-8"))
    except (OSError, ValueError):
        is_evaluation = False
    if (folder / "model.qsm").exists() and not is_evaluation:
        raise ConfigError(f"{folder} holds a trained model and its run. Choose another folder.")


def _read_records(
    source: Any, labels: Any, options: ReadOptions, saved: SavedModel
) -> tuple[WindowSet, dict[str, Any]]:
    """Read the records as windows of the model's shape, with its spelling of the labels.

    Returns:
        The windows, and the settings that describe their source (the `data` node of a config).
    """
    # Labels with such names are normally not classes, but the user kept these when fitting.
    kept_labels = [
        label for label in saved.labels if means_no_label(label) or means_false_detection(label)
    ]
    for_model: dict[str, Any] = {"model_spec": saved.spec, "also_classes": kept_labels}
    if isinstance(source, Dataset):
        if labels is not None:
            raise ConfigError("A Dataset holds its own labels. Give no `labels`.")
        data_settings = {"name": source.name}
        dataset = build_from_arrays(source, **for_model)
    else:
        data_settings = _resolve_source(source, labels, options)
        dataset = build_dataset(data_settings, **for_model)

    model_spellings = unify_spellings(dataset.table["label"], saved.labels)
    table = dataset.table.assign(label=dataset.table["label"].map(model_spellings))
    return replace(dataset, table=table), data_settings


def _resolve_source(source: Any, labels: Any, options: ReadOptions) -> dict[str, Any]:
    """Return the data settings for paths, or for the name of a data set. An existing path wins."""
    sources = [source] if isinstance(source, str | os.PathLike) else list(source)
    paths = [Path(path).expanduser() for path in sources]
    name = str(paths[0]).removeprefix("data=") if len(paths) == 1 else ""
    if name in list_choices("data") and labels is None and not paths[0].exists():
        data_config = compose([f"data={name}"]).data
        if not OmegaConf.missing_keys(data_config):  # For example, `folder` still needs a path.
            return to_plain_dict(data_config)
    return build_settings_for_paths(paths, labels, None, options)


def _run_settings(
    saved: SavedModel, model_path: Path, data_settings: dict[str, Any]
) -> dict[str, Any]:
    """Describe the evaluation with the keys of a run's config, which `compare` and MLflow read."""
    training_config = saved.provenance.get("config", {})
    return {
        "name": training_config.get("name", model_path.stem),
        "seed": training_config.get("seed", 0),
        "data": data_settings,
        "transform": training_config.get("transform", {}),
        "model": training_config.get("model", {}),
        "model_file": str(model_path),
        "protocol": {"name": "evaluate"},
        "tracking": to_plain_dict(compose([]).tracking),
    }


def _predict(saved: SavedModel, dataset: WindowSet, all_rows: np.ndarray) -> pd.DataFrame:
    assessment = saved.chain.assess(dataset.windows)
    groups = assign_groups(dataset.table)
    return predictions_table(dataset, all_rows, groups, saved.labels, assessment)


def _score_records_and_events(saved: SavedModel, predictions: pd.DataFrame) -> dict[str, Estimate]:
    events = combine_sensors(
        fill_event_ids(predictions), TEST_EVENT_COLUMNS, saved.event_label, saved.pool
    )
    return score(predictions) | event_scores(events)


def _limit_metrics(
    limit: MissLimit, records: pd.DataFrame, events: pd.DataFrame, excluded_groups: pd.Series
) -> dict[str, Any]:
    """Return the limit, the share that it marks, and the miss rates outside `excluded_groups`."""
    values: dict[str, Any] = {"max_miss": limit.limits}
    values |= misses.review_shares(limit, records, events)
    checked_records = records[~records["group"].isin(excluded_groups)]
    checked_events = events[~events["group"].isin(excluded_groups)]
    return values | misses.check_limit(limit, checked_records, checked_events)


def _is_biased_sample(dataset: WindowSet, has_label_table: bool) -> bool:
    """Whether a model chose records for labelling, and other records may have stayed unlabelled."""
    is_fully_labelled = has_label_table and not dataset.problems
    return bool(dataset.table["chosen_by"].isin(MODEL_CHOICES).any()) and not is_fully_labelled


def _class_cautions(dataset: WindowSet, saved: SavedModel) -> list[Diagnostic]:
    """Warn of the classes that the model lacks. Raise `DataError` if it lacks them all."""
    counts = dataset.table["label"].value_counts().sort_index()
    unknown_counts = counts[~counts.index.isin(saved.labels)]
    model_classes = ", ".join(f"'{name}'" for name in saved.labels)
    unknown_classes = ", ".join(
        f"'{name}' ({count:,} records)" for name, count in unknown_counts.items()
    )
    if len(unknown_counts) == len(counts):
        raise DataError(
            f"{dataset.name} shares no class with the model. It has {unknown_classes}, and the "
            f"model has {model_classes}. Give the classes the same names."
        )
    if unknown_counts.empty:
        return []
    message = (
        f"The model has no class {unknown_classes}, so those records count as mistakes. "
        f"It has {model_classes}. If one of these is meant, give it the same name."
    )
    return [Diagnostic("unknown_class", message)]


def _find_training_records(dataset: WindowSet, saved: SavedModel) -> np.ndarray:
    """Return a mask of the records whose waveform the model is known to have been trained on."""
    if saved.training_records is None:
        return np.zeros(len(dataset), bool)
    return saved.training_records.has_waveform(dataset.table)


def _overlap_cautions(
    dataset: WindowSet, saved: SavedModel, is_seen: np.ndarray
) -> list[Diagnostic]:
    """Warn of records that the model was trained on (`is_seen`), or may have been trained on."""
    if saved.training_records is None:
        if saved.provenance.get("data_hash") == dataset.digest:
            message = "The model was trained on this very data set, so the scores are optimistic."
            return [Diagnostic("trained_on", message)]
        message = (
            "This model file is too old to list its training records. Check that none is here."
        )
        return [Diagnostic("training_records_unknown", message)]

    cautions = []
    if is_seen.any():
        message = (
            f"The model was trained on {is_seen.sum():,} of these {len(dataset):,} records"
            f"{_format_example(dataset, is_seen)}, so the scores are optimistic."
        )
        if saved.limit is not None:
            message += " The check of the limit on misses leaves their events out."
        cautions.append(Diagnostic("trained_on", message))

    has_same_time = saved.training_records.has_time(dataset.table) & ~is_seen
    if has_same_time.any() and not dataset.simulated:
        message = (
            f"{has_same_time.sum():,} records{_format_example(dataset, has_same_time)} share their "
            "time with a training record. If they show the same events, at other sensors or "
            "filtered anew, the results are optimistic."
        )
        cautions.append(Diagnostic("same_time", message))
    return cautions


def _format_example(dataset: WindowSet, mask: np.ndarray) -> str:
    """Name the file of the first record in `mask`, as an insertion for a message."""
    file = dataset.table["file"][mask].iloc[0]
    return f" (such as {file})" if file else ""
