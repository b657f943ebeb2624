"""Writing records as a SeisBench data set, or adding them to one, all at once or not at all."""

from __future__ import annotations

import csv
import hashlib
import random
import shutil
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
from filelock import FileLock

from quakesift.core.errors import DataError
from quakesift.core.files import atomic_path, escape_cell, unescape_cell
from quakesift.core.records import Problem, Record, RecordInfo, iso_time
from quakesift.core.terminal import progress
from quakesift.datasets.source import RecordSource
from quakesift.io import ReadOptions
from quakesift.io.index.events import event_ids
from quakesift.io.tables.catalog import unify_spellings
from quakesift.io.waveforms.seisbench import (
    FORMAT_VERSION,
    VERSION_KEY,
    read_format,
    read_rows,
    read_traces,
)

METADATA, WAVEFORMS = "metadata.csv", "waveforms.hdf5"
COLUMNS = (
    "trace_name",
    "source_type",
    "source_kind",
    "source_id",
    "split",
    "trace_start_time",
    "trace_sampling_rate_hz",
    "trace_npts",
    "trace_component_order",
    "station_network_code",
    "station_code",
    "station_location_code",
    "trace_sensor",
    "trace_file",
    "trace_padding",
    "trace_fingerprint",
    "trace_channel",
    "source_chosen_by",
)
_ADDED_LATER = ("trace_channel", "source_chosen_by")
# SeisBench reads buckets far faster than single arrays.
_BUCKET_BYTES = 2**24
_BUCKET_RECORDS = 1024
_EXAMPLES_A_CLASS = 3
_EXAMPLE_SAMPLES = 2**18
_CLASSES_WITH_EXAMPLES = 12


@dataclass
class ImportResult:
    """What an import did.

    Attributes:
        added: New records, by label.
        repeats: Records that the data set held already.
        problems: What else was left out.
        examples: A few of the new records, by label.
        table: The whole data set, with the columns that `find_shortcuts` takes, and `start_time`.
    """

    added: Counter[str] = field(default_factory=Counter)
    repeats: list[Problem] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    examples: dict[str, list[Record]] = field(default_factory=dict)
    table: pd.DataFrame = field(default_factory=pd.DataFrame)


def import_source(source: RecordSource, out: Path, append: bool = False) -> ImportResult:
    """Write the records of `source`, unchanged, to the folder `out`; each waveform only once."""
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        if not append:
            raise DataError(f"{out} exists. Choose another --out, or add to it with --append.")
        _check_ours(out)
        # The table moves last: the old one is still true of the new waveforms.
        with (
            FileLock(out / ".lock"),
            atomic_path(out / METADATA) as metadata,
            atomic_path(out / WAVEFORMS) as waveforms,
        ):
            shutil.copyfile(out / WAVEFORMS, waveforms)
            return _write(source, metadata, waveforms, out / METADATA)
    with atomic_path(out.resolve()) as draft:
        draft.mkdir()
        imported = _write(source, draft / METADATA, draft / WAVEFORMS, None)
        if out.is_dir():
            out.resolve().rmdir()  # Windows moves no folder onto another, even an empty one.
    return imported


def sample_source(folder: Path, records_a_class: int) -> RecordSource:
    """Give a random sample of each class of the data set that was imported into `folder`."""
    by_class = defaultdict(list)
    for row in read_rows(folder / METADATA):
        by_class[row["source_type"]].append(row)
    draw = random.Random(0)
    rows = [
        row
        for rows in by_class.values()
        for row in draw.sample(rows, min(len(rows), records_a_class))
    ]
    return RecordSource(folder.name, lambda: read_traces(rows, folder / WAVEFORMS, ReadOptions()))


def _check_ours(out: Path) -> None:
    if (out / METADATA).is_file() and (out / WAVEFORMS).is_file():
        with h5py.File(out / WAVEFORMS, "r") as file:
            if VERSION_KEY in read_format(file):
                return
    raise DataError(f"{out} was not made by `quakesift import`, so nothing is added to it.")


def _write(
    source: RecordSource, metadata: Path, waveforms: Path, earlier: Path | None
) -> ImportResult:
    imported, draw = ImportResult(), random.Random(0)
    added: list[RecordInfo] = []
    with _open_writer(metadata, waveforms, earlier) as writer:
        held = dict(writer.labels_of)
        settled = {label for labels in held.values() for label in labels}
        spelling: dict[str, str] = {}
        for item in progress(source.records(), f"Importing {source.name}", source.count):
            if isinstance(item, Problem):
                imported.problems.append(item)
                continue
            if item.label not in spelling:
                spelling |= unify_spellings([item.label], settled)
            record = replace(item, label=spelling[item.label])
            fingerprint = _fingerprint(record)
            if not np.isfinite(record.samples).any():
                imported.problems.append(Problem(record.file, "It holds only NaN.", record.sensor))
            elif record.label in writer.labels_of.get(fingerprint, ()):
                reason = "The data set holds this waveform already."
                imported.repeats.append(Problem(record.file, reason, record.sensor, True))
            elif fingerprint in held:
                reason = (
                    "The data set holds the same waveform under another label: "
                    f"'{held[fingerprint][0]}', not '{record.label}'. Correct it in {METADATA}."
                )
                imported.problems.append(Problem(record.file, reason, record.sensor))
            else:
                writer.add(record, fingerprint)
                added.append(record.info)
                imported.added[record.label] += 1
                _keep_example(imported, record, draw)
    if not imported.added and not imported.repeats:
        examples = "".join(f"\n  {p.file}: {p.reason}" for p in imported.problems[:5])
        raise DataError(f"{source.name} holds no labelled record to import.{examples}")
    _name_events(metadata, added)
    imported.table = _summary(metadata)
    return imported


def _name_events(metadata: Path, added: list[RecordInfo]) -> None:
    """Fill in `source_id` for the last rows. An event's sensors may be in files far apart."""
    ids = event_ids(added)
    if ids == [record.event_id for record in added]:
        return
    table = pd.read_csv(metadata, dtype=str, keep_default_na=False)
    table.loc[len(table) - len(ids) :, "source_id"] = list(map(escape_cell, ids))
    table.to_csv(metadata, index=False, errors="backslashreplace", lineterminator="\r\n")


def _fingerprint(record: Record) -> str:
    """Hash the samples, whichever number type their file kept them in."""
    digest = hashlib.sha256(f"{record.sampling_rate:.5g}".encode())
    for row in record.samples:
        digest.update(np.nan_to_num(row.astype("<f8"), copy=False) + 0.0)
    return digest.hexdigest()[:24]


def _keep_example(imported: ImportResult, record: Record, draw: random.Random) -> None:
    """Keep an even draw from each class, however many records follow."""
    if record.label in imported.examples or len(imported.examples) < _CLASSES_WITH_EXAMPLES:
        kept = imported.examples.setdefault(record.label, [])
        filling = len(kept) < _EXAMPLES_A_CLASS
        at = len(kept) if filling else draw.randrange(imported.added[record.label])
        if at < _EXAMPLES_A_CLASS:
            kept[at : at + 1] = [
                replace(record, samples=record.samples[:, :_EXAMPLE_SAMPLES].copy())
            ]


def _summary(metadata: Path) -> pd.DataFrame:
    names = {
        "trace_file": "file",
        "trace_sensor": "sensor",
        "source_id": "event_id",
        "source_type": "label",
        "split": "split",
        "trace_fingerprint": "fingerprint",
    }
    numbers = ["trace_sampling_rate_hz", "trace_npts", "trace_padding"]
    used = [*names, *numbers, "trace_start_time"]
    stored = pd.read_csv(metadata, usecols=used, dtype=str, keep_default_na=False)
    rate, count, padding = (pd.to_numeric(stored[name], errors="coerce") for name in numbers)
    table = stored[list(names)].rename(columns=names).map(unescape_cell)
    starts = pd.to_datetime(stored["trace_start_time"], "coerce", utc=True, format="ISO8601")
    table["start_time"] = (starts - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    return table.assign(source_rate_hz=rate, source_duration_s=count / rate, padding=padding)


class _Writer:
    """Adds records to open files in buckets of one shape, keeping the rows in order."""

    def __init__(self, rows: csv.DictWriter, data: h5py.Group) -> None:
        self.labels_of: dict[str, tuple[str, ...]] = {}
        self._rows, self._data, self._buckets = rows, data, len(data)
        self._waiting: dict[tuple, list[np.ndarray]] = defaultdict(list)
        self._names: dict[tuple, str] = {}
        self._bytes = self._count = 0

    def add_row(self, row: dict[str, Any]) -> None:
        self._rows.writerow(row)
        fingerprint, label = row["trace_fingerprint"], unescape_cell(row["source_type"])
        self.labels_of[fingerprint] = (*self.labels_of.get(fingerprint, ()), label)

    def add(self, record: Record, fingerprint: str) -> None:
        samples = record.samples
        shape = (*samples.shape, samples.dtype)
        if shape not in self._names:
            self._names[shape] = f"bucket{self._buckets}"
            self._buckets += 1
        name = f"{self._names[shape]}${len(self._waiting[shape])},:{shape[0]},:{shape[1]}"
        self._waiting[shape].append(samples)
        self.add_row(_row(record, name, fingerprint))
        self._bytes, self._count = self._bytes + samples.nbytes, self._count + 1
        if self._bytes >= _BUCKET_BYTES or self._count >= _BUCKET_RECORDS:
            self.flush()

    def flush(self) -> None:
        for shape, arrays in self._waiting.items():
            self._data[self._names[shape]] = np.stack(arrays)
        self._waiting.clear()
        self._names.clear()
        self._bytes = self._count = 0


@contextmanager
def _open_writer(metadata: Path, waveforms: Path, earlier: Path | None) -> Iterator[_Writer]:
    # Columns that a user has added to the table are kept.
    columns = list(next(read_rows(earlier), COLUMNS)) if earlier else list(COLUMNS)
    columns += [column for column in _ADDED_LATER if column not in columns]
    if missing := [column for column in COLUMNS if column not in columns]:
        raise DataError(f"{earlier} has lost the columns {', '.join(missing)}. Import it anew.")
    with (
        metadata.open("w", encoding="utf-8", errors="backslashreplace", newline="") as table,
        h5py.File(waveforms, "a") as file,
    ):
        if not earlier:
            file["data_format/dimension_order"] = "CW"
            file["data_format/component_order"] = "ZNE"
            file[f"data_format/{VERSION_KEY}"] = FORMAT_VERSION
        rows = csv.DictWriter(table, columns, extrasaction="ignore")
        rows.writeheader()
        writer = _Writer(rows, file.require_group("data"))
        for row in read_rows(earlier) if earlier else ():
            writer.add_row(row)
        yield writer
        writer.flush()


def _row(record: Record, name: str, fingerprint: str) -> dict[str, Any]:
    network, station, location, channel = record.codes
    # SeisBench's channel is the band and instrument, without the component.
    is_seed_code = len(channel) == 3 and not record.sensor.endswith(channel)
    # SeisBench gives each component one letter.
    letters = "".join(
        c if len(c) == 1 else str(at)[-1] for at, c in enumerate(record.components, 1)
    )
    row = {
        "trace_name": name,
        "source_type": record.label,
        "source_kind": record.kind,
        "source_id": record.event_id,
        "split": record.split,
        "trace_start_time": iso_time(record.start_time),
        "trace_sampling_rate_hz": float(record.sampling_rate),
        "trace_npts": record.samples.shape[1],
        "trace_component_order": letters,
        "station_network_code": network,
        "station_code": station or record.sensor,
        "station_location_code": location,
        "trace_sensor": record.sensor,
        "trace_file": record.file,
        "trace_padding": round(_padding(record.samples), 3),
        "trace_fingerprint": fingerprint,
        "trace_channel": channel[:2] if is_seed_code else channel,
        "source_chosen_by": record.chosen_by,
    }
    return {column: escape_cell(value) for column, value in row.items()}


def _padding(samples: np.ndarray) -> float:
    """The share of a record that is missing, dead, or a flat run at either end."""
    alive = 0
    for row in samples:
        moves = np.flatnonzero(np.abs(np.diff(row)) > 0)
        if len(moves):
            alive += int(np.isfinite(row[moves[0] : moves[-1] + 2]).sum())
    share = 1 - alive / samples.size
    # A quiet sensor repeats a count or two by chance, and that is the waveform speaking.
    return share if share > 0.02 else 0.0
