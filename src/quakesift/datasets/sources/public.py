"""What the builders of the real public sets share."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from quakesift.core.records import Problem, Record, WindowSpec
from quakesift.datasets.source import Source
from quakesift.datasets.windows.cutting import Cutting, cut_events
from quakesift.io import FileIndex


class CataloguedFiles(NamedTuple):
    """Continuous files and their catalogue.

    Attributes:
        listed_by_sta_lta: Whether the catalogue was made from STA/LTA ratios. It then favours
            that method in a comparison.
    """

    files: list[Path]
    catalog: pd.DataFrame
    listed_by_sta_lta: bool = False


def public_source(
    name: str,
    credit: str,
    files: dict[str, Path],
    records: Callable[[], Iterator[Record | Problem]],
    spec: WindowSpec | None = None,
    caveat: str = "",
) -> Source:
    """Describe a set whose `records` are read from `files`, as `public_files` gives them."""

    def with_manifest_names() -> Iterator[Record | Problem]:
        # Results then name no folder of the machine that made them.
        names = {str(path): entry for entry, path in files.items()}
        for item in records():
            if isinstance(item, Problem):
                yield replace(item, file=names.get(item.file, item.file))
            else:
                yield replace(item, files=tuple(names.get(file, file) for file in item.files))

    inputs = list(files.values())
    return Source(name, with_manifest_names, inputs, spec, credit=credit, caveat=caveat)


def continuous_source(
    name: str,
    credit: str,
    recording: CataloguedFiles,
    cutting: Cutting,
    rate: float,
    components: tuple[str, ...],
) -> Source:
    """A public set that is cut from continuous files, at `rate` Hz, and their catalogue."""
    paths, catalog, _ = recording

    def records() -> Iterator[Record | Problem]:
        archive = FileIndex(paths).archive()
        whole = archive.recordings[0]
        # Sensor by sensor, since the peers' stored predictions go by the order of the windows.
        for sensor in dict.fromkeys(trace.head.sensor for trace in whole.traces):
            yield from cut_events(whole.only([sensor]), catalog, cutting)
        yield from archive.problems

    files = {path.name: path for path in paths}
    return public_source(name, credit, files, records, cutting.spec(rate, components))


def catalog_of(times: pd.Series, event_ids: pd.Series) -> pd.DataFrame:
    """Make the table that `cut_events` takes, from UTC times as text."""
    seconds = posix_seconds(pd.to_datetime(times, utc=True))
    table = pd.DataFrame({"time": seconds, "event_id": event_ids, "label": ""})
    return table.sort_values("time", ignore_index=True)


def posix_seconds(moments: pd.Series) -> pd.Series:
    """Turn times that know their zone into seconds since 1970."""
    return (moments - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
