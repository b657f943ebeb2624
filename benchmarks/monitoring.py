"""Finding events: `quakesift fit --catalog` with no settings, and then `quakesift detect`.

`fit` gets the first 40 minutes of `rutford` and the first hour of `ridgecrest`, and the last 20
minutes of each are scored. A detection matches one origin: it lies 0 to 2.5 s after it on
`rutford`, and from 1 s before to 8 s after on `ridgecrest`. Both catalogues leave real events out,
so precision is a lower bound. Intervals are 95%, from resampling blocks of time. The detector was
developed on the early parts of both scenes, so **neither is evidence for a new site**.

The peer is the STA/LTA that the same `fit` tuned. Beside it stands the best figure that we know of
for any other on that split. Chance is evenly spaced guesses, at the spacing that scores best on
the late part itself. The time of `fit` is that of the whole process, with an empty cache.
"""

import json
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import obspy
import pandas as pd

import quakesift
from benchmarks.commands import fit, save
from benchmarks.harness import Row
from quakesift.datasets.sources.public_sets import (
    CataloguedFiles,
    load_ridgecrest_files,
    load_rutford_files,
)
from quakesift.detection.thresholds import GroundTruth
from quakesift.evaluation.detections import block_estimates, detection_scores

DEFAULT_BUDGET_S = 120


@dataclass(frozen=True)
class Scene:
    name: str
    recording: Callable[[], CataloguedFiles]
    early_s: float
    lags_s: tuple[float, float]
    target: float
    best_sta_lta: float


SCENES = (
    Scene("rutford", load_rutford_files, 2400, (0.0, 2.5), 0.82, 0.74),
    Scene("ridgecrest", load_ridgecrest_files, 3600, (-1.0, 8.0), 0.78, 0.71),
)


def run() -> list[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        return [row for scene in SCENES for row in rows_of(scene, Path(scratch, scene.name))]


def rows_of(scene: Scene, folder: Path) -> Iterator[Row]:
    files, catalog, _ = scene.recording()
    whole = obspy.Stream([trace for file in files for trace in obspy.read(file)])
    split = min(trace.stats.starttime for trace in whole) + scene.early_s
    late_s = max(trace.stats.endtime for trace in whole) - split
    origins = np.sort(catalog["time"].to_numpy()) - split.timestamp
    listed = origins[(origins >= 0) & (origins <= late_s)]
    truth = GroundTruth(listed, scene.lags_s, np.array([0, late_s]))

    early = whole.slice(endtime=split - whole[0].stats.delta)
    started = time.perf_counter()
    model = fit(
        early, origins[origins < 0] + split.timestamp, folder, "--output-dir", folder / "run"
    )
    fit_s = time.perf_counter() - started
    late = sorted(save(whole.slice(split), folder / "late").iterdir())

    def found(paths: list[Path], method: str | None = None) -> np.ndarray:
        times = quakesift.detect(model, paths, method)["time"]
        return np.array([pd.Timestamp(each).timestamp() for each in times]) - split.timestamp

    def scores(times: np.ndarray) -> dict[str, float]:
        return detection_scores(times, listed, scene.lags_s[1], -scene.lags_s[0], late_s)

    def described(times: np.ndarray) -> str:
        _, low, high = block_estimates(truth.block_counts(times), late_s)["f1"]
        return (
            "F1 {f1:.3f} ({low:.2f} to {high:.2f}); precision {precision:.2f}, "
            "recall {recall:.2f}, {false_alarms_per_hour:.0f} false alarms an hour"
        ).format(low=low, high=high, **scores(times))

    ours, own = found(late), json.loads((folder / "run" / "metrics.json").read_text())
    yield Row(
        f"`{scene.name}`, {len(listed)} events: `detect`, which chose `{own['detector_method']}`",
        described(ours),
        f"F1 at least {scene.target}",
        scores(ours)["f1"] >= scene.target,
    )
    stations = {path.name.split(".")[1] for path in late}
    one_dead = [
        scores(found([path for path in late if path.name.split(".")[1] != dead]))["f1"]
        for dead in stations
    ]
    yield Row("With each sensor dead in turn", f"F1 {min(one_dead):.3f} to {max(one_dead):.3f}")
    peer = described(found(late, "stalta"))
    yield Row("`--method stalta`", f"{peer}. Best other: {scene.best_sta_lta}")
    spacings = np.ptp(scene.lags_s) * np.geomspace(0.5, 4, 20)
    chance = max(scores(np.arange(0, late_s, spacing))["f1"] for spacing in spacings)
    yield Row("Evenly spaced guesses", f"F1 {chance:.3f}")
    yield Row(
        "What `fit` reported from the early part, by its own rule",
        "F1 {detector_array_f1:.3f}; STA/LTA {detector_stalta_f1:.3f}".format(**own),
    )
    target = f"within its budget of {DEFAULT_BUDGET_S} s"
    yield Row("The time of `fit`", f"{fit_s:.0f} s", target, fit_s <= DEFAULT_BUDGET_S)
