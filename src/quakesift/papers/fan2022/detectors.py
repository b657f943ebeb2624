"""The two event detectors that Fan et al. 2022 compare, and their tuning.

Each detector has two stages:

1. A scorer gives each sensor a score per time step. `SlidingClassifier` uses a classifier's
   probability of an event. `StaLtaScorer` uses STA/LTA: the ratio of the short-term average of the
   signal's energy to its long-term average.
2. A `TunedTrigger` pools the sensors' scores, and reports the peaks that reach its threshold.

`train_classifier` and `tune_sta_lta` set the detectors up. To keep the comparison fair, both choose
their trigger by the same rule: the best F1 against the catalogue, on the training part. A detection
counts as correct if it lies within `study.tolerance_s` of a catalogued onset.
"""

import itertools
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from omegaconf import DictConfig, OmegaConf

from quakesift.core.arrays import batch_slices
from quakesift.core.errors import ConfigError, DataError
from quakesift.core.records import Record, WindowSpec
from quakesift.core.terminal import progress
from quakesift.datasets.source import RecordSource
from quakesift.datasets.windows.assemble import assemble
from quakesift.datasets.windows.conditioning import normalise
from quakesift.datasets.windows.cutting import EVENT, NOISE
from quakesift.datasets.windows.windowing import MIN_SAMPLES
from quakesift.detection.stalta.trigger import (
    MAX_CORNER_FRACTION,
    Trigger,
    band_energy,
    try_triggers,
)
from quakesift.detection.stalta.tuning import (
    FRAMES_PER_TIME_STEP,
    TuningGrid,
    max_per_time_step,
    sta_lta_log_ratio,
    try_settings,
)
from quakesift.detection.thresholds import GroundTruth, choose_best_curve
from quakesift.models.chain import Chain
from quakesift.papers.fan2022.recording import StudySegment
from quakesift.papers.study import read_number, read_numbers
from quakesift.training.build import build_chain

# The classifier is fitted on this share of the training part. Its trigger is tuned on the rest,
# since its scores on the windows that it was fitted on are too good.
_FITTING_SHARE = 0.6
_STEPS_PER_WINDOW = 4
_NOISE_WINDOWS_PER_EVENT = 3
# The trigger settings to try, as multiples of the tolerance. The hold is how long after the first
# sensor the others may trigger. The separation is the minimum time between detections.
_HOLD_FACTORS = (0.1, 0.25, 0.8)
_SEPARATION_FACTORS = (2, 1, 0.4)


@dataclass(frozen=True, eq=False)
class SensorScores:
    """A scorer's output for one segment.

    Attributes:
        values: Shape (sensors, time steps). An event gives high values.
        start_s: The time of the first step, from the segment's start.
        step_s: The time between steps.
    """

    values: np.ndarray
    start_s: float
    step_s: float

    @property
    def times_s(self) -> np.ndarray:
        """The time of each step."""
        return self.start_s + self.step_s * np.arange(self.values.shape[1])


@dataclass(frozen=True)
class TunedTrigger:
    """A coincidence trigger that pools the sensors, and the pooled score at which it fires."""

    trigger: Trigger
    threshold: float

    def detect(self, scores: SensorScores) -> np.ndarray:
        """Return the times of the detections, in seconds from the segment's start."""
        time_steps, heights = self.trigger.find_peaks(scores.values)
        return scores.times_s[time_steps[heights >= self.threshold]]

    def describe(self, step_s: float) -> dict[str, float]:
        """Return the settings, with lengths converted from time steps of `step_s` to seconds."""
        min_sensors, hold, separation = astuple(self.trigger)
        return {
            "sensors": min_sensors,
            "hold_s": hold * step_s,
            "apart_s": separation * step_s,
            "threshold": self.threshold,
        }


@dataclass(frozen=True)
class SlidingClassifier:
    """Scores a segment with a fitted chain's probability of an event, in overlapping windows."""

    chain: Chain
    window_samples: int

    def score_segment(self, segment: StudySegment) -> SensorScores:
        """Classify every window of every sensor. A score's time is the middle of its window."""
        step_samples = self.window_samples // _STEPS_PER_WINDOW
        values = [
            self._score_sensor(traces, step_samples)
            for traces in progress(segment.traces, "Scanning sensors")
        ]
        return SensorScores(
            np.array(values),
            start_s=self.window_samples / 2 / segment.rate_hz,
            step_s=step_samples / segment.rate_hz,
        )

    def _score_sensor(self, traces: np.ndarray, step_samples: int) -> np.ndarray:
        """Return one probability per window of `traces` (components, samples)."""
        event_column = list(self.chain.classes_).index(EVENT)
        all_windows = sliding_window_view(traces, self.window_samples, axis=1)
        windows = all_windows[:, ::step_samples].swapaxes(0, 1)  # (windows, components, samples)
        probabilities = []
        for rows in batch_slices(windows):
            batch = normalise(windows[rows])
            # A dead sensor's flat windows are unlike all training data, and are no events.
            is_live = batch.any(axis=(1, 2))
            probabilities.append(self.chain.predict_proba(batch)[:, event_column] * is_live)
        return np.concatenate(probabilities)


@dataclass(frozen=True)
class StaLtaScorer:
    """Scores a segment with quakesift's STA/LTA, on the energy of all components.

    The field names are also columns of the study's settings.csv.

    Attributes:
        low_hz: The lower corner of the band-pass filter.
        high_hz: Its upper corner.
        sta_s: The length of the short-term average.
        lta_s: The length of the long-term average.
        frame_s: The energy is first averaged over frames of this length.
    """

    low_hz: float
    high_hz: float
    sta_s: float
    lta_s: float
    frame_s: float

    def score_segment(self, segment: StudySegment) -> SensorScores:
        """Compute the logarithm of the ratio, and keep its maximum within each time step."""
        energy = _measure_energy(segment, (self.low_hz, self.high_hz), self.frame_s)
        log_ratios = sta_lta_log_ratio(energy, self.sta_s / self.frame_s, self.lta_s / self.frame_s)
        step_s = FRAMES_PER_TIME_STEP * self.frame_s
        return SensorScores(max_per_time_step(log_ratios), start_s=0.0, step_s=step_s)


def train_classifier(
    config: DictConfig, train: StudySegment
) -> tuple[SlidingClassifier, TunedTrigger]:
    """Fit the configured chain on the start of `train`, and tune its trigger on the rest.

    Raises:
        ConfigError: If `study.window_s` is too short.
        DataError: If `train` has too few events, or no noise between them.
    """
    tolerance_s = read_number(config, "study.tolerance_s")
    window_samples = round(read_number(config, "study.window_s") * train.rate_hz)
    if window_samples < MIN_SAMPLES:
        raise ConfigError(f"study.window_s covers only {window_samples} samples. Lengthen it.")
    fitting, tuning = train.split(_FITTING_SHARE)
    if not len(fitting.onsets_s) or not len(tuning.onsets_s) or window_samples > tuning.n_samples:
        raise DataError(
            f"The training part, {train.duration_s:g} s with {len(train.onsets_s)} catalogued "
            "events, is too little to learn from and tune on. Raise study.duration_s."
        )
    source = RecordSource(
        "training windows",
        lambda: _cut_training_windows(fitting, window_samples, tolerance_s, config.seed),
        spec=WindowSpec(train.rate_hz, window_samples, train.components),
    )
    with tempfile.TemporaryDirectory() as folder:
        dataset = assemble(source, Path(folder))
        groups = dataset.table["event_id"].factorize()[0]
        chain = build_chain(config, dataset).fit(dataset.windows, dataset.labels, groups)
    scorer = SlidingClassifier(chain, window_samples)
    return scorer, tune_trigger(scorer.score_segment(tuning), tuning.onsets_s, tolerance_s)


def tune_sta_lta(config: DictConfig, train: StudySegment) -> tuple[StaLtaScorer, TunedTrigger]:
    """Search the grid `study.sta_lta`, with every trigger, for the best F1 on all of `train`.

    Raises:
        ConfigError: If the grid is invalid, or has no usable band or pair of averages.
    """
    tolerance_s = read_number(config, "study.tolerance_s")
    bands_hz = _read_bands(config, train.rate_hz)
    sta_s = np.array(read_numbers(config, "study.sta_lta.sta_s"))
    lta_s = np.array(read_numbers(config, "study.sta_lta.lta_s"))
    if lta_s.max() < 2 * sta_s.min():
        raise ConfigError("study.sta_lta.lta_s needs a value of at least twice one of its sta_s.")
    # Two frames must fit in the shortest STA and in a tenth of the tolerance, if the rate allows.
    frame_s = max(1 / train.rate_hz, min(sta_s.min(), tolerance_s / 10) / 2)

    # The search measures times in frames, and the trigger's lengths in time steps.
    holds, separations = _list_trigger_lengths(tolerance_s / frame_s / FRAMES_PER_TIME_STEP)
    grid = TuningGrid(list(sta_s / frame_s), list(lta_s / frame_s), holds, separations)
    energies = (
        _measure_energy(train, band, frame_s) for band in progress(bands_hz, "Tuning STA/LTA")
    )
    ground_truth = _make_ground_truth(train.onsets_s / frame_s, tolerance_s / frame_s)
    settings, curves = zip(*try_settings(energies, grid, ground_truth), strict=True)
    best_index, threshold = choose_best_curve(curves)

    best = settings[best_index]
    low_hz, high_hz = bands_hz[best.band_index]
    scorer = StaLtaScorer(
        low_hz, high_hz, best.sta_frames * frame_s, best.lta_frames * frame_s, frame_s
    )
    return scorer, TunedTrigger(best.trigger, threshold)


def tune_trigger(scores: SensorScores, onsets_s: np.ndarray, tolerance_s: float) -> TunedTrigger:
    """Find the trigger and threshold whose detections in `scores` have the best F1."""
    holds, separations = _list_trigger_lengths(tolerance_s / scores.step_s)
    ground_truth = _make_ground_truth(onsets_s, tolerance_s)
    results = try_triggers(
        scores.values, ground_truth, holds, separations, scores.step_s, scores.start_s
    )
    triggers, curves = zip(*results, strict=True)
    best_index, threshold = choose_best_curve(curves)
    return TunedTrigger(triggers[best_index], threshold)


def _make_ground_truth(onsets: np.ndarray, tolerance: float) -> GroundTruth:
    """Wrap the onsets as a single fold. Both arguments must be in the same unit of time."""
    return GroundTruth(onsets, (-tolerance, tolerance), np.array([0, np.inf]))


def _list_trigger_lengths(tolerance_steps: float) -> tuple[list[int], list[int]]:
    """List the holds and the separations to try, in time steps."""
    holds = sorted({round(factor * tolerance_steps) for factor in _HOLD_FACTORS})
    separations = [max(1, round(factor * tolerance_steps)) for factor in _SEPARATION_FACTORS]
    return holds, separations


def _measure_energy(segment: StudySegment, band_hz: Sequence[float], frame_s: float) -> np.ndarray:
    """Return the band-passed energy of all components together, of shape (sensors, frames)."""
    sensors = [str(index) for index in range(len(segment.traces))]
    records = [
        Record(traces, segment.rate_hz, segment.components, sensor, start_time=0.0)
        for traces, sensor in zip(segment.traces, sensors, strict=True)
    ]
    n_frames = int(segment.duration_s / frame_s)
    return band_energy(records, sensors, (0, n_frames), frame_s, band_hz, vertical_only=False)


def _read_bands(config: DictConfig, rate_hz: float) -> Sequence[tuple[float, float]]:
    """Read the frequency bands to try, and trim or drop those that the sampling rate rules out."""
    key = "study.sta_lta.bands_hz"
    setting = config.study.sta_lta.bands_hz
    n_bands = len(setting) if OmegaConf.is_list(setting) else 0
    bands = [read_numbers(config, f"{key}[{index}]") for index in range(n_bands)]
    if any(len(band) != 2 for band in bands):
        raise ConfigError(f"Each band in {key} takes two corners, as in [[10,40],[20,125]].")
    max_hz = MAX_CORNER_FRACTION * rate_hz
    usable = [(low, min(high, max_hz)) for low, high in bands if low < max_hz]
    if not usable:
        raise ConfigError(f"{key} needs a band that starts below {max_hz:g} Hz, such as [[1,20]].")
    return usable


def _cut_training_windows(
    segment: StudySegment, window_samples: int, tolerance_s: float, seed: int
) -> Iterator[Record]:
    """Yield labelled windows from every sensor, at positions that a scan would also use.

    An event's window is the one whose middle is nearest to its onset. The noise windows are drawn
    at random from those that lie more than `tolerance_s` away from every onset.
    """
    step_samples = window_samples // _STEPS_PER_WINDOW
    starts = np.arange(0, segment.n_samples - window_samples + 1, step_samples)
    middles_s = (starts + window_samples / 2) / segment.rate_hz
    distances_s = np.abs(middles_s[:, None] - segment.onsets_s)  # (windows, events)
    event_starts = np.unique(starts[distances_s.argmin(axis=0)])

    half_window_s = window_samples / 2 / segment.rate_hz
    quiet_starts = starts[distances_s.min(axis=1) > half_window_s + tolerance_s]
    if not len(quiet_starts):
        raise DataError(
            "The events leave no quiet window between them to learn noise from. "
            "Lower study.window_s or study.tolerance_s."
        )
    n_noise = _NOISE_WINDOWS_PER_EVENT * len(event_starts)
    noise_starts = np.random.default_rng(seed).permutation(quiet_starts)[:n_noise]

    for label, label_starts in ((EVENT, event_starts), (NOISE, noise_starts)):
        for start, traces in itertools.product(label_starts, segment.traces):
            window = traces[:, start : start + window_samples]
            # The shared event id keeps simultaneous windows in one group.
            yield Record(
                window, segment.rate_hz, segment.components, event_id=str(start), label=label
            )
