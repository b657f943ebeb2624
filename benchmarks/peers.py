"""Run three of aeon's classifiers on the leaderboard's splits: `python -m benchmarks.peers`.

aeon is a library for time series. Its MiniRocket, QUANT and MultiRocket-Hydra are the peers of
`quakesift fit`. aeon needs older versions of our dependencies, so each classifier runs in a
separate virtual environment, through `peer_process.py`.

MultiRocket-Hydra takes most of an hour, so the predictions are stored under
experiments/leaderboard/peers. They are computed again only for a data set whose windows or split
have changed.
"""

import json
import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from quakesift.core.files import write_csv, write_json
from quakesift.datasets.build import build_dataset
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.splits import Split, make_splits
from quakesift.training.config import compose, to_plain_dict
from quakesift.transforms.preparation import Preparation

PEERS = ("minirocket", "quant", "multirocket_hydra")
DATASETS = ("brady", "ncedc", "rutford", "ridgecrest", "gujarat", "lead_angle", "pnw")

_BENCHMARKS_DIR = Path(__file__).parent
_VENV_DIR = _BENCHMARKS_DIR.parent / ".venv-peers"
_PREDICTIONS_DIR = _BENCHMARKS_DIR.parent / "experiments" / "leaderboard" / "peers"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_GUJARAT_HIGHPASS_HZ = 0.78  # The filter that `fit` chooses for this data set.


def main() -> None:
    """Bring the stored predictions of every peer on every data set up to date."""
    for name in DATASETS:
        for peer in PEERS:
            print(f"{peer} on {name} ...", file=sys.stderr, flush=True)
            dataset, split = load_leaderboard_split(name)
            for variant in make_peer_variants(dataset):
                get_peer_predictions(peer, variant, split)


def load_leaderboard_split(name: str) -> tuple[WindowSet, Split]:
    """Load a real data set, and split it so that its earliest 60% of events are for training."""
    # lead_angle has no times, but each class is in the order of recording.
    protocol = "ordered" if name == "lead_angle" else "by_time"
    config = compose([f"data={name}", f"protocol={protocol}", "protocol.train_share=0.6"])
    dataset = build_dataset(to_plain_dict(config.data))
    [split] = make_splits(dataset.table, to_plain_dict(config.protocol), config.seed)
    return dataset, split


def make_peer_variants(dataset: WindowSet) -> list[WindowSet]:
    """Return the versions of a data set that the peers are tried on.

    The first is the data set itself. For the long records of `gujarat`, three more follow: cut as
    an analyst might cut them, cut and filtered, and aligned on the onset as `fit` does it.
    """
    if dataset.name != "gujarat":
        return [dataset]
    rate = dataset.spec.sampling_rate
    preparations = {
        "cut": Preparation(rate, span_s=30, start_s=15),
        "filtered": Preparation(rate, _GUJARAT_HIGHPASS_HZ, span_s=30, start_s=15),
        "aligned": Preparation(rate, _GUJARAT_HIGHPASS_HZ, span_s=45, start_s=-5, on_onset=True),
    }
    variants = [dataset]
    for name, preparation in preparations.items():
        windows = preparation.transform(dataset.windows)
        variants.append(replace(dataset, name=f"gujarat_{name}", windows=windows))
    return variants


def get_peer_predictions(peer: str, dataset: WindowSet, split: Split) -> pd.DataFrame:
    """Read a peer's stored predictions. If they are missing or stale, compute and store them.

    Returns:
        One row per test record, with the columns `record` (its index in the data set), `label`
        and `predicted`.
    """
    table_path = _PREDICTIONS_DIR / peer / f"{dataset.name}.csv"
    metadata_path = _PREDICTIONS_DIR / peer / f"{dataset.name}.json"
    if metadata_path.is_file():
        metadata = json.loads(metadata_path.read_text("utf-8"))
        if metadata["data_hash"] == dataset.digest:
            stored = pd.read_csv(table_path)
            if np.array_equal(stored["record"], split.test):
                return stored

    result = run_peer(peer, dataset, split)
    predicted = result.pop("predicted")
    predictions = pd.DataFrame(
        {"record": split.test, "label": dataset.labels[split.test], "predicted": predicted}
    )
    write_csv(table_path, predictions)
    write_json(metadata_path, {"data_hash": dataset.digest} | result)
    return predictions


def run_peer(peer: str, dataset: WindowSet, split: Split) -> dict[str, Any]:
    """Train and test a peer on one thread.

    Returns:
        The `predicted` labels of the test records, and the prediction's `seconds_per_record`.
    """
    with tempfile.TemporaryDirectory() as folder:
        arrays_path = Path(folder) / "arrays.npz"
        np.savez(
            arrays_path,
            train=dataset.windows[split.train],
            labels=dataset.labels[split.train],
            test=dataset.windows[split.test],
        )
        # -P keeps the script's folder off sys.path, where its modules could shadow libraries.
        command = [_prepare_venv(), "-P", _BENCHMARKS_DIR / "peer_process.py", peer, arrays_path]
        return json.loads(subprocess.check_output(command, env=os.environ | _ONE_THREAD))


def _prepare_venv() -> Path:
    """Install aeon's environment if it is missing or out of date, and return its Python."""
    python = _VENV_DIR / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    required = _BENCHMARKS_DIR / "peers-requirements.txt"
    installed = _VENV_DIR / "requirements.txt"
    if not installed.is_file() or installed.read_bytes() != required.read_bytes():
        subprocess.run([sys.executable, "-m", "venv", _VENV_DIR], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "-r", required], check=True)
        installed.write_bytes(required.read_bytes())
    return python


if __name__ == "__main__":
    main()
