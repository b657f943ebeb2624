"""`quakesift cluster`: label a whole folder by labelling one record per cluster.

The records are clustered by k-medoids. A *medoid* is the most central record of its cluster.
`cluster_folder` is run twice, with the same output folder:

1. The first run clusters the records. It writes a page that shows the medoids, and a table of
   the medoids with an empty `label` column. A person fills in that column in a spreadsheet.
2. The second run finds these labels, and *spreads* them: every record gets the label of its
   nearest medoid. The result is a label table for `fit`.

Between the runs, clusters.json keeps the settings and the medoids' features. Nothing that a person
has typed is ever overwritten.
"""

import hashlib
import json
import logging
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pandas as pd

from quakesift.core.arrays import DiskArray, Rows, batch_slices, take_rows, write_rows
from quakesift.core.errors import ConfigError, DataError, unknown_choice_error
from quakesift.core.estimators import Transform
from quakesift.core.files import format_csv, write_csv, write_json, write_text
from quakesift.core.project import cache_dir
from quakesift.core.records import Problem, Record, WindowSpec, iso_time
from quakesift.datasets.source import RecordSource
from quakesift.datasets.windows.assemble import assemble
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.io import ReadOptions, read_records
from quakesift.io.tables.catalog import unify_spellings
from quakesift.io.tables.sheets import read_table
from quakesift.models.kmedoids import KMedoids, find_nearest_medoid
from quakesift.transforms.component import PickComponent
from quakesift.transforms.envelope_shape import EnvelopeShape
from quakesift.transforms.fft import FourierAmplitude

log = logging.getLogger(__name__)

FORMAT_VERSION = 1  # Of clusters.json.
FEATURES = ("shape", "fft", "samples")
_DEFAULT_SETTINGS = {"clusters": 10, "features": "shape", "window": None}

# The files in the output folder.
PAGE_FILE = "clusters.html"
MEDOIDS_FILE = "medoids.csv"
MEMBERS_FILE = "members.csv"  # The cluster of each record, or the reason why it was left out.
LABELS_FILE = "labels.csv"
_MEDOIDS_WORKBOOK = "medoids.xlsx"  # The user may save the table of medoids under this name.
_STATE_FILE = "clusters.json"

# A cluster's id as a spreadsheet may save it: "3", "3.0" or "3,00".
_CLUSTER_ID = re.compile(r"(\d+)([.,]0*)?")
# A letter other than E. A name without one, such as "0012" or "1e5", may be taken for a number.
_NON_NUMERIC_LETTER = re.compile(r"[A-DF-Za-df-z]")


@dataclass(frozen=True)
class ClusteringResult:
    """What `cluster_folder` did.

    Attributes:
        medoids: One row per cluster, with its `id`, its number of `records`, the medoid's `file`
            and the `label`. After clustering it also has the medoid's `sensor`.
        problems: The files and records that were left out.
        has_spread_labels: True if labels were spread, and False if clusters were made.
    """

    medoids: pd.DataFrame
    problems: list[Problem]
    has_spread_labels: bool


class LabelledRow(NamedTuple):
    """A row of the table of medoids that has a label. `table` and `line` are for messages."""

    table: Path
    line: int
    cluster_id: str
    file: str
    label: str


@dataclass(frozen=True)
class _ClusteringState:
    """The contents of clusters.json.

    Attributes:
        settings: The values of `clusters`, `features` and `window` that were used.
        spec: The shape of the windows.
        files: The file of each medoid, in cluster order.
        medoids: The features of each medoid, in the same order.
        labels_hash: The SHA-256 of the labels.csv that was last written. It shows whether a
            person has edited that file since.
    """

    settings: dict
    spec: WindowSpec
    files: list[str]
    medoids: np.ndarray
    labels_hash: str = ""

    def write(self, path: Path) -> None:
        write_json(path, {"format_version": FORMAT_VERSION} | asdict(self))

    @classmethod
    def read(cls, path: Path) -> "_ClusteringState":
        try:
            stored = json.loads(path.read_bytes())
            if stored.pop("format_version") > FORMAT_VERSION:
                raise ValueError("a newer quakesift wrote it")
            spec_fields = stored["spec"] | {"components": tuple(stored["spec"]["components"])}
            stored["medoids"] = np.array(stored["medoids"], np.float32)
            stored["spec"] = WindowSpec(**spec_fields)
            return cls(**stored)
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            raise DataError(
                f"{path} ties the medoid labels to their clusters, and cannot be read ({error}). "
                "Cluster into a new --out folder; the same records give the same medoids."
            ) from error


def cluster_folder(
    folder: Path,
    out: Path,
    clusters: int | None = None,
    features: str | None = None,
    window_s: float | None = None,
    options: ReadOptions | None = None,
) -> ClusteringResult:
    """Cluster the records in a folder, or spread the medoids' labels if `out` has any.

    When labels are spread, the settings of the first run are used again.

    Args:
        folder: The folder of waveform files, which is searched at any depth.
        out: The output folder.
        clusters: The number of clusters. None is 10.
        features: What to compare. "shape" is the `EnvelopeShape` features, as in `review`. "fft"
            is the amplitude spectrum of the vertical component, and "samples" is that component
            itself. None is "shape".
        window_s: How many seconds of each record to compare. None chooses it from the records.
        options: Facts that the files do not state.

    Raises:
        ConfigError: If a setting is invalid, or differs from that of the labelled clusters.
        DataError: If no record is usable, if the table of medoids does not match the clusters,
            or if a file that a person has edited would be overwritten.
    """
    if not folder.is_dir():
        raise DataError(f"{folder} is not a folder. Give one that holds waveform files.")
    if features is not None and features not in FEATURES:
        raise unknown_choice_error("features", features, FEATURES)
    if window_s is not None and not 0 < window_s < np.inf:
        raise ConfigError(f"The window is {window_s} s. Give a length above 0.")
    arguments = {"clusters": clusters, "features": features, "window": window_s}
    requested = {key: value for key, value in arguments.items() if value is not None}
    options = options or ReadOptions()
    source = RecordSource(str(folder), lambda: _read_folder(folder, out, options))

    labelled_rows = []
    for table in (out / MEDOIDS_FILE, out / _MEDOIDS_WORKBOOK):
        if table.exists():
            labelled_rows += _read_labelled_rows(table, options)
    if not labelled_rows:
        return _make_clusters(source, folder, out, _DEFAULT_SETTINGS | requested, options)

    state = _ClusteringState.read(out / _STATE_FILE)
    if changed := [key for key, value in requested.items() if state.settings[key] != value]:
        raise ConfigError(
            f"{labelled_rows[0].table} holds labels for clusters made with another --{changed[0]}. "
            "Leave that option out to spread them, or give a new --out to cluster again."
        )
    labels = _match_labels_to_medoids(labelled_rows, state.files)
    return _spread_labels(replace(source, spec=state.spec), folder, out, state, labels)


def _make_clusters(
    source: RecordSource, folder: Path, out: Path, settings: dict, options: ReadOptions
) -> ClusteringResult:
    """Do the first run: cluster the records, and write the page and the table to fill in."""
    from quakesift.reporting.clusters import write_cluster_page

    model = KMedoids(settings["clusters"])
    model.check()
    with _load_features(source, folder, settings) as (dataset, features):
        model.partition(features)
        for caution in model.cautions_:
            log.warning(caution)
        medoid_records = dataset.table.iloc[model.medoid_rows_]
        medoid_files = list(medoid_records["file"])
        medoids = _tabulate_clusters(medoid_files, model.clusters_)
        medoids = medoids.assign(sensor=list(medoid_records["sensor"]), label="")
        problems = list(dataset.problems)
        title = f"Clusters of {folder.resolve().name}"
        write_cluster_page(
            out / PAGE_FILE, title, model, dataset.windows, dataset.spec, medoids, problems
        )
    # Reading the records takes a while, and someone may have saved labels in the meantime.
    if (out / MEDOIDS_FILE).exists() and _read_labelled_rows(out / MEDOIDS_FILE, options):
        raise DataError(f"Labels were just saved in {out / MEDOIDS_FILE}. Run the command again.")
    _ClusteringState(settings, dataset.spec, medoid_files, model.medoids_).write(out / _STATE_FILE)
    write_csv(out / MEDOIDS_FILE, medoids)
    _write_members(out / MEMBERS_FILE, dataset, model.clusters_)
    return ClusteringResult(medoids, problems, has_spread_labels=False)


def _spread_labels(
    source: RecordSource, folder: Path, out: Path, state: _ClusteringState, labels: list[str]
) -> ClusteringResult:
    """Do the second run: give every record the label of its nearest medoid, from `labels`."""
    with _load_features(source, folder, state.settings) as (dataset, features):
        cluster_indices = find_nearest_medoid(features, state.medoids)
    if not dataset.table["file"].isin(state.files).any():
        raise DataError(
            f"The clusters in {out} were made from other files than those in {folder}. "
            "Give that folder to spread their labels, or a new --out to cluster this one."
        )
    table = _make_label_table(dataset, np.array(labels)[cluster_indices])
    labels_hash = _write_unless_edited(out / LABELS_FILE, format_csv(table), state.labels_hash)
    replace(state, labels_hash=labels_hash).write(out / _STATE_FILE)
    _write_members(out / MEMBERS_FILE, dataset, cluster_indices)
    medoids = _tabulate_clusters(state.files, cluster_indices).assign(label=labels)
    return ClusteringResult(medoids, list(dataset.problems), has_spread_labels=True)


def _read_labelled_rows(path: Path, options: ReadOptions) -> list[LabelledRow]:
    """Read the rows that have a label from a table of medoids, in CSV or xlsx format."""
    try:
        table = read_table(path, options)
    except DataError as error:
        raise DataError(f"{path}: {error}") from error
    # The table reader gives a column that is headed "id" the name "event_id".
    if not {"event_id", "label"} <= table.cells.keys():
        raise DataError(
            f"{path} needs the columns 'id' and 'label', and has: "
            f"{', '.join(table.all_headings)[:200]}. Put the headings back, or give a new --out."
        )
    files = table.cells.get("file", [""] * len(table.lines))
    rows = zip(table.lines, table.cells["event_id"], files, table.cells["label"], strict=True)
    return [
        LabelledRow(path, line, cluster_id, file, label)
        for line, cluster_id, file, label in rows
        if label
    ]


def _match_labels_to_medoids(rows: Sequence[LabelledRow], medoid_files: Sequence[str]) -> list[str]:
    """Return the label of each medoid in cluster order, with "" where there is none.

    Raises:
        DataError: If a row's id or file matches no cluster, or if a cluster has two labels.
    """
    spellings = unify_spellings(row.label for row in rows)
    n_clusters = len(medoid_files)
    labels = [""] * n_clusters
    for row in rows:
        location = f"{row.table}, line {row.line}"
        match = _CLUSTER_ID.fullmatch(row.cluster_id)
        if not match or not 1 <= int(match[1]) <= n_clusters:
            raise DataError(
                f"{location}: '{row.cluster_id}' is no cluster's id. "
                f"Put back a number from 1 to {n_clusters}."
            )
        index = int(match[1]) - 1
        if _is_other_file(row.file, medoid_files[index]):
            raise DataError(
                f"{location}: the medoid of cluster {index + 1} is {medoid_files[index]}, not "
                f"{row.file}. The table is from other clusters, or one column was sorted alone."
            )
        label = spellings[row.label]
        if labels[index] not in ("", label):
            raise DataError(
                f"{location}: cluster {index + 1} is labelled '{label}' here and "
                f"'{labels[index]}' elsewhere. Keep one."
            )
        labels[index] = label
    return labels


def _is_other_file(name_in_table: str, medoid_file: str) -> bool:
    """Check whether a row certainly names another file than its medoid's."""
    # A spreadsheet may garble a name that is not ASCII, or that looks like a number.
    may_be_garbled = not medoid_file.isascii() or not _NON_NUMERIC_LETTER.search(medoid_file)
    if may_be_garbled or not name_in_table:
        return False
    return name_in_table.casefold() != medoid_file.strip().casefold()


def _read_folder(folder: Path, out: Path, options: ReadOptions) -> Iterator[Record | Problem]:
    """Read the records in `folder`, but skip our output files, which may lie inside it."""
    output_names = (
        PAGE_FILE,
        MEDOIDS_FILE,
        MEMBERS_FILE,
        LABELS_FILE,
        _MEDOIDS_WORKBOOK,
        _STATE_FILE,
    )
    output_paths = {out.resolve() / name for name in output_names}
    for item in read_records(folder, options):
        is_ignorable = isinstance(item, Problem) and item.ignorable
        if not is_ignorable and Path(item.file).resolve() not in output_paths:
            yield item


@contextmanager
def _load_features(
    source: RecordSource, folder: Path, settings: dict
) -> Iterator[tuple[WindowSet, Rows]]:
    """Cut the records into windows and compute their features, in a temporary folder on disk.

    A record whose features are all zero is left out, and added to the data set's problems.

    Yields:
        The usable windows, with file names relative to `folder`, and one row of features for each.
    """
    with TemporaryDirectory(dir=cache_dir("clusters")) as scratch:
        dataset = assemble(source, Path(scratch), window_s=settings["window"])
        vertical = PickComponent(components=dataset.spec.components)
        transforms: dict[str, list[Transform]] = {
            "shape": [EnvelopeShape()],
            "fft": [vertical, FourierAmplitude()],
            "samples": [vertical],
        }
        path = Path(scratch) / "features.npy"
        write_rows(path, _transform_in_batches(dataset.windows, transforms[settings["features"]]))
        features = DiskArray(path)

        is_live = _has_nonzero_value(features)
        reason = f"component {vertical.components[vertical.row()]} is flat or missing"
        if not is_live.any():
            raise DataError(f"In every record of {folder}, {reason}. Check the sensors.")
        dead_records = dataset.table[~is_live].itertuples()
        dead = [Problem(record.file, reason, record.sensor) for record in dead_records]
        dataset = replace(dataset, problems=(*dataset.problems, *dead))
        live_rows = np.flatnonzero(is_live)
        yield (
            _make_names_relative(dataset, folder).subset(live_rows),
            take_rows(features, live_rows),
        )


def _transform_in_batches(windows: Rows, transforms: list[Transform]) -> Iterator[np.ndarray]:
    for rows in batch_slices(windows):
        batch = windows[rows]
        for transform in transforms:
            batch = transform.transform(batch)
        yield batch


def _has_nonzero_value(features: Rows) -> np.ndarray:
    """Return one boolean per record."""
    batches = (features[rows] for rows in batch_slices(features))
    return np.concatenate([batch.reshape(len(batch), -1).any(axis=1) for batch in batches])


def _make_names_relative(dataset: WindowSet, folder: Path) -> WindowSet:
    def relative(file: str) -> str:
        return Path(os.path.relpath(file, folder)).as_posix()

    table = dataset.table.assign(file=dataset.table["file"].map(relative))
    problems = tuple(replace(problem, file=relative(problem.file)) for problem in dataset.problems)
    return replace(dataset, table=table, problems=problems)


def _tabulate_clusters(medoid_files: list[str], cluster_indices: np.ndarray) -> pd.DataFrame:
    """Make one row per cluster: its id (counted from 1), its size and its medoid's file."""
    ids = np.arange(len(medoid_files)) + 1
    sizes = np.bincount(cluster_indices, minlength=len(medoid_files))
    return pd.DataFrame({"id": ids, "records": sizes, "file": medoid_files})


def _make_label_table(dataset: WindowSet, record_labels: np.ndarray) -> pd.DataFrame:
    """Make one row per file and sensor. Its label is blank if its records' labels differ."""
    table = dataset.table[["file", "sensor"]].assign(label=record_labels)
    is_mixed = table.groupby(["file", "sensor"])["label"].transform("nunique") > 1
    table.loc[is_mixed, "label"] = ""
    table = table.drop_duplicates()
    if n_blank := int((table["label"] == "").sum()):
        log.warning(
            f"{n_blank} of {len(table)} rows have no label: their medoid has none, or the "
            "stretches of one sensor's file fall under different labels."
        )
    return table


def _write_unless_edited(path: Path, text: str, previous_hash: str) -> str:
    """Write `text` and return its hash. Refuse to replace content that we did not write."""
    text_hash = _sha256(text.encode("utf-8", "backslashreplace"))
    if path.exists() and _sha256(path.read_bytes()) not in (text_hash, previous_hash):
        raise DataError(
            f"{path} has been edited, or comes from other clusters, so it is left as it is. "
            "Rename or delete it to spread the medoid labels again."
        )
    write_text(path, text)
    return text_hash


def _write_members(path: Path, dataset: WindowSet, cluster_indices: np.ndarray) -> None:
    rows = [
        (record.file, record.sensor, iso_time(record.start_time), index + 1, "ok")
        for record, index in zip(dataset.table.itertuples(), cluster_indices, strict=True)
    ]
    rows += [
        (problem.file, problem.sensor, "", "", f"error: {problem.reason}")
        for problem in dataset.problems
    ]
    columns = ["file", "sensor", "start_time", "cluster", "status"]
    write_csv(path, pd.DataFrame(rows, columns=columns))


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
