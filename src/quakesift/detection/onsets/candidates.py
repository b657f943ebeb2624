"""Moments that match a template, and the measures by which a forest judges them.

Most are ranked across the live sensors, so that they mean the same when one has died.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from quakesift.detection.frames import mean_of_known, quantiles
from quakesift.detection.onsets.characteristic_functions import CharacteristicFunctions
from quakesift.detection.template_matching import best_match, live_sensors, match

# In spans: how far a candidate's measures look before and after its start.
LOOKS_BACK, LOOKS_AHEAD = 2.2, 2.7
# Templates are tried on every other frame, and then on all those round a peak.
_STEP, _CLOSE_BY = 2, np.arange(-3, 4)
_APART = 0.075
_RANKS, _FEW_RANKS = np.linspace(0, 1, 6), np.array([0.3, 0.6, 0.85, 1.0])
_BEST_FEW = (1, 3, 10, 40)
_MOST_BY_NAME = 12
# The edges of stretches, in spans from a candidate's start.
_SCORE_EDGES = (-2, -0.8, -0.3, *np.linspace(-0.1, 1.1, 13), 1.3, 1.6, 2.2)
_RIVALS = ((-2, -0.7), (-0.7, -0.3), (-0.3, -0.1), (0.1, 0.3), (0.3, 0.7), (0.7, 1.6))
_JUST_BEFORE, _LEVELS = (-0.4, 0), ((-1.5, -0.4), (0, 1), (1, 2))
# Log power over that of quiet times.
_QUIETEST, _LOUDEST = -4.0, 25.0


@dataclass(frozen=True, eq=False)
class Candidates:
    """For each candidate: the frame at which its span starts, its template, and its measures."""

    starts: np.ndarray
    templates: np.ndarray
    features: np.ndarray

    @property
    def match(self) -> np.ndarray:
        """The best template's score."""
        return self.features[:, 0]


def feature_count(sensors: int, bands: int) -> int:
    """Give the number of a candidate's measures, by taking them of silence."""
    span = 40
    silence = np.zeros((sensors, bands, 7 * span), np.float32)
    matcher = _Matcher(
        CharacteristicFunctions.of(silence, silence, silence[:, 0]), silence[None, :, 0, :span], 0
    )
    return _Surroundings(matcher, np.array([3 * span])).features().shape[1]


def find_candidates(
    scene: CharacteristicFunctions, origin: int, templates: np.ndarray, floor: float
) -> Candidates:
    """Describe each peak of the match that passes `floor` and has its surroundings in view.

    `origin` is the number of the scene's first frame, and `templates` (templates, sensors, span).
    """
    matcher = _Matcher(scene, templates, origin)
    if not len(peaks := matcher.peaks(floor)):
        return Candidates(peaks, peaks, np.empty((0, feature_count(*scene.bands.shape[:2]))))
    around = _Surroundings(matcher, peaks)
    return Candidates(around.starts, around.chosen, around.features())


class _Matcher:
    """The best match throughout a scene, at the frames whose number from 1970 is even."""

    def __init__(self, scene: CharacteristicFunctions, templates: np.ndarray, origin: int) -> None:
        self.scene, self.templates, self.span = scene, templates, templates.shape[-1]
        self.live, skip = live_sensors(scene.scores, self.span), origin % _STEP
        tried = best_match(scene.activity[:, skip:], self.live[:, skip:], templates, _STEP)
        self.best = np.zeros(self.live.shape[1], np.float32)
        # Rounding keeps the last digits, which vary with the batch, from moving a peak.
        self.best[skip::_STEP] = tried.round(4)

    def peaks(self, floor: float) -> np.ndarray:
        from scipy.ndimage import maximum_filter1d

        nearby = maximum_filter1d(self.best, 2 * max(_STEP, round(_APART * self.span)) + 1)
        peaks = np.flatnonzero((self.best == nearby) & (self.best > max(floor, 0)))
        last = self.scene.scores.shape[1] - LOOKS_AHEAD * self.span
        return peaks[(peaks >= LOOKS_BACK * self.span) & (peaks < last)]

    def at(self, starts: np.ndarray) -> np.ndarray:
        """Score every template at each of `starts`, along a new last axis."""
        scores = match(self.scene.activity, self.live, self.templates, starts.ravel())
        return scores.reshape(*starts.shape, -1).round(4)


class _Surroundings:
    """Measures the candidates at `peaks`. Each measure has a row a candidate."""

    def __init__(self, matcher: _Matcher, peaks: np.ndarray) -> None:
        self.scene, self.span, self.best = matcher.scene, matcher.span, matcher.best
        close_by = matcher.at(peaks[:, None] + _CLOSE_BY)
        self.starts = peaks + _CLOSE_BY[close_by.max(axis=2).argmax(axis=1)]
        self.by_template = close_by.max(axis=1)
        self.chosen = self.by_template.argmax(axis=1)
        # These have a row a sensor, and then one a candidate.
        self.live = matcher.live[:, self.starts]
        self.template = matcher.templates[self.chosen].swapaxes(0, 1)
        self.patch = self.scene.activity[:, self._frames(0, 1)]
        self.agreement = (self.patch * self.template).sum(axis=-1)
        self.delays = self.template.argmax(axis=-1)

    def features(self) -> np.ndarray:
        """Give (candidates, measures). Stored forests rely on this order."""
        columns = [
            *self._match_strengths(),
            self.live.mean(axis=0),
            self._ranked(self.agreement, _RANKS),
            *self._rises_where_expected(),
            *(self._ranked(self._highest(*each), _FEW_RANKS) for each in pairwise(_SCORE_EDGES)),
            *(self._lead_of_rival(*each) for each in _RIVALS),
            *self._levels(),
            *self._direction(),
        ]
        return np.nan_to_num(np.column_stack(columns)).astype(np.float32)

    def _match_strengths(self) -> list[np.ndarray]:
        """How well the best few templates match: as it is, and for the patch's size."""
        ranked = -np.sort(-self.by_template, axis=1)
        best, size = ranked[:, 0], np.linalg.norm(self.patch, axis=(0, 2)) + 1e-3
        return [
            *(ranked[:, :few].mean(axis=1) for few in _BEST_FEW),
            best - ranked.mean(axis=1),
            best / size,
            ranked[:, :10].mean(axis=1) / size,
        ]

    def _rises_where_expected(self) -> list[np.ndarray]:
        """Each sensor's rise under its template, and at its main arrival; each band's there."""
        weights = np.square(np.maximum(self.template, 0))
        weights /= weights.sum(axis=-1, keepdims=True) + 1e-9
        under = (np.nan_to_num(self.scene.scores[:, self._frames(0, 1)]) * weights).sum(axis=-1)
        sensors, arrivals = np.arange(len(self.live))[:, None], self.starts + self.delays
        close_by = self.scene.scores[sensors[..., None], arrivals[..., None] + _CLOSE_BY]
        return [
            self._ranked(under, _RANKS),
            self._ranked(np.fmax.reduce(close_by, axis=-1), _RANKS),
            mean_of_known(self.scene.bands[sensors, :, arrivals], axis=0),
        ]

    def _lead_of_rival(self, first: float, last: float) -> np.ndarray:
        """A better match close by marks a candidate as another event's coda or forerunner."""
        return self.best[self._frames(first, last)].max(axis=1) - self.by_template.max(axis=1)

    def _levels(self) -> list[np.ndarray]:
        """How each band's level runs, since a spike does not last, and how loud it gets.

        Most catalogues list the events above some size, however clear the smaller ones are.
        """

        def level(first: float, last: float) -> np.ndarray:
            every_third = self._frames(first, last)[:, ::3]
            return self.scene.levels[:, :, every_third].mean(axis=-1)

        before = level(*_JUST_BEFORE)
        changes = [level(*each) - before for each in _LEVELS]
        # A background far from any that the site has had means another gain or unit.
        background = np.where((before < _QUIETEST) | (before > _LOUDEST), 0, before)
        loudness = np.moveaxis(background + changes[1], 0, -1)
        return [
            *(mean_of_known(change, axis=0).T for change in changes),
            quantiles(loudness, np.array([0.5]))[..., 0].T,
        ]

    def _direction(self) -> list[np.ndarray]:
        """Where it came from: a catalogue is complete for some places and leaves out others."""
        sensors = len(self.live)
        named = np.linspace(0, sensors - 1, min(sensors, _MOST_BY_NAME)).astype(int)
        return [self.agreement[named].T, (self.delays - np.median(self.delays, axis=0))[named].T]

    def _highest(self, first: float, last: float) -> np.ndarray:
        return np.fmax.reduce(self.scene.scores[:, self._frames(first, last)], axis=-1)

    def _ranked(self, per_sensor: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        return quantiles(np.where(self.live, per_sensor, np.nan).T, ranks)

    def _frames(self, first: float, last: float) -> np.ndarray:
        """Give (candidates, frames) from `first` to `last` spans after each start."""
        return self.starts[:, None] + np.arange(round(first * self.span), round(last * self.span))
