"""A detector that judges loudness over a slow background, which codas swamp.

Moments that match a template, and the numbers by which a forest judges them.

Most are ranked across the live sensors, so that they mean the same when one has died.

How far each band of each sensor stands above its own background, frame by frame.

Backgrounds are measured in blocks of the frames' own grid, so they too do not depend on chunks.

Which sensors felt an event, and when.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from quakesift.core.records import Record
from quakesift.detection.detector import Arrivals, Detector
from quakesift.detection.frames import frame_centres, log_power, quantiles
from quakesift.detection.picks import refine_onset
from quakesift.detection.template_matching import best_match, live_sensors, match, strongest_nearby
from quakesift.models.trees import Trees, check_trees, mean_of_trees

BLOCK = 256
_BLOCKS_EACH_SIDE = 2
# The frames on either side of a block that its background depends on.
BACKGROUND_REACH = _BLOCKS_EACH_SIDE * BLOCK
_FRAMES_A_WINDOW = 3
_LEAST_SPREAD = 0.05


def frames_to_read(first: int, last: int) -> tuple[int, int]:
    """Widen frames `first` to `last` to the whole blocks that their backgrounds depend on."""
    return first // BLOCK * BLOCK - BACKGROUND_REACH, -(-last // BLOCK) * BLOCK + BACKGROUND_REACH


def seconds_to_read(first: int, last: int, frame_s: float) -> tuple[float, float]:
    """Give the times of the samples that frames `first` to `last` are made from."""
    return (first - _FRAMES_A_WINDOW) * frame_s, (last + _FRAMES_A_WINDOW) * frame_s


def measure_envelopes(
    records: Sequence[Record],
    sensors: Sequence[str],
    frame_s: float,
    edges_hz: np.ndarray,
    first: int,
    last: int,
) -> np.ndarray:
    """Measure frames `first` to `last`, both multiples of `BLOCK`, at any sampling rates.

    Returns:
        Standard scores of log power, of shape (sensors, bands, frames). NaN marks a sensor that
        is absent, dead or in a gap.
    """
    window_s = _FRAMES_A_WINDOW * frame_s
    scores = np.full((len(sensors), len(edges_hz) - 1, last - first), np.nan, np.float32)
    for own, sensor in zip(scores, sensors, strict=True):
        powers: dict[str, np.ndarray] = {}
        for record in (record for record in records if record.sensor == sensor):
            centres = frame_centres(record, first, last, frame_s)
            for component, row in zip(record.components, record.samples, strict=True):
                power = log_power(row, record.sampling_rate, centres, window_s, edges_hz)
                powers[component] = np.fmax(power, powers.get(component, power))
        if powers:
            # Each component has its own background, so the loss of one is no step in the level.
            each = standardise(np.stack(list(powers.values())))
            live = np.isfinite(each).sum(axis=0, dtype=np.float32)
            own[:] = np.nansum(each, axis=0) / np.sqrt(np.where(live, live, np.nan))
    return scores


def standardise(values: np.ndarray) -> np.ndarray:
    """Subtract the local median of (..., frames) and divide by the local spread above it."""
    blocks = values.reshape(*values.shape[:-1], -1, BLOCK)
    median, upper = np.moveaxis(quantiles(blocks, np.array([0.5, 0.84])), -1, 0)
    level, spread = _among_neighbours(median), _among_neighbours(upper - median)
    return ((blocks - level) / np.maximum(spread, _LEAST_SPREAD)).reshape(values.shape)


def _among_neighbours(per_block: np.ndarray) -> np.ndarray:
    pads = [(0, 0)] * (per_block.ndim - 1) + [(_BLOCKS_EACH_SIDE, _BLOCKS_EACH_SIDE)]
    padded = np.pad(per_block, pads, constant_values=np.nan)
    around = sliding_window_view(padded, 2 * _BLOCKS_EACH_SIDE + 1, axis=-1)
    return quantiles(around, np.array([0.5]))


def loudness_of(scores: np.ndarray, band_weights: np.ndarray) -> np.ndarray:
    """Blend (sensors, bands, frames) into one standard score, of shape (sensors, frames)."""
    blend = np.einsum("b,sbf->sf", band_weights, np.nan_to_num(scores))
    return standardise(np.where(np.isnan(scores).all(axis=1), np.nan, blend))


def activity_of(loudness: np.ndarray) -> np.ndarray:
    """Keep what stands above the noise, compressed so that no one sensor outvotes the rest."""
    from scipy.ndimage import convolve1d

    # Smoothing lets a template match events a little way from its own.
    return convolve1d(np.log1p(np.fmax(loudness - 1, 0)), [0.3, 0.4, 0.3], axis=-1)


# Standard scores of loudness: one that marks an arrival, and one that a coda stays above.
_ARRIVAL, _CODA = 3.0, 2.0
# This share of the loudest is an arrival, wherever the template expects one.
_UNMISTAKABLE = 0.6
_HELD = 5


def loud_frames(
    loudness: np.ndarray, template: np.ndarray, start: int
) -> dict[int, tuple[int, int]]:
    """Map each sensor that felt an event to its first and last loud frame.

    Args:
        loudness: (sensors, frames), with two spans in view on either side of the event.
        template: (sensors, span), which matched at frame `start`.
    """
    span = template.shape[1]
    patch = np.nan_to_num(loudness[:, start : start + span], nan=-np.inf)
    expected = template > 0.1 * template.max(axis=1, keepdims=True)
    loud = (patch > _ARRIVAL) & (expected | (patch > _UNMISTAKABLE * patch.max()))
    # A P wave that the template lacks still lasts longer than a spike of noise.
    held = sliding_window_view(loudness[:, start : start + span + _HELD - 1] > _ARRIVAL, _HELD, 1)
    loud |= held.all(axis=-1)
    if not loud.any():
        loud = patch == patch.max()
    found = {}
    for sensor in np.flatnonzero(loud.any(axis=1)):
        first, last = start + np.flatnonzero(loud[sensor])[[0, -1]]
        while first > start - span and loudness[sensor, first - 1] > _CODA:
            first -= 1
        while last < start + 3 * span and loudness[sensor, last + 1] > _CODA:
            last += 1
        found[int(sensor)] = int(first), int(last)
    return found


# In spans: how far a candidate looks to either side, and how near two candidates may be.
CONTEXT_SPANS = 3
_APART = 0.25
_RANKS = np.linspace(0, 1, 6)
_FEW_RANKS = np.array([0.2, 0.6, 1.0])
# Stretches of time around a candidate, in spans from its start.
_STRETCHES = (-2.0, -0.8, -0.2, 0.1, 0.4, 0.7, 1.0, 1.6, 2.8)
_BEFORE_AND_AFTER = ((-1.5, -0.2), (1, 2.3))
_RIVAL_STRETCHES = ((-2.5, -0.7), (-0.7, -0.3), (0.3, 0.7), (0.7, 2.5))
_BEST_FEW = (1, 3, 10, 40)
_MOST_BY_NAME = 12


@dataclass(frozen=True, eq=False)
class LoudnessCandidates:
    """For each candidate: where its patch starts, its best template, and its features."""

    starts: np.ndarray
    templates: np.ndarray
    features: np.ndarray


def feature_count(sensors: int, bands: int) -> int:
    """Give the length of a candidate's features, by describing one in silence."""
    span = 8
    scores = np.zeros((sensors, bands, (2 * CONTEXT_SPANS + 1) * span), np.float32)
    scene = _Scene.of(scores, scores[:, 0], np.zeros((1, sensors, span), np.float32))
    return _Surroundings(scene, np.array([CONTEXT_SPANS * span])).features().shape[1]


def find_candidates(
    scores: np.ndarray, loudness: np.ndarray, templates: np.ndarray, floor: float
) -> LoudnessCandidates:
    """Describe each peak of the match that passes `floor` and has its whole context in view.

    Args:
        scores: (sensors, bands, frames), NaN where a sensor has no data.
        loudness: (sensors, frames), likewise.
        templates: (templates, sensors, span).
    """
    from scipy.ndimage import maximum_filter1d

    scene, span = _Scene.of(scores, loudness, templates), templates.shape[-1]
    best = scene.best_match
    peaks = best == maximum_filter1d(best, 2 * round(_APART * span) + 1)
    peaks &= scene.live.any(axis=0)
    peaks[: CONTEXT_SPANS * span] = peaks[-CONTEXT_SPANS * span :] = False
    starts = np.flatnonzero(peaks & (best > max(floor, 0)))
    if not len(starts):
        no_features = np.empty((0, feature_count(*scores.shape[:2])), np.float32)
        return LoudnessCandidates(starts, starts, no_features)
    around = _Surroundings(scene, starts)
    return LoudnessCandidates(starts, around.chosen, around.features())


@dataclass(frozen=True, eq=False)
class _Scene:
    """A stretch of frames, as `find_candidates` is given it and as the templates see it."""

    scores: np.ndarray
    loudness: np.ndarray
    templates: np.ndarray
    activity: np.ndarray
    live: np.ndarray
    best_match: np.ndarray

    @classmethod
    def of(cls, scores: np.ndarray, loudness: np.ndarray, templates: np.ndarray) -> _Scene:
        activity, live = activity_of(loudness), live_sensors(loudness, templates.shape[-1])
        # Rounding keeps the last digits, which vary with the batch, from moving a peak.
        best = best_match(activity, live, templates).round(4)
        return cls(scores, loudness, templates, activity, live, best)

    def match_at(self, starts: np.ndarray) -> np.ndarray:
        return match(self.activity, self.live, self.templates, starts)


class _Surroundings:
    """Measures the candidates that begin at `starts`. Each measure has a row a candidate."""

    def __init__(self, scene: _Scene, starts: np.ndarray) -> None:
        self.scene, self.starts = scene, starts
        self.chosen = scene.match_at(starts).argmax(axis=1)
        # These have a row a sensor, and then one a candidate.
        self.live = scene.live[:, starts]
        self.template = scene.templates[self.chosen].transpose(1, 0, 2)
        self.patch = scene.activity[:, self._frames(0, 1)]
        self.agreement = (self.patch * self.template).sum(axis=-1)
        self.bands = np.nan_to_num(scene.scores)

    def features(self) -> np.ndarray:
        """Give (candidates, features). Stored forests rely on this order."""
        columns = [
            *self._match_strengths(),
            self.live.sum(axis=0) / len(self.live),
            self._ranked(self.agreement, _RANKS),
            self._bands_where_expected(),
            self._ranked(self._loudest(0, 1), _RANKS),
            *(self._ranked(self._loudest(*each), _FEW_RANKS) for each in pairwise(_STRETCHES)),
            *(self._mean_bands(*each) for each in _BEFORE_AND_AFTER),
            *(self._lead_of_rival(*each) for each in _RIVAL_STRETCHES),
            *self._direction(),
        ]
        return np.nan_to_num(np.column_stack(columns)).astype(np.float32)

    def _match_strengths(self) -> list[np.ndarray]:
        """How well the best few templates match close by: as it is, and for the patch's size."""
        nearby = self._frames(-0.15, 0.15)
        by_template = self.scene.match_at(nearby.ravel()).reshape(*nearby.shape, -1).max(axis=1)
        ranked = -np.sort(-by_template, axis=1)
        best, size = ranked[:, 0], np.linalg.norm(self.patch, axis=(0, 2)) + 1e-3
        return [
            *(ranked[:, :few].mean(axis=1) for few in _BEST_FEW),
            best - ranked.mean(axis=1),
            best / size,
            ranked[:, :10].mean(axis=1) / size,
        ]

    def _bands_where_expected(self) -> np.ndarray:
        """Each band's level on the sensors and frames at which the template expects the event."""
        weights = np.maximum(self.template, 0) ** 2 * self.live[..., None]
        weights /= weights.sum(axis=(0, 2), keepdims=True) + 1e-6
        return np.einsum("sbcf,scf->cb", self.bands[:, :, self._frames(0, 1)], weights)

    def _mean_bands(self, first: float, last: float) -> np.ndarray:
        levels = self.bands[:, :, self._frames(first, last)].mean(axis=-1)
        return (levels.sum(axis=0) / self.live.sum(axis=0)).T

    def _lead_of_rival(self, first: float, last: float) -> np.ndarray:
        """A better match close by marks a candidate as another event's coda or forerunner."""
        best = self.scene.best_match
        return best[self._frames(first, last)].max(axis=1) - best[self.starts]

    def _direction(self) -> list[np.ndarray]:
        """Where it came from: a catalogue is complete for some places and leaves out others."""
        sensors = len(self.live)
        named = np.linspace(0, sensors - 1, min(sensors, _MOST_BY_NAME)).astype(int)
        delays = self.template.argmax(axis=-1)
        return [self.agreement[named].T, (delays - np.median(delays, axis=0))[named].T]

    def _loudest(self, first: float, last: float) -> np.ndarray:
        return np.fmax.reduce(self.scene.loudness[:, self._frames(first, last)], axis=-1)

    def _ranked(self, per_sensor: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        return quantiles(np.where(self.live, per_sensor, np.nan).T, ranks)

    def _frames(self, first: float, last: float) -> np.ndarray:
        """Give (candidates, frames) from `first` to `last` spans after each start."""
        span = self.scene.templates.shape[-1]
        return self.starts[:, None] + np.arange(round(first * span), round(last * span))


# Two events closer than this many spans are reported as one.
EVENTS_APART = 0.5
_LONGEST_SPAN, _LONGEST_FRAME_S = 512, 60.0


class LoudnessDetector(Detector):
    """Finds events by the pattern of their arrivals across an array, or on a lone sensor.

    Band envelopes are matched against templates of catalogued events, and a forest judges each
    good match.

    Attributes:
        sensors_: The sensors' names, in the templates' order.
        frame_s_: Seconds between envelope frames.
        edges_hz_: The bands' edges.
        band_weights_: How much each band rose at the catalogued events.
        lag_s_: Seconds from a catalogue's time to a template's start.
        templates_: Shape (templates, sensors, span in frames).
        floor_: The weakest match worth judging.
        forest_: Gives the probability that a match is an event.
        threshold_: The probability that gave the best F1 in cross-validation.
    """

    method = "array"

    edges_hz_: np.ndarray
    band_weights_: np.ndarray
    lag_s_: float
    templates_: np.ndarray
    floor_: float
    forest_: Trees
    threshold_: float

    @property
    def span(self) -> int:
        """Frames in a template."""
        return int(self.templates_.shape[-1])

    @property
    def tolerance_s(self) -> tuple[float, float]:
        span_s = self.span * self.frame_s_
        return max(self.lag_s_, 0) + 2 * span_s, max(-self.lag_s_, 0) + span_s / 2

    def check_loaded(self) -> None:
        bands = len(self.edges_hz_) - 1
        if not (
            self.templates_.ndim == 3
            and len(self.templates_)
            and self.templates_.shape[1] == len(self.sensors_)
            and 8 <= self.span <= _LONGEST_SPAN
            and 1e-7 < self.frame_s_ <= _LONGEST_FRAME_S
            and self.band_weights_.shape == (bands,)
            and 0 <= self.threshold_ <= 1
            and self.forest_["feature"].max() < feature_count(len(self.sensors_), bands)
        ):
            raise ValueError("the detector's templates, bands and sensors do not fit together")
        check_trees(self.forest_)

    def seconds_needed(self, first: int, last: int) -> tuple[float, float]:
        """Give the stretch of data that scanning frames `first` to `last` depends on."""
        return seconds_to_read(*frames_needed(first, last, self.span), self.frame_s_)

    def scan(
        self, records: Sequence[Record], first: int, last: int, threshold: float | None = None
    ) -> list[Arrivals]:
        """Find the events that start in frames `first` to `last`, counted from 1970.

        `records` hold whatever exists of `seconds_needed(first, last)`.
        """
        origin, end = frames_needed(first, last, self.span)
        scores = measure_envelopes(
            records, self.sensors_, self.frame_s_, self.edges_hz_, origin, end
        )
        loudness = loudness_of(scores, self.band_weights_)
        margin = margin_frames(self.span)
        view = slice(first - margin - origin, last + margin - origin)
        scores, loudness, origin = scores[..., view], loudness[:, view], first - margin

        found = find_candidates(scores, loudness, self.templates_, self.floor_)
        probabilities = self.judge(found.features)
        keep = strongest_nearby(found.starts, probabilities, EVENTS_APART * self.span)
        keep &= probabilities >= (self.threshold_ if threshold is None else threshold)
        keep &= (origin + found.starts >= first) & (origin + found.starts < last)
        events = []
        for at in np.flatnonzero(keep):
            loud = loud_frames(loudness, self.templates_[found.templates[at]], found.starts[at])
            onsets = {
                self.sensors_[row]: self._onset(records, self.sensors_[row], origin + frames[0])
                for row, frames in loud.items()
            }
            end_time = (origin + max(frames[1] for frames in loud.values()) + 1) * self.frame_s_
            events.append(
                Arrivals(onsets, max(end_time, *onsets.values()), float(probabilities[at]))
            )
        return events

    def judge(self, features: np.ndarray) -> np.ndarray:
        """Give the probability that each candidate, a row of `features`, is an event."""
        return mean_of_trees(self.forest_, features)[:, 1]

    def _onset(self, records: Sequence[Record], sensor: str, frame: int) -> float:
        own = (record for record in records if record.sensor == sensor)
        refined = refine_onset(own, (frame - 5) * self.frame_s_, (frame + 2) * self.frame_s_)
        return frame * self.frame_s_ if refined is None else refined


def margin_frames(span: int) -> int:
    """Give how far beyond a stretch its candidates, and those that may outdo them, look."""
    return (CONTEXT_SPANS + 2) * span


def frames_needed(first: int, last: int, span: int) -> tuple[int, int]:
    """Widen frames by the margin and two backgrounds: the bands' and their blend's."""
    return frames_to_read(*frames_to_read(first - margin_frames(span), last + margin_frames(span)))
