"""This measures the error and speed of `quakesift fit`, with no options, against three time series
classifiers from aeon: MiniRocket, QUANT and MultiRocket-Hydra.

The earliest 60% of the events of each real data set are written as miniSEED files, in one folder
per class. `fit` trains on them as a separate process with an empty cache. `quakesift predict` then
labels the files of the other 40%. The error is 1 minus the balanced accuracy.

The peers' predictions for the same windows come from the
[leaderboard](../experiments/leaderboard/README.md). On `gujarat`, each peer is tried in four ways,
and its best result on the test records counts. It gets the whole records, the time span from 15 to
45 s, that span with the high-pass filter of `fit`, or records aligned as `fit`
aligns them.

Prediction is timed on one thread, from windows in memory to labels.

Caveats:

- **`fit` was developed on the early parts of these same data sets**, and the peers were not. The
  results are therefore no evidence for a new site.
- `pnw` is not a benchmark, so it is left out of the sums.
- The labels of `gujarat` and `lead_angle` have [caveats](data.md#real-public-sets).
- How much `fit` can try within its time budget depends on the machine, so its errors differ a
  little from run to run.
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

from benchmarks.commands import QUAKESIFT, run_command
from benchmarks.harness import Row, best_seconds
from benchmarks.peers import (
    DATASETS,
    PEERS,
    get_peer_predictions,
    load_leaderboard_split,
    make_peer_variants,
    run_peer,
)
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.splits import Split
from quakesift.prediction.model_file import load_model

_UNCOUNTED_DATASET = "pnw"
_TIMED_RECORDS = 256
_TIMED_PEER_TRAINING_RECORDS = 60

# Targets.
_MAX_SUMMED_ERROR_RATIO = 0.9
_MAX_ERROR_EXCESS = 0.02
_FIT_BUDGET_S = 120
_MAX_PREDICTION_MS = 5


def run() -> list[Row]:
    errors = {}
    speed_rows = []
    for name in DATASETS:
        dataset, split = load_leaderboard_split(name)
        with tempfile.TemporaryDirectory() as scratch:
            model_path = Path(scratch, "model.qsm")
            predicted, fit_s = _fit_and_predict(dataset, split, model_path)
            speed_rows += _measure_speed(dataset, split, model_path, fit_s)
        errors[name] = {"fit": _balanced_error(dataset.labels[split.test], predicted)}
        for peer in PEERS:
            errors[name][peer] = _best_peer_error(peer, dataset, split)
    return [*build_error_rows(errors), *speed_rows]


def build_error_rows(errors: Mapping[str, Mapping[str, float]]) -> list[Row]:
    """Build two rows that compare the summed errors, and then one row per data set.

    Args:
        errors: `errors[dataset][method]`, where the method is "fit" or the name of a peer.
    """
    table = pd.DataFrame(errors).T  # One row per data set, and one column per method.
    counted = table.drop(index=_UNCOUNTED_DATASET, errors="ignore")
    fit_sum = counted["fit"].sum()
    peers = counted.drop(columns="fit")
    baseline_sums = {
        f"the best single peer, `{peers.sum().idxmin()}`": peers.sum().min(),
        "the best peer for each data set": peers.min(axis=1).sum(),
    }
    rows = [
        Row(
            f"Sum of the errors: `fit` against {baseline}",
            f"{fit_sum:.3f} against {peer_sum:.3f}, a ratio of {fit_sum / peer_sum:.2f}",
            f"at most {_MAX_SUMMED_ERROR_RATIO}",
            bool(fit_sum <= _MAX_SUMMED_ERROR_RATIO * peer_sum),
        )
        for baseline, peer_sum in baseline_sums.items()
    ]
    for name, method_errors in table.iterrows():
        fit_error = method_errors["fit"]
        peer_errors = method_errors.drop("fit")
        listing = ", ".join(f"`{peer}` {error:.3f}" for peer, error in peer_errors.items())
        work = f"Error on `{name}`"
        measured = f"`fit` {fit_error:.3f}; {listing}"
        if name in counted.index:
            is_met = bool(fit_error <= peer_errors.min() + _MAX_ERROR_EXCESS)
            rows.append(Row(work, measured, f"at most {_MAX_ERROR_EXCESS} above any", is_met))
        else:
            rows.append(Row(work, measured))
    return rows


def write_class_folders(dataset: WindowSet, indices: np.ndarray, root: Path) -> None:
    """Write the windows at `indices` as the files `<root>/<label>/<index>.mseed`."""
    for index, label in zip(indices, dataset.labels[indices], strict=True):
        _write_window(dataset, index, root / label)


def _write_window(dataset: WindowSet, index: int, folder: Path) -> None:
    metadata = dataset.table.iloc[index]
    network, station, *_ = (metadata["sensor"] or "XX.A").split(".")
    # Records without a time get made-up times, one minute apart.
    start_time = np.nan_to_num(metadata["start_time"], nan=1e9 + 60 * index)
    header = {
        "network": network,
        "station": station,
        "sampling_rate": dataset.spec.sampling_rate,
        "starttime": obspy.UTCDateTime(start_time),
    }
    traces = [
        obspy.Trace(samples, header | {"channel": f"HH{component}"})
        for samples, component in zip(dataset.windows[index], dataset.spec.components, strict=True)
    ]
    folder.mkdir(parents=True, exist_ok=True)
    # At 10 MHz, a window must fit into one miniSEED data record (`reclen` bytes), because the
    # format's time stamps are too coarse to join two.
    obspy.Stream(traces).write(str(folder / f"{index}.mseed"), "MSEED", reclen=8192)


def _fit_and_predict(dataset: WindowSet, split: Split, model_path: Path) -> tuple[pd.Series, float]:
    """Run the commands `fit` and `predict`. All files go into the folder of `model_path`.

    Returns:
        The predicted labels in the order of `split.test`, and the seconds that `fit` took.
    """
    folder = model_path.parent
    write_class_folders(dataset, split.train, folder / "early")
    write_class_folders(dataset, split.test, folder / "late")
    environment = os.environ | {"QUAKESIFT_HOME": str(folder)}  # Start with an empty cache.

    fit_arguments = ["fit", folder / "early", "--out", model_path, "--output-dir", folder / "run"]
    started = time.perf_counter()
    run_command(*QUAKESIFT, *fit_arguments, env=environment)
    fit_s = time.perf_counter() - started

    table_path = folder / "labels.csv"
    predict_arguments = ["predict", model_path, folder / "late", "--out", table_path]
    run_command(*QUAKESIFT, *predict_arguments, env=environment)
    predictions = pd.read_csv(table_path)
    indices = predictions["file"].map(lambda file: int(Path(file).stem))
    labels_by_index = predictions["label"].set_axis(indices)
    return labels_by_index[split.test], fit_s


def _best_peer_error(peer: str, dataset: WindowSet, split: Split) -> float:
    """Return the peer's lowest error over the variants of the data set."""
    y_true = dataset.labels[split.test]
    tables = [get_peer_predictions(peer, variant, split) for variant in make_peer_variants(dataset)]
    return min(_balanced_error(y_true, table["predicted"]) for table in tables)


def _balanced_error(y_true: np.ndarray, predicted: pd.Series) -> float:
    return 1 - balanced_accuracy_score(y_true, predicted.astype(str))


def _measure_speed(dataset: WindowSet, split: Split, model_path: Path, fit_s: float) -> list[Row]:
    """Time the prediction against MiniRocket's, and report it together with `fit_s`."""
    timed_indices = np.resize(split.test, _TIMED_RECORDS)  # Repeats records if there are too few.
    predict = partial(load_model(model_path).chain.predict, dataset.windows[timed_indices])
    # OMP_NUM_THREADS limits the threads of our transforms, and threadpool_limits those of BLAS.
    with mock.patch.dict(os.environ, OMP_NUM_THREADS="1"), threadpool_limits(1):
        [predict_s] = best_seconds(predict)
    our_ms = 1e3 * predict_s / len(timed_indices)

    # MiniRocket's prediction time does not depend on what it has learned, so train it on little.
    stride = max(1, len(split.train) // _TIMED_PEER_TRAINING_RECORDS)
    peer_result = run_peer("minirocket", dataset, Split(split.train[::stride], timed_indices))
    peer_ms = 1e3 * peer_result["seconds_per_record"]
    return [
        Row(
            f"Time of `fit` on `{dataset.name}`, {len(split.train):,} files",
            f"{fit_s:.0f} s",
            f"within its budget of {_FIT_BUDGET_S} s",
            fit_s <= _FIT_BUDGET_S,
        ),
        Row(
            f"Prediction time on `{dataset.name}`",
            f"{our_ms:.1f} ms per record, {our_ms / peer_ms:.2f}x MiniRocket's {peer_ms:.1f} ms",
            f"within {_MAX_PREDICTION_MS} ms",
            our_ms <= _MAX_PREDICTION_MS,
        ),
    ]
