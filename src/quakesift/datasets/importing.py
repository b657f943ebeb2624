"""`quakesift import`: write labelled records as a SeisBench data set, or append them to one.

A SeisBench data set is a folder with two files. `metadata.csv` has one row per record, and
`waveforms.hdf5` contains the samples. Records of the same shape are stacked into one HDF5 array,
called a bucket. The `trace_name` column locates a record: "bucket0$5,:3,:1000" is row 5 of
bucket 0, with 3 components and 1,000 samples.

The samples are stored unchanged. A fingerprint, which is a hash of the samples, detects waveforms
that the data set contains already. Both files are written as drafts and then renamed, so a failed
import changes nothing.
"""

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
from quakesift.io.index.events import assign_event_ids
from quakesift.io.tables.catalog import unify_spellings
from quakesift.io.waveforms.seisbench import (
    FORMAT_VERSION,
    VERSION_KEY,
    read_data_format,
    read_rows,
    read_traces,
)

METADATA_FILE = "metadata.csv"
WAVEFORMS_FILE = "waveforms.hdf5"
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
# Data sets from older releases lack these columns. Appending adds them.
_OPTIONAL_COLUMNS = ("trace_channel", "source_chosen_by")
# SeisBench reads buckets much faster than single arrays. These limit the records held in memory.
_MAX_PENDING_BYTES = 2**24
_MAX_PENDING_RECORDS = 1024
# Limits on the example records for the import report.
_EXAMPLES_PER_CLASS = 3
_MAX_EXAMPLE_SAMPLES = 2**18
_MAX_CLASSES_WITH_EXAMPLES = 12
# A quiet sensor repeats a value now and then by chance. Up to this fraction, that is not padding.
_MAX_CHANCE_PADDING = 0.02


@dataclass
class ImportResult:
    """The outcome of an import.

    Attributes:
        added: The number of new records per label.
        repeats: The records that were skipped because the data set contained them already.
        problems: The files and records that were left out for any other reason.
        examples: A random sample of the new records per label, for the report.
        table: One row per record of the whole data set, old and new. It has the columns that
            `find_shortcuts` needs, and also `split` and `start_time`.
    """

    added: Counter[str] = field(default_factory=Counter)
    repeats: list[Problem] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    examples: dict[str, list[Record]] = field(default_factory=dict)
    table: pd.DataFrame = field(default_factory=pd.DataFrame)


def import_source(source: RecordSource, out: Path, append: bool = False) -> ImportResult:
    """Write the records of `source` to a SeisBench data set, skipping duplicates.

    Args:
        source: The labelled records.
        out: The folder of the data set. Without `append`, it must be missing or empty.
        append: Whether to add to a data set that an earlier import wrote to `out`.

    Raises:
        DataError: If `out` is in use and cannot be appended to, or `source` has no usable record.
    """
    is_in_use = out.exists() and (not out.is_dir() or any(out.iterdir()))
    if not is_in_use:
        return _create_dataset(source, out)
    if not append:
        raise DataError(f"{out} exists. Choose another --out, or add to it with --append.")
    return _append_to_dataset(source, out)


def sample_source(folder: Path, records_per_class: int) -> RecordSource:
    """Return a seeded random sample of each class of the imported data set in `folder`."""
    rows_by_class = defaultdict(list)
    for row in read_rows(folder / METADATA_FILE):
        rows_by_class[row["source_type"]].append(row)
    rng = random.Random(0)
    sample = []
    for rows in rows_by_class.values():
        sample += rng.sample(rows, min(len(rows), records_per_class))
    waveforms = folder / WAVEFORMS_FILE
    return RecordSource(folder.name, lambda: read_traces(sample, waveforms, ReadOptions()))


def _create_dataset(source: RecordSource, out: Path) -> ImportResult:
    with atomic_path(out.resolve()) as draft:
        draft.mkdir()
        result = _write_records(source, draft / METADATA_FILE, draft / WAVEFORMS_FILE, None)
        if out.is_dir():
            out.resolve().rmdir()  # Windows cannot rename a folder onto another, even an empty one.
    return result


def _append_to_dataset(source: RecordSource, out: Path) -> ImportResult:
    if not _is_imported_dataset(out):
        raise DataError(f"{out} was not made by `quakesift import`, so nothing is added to it.")
    # The metadata is replaced last, because the old table is still valid for the new waveforms.
    with (
        FileLock(out / ".lock"),
        atomic_path(out / METADATA_FILE) as metadata,
        atomic_path(out / WAVEFORMS_FILE) as waveforms,
    ):
        shutil.copyfile(out / WAVEFORMS_FILE, waveforms)
        return _write_records(source, metadata, waveforms, out / METADATA_FILE)


def _is_imported_dataset(folder: Path) -> bool:
    if not ((folder / METADATA_FILE).is_file() and (folder / WAVEFORMS_FILE).is_file()):
        return False
    with h5py.File(folder / WAVEFORMS_FILE, "r") as file:
        return VERSION_KEY in read_data_format(file)


def _write_records(
    source: RecordSource, metadata: Path, waveforms: Path, old_metadata: Path | None
) -> ImportResult:
    """Write the new records to the two drafts, after the rows of `old_metadata` if appending."""
    result = ImportResult()
    rng = random.Random(0)
    added: list[RecordInfo] = []
    with _open_writer(metadata, waveforms, old_metadata) as writer:
        old_labels_by_fingerprint = dict(writer.labels_by_fingerprint)
        old_labels = sorted(set().union(*old_labels_by_fingerprint.values()))
        # A label that differs from an earlier one only in case or spacing takes its spelling.
        spellings: dict[str, str] = {}
        for item in progress(source.records(), f"Importing {source.name}", source.count):
            if isinstance(item, Problem):
                result.problems.append(item)
                continue
            if item.label not in spellings:
                spellings |= unify_spellings([item.label], [*spellings.values(), *old_labels])
            record = replace(item, label=spellings[item.label])
            fingerprint = _fingerprint(record)
            if not np.isfinite(record.samples).any():
                result.problems.append(Problem(record.file, "It holds only NaN.", record.sensor))
            elif record.label in writer.labels_by_fingerprint.get(fingerprint, ()):
                reason = "The data set holds this waveform already."
                result.repeats.append(Problem(record.file, reason, record.sensor, ignorable=True))
            elif fingerprint in old_labels_by_fingerprint:
                old_label = old_labels_by_fingerprint[fingerprint][0]
                reason = (
                    "The data set holds the same waveform under another label: "
                    f"'{old_label}', not '{record.label}'. Correct it in {METADATA_FILE}."
                )
                result.problems.append(Problem(record.file, reason, record.sensor))
            else:
                writer.add_record(record, fingerprint)
                added.append(record.info)
                result.added[record.label] += 1
                _sample_example(result, record, rng)
    if not result.added and not result.repeats:
        details = "".join(f"\n  {item.file}: {item.reason}" for item in result.problems[:5])
        raise DataError(f"{source.name} holds no labelled record to import.{details}")
    _fill_in_event_ids(metadata, added)
    result.table = _read_summary_table(metadata)
    return result


def _fingerprint(record: Record) -> str:
    """Hash the sampling rate and the samples, independently of the dtype in the source file."""
    digest = hashlib.sha256(f"{record.sampling_rate:.5g}".encode())
    for channel in record.samples:
        # Adding 0.0 turns -0.0 into 0.0, which has different bytes.
        digest.update(np.nan_to_num(channel.astype("<f8"), copy=False) + 0.0)
    return digest.hexdigest()[:24]


def _sample_example(result: ImportResult, record: Record, rng: random.Random) -> None:
    """Update the examples of the record's class by reservoir sampling, which keeps them uniform."""
    if record.label not in result.examples and len(result.examples) >= _MAX_CLASSES_WITH_EXAMPLES:
        return
    examples = result.examples.setdefault(record.label, [])
    if len(examples) < _EXAMPLES_PER_CLASS:
        examples.append(_shortened_copy(record))
        return
    slot = rng.randrange(result.added[record.label])
    if slot < _EXAMPLES_PER_CLASS:
        examples[slot] = _shortened_copy(record)


def _shortened_copy(record: Record) -> Record:
    return replace(record, samples=record.samples[:, :_MAX_EXAMPLE_SAMPLES].copy())


def _fill_in_event_ids(metadata: Path, added: list[RecordInfo]) -> None:
    """Group the added records into events, and write the ids to `source_id` in the last rows.

    This must wait until all records are read, because those of one event may be in distant files.
    """
    ids = assign_event_ids(added)
    if ids == [record.event_id for record in added]:
        return
    table = pd.read_csv(metadata, dtype=str, keep_default_na=False)
    table.loc[len(table) - len(ids) :, "source_id"] = list(map(escape_cell, ids))
    table.to_csv(metadata, index=False, errors="backslashreplace", lineterminator="\r\n")


def _read_summary_table(metadata: Path) -> pd.DataFrame:
    """Read the metadata with the column names of `WindowSet.table`."""
    text_columns = {
        "trace_file": "file",
        "trace_sensor": "sensor",
        "source_id": "event_id",
        "source_type": "label",
        "split": "split",
        "trace_fingerprint": "fingerprint",
    }
    number_columns = ["trace_sampling_rate_hz", "trace_npts", "trace_padding"]
    columns = [*text_columns, *number_columns, "trace_start_time"]
    stored = pd.read_csv(metadata, usecols=columns, dtype=str, keep_default_na=False)
    numbers = {column: pd.to_numeric(stored[column], errors="coerce") for column in number_columns}
    starts = pd.to_datetime(stored["trace_start_time"], errors="coerce", utc=True, format="ISO8601")

    table = stored[list(text_columns)].rename(columns=text_columns).map(unescape_cell)
    return table.assign(
        start_time=(starts - pd.Timestamp(0, tz="UTC")).dt.total_seconds(),
        source_rate_hz=numbers["trace_sampling_rate_hz"],
        source_duration_s=numbers["trace_npts"] / numbers["trace_sampling_rate_hz"],
        padding=numbers["trace_padding"],
    )


@contextmanager
def _open_writer(
    metadata: Path, waveforms: Path, old_metadata: Path | None
) -> Iterator[_BucketWriter]:
    """Open both drafts, copy the rows of `old_metadata` if there is one, and yield the writer."""
    # Columns that a user has added to the old table are kept.
    columns = list(next(read_rows(old_metadata), COLUMNS)) if old_metadata else list(COLUMNS)
    columns += [column for column in _OPTIONAL_COLUMNS if column not in columns]
    if missing := [column for column in COLUMNS if column not in columns]:
        raise DataError(
            f"{old_metadata} has lost the columns {', '.join(missing)}. Import it anew."
        )
    with (
        metadata.open("w", encoding="utf-8", errors="backslashreplace", newline="") as csv_file,
        h5py.File(waveforms, "a") as hdf5_file,
    ):
        if not old_metadata:
            hdf5_file["data_format/dimension_order"] = "CW"  # Components first, then samples.
            hdf5_file["data_format/component_order"] = "ZNE"
            hdf5_file[f"data_format/{VERSION_KEY}"] = FORMAT_VERSION
        csv_writer = csv.DictWriter(csv_file, columns, extrasaction="ignore")
        csv_writer.writeheader()
        writer = _BucketWriter(csv_writer, hdf5_file.require_group("data"))
        if old_metadata:
            for row in read_rows(old_metadata):
                writer.add_row(row)
        yield writer
        writer.flush()


class _BucketWriter:
    """Writes metadata rows at once and in order, and collects samples into buckets of one shape.

    Attributes:
        labels_by_fingerprint: The labels under which each waveform has been written so far.
    """

    def __init__(self, csv_writer: csv.DictWriter, data_group: h5py.Group) -> None:
        self.labels_by_fingerprint: dict[str, tuple[str, ...]] = {}
        self._csv_writer = csv_writer
        self._data_group = data_group
        self._n_buckets = len(data_group)
        # The buckets that are not written yet, by (components, samples, dtype).
        self._pending_samples: dict[tuple, list[np.ndarray]] = defaultdict(list)
        self._pending_names: dict[tuple, str] = {}
        self._n_pending_bytes = 0
        self._n_pending_records = 0

    def add_row(self, row: dict[str, Any]) -> None:
        """Write a row of metadata, and remember the label of its waveform."""
        self._csv_writer.writerow(row)
        fingerprint = row["trace_fingerprint"]
        labels = self.labels_by_fingerprint.get(fingerprint, ())
        self.labels_by_fingerprint[fingerprint] = (*labels, unescape_cell(row["source_type"]))

    def add_record(self, record: Record, fingerprint: str) -> None:
        """Write the row of a record, and add its samples to the bucket for their shape."""
        n_components, n_samples = record.samples.shape
        key = (n_components, n_samples, record.samples.dtype)
        if key not in self._pending_names:
            self._pending_names[key] = f"bucket{self._n_buckets}"
            self._n_buckets += 1
        bucket = self._pending_samples[key]
        trace_name = f"{self._pending_names[key]}${len(bucket)},:{n_components},:{n_samples}"
        bucket.append(record.samples)
        self.add_row(_metadata_row(record, trace_name, fingerprint))

        self._n_pending_bytes += record.samples.nbytes
        self._n_pending_records += 1
        if (
            self._n_pending_bytes >= _MAX_PENDING_BYTES
            or self._n_pending_records >= _MAX_PENDING_RECORDS
        ):
            self.flush()

    def flush(self) -> None:
        """Write all pending buckets to the HDF5 file."""
        for key, arrays in self._pending_samples.items():
            self._data_group[self._pending_names[key]] = np.stack(arrays)
        self._pending_samples.clear()
        self._pending_names.clear()
        self._n_pending_bytes = 0
        self._n_pending_records = 0


def _metadata_row(record: Record, trace_name: str, fingerprint: str) -> dict[str, Any]:
    network, station, location, channel = record.codes
    # SeisBench stores the band and instrument codes without the component: "HH" for "HHZ".
    is_seed_channel = len(channel) == 3 and not record.sensor.endswith(channel)
    # SeisBench needs one character per component, so any other name is replaced by a digit.
    component_order = "".join(
        name if len(name) == 1 else str(number % 10)
        for number, name in enumerate(record.components, 1)
    )
    row = {
        "trace_name": trace_name,
        "source_type": record.label,
        "source_kind": record.kind,
        "source_id": record.event_id,
        "split": record.split,
        "trace_start_time": iso_time(record.start_time),
        "trace_sampling_rate_hz": float(record.sampling_rate),
        "trace_npts": record.samples.shape[1],
        "trace_component_order": component_order,
        "station_network_code": network,
        "station_code": station or record.sensor,
        "station_location_code": location,
        "trace_sensor": record.sensor,
        "trace_file": record.file,
        "trace_padding": round(_padding_fraction(record.samples), 3),
        "trace_fingerprint": fingerprint,
        "trace_channel": channel[:2] if is_seed_channel else channel,
        "source_chosen_by": record.chosen_by,
    }
    return {column: escape_cell(value) for column, value in row.items()}


def _padding_fraction(samples: np.ndarray) -> float:
    """Return the fraction of samples that are missing, in a dead channel, or in a constant end."""
    n_live = 0
    for channel in samples:
        changes = np.flatnonzero(np.abs(np.diff(channel)) > 0)
        if len(changes):
            # Change i lies between samples i and i + 1, so the slice ends at the last change + 2.
            n_live += int(np.isfinite(channel[changes[0] : changes[-1] + 2]).sum())
    fraction = 1 - n_live / samples.size
    return fraction if fraction > _MAX_CHANCE_PADDING else 0.0
