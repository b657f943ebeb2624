"""The `quakesift fit` command, with no options, against three of aeon's classifiers.

Each real set's earliest 60% of events are written as miniSEED files in class folders. `fit` runs on
them as a whole process with an empty cache, and `quakesift predict` labels the files of the rest.
Error is 1 - balanced accuracy. The peers' predictions, for the same windows, are those of the
[leaderboard](../experiments/leaderboard/README.md). **`fit` was developed on the early parts of
these very sets**, and the peers were not, so this is no evidence for a new site. `pnw` is no
benchmark, and stays out of the sum. On `gujarat` each peer's figure is its best of four, picked on
the test records: with whole records, cut by hand to 15 to 45 s, that with `fit`'s high-pass, and
aligned as `fit` does. Its labels, and those of `lead_angle`, have
[caveats](data.md#real-public-sets).
What fits into the budget depends on the machine, so these errors differ a little from run to run.

Prediction is timed from windows in memory to labels, on one thread.
"""

import os
import tempfile
import time
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import obspy
import pandas as pd
from sklearn.metrics import balanced_accuracy_score
from threadpoolctl import threadpool_limits

from benchmarks.commands import QUAKESIFT, command
from benchmarks.harness import Row, best_seconds
from benchmarks.peers import (
    PEERS,
    SETS,
    leaderboard_split,
    peer_predictions,
    run_peer,
    windows_for_peers,
)
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.splits import Split
from quakesift.prediction.model_file import load_model

_NOT_COUNTED = "pnw"
_BUDGET_S, _MOST_MS = 120, 5
_TIMED_RECORDS = 256


def run() -> list[Row]:
    errors, speeds = {}, []
    for name in SETS:
        dataset, split = leaderboard_split(name)
        with tempfile.TemporaryDirectory() as folder:
            predicted, fit_s = _fit_and_predict(dataset, split, Path(folder))
            speeds += _speed_rows(dataset, split, Path(folder, "model.qsm"), fit_s)
        error = partial(_error, dataset.labels[split.test])
        errors[name] = {"fit": error(predicted)}
        for peer in PEERS:
            tables = [peer_predictions(peer, each, split) for each in windows_for_peers(dataset)]
            errors[name][peer] = min(error(table["predicted"]) for table in tables)
    return [*error_rows(errors), *speeds]


def _error(truth: np.ndarray, predicted: pd.Series) -> float:
    return 1 - balanced_accuracy_score(truth, predicted.astype(str))


def error_rows(errors: Mapping[str, Mapping[str, float]]) -> list[Row]:
    """Judge the errors, by set and then by method, against the targets."""
    table = pd.DataFrame(errors).T
    counted = table.drop(index=_NOT_COUNTED, errors="ignore")
    ours, peers = counted["fit"].sum(), counted.drop(columns="fit")
    rivals = {
        f"the best peer, `{peers.sum().idxmin()}`": peers.sum().min(),
        "the best peer on each set": peers.min(axis=1).sum(),
    }
    rows = [
        Row(
            f"Summed error, against {rival}",
            f"{ours:.3f} against {theirs:.3f}, or {ours / theirs:.2f} of it",
            "at most 0.9",
            bool(ours <= 0.9 * theirs),
        )
        for rival, theirs in rivals.items()
    ]
    for name, own in table.iterrows():
        theirs = own.drop("fit")
        listing = ", ".join(f"`{peer}` {error:.3f}" for peer, error in theirs.items())
        verdict = "at most 0.02 above any", bool(own["fit"] <= theirs.min() + 0.02)
        judged = verdict if name in counted.index else ()
        rows.append(Row(f"Error on `{name}`", f"{own['fit']:.3f}; {listing}", *judged))
    return rows


def _fit_and_predict(dataset: WindowSet, split: Split, folder: Path) -> tuple[pd.Series, float]:
    write_class_folders(dataset, split.train, folder / "early")
    write_class_folders(dataset, split.test, folder / "late")
    model, table = folder / "model.qsm", folder / "labels.csv"
    environment = os.environ | {"QUAKESIFT_HOME": str(folder)}
    started = time.perf_counter()
    fit = "fit", folder / "early", "--out", model, "--output-dir", folder / "run"
    command(*QUAKESIFT, *fit, env=environment)
    seconds = time.perf_counter() - started
    command(*QUAKESIFT, "predict", model, folder / "late", "--out", table, env=environment)
    found = pd.read_csv(table)
    rows = found["file"].map(lambda file: int(Path(file).stem))
    return found["label"].set_axis(rows)[split.test], seconds


def write_class_folders(dataset: WindowSet, rows: np.ndarray, root: Path) -> None:
    """Write each window at `rows` as a miniSEED file, named by its row, in its class's folder."""
    for row, label in zip(rows, dataset.labels[rows], strict=True):
        _write(dataset, row, root / label)


def _write(dataset: WindowSet, row: int, folder: Path) -> None:
    known = dataset.table.iloc[row]
    network, station, *_ = (known["sensor"] or "XX.A").split(".")
    header = {"network": network, "station": station, "sampling_rate": dataset.spec.sampling_rate}
    header["starttime"] = obspy.UTCDateTime(np.nan_to_num(known["start_time"], nan=1e9 + 60 * row))
    traces = [
        obspy.Trace(samples, header | {"channel": f"HH{axis}"})
        for samples, axis in zip(dataset.windows[row], dataset.spec.components, strict=True)
    ]
    folder.mkdir(parents=True, exist_ok=True)
    # At 10 MHz a window must fit one miniSEED record, whose clock is too coarse to join two.
    obspy.Stream(traces).write(str(folder / f"{row}.mseed"), "MSEED", reclen=8192)


def _speed_rows(dataset: WindowSet, split: Split, model: Path, fit_s: float) -> list[Row]:
    timed = np.resize(split.test, _TIMED_RECORDS)
    predict = partial(load_model(model).chain.predict, dataset.windows[timed])
    # Our transforms share out their work by this variable, and BLAS by the other limit.
    with mock.patch.dict(os.environ, OMP_NUM_THREADS="1"), threadpool_limits(1):
        ours_ms = 1e3 * best_seconds(predict)[0] / len(timed)
    # MiniRocket predicts as fast whatever it has learned, so a few records will do.
    few = split.train[:: max(1, len(split.train) // 60)]
    peer_ms = 1e3 * run_peer("minirocket", dataset, Split(few, timed))["seconds_per_record"]
    return [
        Row(
            f"`fit` on `{dataset.name}`, {len(split.train):,} files",
            f"{fit_s:.0f} s",
            f"within its budget of {_BUDGET_S} s",
            fit_s <= _BUDGET_S,
        ),
        Row(
            f"Prediction on `{dataset.name}`",
            f"{ours_ms:.1f} ms a record, {ours_ms / peer_ms:.2f} of MiniRocket's {peer_ms:.1f} ms",
            f"within {_MOST_MS} ms",
            ours_ms <= _MOST_MS,
        ),
    ]
