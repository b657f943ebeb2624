"""Three of aeon's classifiers on the leaderboard's splits: `python -m benchmarks.peers`.

MultiRocket-Hydra takes most of an hour, so predictions are kept under experiments/leaderboard/peers
and made again only for a set whose windows or split have changed.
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
SETS = ("brady", "ncedc", "rutford", "ridgecrest", "gujarat", "lead_angle", "pnw")
_HERE = Path(__file__).parent
_ENVIRONMENT = _HERE.parent / ".venv-peers"
_KEPT = _HERE.parent / "experiments" / "leaderboard" / "peers"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def leaderboard_split(name: str) -> tuple[WindowSet, Split]:
    """Give a real set, and its earliest 60% of events against the rest."""
    # lead_angle has no times, but each class is in the order of recording.
    protocol = "ordered" if name == "lead_angle" else "by_time"
    config = compose([f"data={name}", f"protocol={protocol}", "protocol.train_share=0.6"])
    dataset = build_dataset(to_plain_dict(config.data))
    [split] = make_splits(dataset.table, to_plain_dict(config.protocol), config.seed)
    return dataset, split


def windows_for_peers(dataset: WindowSet) -> list[WindowSet]:
    """Give the set as it is and, for `gujarat`, also as an analyst and as `fit` would cut it."""
    if dataset.name != "gujarat":
        return [dataset]
    rate = dataset.spec.sampling_rate
    cuts = {
        "cut": Preparation(rate, span_s=30, start_s=15),
        "filtered": Preparation(rate, 0.78, span_s=30, start_s=15),
        "aligned": Preparation(rate, 0.78, span_s=45, start_s=-5, on_onset=True),
    }
    return [dataset] + [
        replace(dataset, name=f"gujarat_{name}", windows=cut.transform(dataset.windows))
        for name, cut in cuts.items()
    ]


def peer_predictions(peer: str, dataset: WindowSet, split: Split) -> pd.DataFrame:
    """Give the peer's `record`, `label` and `predicted`, running it unless they are kept."""
    table, facts = (_KEPT / peer / f"{dataset.name}.{suffix}" for suffix in ("csv", "json"))
    if facts.is_file() and json.loads(facts.read_text("utf-8"))["data_hash"] == dataset.digest:
        kept = pd.read_csv(table)
        if np.array_equal(kept["record"], split.test):
            return kept
    answer = run_peer(peer, dataset, split)
    known = {"record": split.test, "label": dataset.labels[split.test]}
    predictions = pd.DataFrame(known | {"predicted": answer.pop("predicted")})
    write_csv(table, predictions)
    write_json(facts, {"data_hash": dataset.digest} | answer)
    return predictions


def run_peer(peer: str, dataset: WindowSet, split: Split) -> dict[str, Any]:
    """Train and test on one thread; give the `predicted` labels and `seconds_per_record`."""
    train, test = split
    with tempfile.TemporaryDirectory() as folder:
        arrays = Path(folder) / "arrays.npz"
        windows = dataset.windows
        np.savez(arrays, train=windows[train], labels=dataset.labels[train], test=windows[test])
        command = [_peer_python(), "-P", _HERE / "peer_process.py", peer, arrays]
        return json.loads(subprocess.check_output(command, env=os.environ | _ONE_THREAD))


def _peer_python() -> Path:
    """Return the Python of aeon's environment, set up anew if its requirements changed."""
    python = _ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    wanted, installed = _HERE / "peers-requirements.txt", _ENVIRONMENT / "requirements.txt"
    if not installed.is_file() or installed.read_bytes() != wanted.read_bytes():
        subprocess.run([sys.executable, "-m", "venv", _ENVIRONMENT], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "-r", wanted], check=True)
        installed.write_bytes(wanted.read_bytes())
    return python


if __name__ == "__main__":
    for name in SETS:
        for peer in PEERS:
            print(f"{peer} on {name} ...", file=sys.stderr, flush=True)
            dataset, split = leaderboard_split(name)
            for windows in windows_for_peers(dataset):
                peer_predictions(peer, windows, split)
