"""Labels for someone who has none: cluster a folder, label the medoids, spread their labels.

Reading back the table of medoids, after a person has labelled it in a spreadsheet.
"""

import hashlib
import json
import logging
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import reduce
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pandas as pd

from quakesift.core.arrays import DiskArray, Rows, batch_slices, take, write_rows
from quakesift.core.errors import ConfigError, DataError, unknown_choice
from quakesift.core.estimators import Transform
from quakesift.core.files import csv_text, write_csv, write_json, write_text
from quakesift.core.project import cache_dir
from quakesift.core.records import Problem, Record, WindowSpec, iso_time
from quakesift.datasets.source import RecordSource
from quakesift.datasets.windows.assemble import assemble
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.io import ReadOptions, read_records
from quakesift.io.tables.catalog import unify_spellings
from quakesift.io.tables.sheets import read_table
from quakesift.models.kmedoids import KMedoids, nearest_medoid
from quakesift.transforms.component import PickComponent
from quakesift.transforms.envelope_shape import EnvelopeShape
from quakesift.transforms.fft import FourierAmplitude


class LabelledRow(NamedTuple):
    """A row that has a label, with its cells as text."""

    table: Path
    line: int
    id: str
    file: str
    label: str


def typed_rows(path: Path, options: ReadOptions) -> list[LabelledRow]:
    """Return the labelled rows of a CSV or xlsx table of medoids."""
    try:
        table = read_table(path, options)
    except DataError as error:
        raise DataError(f"{path}: {error}") from error
    if not {"event_id", "label"} <= table.cells.keys():
        raise DataError(
            f"{path} needs the columns 'id' and 'label', and has: "
            f"{', '.join(table.all_headings)[:200]}. Put the headings back, or give a new --out."
        )
    files = table.cells.get("file", [""] * len(table.lines))
    rows = zip(table.lines, table.cells["event_id"], files, table.cells["label"], strict=True)
    return [LabelledRow(path, *row) for row in rows if row[-1]]


def medoid_labels(rows: Sequence[LabelledRow], files: Sequence[str]) -> list[str]:
    """Return the label of each medoid, or "". `files` are the medoids' own, in cluster order."""
    spelling = unify_spellings(row.label for row in rows)
    labels = [""] * len(files)
    for row in rows:
        place, label = f"{row.table}, line {row.line}", spelling[row.label]
        number = re.fullmatch(r"(\d+)([.,]0*)?", row.id)
        if not number or not 1 <= int(number[1]) <= len(files):
            raise DataError(
                f"{place}: '{row.id}' is no cluster's id. Put back a number from 1 to {len(files)}."
            )
        cluster = int(number[1]) - 1
        # A spreadsheet may garble other names, through its code page or by taking them for numbers.
        survives = files[cluster].isascii() and re.search(r"[A-DF-Za-df-z]", files[cluster])
        if survives and row.file and row.file.casefold() != files[cluster].strip().casefold():
            raise DataError(
                f"{place}: the medoid of cluster {cluster + 1} is {files[cluster]}, not "
                f"{row.file}. The table is from other clusters, or one column was sorted alone."
            )
        if labels[cluster] not in ("", label):
            raise DataError(
                f"{place}: cluster {cluster + 1} is labelled '{label}' here and "
                f"'{labels[cluster]}' elsewhere. Keep one."
            )
        labels[cluster] = label
    return labels


log = logging.getLogger(__name__)

FORMAT_VERSION = 1
FEATURES = ("shape", "fft", "samples")
PAGE, MEDOIDS, MEMBERS, LABELS = "clusters.html", "medoids.csv", "members.csv", "labels.csv"
_WORKBOOK, _STATE = "medoids.xlsx", "clusters.json"
_DEFAULTS = {"clusters": 10, "features": "shape", "window": None}


@dataclass(frozen=True)
class ClusteringResult:
    """What `cluster_folder` did.

    Attributes:
        medoids: A row a cluster: `id`, `records`, `file` and `label`, among others.
        problems: The files and records left out.
        spread: Whether labels were spread, or else clusters made.
    """

    medoids: pd.DataFrame
    problems: list[Problem]
    spread: bool


@dataclass(frozen=True)
class _Clustering:
    """What clusters.json keeps. `labels_hash` tells our labels.csv from one a person edited."""

    settings: dict
    spec: WindowSpec
    files: list[str]
    medoids: np.ndarray
    labels_hash: str = ""

    def write(self, path: Path) -> None:
        write_json(path, {"format_version": FORMAT_VERSION} | asdict(self))

    @classmethod
    def read(cls, path: Path) -> "_Clustering":
        try:
            stored = json.loads(path.read_bytes())
            if stored.pop("format_version") > FORMAT_VERSION:
                raise ValueError("a newer quakesift wrote it")
            spec = stored["spec"] | {"components": tuple(stored["spec"]["components"])}
            medoids = np.array(stored["medoids"], np.float32)
            return cls(**stored | {"spec": WindowSpec(**spec), "medoids": medoids})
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
    """Cluster the records under `folder` into `out`, or spread the medoid labels typed there.

    Args:
        clusters: How many; None is 10.
        features: "shape", as `review` has it, or "fft" or "samples" of the vertical component.
            None is "shape".
        window_s: Seconds of each record to compare; None takes it from the records.
    """
    if not folder.is_dir():
        raise DataError(f"{folder} is not a folder. Give one that holds waveform files.")
    if features is not None and features not in FEATURES:
        raise unknown_choice("features", features, FEATURES)
    if window_s is not None and not 0 < window_s < np.inf:
        raise ConfigError(f"The window is {window_s} s. Give a length above 0.")
    asked = {"clusters": clusters, "features": features, "window": window_s}
    asked = {key: value for key, value in asked.items() if value is not None}
    options = options or ReadOptions()
    source = RecordSource(str(folder), lambda: _records(folder, out, options))

    tables = [out / name for name in (MEDOIDS, _WORKBOOK) if (out / name).exists()]
    typed = [row for table in tables for row in typed_rows(table, options)]
    if not typed:
        return _cluster(source, folder, out, _DEFAULTS | asked, options)
    clustering = _Clustering.read(out / _STATE)
    if changed := [key for key, value in asked.items() if clustering.settings[key] != value]:
        raise ConfigError(
            f"{typed[0].table} holds labels for clusters made with another --{changed[0]}. "
            "Leave that option out to spread them, or give a new --out to cluster again."
        )
    labels = medoid_labels(typed, clustering.files)
    return _spread(replace(source, spec=clustering.spec), folder, out, clustering, labels)


def _cluster(
    source: RecordSource, folder: Path, out: Path, settings: dict, options: ReadOptions
) -> ClusteringResult:
    from quakesift.reporting.clusters import write_cluster_page

    model = KMedoids(settings["clusters"])
    model.check()
    with _prepared(source, folder, settings) as (dataset, features):
        model.partition(features)
        for caution in model.cautions_:
            log.warning(caution)
        rows, problems = dataset.table.iloc[model.medoid_rows_], list(dataset.problems)
        medoids = _summary(list(rows["file"]), model.clusters_)
        medoids = medoids.assign(sensor=list(rows["sensor"]), label="")
        title = f"Clusters of {folder.resolve().name}"
        write_cluster_page(
            out / PAGE, title, model, dataset.windows, dataset.spec, medoids, problems
        )
    # Reading the records takes a while, and someone may have saved labels meanwhile.
    if (out / MEDOIDS).exists() and typed_rows(out / MEDOIDS, options):
        raise DataError(f"Labels were just saved in {out / MEDOIDS}. Run the command again.")
    _Clustering(settings, dataset.spec, list(rows["file"]), model.medoids_).write(out / _STATE)
    write_csv(out / MEDOIDS, medoids)
    _write_members(out / MEMBERS, dataset, model.clusters_)
    return ClusteringResult(medoids, problems, spread=False)


def _spread(
    source: RecordSource, folder: Path, out: Path, clustering: _Clustering, labels: list[str]
) -> ClusteringResult:
    with _prepared(source, folder, clustering.settings) as (dataset, features):
        nearest = nearest_medoid(features, clustering.medoids)
    if not dataset.table["file"].isin(clustering.files).any():
        raise DataError(
            f"The clusters in {out} were made from other files than those in {folder}. "
            "Give that folder to spread their labels, or a new --out to cluster this one."
        )
    table = dataset.table[["file", "sensor"]].assign(label=np.array(labels)[nearest])
    mixed = table.groupby(["file", "sensor"])["label"].transform("nunique") > 1
    table.loc[mixed, "label"] = ""
    table = table.drop_duplicates()
    if blank := int((table["label"] == "").sum()):
        log.warning(
            f"{blank} of {len(table)} rows have no label: their medoid has none, or the stretches "
            "of one sensor's file fall under different labels."
        )

    text, target = csv_text(table), out / LABELS
    text_hash = _hash(text.encode("utf-8", "backslashreplace"))
    if target.exists() and _hash(target.read_bytes()) not in (text_hash, clustering.labels_hash):
        raise DataError(
            f"{target} has been edited, or comes from other clusters, so it is left as it is. "
            "Rename or delete it to spread the medoid labels again."
        )
    write_text(target, text)
    replace(clustering, labels_hash=text_hash).write(out / _STATE)
    _write_members(out / MEMBERS, dataset, nearest)
    medoids = _summary(clustering.files, nearest).assign(label=labels)
    return ClusteringResult(medoids, list(dataset.problems), spread=True)


def _records(folder: Path, out: Path, options: ReadOptions) -> Iterator[Record | Problem]:
    """Read the folder, but not our own files, which may lie in it."""
    own = {out.resolve() / name for name in (PAGE, MEDOIDS, MEMBERS, LABELS, _WORKBOOK, _STATE)}
    for item in read_records(folder, options):
        if not getattr(item, "ignorable", False) and Path(item.file).resolve() not in own:
            yield item


@contextmanager
def _prepared(
    source: RecordSource, folder: Path, settings: dict
) -> Iterator[tuple[WindowSet, Rows]]:
    """Yield the usable windows, with files named from `folder`, and their features on disk."""

    def relative(file: str) -> str:
        return Path(os.path.relpath(file, folder)).as_posix()

    with TemporaryDirectory(dir=cache_dir("clusters")) as scratch:
        dataset = assemble(source, Path(scratch), window_s=settings["window"])
        vertical = PickComponent(components=dataset.spec.components)
        steps: list[Transform] = {
            "shape": [EnvelopeShape()],
            "fft": [vertical, FourierAmplitude()],
            "samples": [vertical],
        }[settings["features"]]

        def features_of(rows: slice) -> np.ndarray:
            return reduce(lambda batch, step: step.transform(batch), steps, dataset.windows[rows])

        path = Path(scratch) / "features.npy"
        write_rows(path, map(features_of, batch_slices(dataset.windows)))
        features = DiskArray(path)
        live = np.concatenate(
            [features[r].reshape(len(features[r]), -1).any(axis=1) for r in batch_slices(features)]
        )
        reason = f"component {vertical.components[vertical.row()]} is flat or missing"
        dead = [Problem(row.file, reason, row.sensor) for row in dataset.table[~live].itertuples()]
        if not live.any():
            raise DataError(f"In every record of {folder}, {reason}. Check the sensors.")
        dataset = replace(
            dataset,
            table=dataset.table.assign(file=dataset.table["file"].map(relative)),
            problems=tuple(replace(p, file=relative(p.file)) for p in (*dataset.problems, *dead)),
        )
        rows = np.flatnonzero(live)
        yield dataset.subset(rows), take(features, rows)


def _summary(files: list[str], clusters: np.ndarray) -> pd.DataFrame:
    sizes = np.bincount(clusters, minlength=len(files))
    return pd.DataFrame({"id": np.arange(len(files)) + 1, "records": sizes, "file": files})


def _write_members(path: Path, dataset: WindowSet, clusters: np.ndarray) -> None:
    rows = [
        (row.file, row.sensor, iso_time(row.start_time), cluster + 1, "ok")
        for row, cluster in zip(dataset.table.itertuples(), clusters, strict=True)
    ]
    rows += [(each.file, each.sensor, "", "", f"error: {each.reason}") for each in dataset.problems]
    write_csv(
        path, pd.DataFrame(rows, columns=["file", "sensor", "start_time", "cluster", "status"])
    )


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
