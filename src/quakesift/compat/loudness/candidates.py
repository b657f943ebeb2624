"""Moments that match a template, and the numbers by which a forest judges them.

Most are ranked across the live sensors, so that they mean the same when one has died.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from quakesift.compat.loudness.envelopes import activity_of
from quakesift.detection.frames import quantiles
from quakesift.detection.matching import best_match, live_sensors, match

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
class Candidates:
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
) -> Candidates:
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
        return Candidates(starts, starts, no_features)
    around = _Surroundings(scene, starts)
    return Candidates(starts, around.chosen, around.features())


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
    def of(cls, scores: np.ndarray, loudness: np.ndarray, templates: np.ndarray) -> "_Scene":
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
