"""Turn the paths that a user gives to a command into the settings of a data source.

`quakesift run` takes its data settings from `conf/data`. The commands `fit`, `evaluate` and
`import` take plain paths instead, and build the same settings here. The kind of source is:

- "labelled" if a label table is given,
- "catalog" if a catalogue is given,
- "seisbench" for a folder in SeisBench's format,
- "folder" otherwise, which needs one subfolder per class.
"""

import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

from quakesift.core.errors import ConfigError, DataError
from quakesift.datasets.sources.folder import list_class_folders
from quakesift.io import ReadOptions, find_files
from quakesift.io.waveforms.seisbench import find_chunks

# The keys that every data set has. With None, the data decides.
_COMMON_KEYS = ("sampling_rate", "window_s", "components", "max_records")


def build_settings_for_paths(
    paths: list[Path], labels: str | Path | None, catalog: str | Path | None, options: ReadOptions
) -> dict[str, Any]:
    """Build the `conf/data` settings for one or more paths.

    Args:
        paths: Folders or waveform files.
        labels: A label table for triggered records, or None.
        catalog: An event catalogue for continuous records, or None.
        options: What to assume for files that do not state it.

    Raises:
        ConfigError: There are no paths, or both `labels` and `catalog` are given. Or neither is
            given, and the paths do not amount to one folder.
        DataError: A path does not exist, or class folders are needed and there are none.
    """
    if labels is not None and catalog is not None:
        raise ConfigError(
            "Give --labels for triggered records or --catalog for continuous ones, not both."
        )
    if not paths:
        raise ConfigError("Give the folder or files to learn from.")
    table_argument = labels or catalog
    table = Path(table_argument).expanduser() if table_argument else None
    for path in (*paths, table):
        if path and not path.exists():
            raise DataError(f"{path}: There is no such file or folder.")

    path_names = [str(path) for path in paths]
    if catalog is not None:
        settings = {"name": "catalog", "path": path_names, "catalog": str(table)}
        return settings | _convert_read_options(options)
    if source := _reduce_to_one_path(paths, table):
        return build_data_settings(source, table, options)
    if table is None:
        raise ConfigError(
            f"The {len(paths)} paths are not the whole of one folder. Give the folder that holds "
            "the class folders; only --labels and --catalog take records from several places."
        )
    return build_data_settings(paths[0], table, options) | {"path": path_names}


def build_data_settings(source: Path, labels: Path | None, options: ReadOptions) -> dict[str, Any]:
    """Build the `conf/data` settings for one path of triggered records.

    Args:
        source: A SeisBench folder or a folder of class folders. With `labels`, any folder or
            waveform file.
        labels: A label table, or None.
        options: What to assume for files that do not state it.

    Raises:
        DataError: `source` does not exist, or class folders are needed and there are none.
    """
    if not source.exists():
        raise DataError(f"{source}: There is no such file or folder.")
    settings: dict[str, Any]
    if labels is not None:
        settings = {"name": "labelled", "path": str(source), "labels": str(labels)}
        settings |= _convert_read_options(options)
    elif find_chunks(source):
        settings = {
            "name": "seisbench",
            "path": str(source),
            "rate": options.rate,
            "component_order": options.components,
            "time_axis": options.time_axis,
        }
    else:
        list_class_folders(source)  # Raises an error now if there are none.
        settings = {"name": "folder", "path": str(source)}
        settings |= _convert_read_options(options)
    return settings | dict.fromkeys(_COMMON_KEYS)


def _convert_read_options(options: ReadOptions) -> dict[str, Any]:
    """Return the read options under their `conf/data` keys."""
    settings = asdict(options)
    # In `conf/data`, the key `components` means the components that a window keeps.
    settings["component_order"] = settings.pop("components")
    return settings


def _reduce_to_one_path(paths: list[Path], table: Path | None) -> Path | None:
    """Return a single path that holds the same records as `paths`, or None.

    A shell expands `site/*` or `site/*.sac` to many paths. Their folder stands for them, unless it
    has further files with one of their extensions. The label table does not count as such a file.
    """
    if len(paths) == 1:
        return paths[0]
    # Unlike `resolve`, `abspath` does not follow symbolic links.
    parents = {Path(os.path.abspath(path)).parent for path in paths}  # noqa: PTH100
    listed_files = {file.resolve() for file in find_files(paths)}
    if len(parents) != 1:
        return None
    folder = parents.pop()
    other_files = {file.resolve() for file in find_files([folder])} - listed_files
    if table:
        other_files.discard(table.resolve())
    suffixes = {file.suffix for file in listed_files}
    return None if any(file.suffix in suffixes for file in other_files) else folder
