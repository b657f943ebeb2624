"""`quakesift fit`: from the files of a site to its best model, within a time budget.

`fit` is an ordinary training run of `AutoModel`, which compares methods and blends the best ones.
This module makes the decisions that the user of `quakesift run` would make by hand. It works out
what kind of source it was given, chooses how to test the model, and divides the time between the
fits. Given a catalogue of event times, it also trains the detectors for continuous records.
"""

import logging
import os
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from quakesift.core.errors import (
    ConfigError,
    DataError,
    ModelFileError,
    UntrustedError,
    check_budget,
    check_seed,
)
from quakesift.core.files import atomic_path
from quakesift.core.roles import describe_roles, parse_roles
from quakesift.datasets.build import build_dataset, build_from_arrays
from quakesift.datasets.dataset import Dataset
from quakesift.datasets.sources.source_kinds import build_settings_for_paths
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.detection.training import fit_detectors
from quakesift.evaluation.grouping import assign_groups
from quakesift.io import ReadOptions, read_catalog
from quakesift.models.auto.budget import Budget
from quakesift.models.auto.candidates import max_blend_cost_us
from quakesift.models.auto.preparing import WHOLE, PreparationOverrides
from quakesift.prediction.miss_limit import limits_by_class, parse_limits
from quakesift.prediction.model_file import load_model
from quakesift.training.api import set_roles, settings_for_arrays
from quakesift.training.build import ObjectOverrides
from quakesift.training.config import compose
from quakesift.training.overrides import format_override
from quakesift.training.result import RunResult
from quakesift.training.trainer import train

logger = logging.getLogger(__name__)

# Shares of the time budget.
_DETECTOR_SHARE = 0.25
_SLOW_READING_SHARE = 0.5
_MAX_PREDICTION_SHARE = 0.25

# The estimated time for MLflow, the confidence intervals and the report.
_OVERHEAD_S = 8.0
_OVERHEAD_S_PER_RECORD = 1e-4
# The estimated time that one fit needs to try the main candidate methods.
_FIT_S = 3.0
_FIT_S_PER_RECORD = 0.015
_MIN_FIT_S = 0.5

# The size of a single test part.
_TEST_SHARE = 0.2
_MAX_TEST_RECORDS = 5000
# With fewer independent groups, a score on a fifth of them is too uncertain.
_MIN_GROUPS_FOR_ONE_SPLIT = 150
# This many held-out groups per class are enough to set a limit on misses.
_MIN_GROUPS_FOR_LIMIT = 1000


class _ResolvedSource(NamedTuple):
    """The `source` of `fit`, in the forms that later steps need."""

    # The override keys and values that describe the data in the run's configuration.
    run_settings: dict[str, Any]
    # The argument of `build_dataset`, and the files or folders. Both are empty for a `Dataset`.
    data_settings: dict[str, Any]
    paths: list[Path]


def fit(
    source: str | Path | Sequence[str | Path] | Dataset,
    out: str | Path,
    labels: str | Path | None = None,
    catalog: str | Path | None = None,
    budget: float = 120,
    seed: int = 0,
    output_dir: str | Path | None = None,
    options: ReadOptions | None = None,
    *,
    roles: Mapping[str, str] | None = None,
    max_miss: float | Mapping[str, float] | None = None,
    span: float | str | None = None,
    align: float | str | None = None,
    highpass: float | None = None,
) -> RunResult:
    """Find the best model for the records of a site, and write it to a model file.

    The scores come from records that took no part in choosing or training the model that
    predicted them. The saved model is then chosen and trained in the same way on all records.

    Each of `span`, `align` and `highpass` that is None is chosen from the records. With a
    `catalog`, None leaves the windows as they are.

    Args:
        source: The records: a folder with one subfolder per class, an imported data set, the files
            that `labels` or `catalog` refers to, or a `Dataset`.
        out: The path of the model file to write, such as `"site.qsm"`. An older model there is
            replaced once the new one is ready.
        labels: The path of a table that labels the files in `source`.
        catalog: The path of a table of event times, if `source` holds continuous records. The
            model then also gets detectors, for `quakesift.detect`.
        budget: About how many seconds the whole call may take.
        seed: The seed for the splits, the augmentation and the models.
        output_dir: The folder for the report and tables, or None for a new one under outputs/.
        options: Facts that the files do not state, such as their sampling rate.
        roles: Maps class names to `"event"` (a rock event), `"other"` or `"noise"`. The roles of
            the remaining classes are inferred from their names.
        max_miss: The share of a class that may get a wrong label without being marked for review.
            Give one rate for all classes, such as `0.01`, or a rate per class, such as
            `{"event": 0.01}`. The key `"*"` stands for the classes that are not named.
        span: The seconds of each record to keep, or `"whole"`.
        align: Where the span starts: `"onset"` to cut each record at its own onset, or the seconds
            from the start of the record.
        highpass: The corner frequency of a high-pass filter in Hz, or 0 for no filter.

    Returns:
        The scores, the test predictions and the paths of the run's files.

    Raises:
        QuakesiftError: If an argument is wrong, the records cannot be used, or `out` cannot be
            written or is an existing file that is not a model.

    Examples:
        Fit a model to a few simulated records. A real site needs a much larger budget.

        >>> import contextlib, tempfile
        >>> import quakesift
        >>> with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        ...     records = quakesift.load_dataset("geothermal", max_records=20)
        ...     result = quakesift.fit(records, "site.qsm", budget=1)
        ...     model = quakesift.load("site.qsm")
        >>> model.labels
        ['event', 'noise']
        >>> result.metrics["test_records"]
        20
    """
    # Check the arguments.
    check_budget(budget)
    roles = parse_roles(roles)
    limits = parse_limits(max_miss)
    preparation = _parse_preparation(span, align, highpass, has_catalog=catalog is not None)
    clock = Budget(budget)
    options = options or ReadOptions()
    out = Path(out).expanduser()
    resolved = _resolve_source(source, labels, catalog, options)
    check_seed(seed)
    _check_model_path(out)

    # Read the records, and check the arguments that depend on them.
    if isinstance(source, Dataset):
        dataset = build_from_arrays(source, roles)
    else:
        dataset = build_dataset(resolved.data_settings, roles)
    limits = limits_by_class(limits, sorted(dataset.roles))
    preparation.check_against_windows(dataset.spec.samples, dataset.spec.sampling_rate)
    _log_dataset(dataset)
    _warn_if_reading_was_slow(clock, budget)

    # Train the detectors.
    detectors = None
    detector_scores: dict[str, Any] = {}
    if catalog is not None:
        detectors, detector_scores = _try_fit_detectors(resolved, dataset, options, seed, budget)

    # Train and score the classifier in the time that is left.
    settings: dict[str, Any] = {"experiment": "auto", "seed": seed, "output_dir": output_dir}
    settings |= resolved.run_settings
    settings |= plan_scoring(dataset, clock.left(), has_limit=bool(limits))
    settings |= {f"model.{key}": value for key, value in asdict(preparation).items()}
    config = compose([format_override(key, value) for key, value in settings.items()])
    set_roles(config, roles)
    config.max_miss = limits or None
    result = train(config, ObjectOverrides(dataset), detectors, detector_scores)

    with atomic_path(out) as draft:
        shutil.copyfile(result.model_path, draft)
    return result


def plan_scoring(dataset: WindowSet, seconds: float, has_limit: bool = False) -> dict[str, Any]:
    """Choose how to test the model, and divide the time between the test fits and the final fit.

    K-fold cross-validation tests every record. It is used if there is time for it, or if a single
    test part would be too small. Otherwise one random part is held out.

    Args:
        dataset: The records.
        seconds: The time that is left for the whole run.
        has_limit: Whether a limit on misses must be set, which needs many held-out groups.

    Returns:
        Override keys and values: the protocol, and `model.budget_s`, the time for each fit.
    """
    n_records = len(dataset)
    seconds -= _OVERHEAD_S + _OVERHEAD_S_PER_RECORD * n_records
    affordable_fits = seconds / (_FIT_S + _FIT_S_PER_RECORD * n_records)
    n_tested = min(_TEST_SHARE * n_records, _MAX_TEST_RECORDS)
    n_folds = _choose_fold_count(dataset, affordable_fits, n_tested, has_limit)

    settings: dict[str, Any]
    if n_folds > 1:
        n_tested = float(n_records)
        settings = {"protocol": "kfold", "protocol.folds": n_folds}
    else:
        train_share = round(1 - n_tested / n_records, 4)
        settings = {"protocol": "random", "protocol.train_share": train_share}

    # Reserve time to predict the test records, assuming the slowest model that may be chosen.
    microseconds_per_record = max_blend_cost_us(dataset.windows.shape[1:])
    seconds -= min(n_tested * microseconds_per_record / 1e6, seconds * _MAX_PREDICTION_SHARE)
    seconds_per_fit = max(_MIN_FIT_S, round(seconds / (n_folds + 1), 1))
    return settings | {"refit": True, "combine": "learned", "model.budget_s": seconds_per_fit}


def _choose_fold_count(
    dataset: WindowSet, affordable_fits: float, n_tested: float, has_limit: bool
) -> int:
    """Return the number of folds. 1 stands for a single test part of `n_tested` records."""
    groups = pd.Series(assign_groups(dataset.table))
    rarest_class_groups = int(groups.groupby(dataset.labels).nunique().min())
    rarest_class_tested = rarest_class_groups * n_tested / len(dataset)
    is_one_split_too_small = (
        groups.nunique() < _MIN_GROUPS_FOR_ONE_SPLIT
        or rarest_class_groups < 1 / _TEST_SHARE  # Its test part would be less than one group.
        or (has_limit and rarest_class_tested < _MIN_GROUPS_FOR_LIMIT)
    )
    # Each fold takes one fit, and the saved model takes one more.
    if affordable_fits >= 5 + 1:
        n_folds = 5
    elif affordable_fits >= 3 + 1 or is_one_split_too_small:
        n_folds = 3
    else:
        n_folds = 1
    return min(rarest_class_groups, n_folds)


def _parse_preparation(
    span: float | str | None, align: float | str | None, highpass: float | None, has_catalog: bool
) -> PreparationOverrides:
    """Check how the user wants the records filtered and cut. None leaves a choice to the model."""
    preparation = PreparationOverrides(span, align, highpass)
    preparation.check()
    if has_catalog:
        # `detect` relies on where an event lies in its window, so the model may choose nothing.
        return PreparationOverrides(span or WHOLE, align or 0, highpass or 0)
    return preparation


def _resolve_source(
    source: str | Path | Sequence[str | Path] | Dataset,
    labels: str | Path | None,
    catalog: str | Path | None,
    options: ReadOptions,
) -> _ResolvedSource:
    """Work out what kind of data set `source` is, without reading its records."""
    if isinstance(source, Dataset):
        if labels is not None or catalog is not None:
            raise ConfigError("A Dataset holds its own labels. Give no `labels` or `catalog`.")
        return _ResolvedSource(settings_for_arrays(source), data_settings={}, paths=[])

    sources = [source] if isinstance(source, str | Path) else source
    if not all(isinstance(path, str | os.PathLike) for path in sources):
        raise ConfigError(
            "The source must be paths, or arrays wrapped as "
            "quakesift.Dataset(windows, labels, sampling_rate=...)."
        )
    paths = [Path(path).expanduser() for path in sources]
    data_settings = build_settings_for_paths(paths, labels, catalog, options)
    run_settings = {"data": data_settings["name"]}
    run_settings |= {f"data.{key}": value for key, value in data_settings.items()}
    return _ResolvedSource(run_settings, data_settings, paths)


def _check_model_path(out: Path) -> None:
    """Refuse a path that would fail, or destroy another file, after the budget is spent."""
    if out.is_dir():
        raise ConfigError(f"{out} is a folder. Name a file for the model: {out / 'model.qsm'}.")
    if out.exists() and out.stat().st_size and out.suffix != ".qsm":
        try:
            load_model(out)
        except UntrustedError:
            pass  # It is a model, so it may be replaced.
        except ModelFileError:
            raise ConfigError(f"{out} exists and is no model. Choose another name.") from None
    nearest_existing = next(parent for parent in out.absolute().parents if parent.exists())
    if not nearest_existing.is_dir() or not os.access(nearest_existing, os.W_OK):
        raise ConfigError(
            f"{out} cannot be written under {nearest_existing}. Choose another folder."
        )


def _try_fit_detectors(
    source: _ResolvedSource, dataset: WindowSet, options: ReadOptions, seed: int, budget_s: float
) -> tuple[Any, dict[str, Any]]:
    """Return the detectors over all sensors and their scores, or None and no scores on failure."""
    events = read_catalog(Path(source.data_settings["catalog"]), options)
    seconds = _DETECTOR_SHARE * budget_s
    try:
        fitted = fit_detectors(source.paths, events, options, seed, seconds, dataset.roles)
    except DataError as error:
        logger.warning(f"No all-sensor detector, so `detect` will judge each sensor alone. {error}")
        return None, {}
    return fitted.detectors, fitted.scores


def _log_dataset(dataset: WindowSet) -> None:
    counts = dataset.table["label"].value_counts().sort_index()
    classes = ", ".join(f"{count:,} {label}" for label, count in counts.items())
    spec = dataset.spec
    logger.info(
        f"{len(dataset):,} records ({classes}), as windows of {spec.duration:.3g} s at "
        f"{spec.sampling_rate:g} Hz with components {', '.join(spec.components)}.",
        extra={"class_counts": counts.to_dict()},  # The review page shows these as progress.
    )
    logger.info(f"Roles: {describe_roles(dataset.roles)}. Change one with --role CLASS=ROLE.")


def _warn_if_reading_was_slow(clock: Budget, budget_s: float) -> None:
    if clock.left(_SLOW_READING_SHARE) < 0:
        logger.warning(
            f"Reading the records took {clock.spent():.0f} s of the {budget_s:g} s budget. They "
            "are now cached, so a second run has more time to train."
        )
