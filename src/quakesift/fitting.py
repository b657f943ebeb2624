"""`quakesift fit` as one Python call: from a site's own files to its best model."""

import logging
import os
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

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
from quakesift.datasets.sources.source_kinds import settings_for_paths
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.detection.training import fit_detectors
from quakesift.evaluation.splits import leak_groups
from quakesift.io import ReadOptions, read_catalog
from quakesift.models.auto.budget import Budget
from quakesift.models.auto.candidates import cost_allowed
from quakesift.models.auto.preparing import WHOLE, PreparationOverrides
from quakesift.prediction.miss_limit import limits_by_class, parse_limits
from quakesift.prediction.model_file import load_model
from quakesift.training.api import set_roles, settings_for_arrays
from quakesift.training.build import ObjectOverrides
from quakesift.training.config import compose
from quakesift.training.overrides import override
from quakesift.training.result import RunResult
from quakesift.training.trainer import train

logger = logging.getLogger(__name__)

_DETECTOR_SHARE = 0.25
# Seconds for MLflow, the scores' intervals and the report: a fixed part, and a part a record.
_BOOKKEEPING_S, _BOOKKEEPING_S_A_RECORD = 8.0, 1e-4
# Seconds in which one fit tries the main candidates, likewise.
_FIT_S, _FIT_S_A_RECORD = 3.0, 0.015
_SHORTEST_FIT_S = 0.5
_TEST_SHARE, _MOST_TESTED = 0.2, 5000
# With fewer independent groups, a score on a fifth of them says too little.
_GROUPS_FOR_ONE_SPLIT = 150
# So many held-out groups of each class set a limit on misses well enough.
_GROUPS_FOR_A_LIMIT = 1000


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
    """Find the best model for the records in `source`, and write it to the file `out`.

    The scores come from records that took no part in choosing or training the model that
    predicted them. The saved model is then chosen and trained in the same way on all records.

    Args:
        source: Class folders, an imported data set, the files for `labels` or `catalog`, or a
            `Dataset`.
        labels: A table that labels the files.
        catalog: A table of event times in continuous records. The model also gets detectors.
        budget: About how many seconds the whole call may take.
        output_dir: The folder for the report and tables, or None for a new one under outputs/.
        options: What the files do not say, such as their rate.
        roles: Maps classes to "event" (a rock event), "other" or "noise". The other classes get
            their roles from their names.
        max_miss: The share of a class that may get a wrong label without a mark for review: one
            rate for every class, or rates by class, where "*" stands for those not named.
        span: The seconds of each record to keep, or "whole".
        align: "onset" to cut each record at its own onset, or the seconds from a record's start at
            which the span starts.
        highpass: The corner of a high-pass in Hz, or 0 for none. Each of these three that is None
            is chosen from the records, but windows cut at a `catalog`'s times are left as they are.
    """
    check_budget(budget)
    roles, limits = parse_roles(roles), parse_limits(max_miss)
    overrides = PreparationOverrides(span, align, highpass)
    overrides.check()
    if catalog is not None:
        # `detect` relies on where an event lies in its window.
        overrides = PreparationOverrides(span or WHOLE, align or 0, highpass or 0)
    clock, options = Budget(budget), options or ReadOptions()
    out = Path(out).expanduser()
    settings: dict[str, Any] = {"experiment": "auto", "seed": seed, "output_dir": output_dir}
    if isinstance(source, Dataset):
        if labels is not None or catalog is not None:
            raise ConfigError("A Dataset holds its own labels. Give no `labels` or `catalog`.")
        settings |= settings_for_arrays(source)
        _check_before_work(out, seed)
        dataset = build_from_arrays(source, roles)
    else:
        sources = [source] if isinstance(source, str | Path) else source
        if not all(isinstance(each, str | os.PathLike) for each in sources):
            raise ConfigError(
                "The source must be paths, or arrays wrapped as "
                "quakesift.Dataset(windows, labels, sampling_rate=...)."
            )
        paths = [Path(each).expanduser() for each in sources]
        data = settings_for_paths(paths, labels, catalog, options)
        settings |= {"data": data["name"]} | {f"data.{key}": value for key, value in data.items()}
        _check_before_work(out, seed)
        dataset = build_dataset(data, roles)
    limits = limits_by_class(limits, sorted(dataset.roles))
    overrides.check_fits(dataset.spec.samples, dataset.spec.sampling_rate)
    _log_records(dataset)
    logger.info(f"Roles: {describe_roles(dataset.roles)}. Change one with --role CLASS=ROLE.")
    if clock.left(0.5) < 0:
        logger.warning(
            f"Reading the records took {clock.spent():.0f} s of the {budget:g} s budget. They are "
            "now cached, so a second run has more time to train."
        )
    detectors, detector_scores = None, dict[str, Any]()
    if catalog is not None:
        events = read_catalog(Path(data["catalog"]), options)
        try:
            seconds = _DETECTOR_SHARE * budget
            fitted = fit_detectors(paths, events, options, seed, seconds, dataset.roles)
            detectors, detector_scores = fitted.detectors, fitted.scores
        except DataError as error:
            logger.warning(
                f"No all-sensor detector, so `detect` will judge each sensor alone. {error}"
            )

    settings |= plan_scoring(dataset, clock.left(), bool(limits))
    settings |= {f"model.{key}": value for key, value in asdict(overrides).items()}
    config = compose([override(key, value) for key, value in settings.items()])
    set_roles(config, roles)
    config.max_miss = limits or None
    result = train(config, ObjectOverrides(dataset), detectors, detector_scores)
    with atomic_path(out) as draft:
        shutil.copyfile(result.model_path, draft)
    return result


def plan_scoring(dataset: WindowSet, seconds: float, has_limit: bool = False) -> dict[str, Any]:
    """Choose the outer protocol, and share `seconds` between its fits and the final one.

    Folds test every record, which small data sets need, as does a limit on misses unless every
    class is large. Otherwise one part is held out.
    """
    records = len(dataset)
    groups = pd.Series(leak_groups(dataset.table))
    fewest = int(groups.groupby(dataset.labels).nunique().min())
    seconds -= _BOOKKEEPING_S + _BOOKKEEPING_S_A_RECORD * records
    fits = seconds / (_FIT_S + _FIT_S_A_RECORD * records)
    tested = min(_TEST_SHARE * records, _MOST_TESTED)
    needs_folds = groups.nunique() < _GROUPS_FOR_ONE_SPLIT or fewest < 1 / _TEST_SHARE
    needs_folds |= has_limit and fewest * tested / records < _GROUPS_FOR_A_LIMIT
    folds = min(fewest, 5 if fits >= 6 else 3 if fits >= 4 or needs_folds else 1)
    plan: dict[str, Any]
    if folds > 1:
        plan, tested = {"protocol": "kfold", "protocol.folds": folds}, float(records)
    else:
        plan = {"protocol": "random", "protocol.train_share": round(1 - tested / records, 4)}
    seconds -= min(tested * cost_allowed(dataset.windows.shape[1:]) / 1e6, seconds / 4)
    each = max(_SHORTEST_FIT_S, round(seconds / (folds + 1), 1))
    return plan | {"refit": True, "combine": "learned", "model.budget_s": each}


def _check_before_work(out: Path, seed: int) -> None:
    """Refuse now what would fail, or destroy a file, only after the budget is spent."""
    check_seed(seed)
    if out.is_dir():
        raise ConfigError(f"{out} is a folder. Name a file for the model: {out / 'model.qsm'}.")
    if out.exists() and out.stat().st_size and out.suffix != ".qsm":
        try:
            load_model(out)
        except UntrustedError:
            pass
        except ModelFileError:
            raise ConfigError(f"{out} exists and is no model. Choose another name.") from None
    folder = next(parent for parent in out.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise ConfigError(f"{out} cannot be written under {folder}. Choose another folder.")


def _log_records(dataset: WindowSet) -> None:
    counts = dataset.table["label"].value_counts().sort_index()
    classes = ", ".join(f"{count:,} {label}" for label, count in counts.items())
    spec = dataset.spec
    logger.info(
        f"{len(dataset):,} records ({classes}), as windows of {spec.duration:.3g} s at "
        f"{spec.sampling_rate:g} Hz with components {', '.join(spec.components)}.",
        extra={"class_counts": counts.to_dict()},  # For the review page's progress.
    )
