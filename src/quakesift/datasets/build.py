"""Build a `WindowSet` from the `data` section of a config, or from a user's arrays.

The steps are the same for every data set:

1. A builder returns the labelled records as a `RecordSource`. `data.name` selects one of
   `BUILDERS`. Alternatively, `data._target_` names a user's function that returns a `Dataset`.
2. `assemble` cuts the records into windows and writes them to the cache, which parallel jobs
   share. This is skipped if the cache has them already.
3. Records whose label is not a class, such as "unknown", are left out.
4. If `data.max_records` is set, a subsample is drawn.
"""

import hashlib
import json
import logging
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from quakesift.core.errors import ConfigError, DataError, unknown_choice_error
from quakesift.core.files import atomic_path
from quakesift.core.project import cache_dir, lock_cache_entry
from quakesift.core.records import Problem
from quakesift.core.roles import assign_roles, means_false_detection, means_no_label, parse_roles
from quakesift.core.user_code import (
    TARGET,
    check_targets,
    get_parameters,
    has_target,
    has_var_keyword,
    instantiate,
    locate,
)
from quakesift.datasets.dataset import (
    DEFAULT_NAME,
    Dataset,
    content_hash,
    to_record_source,
    unedited_window_set,
)
from quakesift.datasets.source import RecordSource
from quakesift.datasets.windows.assemble import assemble
from quakesift.datasets.windows.windowset import ARRAY_INDEX_COLUMN, WindowSet

logger = logging.getLogger(__name__)

# The builder for each `data.name`, as "module:function" inside `quakesift.datasets`.
BUILDERS = {
    "folder": "sources.folder:folder_source",
    "labelled": "sources.labelled:labelled_source",
    "catalog": "sources.catalog:catalog_source",
    "seisbench": "sources.seisbench:seisbench_source",
    "peng2026": "sources.manual_downloads:peng2026_source",
    "open_pit": "sources.manual_downloads:open_pit_source",
    "brady": "sources.public_sets:brady_source",
    "gujarat": "sources.public_sets:gujarat_source",
    "lead_angle": "sources.public_sets:lead_angle_source",
    "ncedc": "sources.public_sets:ncedc_source",
    "pnw": "sources.public_sets:pnw_source",
    "ridgecrest": "sources.public_sets:ridgecrest_source",
    "rutford": "sources.public_sets:rutford_source",
    "geothermal": "simulation.sources:geothermal_source",
    "coal_mine": "simulation.sources:coal_mine_source",
    "tunnel": "simulation.sources:tunnel_source",
    "hardrock_mine": "simulation.sources:hardrock_mine_source",
}
# Config keys that every data set accepts. They are applied in this module, unless the builder has
# a parameter of the same name. Then the builder receives the value and applies it.
COMMON_KEYS = ("sampling_rate", "window_s", "components", "max_records")
_PACKAGE_DIR = Path(__file__).parents[1]


def build_dataset(
    settings: Mapping[str, Any], roles: Mapping[str, str] | None = None, **model_options: Any
) -> WindowSet:
    """Build the data set that a config describes, or open it from the cache.

    Args:
        settings: The `data` section of a config.
        roles: The roles that the user stated, by class.
        **model_options: For scoring a saved model. `model_spec` is its `WindowSpec`, which
            overrides the window shape. `also_classes` lists labels to keep as classes even if they
            mean "no label" or "false detection".

    Raises:
        ConfigError: If a setting or a role is invalid.
        DataError: If the data cannot be read, or contains no usable labelled record.
    """
    check_data_settings(settings)
    builder_arguments, common_options = _split_settings(settings)
    options = common_options | model_options
    if not has_target(settings):
        source = open_source(settings)
        return _build_from_source(source, settings["name"], builder_arguments, roles, **options)

    dataset = instantiate(builder_arguments)
    if not isinstance(dataset, Dataset):
        raise ConfigError(
            f"{settings[TARGET]} returned a {type(dataset).__name__}. It must return "
            "quakesift.Dataset(windows, labels, sampling_rate=...)."
        )
    window_set = build_from_arrays(dataset, roles, **options)
    if window_set.name == DEFAULT_NAME:
        return replace(window_set, name=settings.get("name", DEFAULT_NAME))
    return window_set


def build_from_arrays(
    dataset: Dataset,
    roles: Mapping[str, str] | None = None,
    max_records: int | None = None,
    **options: Any,
) -> WindowSet:
    """Build a data set from a user's arrays, with the same processing as for files.

    Args:
        dataset: The arrays.
        roles: The roles that the user stated, by class.
        max_records: The maximum number of windows to keep, or None to keep all.
        **options: The other `COMMON_KEYS`, and the `model_options` of `build_dataset`.

    Raises:
        ConfigError: If an option or a role is invalid.
        DataError: If the arrays are invalid, or contain no usable labelled record.
    """
    # An unedited result of `load_dataset` has been processed already.
    if not any(options.values()) and (original := unedited_window_set(dataset)):
        return _subsample(_apply_roles(original, roles), max_records)

    identity = {"content": content_hash(dataset)}
    source = to_record_source(dataset)
    window_set = _build_from_source(source, "arrays", identity, roles, max_records, **options)
    # Windows may have been left out. The `file` of each, such as "arrays[7]", keeps its index.
    indices = window_set.table["file"].str.extract(r"\[(\d+)\]$")[0].astype(int)
    return replace(window_set, table=window_set.table.assign(**{ARRAY_INDEX_COLUMN: indices}))


def open_source(settings: Mapping[str, Any]) -> RecordSource:
    """Check the `data` section of a config, and return the records from its entry in `BUILDERS`."""
    check_data_settings(settings)
    builder = _find_builder(settings)
    return builder(**_split_settings(settings).builder_arguments)


def check_data_settings(settings: Mapping[str, Any]) -> None:
    """Check the `data` section of a config, without reading any data.

    Raises:
        ConfigError: If the data set or a key is unknown, or a common key has an invalid value.
    """
    for key in ("sampling_rate", "window_s", "max_records"):
        value = settings.get(key)
        if value is not None and not (isinstance(value, int | float) and value > 0):
            raise ConfigError(f"data.{key} must be a positive number or null, not '{value}'.")
    builder_arguments = _split_settings(settings).builder_arguments
    if has_target(settings):
        check_targets("data", builder_arguments)
        return
    parameters = get_parameters(_find_builder(settings))
    unknown_keys = builder_arguments.keys() - parameters.keys()
    if unknown_keys and not has_var_keyword(parameters):
        allowed = {"name", *COMMON_KEYS, *parameters}
        raise unknown_choice_error(f"key for data={settings['name']}:", unknown_keys.pop(), allowed)


def _find_builder(settings: Mapping[str, Any]) -> Callable[..., Any]:
    if has_target(settings):
        return locate(f"data.{TARGET}", settings[TARGET])
    name = settings.get("name")
    if name not in BUILDERS:
        raise unknown_choice_error("data set", name, BUILDERS)
    module, function = BUILDERS[name].split(":")
    return getattr(import_module(f"quakesift.datasets.{module}"), function)


class _DataSettings(NamedTuple):
    """The `data` section of a config, divided by where each key is applied."""

    builder_arguments: dict[str, Any]
    common_options: dict[str, Any]  # The `COMMON_KEYS` that the builder has no parameter for.


def _split_settings(settings: Mapping[str, Any]) -> _DataSettings:
    parameters = get_parameters(_find_builder(settings))
    common_options = {key: settings.get(key) for key in COMMON_KEYS if key not in parameters}
    builder_arguments = {
        key: value for key, value in settings.items() if key != "name" and key not in common_options
    }
    if has_target(settings):
        # Every data config has these keys, often as null. A null must not override the default
        # value in the user's function.
        for key in COMMON_KEYS:
            if builder_arguments.get(key) is None:
                builder_arguments.pop(key, None)
    return _DataSettings(builder_arguments, common_options)


def _build_from_source(
    source: RecordSource,
    cache_name: str,
    identity: Mapping[str, Any],
    roles: Mapping[str, str] | None,
    max_records: int | None = None,
    also_classes: Collection[str] = (),
    **window_options: Any,
) -> WindowSet:
    """Cut the windows unless they are cached, then apply the roles and draw the subsample.

    `identity` is the part of the cache key that identifies the records: the arguments of the
    builder, or a hash of the arrays. `window_options` are passed to `assemble`.
    """
    key = _cache_key({**identity, **window_options}, source)
    folder = cache_dir("datasets") / f"{cache_name}-{key}"
    with lock_cache_entry(folder) as is_missing:
        if is_missing:
            with atomic_path(folder) as draft:
                assemble(source, draft, **window_options)
    window_set = _apply_roles(WindowSet.open(folder), roles, also_classes)
    return _subsample(window_set, max_records)


def _cache_key(settings: Mapping[str, Any], source: RecordSource) -> str:
    """Hash everything that determines the windows: the settings, the input files and the code."""
    digest = hashlib.sha256(json.dumps(settings, sort_keys=True, default=str).encode())
    for path in source.inputs:
        status = path.stat()
        # For a symbolic link, its path determines the label and name of the record, and its target
        # determines the samples. The key therefore needs both.
        file_state = (str(path.absolute()), str(path.resolve()), status.st_size, status.st_mtime_ns)
        digest.update(ascii(file_state).encode())
    # Including the code ensures that stale windows are never used after an edit or an upgrade.
    packages = ("datasets", "io") if source.inputs else ("datasets",)
    for package in packages:
        for module_file in sorted((_PACKAGE_DIR / package).rglob("*.py")):
            digest.update(module_file.read_bytes())
    return digest.hexdigest()[:16]


def _apply_roles(
    window_set: WindowSet, roles: Mapping[str, str] | None, also_classes: Collection[str] = ()
) -> WindowSet:
    """Store the stated roles, and leave out the records whose label is not a class.

    A label is not a class if it means "no label" or "false detection", unless it has a stated role
    or is in `also_classes`.
    """
    label_counts = window_set.table["label"].value_counts().sort_index()
    assign_roles(label_counts.index, roles)  # Raises if a role is stated for an absent class.
    stated_roles = parse_roles(roles)
    window_set = replace(window_set, stated_roles=stated_roles)

    reasons: dict[str, str] = {}
    for label in label_counts.index.difference([*stated_roles, *also_classes]):
        if means_no_label(label):
            reasons[label] = f"'{label}' means no label"
        elif means_false_detection(label):
            reasons[label] = f"'{label}' means a false detection"
    for label, reason in reasons.items():
        logger.warning(
            f"{reason}, so its {label_counts[label]:,} records are left out. To train on it "
            "as a class, give it a role."
        )
    if not reasons:
        return window_set
    if len(reasons) == len(label_counts):
        raise DataError(
            f"No record of {window_set.name} has a class: {'; '.join(reasons.values())}."
        )
    return _leave_out_labels(window_set, reasons)


def _leave_out_labels(window_set: WindowSet, reasons: Mapping[str, str]) -> WindowSet:
    """Remove the records whose label is a key of `reasons`, and list them as problems."""
    is_left_out = window_set.table["label"].isin(list(reasons))
    new_problems = [
        Problem(row.file, reasons[row.label], row.sensor)
        for row in window_set.table[is_left_out].itertuples()
    ]
    kept = window_set.subset(np.flatnonzero(~is_left_out))
    return replace(kept, problems=(*window_set.problems, *new_problems))


def _subsample(window_set: WindowSet, max_records: int | None) -> WindowSet:
    """Keep at most `max_records` windows: a seeded sample of whole events, stratified by class."""
    if not max_records or len(window_set) <= max_records:
        return window_set
    table = window_set.table
    # A window without an event id is an event by itself, together with any identical windows.
    event_keys = table["event_id"].where(table["event_id"] != "", table["fingerprint"])
    event_labels = table["label"].groupby(event_keys, sort=False).first()
    shuffled_labels = event_labels.sample(frac=1, random_state=0)

    # Sort the events by their relative rank within their class, from 0 to 1. This interleaves the
    # classes, so that the first n events keep the class proportions for any n.
    by_class = shuffled_labels.groupby(shuffled_labels)
    relative_rank = by_class.cumcount() / by_class.transform("size")
    ordered_events = relative_rank.sort_values(kind="stable").index

    is_within_limit = event_keys.value_counts()[ordered_events].cumsum() <= max_records
    if not is_within_limit.any():
        raise ConfigError(f"data.max_records={max_records} is less than one event. Raise it.")
    return window_set.subset(np.flatnonzero(event_keys.isin(ordered_events[is_within_limit])))
