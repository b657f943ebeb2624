"""This measures how well `quakesift detect` finds events in continuous records, against a tuned
STA/LTA trigger and against guessing.

`quakesift fit --catalog` trains with no other settings on the first 40 minutes of `rutford` and on
the first hour of `ridgecrest`. Its time is that of the whole process, with an empty cache. `detect`
is then scored on the last 20 minutes of each recording.

A detection can match one catalogued origin time. On `rutford` it must lie 0 to 2.5 s after the
origin, and on `ridgecrest` from 1 s before to 8 s after. The ranges in brackets are 95% intervals,
from a bootstrap over blocks of time.

The peer is the STA/LTA trigger that the same `fit` tuned. Its row also gives the best F1 that we
know of for any other STA/LTA on this split, from earlier trials outside this benchmark. The level
of chance is the F1 of evenly spaced guesses, at the spacing that scores best on the test part
itself.

Caveats:

- The detector was developed on the early parts of both recordings, so **neither is evidence for a
  new site**.
- Both catalogues omit real events, so the precision is a lower bound.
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
from benchmarks.commands import append_traces, fit_with_catalog
from benchmarks.harness import Row
from quakesift.datasets.sources.public_sets import (
    CataloguedFiles,
    load_ridgecrest_files,
    load_rutford_files,
)
from quakesift.detection.thresholds import GroundTruth
from quakesift.evaluation.detections import block_estimates, detection_scores

_FIT_BUDGET_S = 120  # The default of `fit`.


@dataclass(frozen=True)
class DetectionCase:
    """A continuous recording with a catalogue, and how detections in it are scored.

    Attributes:
        name: The name of the data set.
        load_files: Returns its waveform files and its catalogue.
        train_s: The length of the training part. The rest is the test part.
        lag_range_s: The (minimum, maximum) of a matching detection's time minus the origin time.
        target_f1: The F1 that `detect` should reach.
        best_sta_lta_f1: The best F1 that we know of for any other STA/LTA on this split.
    """

    name: str
    load_files: Callable[[], CataloguedFiles]
    train_s: float
    lag_range_s: tuple[float, float]
    target_f1: float
    best_sta_lta_f1: float


_CASES = (
    DetectionCase(
        "rutford", load_rutford_files, 2400, (0.0, 2.5), target_f1=0.82, best_sta_lta_f1=0.74
    ),
    DetectionCase(
        "ridgecrest", load_ridgecrest_files, 3600, (-1.0, 8.0), target_f1=0.78, best_sta_lta_f1=0.71
    ),
)


@dataclass(frozen=True)
class DetectionScorer:
    """Scores detections in the test part. All times are seconds from the start of that part."""

    origins: np.ndarray
    lag_range_s: tuple[float, float]
    duration_s: float

    def score(self, times: np.ndarray) -> dict[str, float]:
        """Return `f1`, `precision`, `recall` and `false_alarms_per_hour`, and some counts."""
        min_lag_s, max_lag_s = self.lag_range_s
        return detection_scores(times, self.origins, max_lag_s, -min_lag_s, self.duration_s)

    def describe(self, times: np.ndarray) -> str:
        """Format the scores for the table, with the 95% interval of F1."""
        ground_truth = GroundTruth(self.origins, self.lag_range_s, np.array([0, self.duration_s]))
        _, low, high = block_estimates(ground_truth.block_counts(times), self.duration_s)["f1"]
        return (
            "F1 {f1:.3f} ({low:.2f} to {high:.2f}); precision {precision:.2f}, "
            "recall {recall:.2f}, {false_alarms_per_hour:.0f} false alarms per hour"
        ).format(low=low, high=high, **self.score(times))

    def chance_f1(self) -> float:
        """Return the best F1 of evenly spaced guesses, from 0.5 to 4 lag ranges apart."""
        spacings_s = np.ptp(self.lag_range_s) * np.geomspace(0.5, 4, 20)
        guess_series = [np.arange(0, self.duration_s, spacing_s) for spacing_s in spacings_s]
        return max(self.score(guesses)["f1"] for guesses in guess_series)


def run() -> list[Row]:
    rows: list[Row] = []
    with tempfile.TemporaryDirectory() as scratch:
        for case in _CASES:
            rows += _measure_case(case, Path(scratch, case.name))
    return rows


def _measure_case(case: DetectionCase, folder: Path) -> Iterator[Row]:
    # Split the recording. The origin times count from the start of the test part.
    files, catalog, _ = case.load_files()
    stream = obspy.Stream([trace for file in files for trace in obspy.read(file)])
    test_start = min(trace.stats.starttime for trace in stream) + case.train_s
    test_s = max(trace.stats.endtime for trace in stream) - test_start
    origins = np.sort(catalog["time"].to_numpy()) - test_start.timestamp
    test_origins = origins[(origins >= 0) & (origins <= test_s)]
    scorer = DetectionScorer(test_origins, case.lag_range_s, test_s)

    # Train on the early part.
    train_stream = stream.slice(endtime=test_start - stream[0].stats.delta)
    train_origins = origins[origins < 0] + test_start.timestamp
    run_dir = folder / "run"
    started = time.perf_counter()
    model_path = fit_with_catalog(train_stream, train_origins, folder, "--output-dir", run_dir)
    fit_s = time.perf_counter() - started
    fit_metrics = json.loads((run_dir / "metrics.json").read_text())

    # Detect in the late part.
    test_files = sorted(append_traces(stream.slice(test_start), folder / "late").iterdir())

    def detect(paths: list[Path], method: str | None = None) -> np.ndarray:
        iso_times = quakesift.detect(model_path, paths, method)["time"]
        posix_times = np.array([pd.Timestamp(text).timestamp() for text in iso_times])
        return posix_times - test_start.timestamp

    times = detect(test_files)
    chosen_method = fit_metrics["detector_method"]
    yield Row(
        f"`{case.name}`, {len(test_origins)} events: `detect` (`fit` chose `{chosen_method}`)",
        scorer.describe(times),
        f"F1 at least {case.target_f1}",
        scorer.score(times)["f1"] >= case.target_f1,
    )

    f1_scores = []
    for dead_station in set(map(_parse_station, test_files)):
        live_files = [path for path in test_files if _parse_station(path) != dead_station]
        f1_scores.append(scorer.score(detect(live_files))["f1"])
    yield Row(
        f"`{case.name}`: `detect` with each sensor left out in turn",
        f"F1 {min(f1_scores):.3f} to {max(f1_scores):.3f}",
    )

    sta_lta_scores = scorer.describe(detect(test_files, "stalta"))
    yield Row(
        f"`{case.name}`: `detect --method stalta`",
        f"{sta_lta_scores}. Best other STA/LTA: F1 {case.best_sta_lta_f1}",
    )
    yield Row(f"`{case.name}`: evenly spaced guesses", f"F1 {scorer.chance_f1():.3f}")
    yield Row(
        f"`{case.name}`: what `fit` reported for the training part, with its own matching rule",
        "F1 {detector_array_f1:.3f} for `array`, {detector_stalta_f1:.3f} for `stalta`".format(
            **fit_metrics
        ),
    )
    yield Row(
        f"`{case.name}`: time of `fit`",
        f"{fit_s:.0f} s",
        f"within its budget of {_FIT_BUDGET_S} s",
        fit_s <= _FIT_BUDGET_S,
    )


def _parse_station(path: Path) -> str:
    """Return the station code of a file named `<network>.<station>.<location>.<channel>.mseed`."""
    return path.name.split(".")[1]
