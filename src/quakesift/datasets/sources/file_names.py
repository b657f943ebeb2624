"""What a label table calls the files of a source."""

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from quakesift.core.errors import DataError
from quakesift.io.waveforms.seisbench import chunk_of, file_of_trace, read_rows


def common_folder(paths: Sequence[Path]) -> Path:
    """The folder that a table's names start from."""
    folders = [path if path.is_dir() else path.parent for path in paths]
    return Path(os.path.commonpath([os.path.abspath(own) for own in folders]))  # noqa: PTH100


def names_in_tables(files: Iterable[str], folder: Path) -> dict[str, str]:
    """Map each `Record.file` that `files` can give to its name from `folder`.

    A SeisBench chunk stands for its traces.
    """

    @cache
    def way_to(parent: str) -> str:
        way = Path(os.path.relpath(parent or ".", folder)).as_posix()
        return "" if way == "." else f"{way}/"

    def name_of(file: str) -> str:
        parent, name = os.path.split(file)
        return way_to(parent) + name

    names, chunks = {}, {}
    for file in files:
        if chunk := chunk_of(file):
            chunks[chunk[0]] = chunk[1]
        else:
            names[file] = name_of(file)
    for metadata, waveforms in chunks.items():
        with suppress(DataError):  # Its reader reports the damage.
            for row in read_rows(metadata):
                file = file_of_trace(row, waveforms)
                names[file] = file.replace(f"{waveforms}:", f"{name_of(str(waveforms))}:", 1)
    return names
