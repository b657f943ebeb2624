"""The two detectors that Fan compares, set up by one procedure.

Each gives a score for every sensor and moment. An `Alarm` pools the sensors and reports the peaks
above its threshold, and is chosen for the best F1 on training records.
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
from quakesift.papers.study import number, numbers
from quakesift.training.build import build_chain

# The classifier learns from this share of the training part. Its trigger is tuned on the rest,
# since its scores on windows it has seen are too good.
_LEARNING_SHARE = 0.6
_STEPS_A_WINDOW = 4
_NOISE_WINDOWS_AN_EVENT = 3
# A trigger's lengths, in tolerances.
_HOLDS, _APARTS = (0.1, 0.25, 0.8), (2, 1, 0.4)


@dataclass(frozen=True, eq=False)
class Scores:
    """`values` (sensors, moments), the first at `first_s` and then one every `step_s`."""

    values: np.ndarray
    first_s: float
    step_s: float

    @property
    def times(self) -> np.ndarray:
        """Each moment, in seconds."""
        return self.first_s + self.step_s * np.arange(self.values.shape[1])


@dataclass(frozen=True)
class Alarm:
    """A trigger on `Scores`, and the pooled score at which it fires."""

    trigger: Trigger
    threshold: float

    def times(self, scores: Scores) -> np.ndarray:
        """Return the detections' times in seconds."""
        moments, heights = self.trigger.find_peaks(scores.values)
        return scores.times[moments[heights >= self.threshold]]

    def settings(self, scores: Scores) -> dict[str, float]:
        """Describe it in seconds."""
        sensors, hold, apart = astuple(self.trigger)
        lengths = {"hold_s": hold * scores.step_s, "apart_s": apart * scores.step_s}
        return {"sensors": sensors, **lengths, "threshold": self.threshold}


def tune_alarm(scores: Scores, onsets: np.ndarray, tolerance_s: float) -> Alarm:
    """Return the trigger and threshold with the best F1 against `onsets`."""
    lengths = _trigger_lengths(tolerance_s / scores.step_s)
    tried = try_triggers(
        scores.values, _truth(onsets, tolerance_s), *lengths, scores.step_s, scores.first_s
    )
    triggers, curves = zip(*tried, strict=True)
    place, threshold = choose_best_curve(curves)
    return Alarm(triggers[place], threshold)


def _truth(onsets: np.ndarray, tolerance: float) -> GroundTruth:
    return GroundTruth(onsets, (-tolerance, tolerance), np.array([0, np.inf]))


def _trigger_lengths(tolerance: float) -> tuple[list[int], list[int]]:
    """Give the holds and the distances to try, for a `tolerance` in moments."""
    holds, aparts = ([round(share * tolerance) for share in own] for own in (_HOLDS, _APARTS))
    return sorted(set(holds)), [max(1, apart) for apart in aparts]


@dataclass(frozen=True)
class StaLta:
    """The project's STA/LTA on all components, in frames of `frame_s`."""

    low_hz: float
    high_hz: float
    sta_s: float
    lta_s: float
    frame_s: float

    def scores(self, stretch: StudySegment) -> Scores:
        """Score `stretch`, by the log of the ratio."""
        energy = _energy(stretch, (self.low_hz, self.high_hz), self.frame_s)
        ratios = sta_lta_log_ratio(energy, self.sta_s / self.frame_s, self.lta_s / self.frame_s)
        return Scores(max_per_time_step(ratios), 0.0, FRAMES_PER_TIME_STEP * self.frame_s)


def _energy(stretch: StudySegment, band_hz: Sequence[float], frame_s: float) -> np.ndarray:
    names = [str(number) for number in range(len(stretch.traces))]
    records = [
        Record(trace, stretch.rate, stretch.components, name, 0.0)
        for trace, name in zip(stretch.traces, names, strict=True)
    ]
    return band_energy(
        records, names, (0, int(stretch.duration / frame_s)), frame_s, band_hz, False
    )


def tune_sta_lta(config: DictConfig, train: StudySegment) -> tuple[StaLta, Alarm]:
    """Try every setting in `study.sta_lta` on all of `train`, and return the best."""
    tolerance_s, bands = number(config, "study.tolerance_s"), _bands(config, train.rate)
    sta_s, lta_s = (np.array(numbers(config, f"study.sta_lta.{key}")) for key in ("sta_s", "lta_s"))
    if lta_s.max() < 2 * sta_s.min():
        raise ConfigError("study.sta_lta.lta_s needs a value of at least twice one of its sta_s.")
    frame_s = max(1 / train.rate, min(sta_s.min(), tolerance_s / 10) / 2)
    lengths = _trigger_lengths(tolerance_s / frame_s / FRAMES_PER_TIME_STEP)
    grid = TuningGrid(list(sta_s / frame_s), list(lta_s / frame_s), *lengths)
    energies = (_energy(train, band, frame_s) for band in progress(bands, "Tuning STA/LTA"))
    truth = _truth(train.onsets / frame_s, tolerance_s / frame_s)
    settings, curves = zip(*try_settings(energies, grid, truth), strict=True)
    place, threshold = choose_best_curve(curves)
    best = settings[place]
    low_hz, high_hz = bands[best.band_index]
    scorer = StaLta(low_hz, high_hz, best.sta_frames * frame_s, best.lta_frames * frame_s, frame_s)
    return scorer, Alarm(best.trigger, threshold)


def _bands(config: DictConfig, rate: float) -> Sequence[tuple[float, float]]:
    key, highest = "study.sta_lta.bands_hz", MAX_CORNER_FRACTION * rate
    listed = config.study.sta_lta.bands_hz
    count = len(listed) if OmegaConf.is_list(listed) else 0
    bands = [numbers(config, f"{key}[{index}]") for index in range(count)]
    if any(len(band) != 2 for band in bands):
        raise ConfigError(f"Each band in {key} takes two corners, as in [[10,40],[20,125]].")
    usable = [(low, min(high, highest)) for low, high in bands if low < highest]
    if not usable:
        raise ConfigError(f"{key} needs a band that starts below {highest:g} Hz, such as [[1,20]].")
    return usable


@dataclass(frozen=True)
class SlidingClassifier:
    """A fitted chain's probability of an event, in windows of `samples` that overlap."""

    chain: Chain
    samples: int

    def scores(self, stretch: StudySegment) -> Scores:
        """Score `stretch`; a window's score stands at its middle."""
        step = self.samples // _STEPS_A_WINDOW
        column = list(self.chain.classes_).index(EVENT)
        values = []
        for trace in progress(stretch.traces, "Scanning sensors"):
            windows = sliding_window_view(trace, self.samples, axis=1)[:, ::step].swapaxes(0, 1)
            batches = (normalise(windows[rows]) for rows in batch_slices(windows))
            # A dead sensor's flat windows are like nothing the model has seen, and are no event.
            chances = [self.chain.predict_proba(b)[:, column] * b.any(axis=(1, 2)) for b in batches]
            values.append(np.concatenate(chances))
        return Scores(np.array(values), self.samples / 2 / stretch.rate, step / stretch.rate)


def train_classifier(config: DictConfig, train: StudySegment) -> tuple[SlidingClassifier, Alarm]:
    """Fit the experiment's chain on the start of `train`, and tune its trigger on the rest."""
    tolerance_s = number(config, "study.tolerance_s")
    samples = round(number(config, "study.window_s") * train.rate)
    if samples < MIN_SAMPLES:
        raise ConfigError(f"study.window_s covers only {samples} samples. Lengthen it.")
    learning, tuning = train.split(_LEARNING_SHARE)
    if not len(learning.onsets) or not len(tuning.onsets) or samples > tuning.traces.shape[-1]:
        raise DataError(
            f"The training part, {train.duration:g} s with {len(train.onsets)} catalogued events, "
            "is too little to learn from and tune on. Raise study.duration_s."
        )
    source = RecordSource(
        "training windows",
        lambda: _training_windows(learning, samples, tolerance_s, config.seed),
        spec=WindowSpec(train.rate, samples, train.components),
    )
    with tempfile.TemporaryDirectory() as folder:
        dataset = assemble(source, Path(folder))
        groups = dataset.table["event_id"].factorize()[0]
        chain = build_chain(config, dataset).fit(dataset.windows, dataset.labels, groups)
    scorer = SlidingClassifier(chain, samples)
    return scorer, tune_alarm(scorer.scores(tuning), tuning.onsets, tolerance_s)


def _training_windows(
    stretch: StudySegment, samples: int, tolerance_s: float, seed: int
) -> Iterator[Record]:
    """Yield, on every sensor, the scan's nearest window to each event and some clear of all."""
    starts = np.arange(0, stretch.traces.shape[-1] - samples + 1, samples // _STEPS_A_WINDOW)
    distances_s = np.abs((starts[:, None] + samples / 2) / stretch.rate - stretch.onsets)
    events = np.unique(starts[distances_s.argmin(axis=0)])
    clear = starts[distances_s.min(axis=1) > samples / 2 / stretch.rate + tolerance_s]
    if not len(clear):
        raise DataError(
            "The events leave no quiet window between them to learn noise from. "
            "Lower study.window_s or study.tolerance_s."
        )
    noise = np.random.default_rng(seed).permutation(clear)[: _NOISE_WINDOWS_AN_EVENT * len(events)]
    for label, chosen in ((EVENT, events), (NOISE, noise)):
        for start, trace in itertools.product(chosen, stretch.traces):
            window = trace[:, start : start + samples]
            yield Record(window, stretch.rate, stretch.components, event_id=str(start), label=label)
