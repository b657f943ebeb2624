"""The auto model against MiniRocket (aeon 1.6, default settings), on the four real sets.

Both train on the earliest 60% of a set's events and are tested on the rest, with seed 0. Error is
1 - balanced accuracy. Prediction is timed from test windows in memory to labels, on one thread,
which is MiniRocket's default: the two take turns, and each keeps its best of three warm runs.
MiniRocket runs in `.venv-minirocket`, which is created on first use.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import balanced_accuracy_score
from threadpoolctl import threadpool_limits

from benchmarks.harness import Row
from quakesift.datasets.build import build_dataset
from quakesift.evaluation.splits import make_splits
from quakesift.files import write_csv, write_json
from quakesift.training.build import build_chain
from quakesift.training.config import compose, plain
from quakesift.training.folds import Fitter

SETS = ("brady", "ncedc", "rutford", "pnw")
_PROTOCOL = ("protocol=by_time", "protocol.train_share=0.6", "seed=0")
_HERE = Path(__file__).parent
_ENVIRONMENT = _HERE.parent / ".venv-minirocket"
_RESULTS = _HERE.parent / "experiments" / "leaderboard" / "minirocket"
_REPEATS = 3
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Outcome:
    """One method on one set. `predictions` has the columns `record`, `label` and `predicted`."""

    predictions: pd.DataFrame
    seconds_per_record: float

    @property
    def error(self) -> float:
        """1 - balanced accuracy."""
        return 1 - balanced_accuracy_score(self.predictions["label"], self.predictions["predicted"])


def run(sets: Sequence[str] = SETS, results: Path = _RESULTS) -> list[Row]:
    """Compare on `sets`, and leave MiniRocket's predictions and timings in `results`."""
    python = peer_python()
    outcomes = {name: compare(name, python) for name in sets}
    for name, (_, peer) in outcomes.items():
        write_csv(results / f"{name}.csv", peer.predictions)
    timings = {name: peer.seconds_per_record for name, (_, peer) in outcomes.items()}
    write_json(results / "timings.json", timings)
    return rows_of(outcomes)


def rows_of(outcomes: dict[str, tuple[Outcome, Outcome]]) -> list[Row]:
    """Judge our outcome and MiniRocket's, set by set, against the targets."""
    ours_mean, peer_mean = np.mean([[a.error, b.error] for a, b in outcomes.values()], axis=0)
    rows = [
        Row(
            f"`fit`: mean error on {', '.join(outcomes)}",
            f"{ours_mean:.3f}; MiniRocket {peer_mean:.3f}",
            f"20% below MiniRocket's: {0.8 * peer_mean:.3f}",
            bool(ours_mean <= 0.8 * peer_mean),
        )
    ]
    for name, (ours, peer) in outcomes.items():
        speed = peer.seconds_per_record / ours.seconds_per_record
        rows += [
            Row(
                f"`fit`: error on {name}, {len(ours.predictions):,} test records",
                f"{ours.error:.3f}; MiniRocket {peer.error:.3f}",
                "at most 0.01 above MiniRocket's",
                bool(ours.error <= peer.error + 0.01),
            ),
            Row(
                f"`fit`: prediction on {name}",
                f"{ours.seconds_per_record * 1e3:.2f} ms a record; MiniRocket "
                f"{peer.seconds_per_record * 1e3:.2f} ms; {speed:.1f}x",
                "3x as fast",
                speed >= 3,
            ),
        ]
    return rows


def compare(name: str, python: Path) -> tuple[Outcome, Outcome]:
    """Train and time the auto model and MiniRocket on the data set `name`."""
    config = compose(["experiment=auto", f"data={name}", "model.budget_s=null", *_PROTOCOL])
    dataset = build_dataset(plain(config.data))
    [(train, test)] = make_splits(dataset.table, plain(config.protocol), config.seed)
    chain = Fitter(build_chain(config, dataset), dataset).fit(train)
    windows, labels = dataset.windows[test], dataset.labels

    our_seconds, peer_seconds = [], []
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        arrays = Path(folder) / "arrays.npz"
        np.savez(arrays, train=dataset.windows[train], labels=labels[train], test=windows)
        with subprocess.Popen(
            [python, "-P", _HERE / "minirocket_peer.py", arrays],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | _ONE_THREAD,
        ) as peer:
            assert peer.stdin and peer.stdout
            for _ in range(1 + _REPEATS):
                print(file=peer.stdin, flush=True)
                if not (line := peer.stdout.readline()):
                    raise RuntimeError(f"MiniRocket failed. Delete {_ENVIRONMENT} and run again.")
                answer = json.loads(line)
                peer_seconds.append(answer["seconds"])
                started = time.perf_counter()
                predicted = chain.predict(windows)
                our_seconds.append(time.perf_counter() - started)

    known = pd.DataFrame({"record": test, "label": labels[test]})
    return (
        Outcome(known.assign(predicted=predicted), min(our_seconds[1:]) / len(test)),
        Outcome(known.assign(predicted=answer["predicted"]), min(peer_seconds[1:]) / len(test)),
    )


def peer_python() -> Path:
    """Return the Python of MiniRocket's environment, set up anew if its requirements changed."""
    python = _ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    wanted, installed = _HERE / "minirocket-requirements.txt", _ENVIRONMENT / "requirements.txt"
    if not installed.is_file() or installed.read_bytes() != wanted.read_bytes():
        subprocess.run([sys.executable, "-m", "venv", _ENVIRONMENT], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "-r", wanted], check=True)
        installed.write_bytes(wanted.read_bytes())
    return python
