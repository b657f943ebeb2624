"""`data=folder`: waveform files that are sorted into one folder per class.

The layout is either `<class>/...`, or `<split>/<class>/...` with splits such as `train`, `dev` and
`test`. A class folder may have subfolders of any depth.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from quakesift.core.errors import DataError
from quakesift.core.files import is_hidden
from quakesift.core.records import Problem, Record
from quakesift.datasets.source import RecordSource
from quakesift.io import FileIndex, ReadOptions
from quakesift.io.tables.catalog import unify_spellings
from quakesift.io.waveforms.seisbench import SPLITS


class ClassFolder(NamedTuple):
    """The folder of one class, and the split that it lies in: "train", "dev", "test" or ""."""

    path: Path
    split: str


def folder_source(
    path: str | Path,
    rate: float | None = None,
    encoding: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    component_order: str | None = None,
    time_axis: str | None = None,
) -> RecordSource:
    """Label every record under `path/<class>/` with the name of that folder.

    Folder names that differ only in case or spacing are one class. A file outside the class
    folders is yielded as a `Problem`.

    Args:
        path: The folder that holds the class folders, or the split folders.
        rate, encoding, date_order, timezone, component_order, time_axis: What to assume for files
            that do not state it. See `ReadOptions`, where `component_order` is `components`.

    Raises:
        DataError: `path` is no folder, or holds no class folders.
    """
    root = Path(str(path)).expanduser()
    options = ReadOptions(rate, encoding, date_order, timezone, component_order, time_axis)
    folders = list_class_folders(root)
    label_by_name = unify_spellings(folder.path.name for folder in folders)
    file_indexes = [FileIndex(folder.path, options) for folder in folders]
    loose_files = _list_loose_files(root, folders)

    def generate_records() -> Iterator[Record | Problem]:
        for file in loose_files:
            yield Problem(str(file), "It is in no class folder.", ignorable=True)
        for folder, file_index in zip(folders, file_indexes, strict=True):
            for item in file_index.records():
                if isinstance(item, Record):
                    item = replace(item, label=label_by_name[folder.path.name], split=folder.split)
                yield item

    inputs = [file for file_index in file_indexes for file in file_index.existing_files()]
    inputs += [file for file in loose_files if not is_hidden(file.name)]
    return RecordSource(root.resolve().name, generate_records, inputs)


def list_class_folders(root: Path) -> list[ClassFolder]:
    """List the class folders under `root`, sorted by path. Hidden folders are skipped.

    The subfolders of `root` are splits if all are named like one, and all have subfolders.

    Raises:
        DataError: `root` is no folder, or has no subfolders.
    """
    if not root.is_dir():
        raise DataError(
            f"{root} is not a folder. Give one that holds one folder per class, "
            "such as event/ and noise/."
        )
    subfolders = _list_subfolders(root)
    if not subfolders:
        raise DataError(
            f"{root} holds no class folders. Sort the files into one folder per class, such as "
            "event/ and noise/, or give a table of labels with --labels."
        )
    if not all(map(_is_split_folder, subfolders)):
        return [ClassFolder(folder, split="") for folder in subfolders]
    return [
        ClassFolder(folder, SPLITS[split_folder.name.lower()])
        for split_folder in subfolders
        for folder in _list_subfolders(split_folder)
    ]


def _is_split_folder(folder: Path) -> bool:
    return folder.name.lower() in SPLITS and bool(_list_subfolders(folder))


def _list_subfolders(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.is_dir() and not is_hidden(path.name))


def _list_loose_files(root: Path, folders: list[ClassFolder]) -> list[Path]:
    """List the files that lie directly in `root` or in a split folder."""
    parents = dict.fromkeys([root, *(folder.path.parent for folder in folders)])
    return [path for parent in parents for path in sorted(parent.iterdir()) if path.is_file()]
