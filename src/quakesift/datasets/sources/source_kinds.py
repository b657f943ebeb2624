"""Telling what kind of source a user has given."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

from quakesift.core.errors import ConfigError, DataError
from quakesift.datasets.sources.folder import class_folders
from quakesift.io import ReadOptions, find_files
from quakesift.io.waveforms.seisbench import find_chunks


def reading_settings(options: ReadOptions) -> dict[str, Any]:
    """Give read options their `conf/data` keys. There, `components` is the rows a window keeps."""
    settings = asdict(options)
    settings["component_order"] = settings.pop("components")
    return settings


def data_settings(source: Path, labels: Path | None, options: ReadOptions) -> dict[str, Any]:
    """Return the `conf/data` settings for class folders, files and a table, or SeisBench's."""
    if not source.exists():
        raise DataError(f"{source}: There is no such file or folder.")
    own: dict[str, Any]
    if labels is not None:
        own = {
            "name": "labelled",
            "path": str(source),
            "labels": str(labels),
            **reading_settings(options),
        }
    elif find_chunks(source):
        own = {"name": "seisbench", "path": str(source), "rate": options.rate}
        own |= {"component_order": options.components, "time_axis": options.time_axis}
    else:
        class_folders(source)
        own = {"name": "folder", "path": str(source), **reading_settings(options)}
    return own | dict.fromkeys(("sampling_rate", "window_s", "components", "max_records"))


def settings_for_paths(
    paths: list[Path], labels: str | Path | None, catalog: str | Path | None, options: ReadOptions
) -> dict[str, Any]:
    """As `data_settings`, for several paths, which a `catalog` makes continuous records."""
    if labels is not None and catalog is not None:
        raise ConfigError(
            "Give --labels for triggered records or --catalog for continuous ones, not both."
        )
    if not paths:
        raise ConfigError("Give the folder or files to learn from.")
    given = labels or catalog
    table = Path(given).expanduser() if given else None
    for path in (*paths, table):
        if path and not path.exists():
            raise DataError(f"{path}: There is no such file or folder.")
    if catalog is not None:
        own = {"name": "catalog", "path": [str(path) for path in paths], "catalog": str(table)}
        return own | reading_settings(options)
    if folder := _one_source(paths, table):
        return data_settings(folder, table, options)
    if table is None:
        raise ConfigError(
            f"The {len(paths)} paths are not the whole of one folder. Give the folder that holds "
            "the class folders; only --labels and --catalog take records from several places."
        )
    return data_settings(paths[0], table, options) | {"path": [str(path) for path in paths]}


def _one_source(paths: list[Path], table: Path | None) -> Path | None:
    """Take paths such as `site/*` or `site/*.sac` to mean their folder, if that adds no records."""
    if len(paths) == 1:
        return paths[0]
    parents = {Path(os.path.abspath(path)).parent for path in paths}  # noqa: PTH100 (keeps links)
    given = {file.resolve() for file in find_files(paths)}
    if len(parents) == 1:
        folder, suffixes = parents.pop(), {file.suffix for file in given}
        others = {file.resolve() for file in find_files([folder])} - given
        if not any(file.suffix in suffixes for file in others - {table and table.resolve()}):
            return folder
    return None
