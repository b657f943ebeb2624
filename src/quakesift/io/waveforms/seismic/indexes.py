"""Formats that keep their samples in other files, which must lie in the index's own folder."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from quakesift.core.errors import DataError

# Where a line of a wfdisc table names a folder and a file.
_WFDISC_FIELDS = {
    "CSS": (slice(148, 212), slice(213, 245)),
    "NNSA_KB_CORE": (slice(149, 213), slice(214, 246)),
}


def require_own_folder(index: Path, format_name: str) -> None:
    """Refuse an index that would give out the bytes of any other file as samples."""
    for named in dict.fromkeys(_named_files(index, format_name)):
        # ObsPy falls back on the same name with .gz.
        places = [named.resolve(), Path(f"{named}.gz").resolve()]
        if not all(place.is_relative_to(index.parent.resolve()) for place in places):
            raise DataError(
                f"It takes its samples from {named}, outside its own folder. Move that file "
                "beside or below it, and name it by a relative path."
            )
        found = next((place for place in places if place.exists()), None)
        if found is None or not found.is_file():
            raise DataError(f"Its samples are in {named}, which is missing. Copy that file too.")


def _named_files(index: Path, format_name: str) -> Iterator[Path]:
    if format_name == "Q":
        yield index.with_name(f"{index.stem}.QBN")
    elif fields := _WFDISC_FIELDS.get(format_name):
        with index.open("rb") as lines:
            for line in lines:
                yield index.parent.joinpath(*(line[field].strip().decode() for field in fields))
