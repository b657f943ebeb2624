"""From a `conf/data` file's settings to a `WindowSet`, through a cache that jobs share."""

import hashlib
import json
import logging
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from quakesift.core.errors import ConfigError, DataError, unknown_choice
from quakesift.core.files import atomic_path
from quakesift.core.project import cache_dir, cache_entry
from quakesift.core.records import Problem
from quakesift.core.roles import assign_roles, means_false_detection, means_no_label, parse_roles
from quakesift.core.user_code import (
    TARGET,
    check_targets,
    instantiate,
    locate,
    names_target,
    parameters_of,
)
from quakesift.datasets.dataset import UNNAMED, Dataset, as_loaded, content_hash, source_of
from quakesift.datasets.source import RecordSource
from quakesift.datasets.windows.assemble import assemble
from quakesift.datasets.windows.windowset import WindowSet

logger = logging.getLogger(__name__)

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
# Keys of every data set. A builder that names one in its signature deals with it itself.
COMMON_KEYS = ("sampling_rate", "window_s", "components", "max_records")
_PACKAGE = Path(__file__).parents[1]


def check_data_settings(settings: Mapping[str, Any]) -> None:
    """Raise `ConfigError` for what can be seen to be wrong without reading any data."""
    for key in ("sampling_rate", "window_s", "max_records"):
        value = settings.get(key)
        if value is not None and not (isinstance(value, int | float) and value > 0):
            raise ConfigError(f"data.{key} must be a positive number or null, not '{value}'.")
    arguments, _ = _split_settings(settings)
    if names_target(settings):
        check_targets("data", arguments)
        return
    parameters = parameters_of(_builder(settings))
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        for key in arguments.keys() - parameters.keys():
            allowed = {"name", *COMMON_KEYS, *parameters}
            raise unknown_choice(f"key for data={settings['name']}:", key, allowed)


def open_source(settings: Mapping[str, Any]) -> RecordSource:
    """Give the records that the settings of one of `BUILDERS` describe."""
    check_data_settings(settings)
    return _builder(settings)(**_split_settings(settings)[0])


def build_dataset(
    settings: Mapping[str, Any], roles: Mapping[str, str] | None = None, **for_model: Any
) -> WindowSet:
    """Build the data set that `settings` describe, or open it from the cache.

    `roles` maps classes to the roles that the user has stated. `for_model` may hold a saved
    model's `model_spec`, and `also_classes`: labels to keep, whatever their names mean.
    """
    check_data_settings(settings)
    arguments, shape = _split_settings(settings)
    shape |= for_model
    if not names_target(settings):
        return _windows_of(open_source(settings), settings["name"], arguments, roles, **shape)
    dataset = instantiate(arguments)
    if not isinstance(dataset, Dataset):
        raise ConfigError(
            f"{settings[TARGET]} returned a {type(dataset).__name__}. It must return "
            "quakesift.Dataset(windows, labels, sampling_rate=...)."
        )
    built = build_from_arrays(dataset, roles, **shape)
    return replace(built, name=settings.get("name", built.name)) if built.name == UNNAMED else built


def build_from_arrays(
    dataset: Dataset,
    roles: Mapping[str, str] | None = None,
    max_records: int | None = None,
    **shape: Any,
) -> WindowSet:
    """Take a user's arrays along the same path as files. `shape` holds other `COMMON_KEYS`."""
    if not any(shape.values()) and (loaded := as_loaded(dataset)):
        return subsample(_with_roles(loaded, roles), max_records)
    identity = {"content": content_hash(dataset)}
    built = _windows_of(source_of(dataset), "arrays", identity, roles, max_records, **shape)
    places = built.table["file"].str.extract(r"\[(\d+)\]$")[0].astype(int)
    return replace(built, table=built.table.assign(place=places))


def _builder(settings: Mapping[str, Any]) -> Callable[..., Any]:
    if names_target(settings):
        return locate(f"data.{TARGET}", settings[TARGET])
    if (name := settings.get("name")) not in BUILDERS:
        raise unknown_choice("data set", name, BUILDERS)
    module, function = BUILDERS[name].split(":")
    return getattr(import_module(f"quakesift.datasets.{module}"), function)


def _split_settings(settings: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Part the builder's arguments from the common keys that it leaves to us."""
    own_keys = parameters_of(_builder(settings))
    shape = {key: settings.get(key) for key in COMMON_KEYS if key not in own_keys}
    arguments = {key: value for key, value in settings.items() if key not in ("name", *shape)}
    if names_target(settings):
        # A null that stands in every data config must not undo a function's own default.
        unset = [key for key in COMMON_KEYS if arguments.get(key, "") is None]
        arguments = {key: value for key, value in arguments.items() if key not in unset}
    return arguments, shape


def _windows_of(
    source: RecordSource,
    name: str,
    identity: Mapping[str, Any],
    roles: Mapping[str, str] | None,
    max_records: int | None = None,
    also_classes: Collection[str] = (),
    **shape: Any,
) -> WindowSet:
    folder = cache_dir("datasets") / f"{name}-{_cache_key({**identity, **shape}, source)}"
    with cache_entry(folder) as missing:
        if missing:
            with atomic_path(folder) as draft:
                assemble(source, draft, **shape)
    return subsample(_with_roles(WindowSet.open(folder), roles, also_classes), max_records)


def _with_roles(
    dataset: WindowSet, roles: Mapping[str, str] | None, also_classes: Collection[str] = ()
) -> WindowSet:
    """Add the stated `roles`, and leave out the records whose label is no class."""
    counts = dataset.table["label"].value_counts().sort_index()
    assign_roles(counts.index, roles)  # Refuses a class that the data lacks.
    stated, reasons = parse_roles(roles), {}
    for label in counts.index.difference([*stated, *also_classes]):
        if means_no_label(label) or means_false_detection(label):
            meaning = "no label" if means_no_label(label) else "a false detection"
            reasons[label] = f"'{label}' means {meaning}"
            logger.warning(
                f"{reasons[label]}, so its {counts[label]:,} records are left out. To train on it "
                "as a class, give it a role."
            )
    dataset = replace(dataset, stated_roles=stated)
    if not reasons:
        return dataset
    if len(reasons) == len(counts):
        raise DataError(f"No record of {dataset.name} has a class: {'; '.join(reasons.values())}.")
    is_left_out = dataset.table["label"].isin(list(reasons))
    rows = dataset.table[is_left_out].itertuples()
    problems = (*dataset.problems, *(Problem(r.file, reasons[r.label], r.sensor) for r in rows))
    return replace(dataset.subset(np.flatnonzero(~is_left_out)), problems=problems)


def subsample(dataset: WindowSet, max_records: int | None) -> WindowSet:
    """Keep at most `max_records` windows: whole events, drawn evenly from each class."""
    if not max_records or len(dataset) <= max_records:
        return dataset
    table = dataset.table
    events = table["event_id"].where(table["event_id"] != "", table["fingerprint"])
    first_labels = table["label"].groupby(events, sort=False).first()
    shuffled = first_labels.sample(frac=1, random_state=0)
    # Each event's place within its class, so that any head of the order keeps the class shares.
    by_class = shuffled.groupby(shuffled)
    order = (by_class.cumcount() / by_class.transform("size")).sort_values(kind="stable").index
    fitting = events.value_counts()[order].cumsum() <= max_records
    if not fitting.any():
        raise ConfigError(f"data.max_records={max_records} is less than one event. Raise it.")
    return dataset.subset(np.flatnonzero(events.isin(order[fitting])))


def _cache_key(settings: Mapping[str, Any], source: RecordSource) -> str:
    digest = hashlib.sha256(json.dumps(settings, sort_keys=True, default=str).encode())
    for path in source.inputs:
        status = path.stat()
        # A link's own path gives the record its label and name, and its target the samples.
        paths = str(path.absolute()), str(path.resolve())
        digest.update(ascii((*paths, status.st_size, status.st_mtime_ns)).encode())
    # The code is part of the key, so that an edit or an upgrade never meets stale windows.
    for part in ("datasets", "io") if source.inputs else ("datasets",):
        for module in sorted((_PACKAGE / part).rglob("*.py")):
            digest.update(module.read_bytes())
    return digest.hexdigest()[:16]
