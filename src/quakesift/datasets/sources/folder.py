"""Records sorted into one folder a class."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from quakesift.core.errors import DataError
from quakesift.core.files import is_hidden
from quakesift.core.records import Problem, Record
from quakesift.datasets.source import RecordSource
from quakesift.io import FileIndex, ReadOptions
from quakesift.io.tables.catalog import unify_spellings
from quakesift.io.waveforms.seisbench import SPLITS


def folder_source(
    path: str | Path,
    rate: float | None = None,
    encoding: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    component_order: str | None = None,
    time_axis: str | None = None,
) -> RecordSource:
    """Label every record under `path/<class>/` with that folder's name.

    The class folders may also sit inside `train`, `dev` and `test` folders, which fix the split.
    """
    root = Path(str(path)).expanduser()
    options = ReadOptions(rate, encoding, date_order, timezone, component_order, time_axis)
    classes = class_folders(root)
    labels = unify_spellings(folder.name for folder, _ in classes)

    indexes = [FileIndex(folder, options) for folder, _ in classes]
    parents = dict.fromkeys([root, *(folder.parent for folder, _ in classes)])
    loose = [path for parent in parents for path in sorted(parent.iterdir()) if path.is_file()]

    def records() -> Iterator[Record | Problem]:
        for path in loose:
            yield Problem(str(path), "It is in no class folder.", ignorable=True)
        for (folder, split), index in zip(classes, indexes, strict=True):
            for item in index.records():
                if isinstance(item, Record):
                    item = replace(item, label=labels[folder.name], split=split)
                yield item

    inputs = [file for index in indexes for file in index.existing_files()]
    visible = [path for path in loose if not is_hidden(path.name)]
    return RecordSource(root.resolve().name, records, [*inputs, *visible])


def class_folders(root: Path) -> list[tuple[Path, str]]:
    """List each class's folder, with the split it lies in or ""."""
    if not root.is_dir():
        raise DataError(
            f"{root} is not a folder. Give one that holds a folder a class, "
            "such as event/ and noise/."
        )
    folders = _subfolders(root)
    if folders and all(f.name.lower() in SPLITS and _subfolders(f) for f in folders):
        return [(own, SPLITS[f.name.lower()]) for f in folders for own in _subfolders(f)]
    if not folders:
        raise DataError(
            f"{root} holds no class folders. Sort the files into a folder a class, such as "
            "event/ and noise/, or give a table of labels with --labels."
        )
    return [(folder, "") for folder in folders]


def _subfolders(folder: Path) -> list[Path]:
    return sorted(own for own in folder.iterdir() if own.is_dir() and not is_hidden(own.name))
