"""`quakesift evaluate`: scoring a saved model on newly labelled records."""

import json
import os
import shutil
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import OmegaConf

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.errors import ConfigError, DataError
from quakesift.core.files import atomic_path
from quakesift.core.roles import means_false_detection, means_no_label
from quakesift.datasets.build import build_dataset, build_from_arrays
from quakesift.datasets.dataset import Dataset
from quakesift.datasets.sources.source_kinds import settings_for_paths
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.grouping import leak_groups
from quakesift.evaluation.metrics import score
from quakesift.evaluation.voting import TEST_EVENT, with_event_ids
from quakesift.io import ReadOptions
from quakesift.io.tables.answers import BY_A_MODEL
from quakesift.io.tables.catalog import unify_spellings
from quakesift.prediction.model_file import SavedModel, load_model
from quakesift.prediction.pooling import combine_sensors
from quakesift.training import misses
from quakesift.training.cautions import data_cautions, log_cautions, score_cautions
from quakesift.training.config import compose, new_output_dir, options_of, plain
from quakesift.training.extra_scores import event_scores, seconds_per_record
from quakesift.training.folds import predictions_table
from quakesift.training.result import (
    RunResult,
    caution_fields,
    common_metrics,
    metrics_document,
    provenance_of,
)
from quakesift.training.run_files import readable_provenance, write_run
from quakesift.training.tracking import start_run
from quakesift.training.trainer import run_params, run_tags

_UNFAIR_SAMPLE = Diagnostic(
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
    """Score a saved model on labelled records, with the files and MLflow run of any other run.

    Args:
        model: The model file.
        source: Class folders, an imported data set, the files for `labels`, a `Dataset`, or the
            name of a data set such as "gujarat". The records are cut as `predict` cuts them.
        labels: A table that labels the files.
        output_dir: The folder for the report and tables, or None for a new one under outputs/.
        options: What the files do not say, such as their rate.
        trust: The modules whose code the model may run, as for `quakesift.load`.

    Returns:
        The run. If the model has a limit on misses, `metrics["miss_limit_holds"]` is False where
        some class is missed more often than the limit and chance allow.

    Raises:
        DataError: If the records cannot be read, or share no class with the model.
        ModelFileError: If the model file cannot be loaded.
    """
    model_path = Path(model).expanduser()
    if output_dir:
        _check_output_dir(Path(output_dir).expanduser())
    saved = load_model(model_path, trust)
    dataset, data_settings = _read_records(source, labels, options or ReadOptions(), saved)
    cautions = log_cautions(*data_cautions(dataset), *_class_cautions(dataset, saved))
    settings = _settings(saved, model_path, data_settings)
    folder = Path(output_dir or new_output_dir(f"evaluate_{model_path.stem}_{dataset.name}"))
    folder = folder.expanduser()
    folder.mkdir(parents=True, exist_ok=True)

    name = f"{model_path.name} on {dataset.title}"
    with start_run(settings["tracking"], name) as run:
        provenance = provenance_of(dataset)
        run.log_params(run_params(settings))
        run.describe(name, run_tags(provenance))
        run.log_dataset(dataset)

        rows = np.arange(len(dataset))
        assessment = saved.chain.assess(dataset.windows)
        tested = predictions_table(
            dataset, rows, leak_groups(dataset.table), saved.labels, assessment
        )
        combined = combine_sensors(
            with_event_ids(tested), TEST_EVENT, saved.event_label, saved.pool
        )
        scores = score(tested) | event_scores(combined)
        is_seen = _trained_on(dataset, saved)
        cautions += log_cautions(*_overlap_cautions(dataset, saved, is_seen))
        cautions += log_cautions(*score_cautions(tested, scores, list(saved.labels)))

        values: dict[str, Any] = scores | common_metrics(dataset, tested, saved)
        values["predict_seconds_per_record"] = seconds_per_record(saved.chain, dataset, rows)
        values["seen_records"] = int(is_seen.sum())
        if saved.limit is not None:
            events = misses.events_as_predicted(tested, dataset, saved.event_label, saved.pool)
            values["max_miss"] = saved.limit.limits
            values |= misses.review_shares(saved.limit, tested, events)
            unfit_groups = tested["group"][is_seen]
            if _is_unfair_sample(dataset, has_table=labels is not None):
                cautions += log_cautions(_UNFAIR_SAMPLE)
                unfit_groups = tested["group"]
            fit_to_check = [table[~table["group"].isin(unfit_groups)] for table in (tested, events)]
            values |= misses.check_limit(saved.limit, *fit_to_check)
            cautions += log_cautions(*misses.broken_limit_cautions(values["miss_checks"]))
            tested = misses.with_marks(saved.limit, tested)
        metrics = metrics_document(values) | caution_fields(cautions)

        with atomic_path(folder / "model.qsm") as draft:
            shutil.copyfile(model_path, draft)
        numbered = tested.assign(record=dataset.numbers(rows))
        result = RunResult(name, folder, metrics, numbered, run.id)
        origin = f"{model_path.name}, fitted on {saved.provenance.get('data', 'other data')}"
        facts = readable_provenance(
            provenance, "a saved model, on all records", origin, saved.roles
        )
        write_run(result, run, dataset, tested, scores, facts, OmegaConf.to_yaml(settings))
    return result


def _check_output_dir(folder: Path) -> None:
    """Refuse to write over a run that trained a model. An earlier evaluation may go."""
    if folder.is_file():
        raise ConfigError(f"{folder} is a file. Give a folder for the report and tables.")
    try:
        is_evaluation = "seen_records" in json.loads((folder / "metrics.json").read_text("utf-8"))
    except (OSError, ValueError):
        is_evaluation = False
    if (folder / "model.qsm").exists() and not is_evaluation:
        raise ConfigError(f"{folder} holds a trained model and its run. Choose another folder.")


def _is_unfair_sample(dataset: WindowSet, has_table: bool) -> bool:
    """Whether a model chose records for labelling, and others may have gone unlabelled."""
    is_complete = has_table and not dataset.problems
    return bool(dataset.table["chosen_by"].isin(BY_A_MODEL).any()) and not is_complete


def _read_records(
    source: Any, labels: Any, options: ReadOptions, saved: SavedModel
) -> tuple[WindowSet, dict[str, Any]]:
    """Give the records as the model's windows, with labels spelled as it spells them."""
    # The user kept these as classes when fitting, though their names mean that they are none.
    kept = [name for name in saved.labels if means_no_label(name) or means_false_detection(name)]
    shape: dict[str, Any] = {"model_spec": saved.spec, "also_classes": kept}
    if isinstance(source, Dataset):
        if labels is not None:
            raise ConfigError("A Dataset holds its own labels. Give no `labels`.")
        dataset, settings = build_from_arrays(source, **shape), {"name": source.name}
    else:
        settings = _data_settings(source, labels, options)
        dataset = build_dataset(settings, **shape)
    spelling = unify_spellings(dataset.table["label"], saved.labels)
    table = dataset.table.assign(label=dataset.table["label"].map(spelling))
    return replace(dataset, table=table), settings


def _data_settings(source: Any, labels: Any, options: ReadOptions) -> dict[str, Any]:
    sources = [source] if isinstance(source, str | os.PathLike) else list(source)
    paths = [Path(each).expanduser() for each in sources]
    name = str(paths[0]).removeprefix("data=") if len(paths) == 1 else ""
    if name in options_of("data") and labels is None and not paths[0].exists():
        named = compose([f"data={name}"]).data
        if not OmegaConf.missing_keys(named):  # Such as `folder`, which needs a path.
            return plain(named)
    return settings_for_paths(paths, labels, None, options)


def _settings(saved: SavedModel, model_path: Path, data: dict[str, Any]) -> dict[str, Any]:
    """Describe the evaluation with the keys of a run's config, which `compare` and MLflow read."""
    trained_with = saved.provenance.get("config", {})
    return {
        "name": trained_with.get("name", model_path.stem),
        "seed": trained_with.get("seed", 0),
        "data": data,
        "transform": trained_with.get("transform", {}),
        "model": trained_with.get("model", {}),
        "model_file": str(model_path),
        "protocol": {"name": "evaluate"},
        "tracking": plain(compose([]).tracking),
    }


def _class_cautions(dataset: WindowSet, saved: SavedModel) -> list[Diagnostic]:
    """Name the classes that the records have and the model lacks."""
    counts = dataset.table["label"].value_counts().sort_index()
    known = ", ".join(f"'{name}'" for name in saved.labels)
    unknown = counts[~counts.index.isin(saved.labels)]
    listed = ", ".join(f"'{name}' ({count:,} records)" for name, count in unknown.items())
    if len(unknown) == len(counts):
        raise DataError(
            f"{dataset.name} shares no class with the model. It has {listed}, and the model has "
            f"{known}. Give the classes the same names."
        )
    if unknown.empty:
        return []
    message = (
        f"The model has no class {listed}, so those records count as mistakes. It has {known}. "
        "If one of these is meant, give it the same name."
    )
    return [Diagnostic("unknown_class", message)]


def _trained_on(dataset: WindowSet, saved: SavedModel) -> np.ndarray:
    if saved.training_records is None:
        return np.zeros(len(dataset), bool)
    return saved.training_records.has_waveform(dataset.table)


def _overlap_cautions(
    dataset: WindowSet, saved: SavedModel, is_seen: np.ndarray
) -> list[Diagnostic]:
    """Warn of records that the model trained on, or may have."""
    if saved.training_records is None:
        if saved.provenance.get("data_hash") == dataset.digest:
            message = "The model was trained on this very data set, so the scores are optimistic."
            return [Diagnostic("trained_on", message)]
        message = (
            "This model file is too old to list its training records. Check that none is here."
        )
        return [Diagnostic("training_records_unknown", message)]
    found = {}
    if is_seen.any():
        found["trained_on"] = (
            f"The model was trained on {is_seen.sum():,} of these {len(dataset):,} records"
            f"{_example(dataset, is_seen)}, so the scores are optimistic."
        )
        if saved.limit is not None:
            found["trained_on"] += " The check of the limit on misses leaves their events out."
    same_time = saved.training_records.has_time(dataset.table) & ~is_seen
    if same_time.any() and not dataset.simulated:
        found["same_time"] = (
            f"{same_time.sum():,} records{_example(dataset, same_time)} share their time with a "
            "training record. If they show the same events, at other sensors or filtered anew, the "
            "results are optimistic."
        )
    return [Diagnostic(code, message) for code, message in found.items()]


def _example(dataset: WindowSet, is_meant: np.ndarray) -> str:
    file = dataset.table["file"][is_meant].iloc[0]
    return f" (such as {file})" if file else ""
