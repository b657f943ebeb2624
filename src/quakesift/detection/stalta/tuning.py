"""Trying every band, pair of averages and trigger."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass

import numpy as np

from quakesift.detection.stalta.trigger import Trigger, log_ratio, recursive_mean, try_triggers
from quakesift.detection.thresholds import GroundTruth, ThresholdCurve

# The frames whose highest ratio makes one moment of a trigger.
FRAMES_A_MOMENT = 4
# With this many events, a setting's own score counts as much as that of its neighbours.
_TRUSTED_EVENTS, _NEIGHBOUR_STEPS = 200, 2


@dataclass(frozen=True)
class TuningGrid:
    """What to try: the averages' lengths in frames, and the trigger's in moments."""

    short: Sequence[float]
    long: Sequence[float]
    holds: Sequence[int]
    aparts: Sequence[int]


@dataclass(frozen=True)
class TriggerSetting:
    """One point of a `TuningGrid`, on the band at `band` among those tried."""

    band: int
    short: float
    long: float
    trigger: Trigger


class SettingSelector:
    """Picks among thousands of settings. On few events the very best is luck, so each is judged
    partly by the settings a step or two from it."""

    def __init__(
        self, settings: Sequence[TriggerSetting], curves: Sequence[ThresholdCurve], events: int
    ) -> None:
        from scipy.spatial import KDTree

        values = np.array([(s.band, s.short, s.long, *astuple(s.trigger)) for s in settings])
        steps = np.column_stack([np.unique(own, return_inverse=True)[1] for own in values.T])
        self._neighbours = KDTree(steps).query_ball_point(steps, _NEIGHBOUR_STEPS, p=1)
        self._settings, self._curves = settings, curves
        self._trust = events / (events + _TRUSTED_EVENTS)

    def best(self, without: int | None) -> tuple[TriggerSetting, float]:
        """Give a setting and its threshold, judged on all folds but `without`."""
        own, thresholds = np.transpose([curve.best(without) for curve in self._curves])
        around = np.array([own[near].mean() for near in self._neighbours])
        place = int(np.argmax(self._trust * own + (1 - self._trust) * around))
        return self._settings[place], float(thresholds[place])


def ratios_of(energy: np.ndarray, short: float, long: float) -> np.ndarray:
    """Give the log ratio of `energy` (sensors, frames)."""
    return log_ratio(recursive_mean(energy, short), recursive_mean(energy, long))


def moments_of(ratios: np.ndarray) -> np.ndarray:
    """Keep the highest ratio in each whole moment."""
    whole = ratios.shape[-1] // FRAMES_A_MOMENT * FRAMES_A_MOMENT
    each = (ratios[:, frame:whole:FRAMES_A_MOMENT] for frame in range(FRAMES_A_MOMENT))
    return np.asarray(np.maximum.reduce(list(each)))


def stood_in(moments: np.ndarray, energy: np.ndarray, hold: int) -> np.ndarray:
    """Give dead sensors the live ones' middle score, so that they do not veto every event."""
    dead = np.isnan(energy[:, ::FRAMES_A_MOMENT][:, : moments.shape[1]])
    if not (missed := dead & ~dead.all(axis=0)).any():
        return moments
    from scipy.ndimage import maximum_filter1d

    held = np.where(dead, np.inf, maximum_filter1d(moments, hold + 1, origin=hold // 2))
    lower_middle = np.maximum((~dead).sum(axis=0) - 1, 0) // 2
    middle = np.take_along_axis(np.sort(held, axis=0), lower_middle[None], axis=0)
    return np.where(missed, middle, moments)


def try_settings(
    energies: Iterable[np.ndarray], grid: TuningGrid, truth: GroundTruth
) -> Iterator[tuple[TriggerSetting, ThresholdCurve]]:
    """Score all of `grid` on each band's energy (sensors, frames). `truth` is in frames."""
    for band, energy in enumerate(energies):
        longs = {long: recursive_mean(energy, long) for long in grid.long}
        for short in grid.short:
            average = recursive_mean(energy, short)
            for long in (long for long in grid.long if long >= 2 * short):
                moments = moments_of(log_ratio(average, longs[long]))
                for hold in grid.holds if len(energy) > 1 else [0]:
                    scores = stood_in(moments, energy, hold)
                    tried = try_triggers(scores, truth, [hold], grid.aparts, FRAMES_A_MOMENT)
                    yield from (
                        (TriggerSetting(band, short, long, way), curve) for way, curve in tried
                    )
