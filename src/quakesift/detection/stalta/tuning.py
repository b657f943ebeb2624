"""Grid search over the settings of an STA/LTA coincidence trigger.

`try_settings` scores every combination of frequency band, short-term average (STA), long-term
average (LTA) and trigger. `SettingSelector` chooses among the results.

The averages are computed per frame. The trigger works in coarser *time steps* of a few frames. The
three functions at the end turn energy into the trigger's scores, for tuning and detection alike.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass

import numpy as np

from quakesift.detection.stalta.trigger import Trigger, log_ratio, recursive_mean, try_triggers
from quakesift.detection.thresholds import GroundTruth, ThresholdCurve

# The number of frames in one time step of the trigger.
FRAMES_PER_TIME_STEP = 4
_MIN_LTA_TO_STA = 2
# With this many events, a setting's own F1 has the same weight as its neighbourhood's mean F1.
_EVENTS_FOR_EQUAL_WEIGHT = 200
# A setting's neighbourhood reaches this many grid steps, summed over all parameters.
_NEIGHBOUR_DISTANCE = 2


@dataclass(frozen=True)
class TuningGrid:
    """The values to try.

    Attributes:
        short: STA lengths, in frames.
        long: LTA lengths, in frames. Each is tried only with STAs of at most half its length.
        holds: Values of `Trigger.hold`, in time steps.
        aparts: Values of `Trigger.min_separation`, in time steps.
    """

    short: Sequence[float]
    long: Sequence[float]
    holds: Sequence[int]
    aparts: Sequence[int]


@dataclass(frozen=True)
class TriggerSetting:
    """One combination of settings.

    Attributes:
        band_index: The index of the frequency band among those tried.
        sta_frames: The STA length, in frames.
        lta_frames: The LTA length, in frames.
        trigger: The coincidence trigger.
    """

    band_index: int
    sta_frames: float
    lta_frames: float
    trigger: Trigger


def try_settings(
    energies: Iterable[np.ndarray], grid: TuningGrid, ground_truth: GroundTruth
) -> Iterator[tuple[TriggerSetting, ThresholdCurve]]:
    """Score every setting of a grid in every frequency band.

    Args:
        energies: For each band, the energy of shape (sensors, frames).
        grid: The values to try.
        ground_truth: The events to find, with times in frames.

    Yields:
        Each setting, with its results at a range of thresholds.
    """
    for band, energy in enumerate(energies):
        holds = grid.holds if len(energy) > 1 else [0]
        for short, long, scores in _try_averages(energy, grid):
            for hold in holds:
                imputed = impute_dead_sensors(scores, energy, hold)
                results = try_triggers(
                    imputed, ground_truth, [hold], grid.aparts, FRAMES_PER_TIME_STEP
                )
                for trigger, curve in results:
                    yield TriggerSetting(band, short, long, trigger), curve


def _try_averages(
    energy: np.ndarray, grid: TuningGrid
) -> Iterator[tuple[float, float, np.ndarray]]:
    """Yield (STA length, LTA length, scores per time step), computing each average only once."""
    lta_by_length = {long: recursive_mean(energy, long) for long in grid.long}
    for short in grid.short:
        sta = recursive_mean(energy, short)
        for long in grid.long:
            if long >= _MIN_LTA_TO_STA * short:
                yield short, long, max_per_time_step(log_ratio(sta, lta_by_length[long]))


class SettingSelector:
    """Chooses one of thousands of settings without overfitting.

    With few events, the setting with the very best F1 is a matter of luck. Each setting's F1 is
    therefore shrunk towards the mean F1 of its neighbourhood on the grid. The fewer events there
    are, the stronger the shrinkage.

    Args:
        settings: The settings that were tried.
        curves: The results of each setting.
        n_events: The number of catalogued events.
    """

    def __init__(
        self, settings: Sequence[TriggerSetting], curves: Sequence[ThresholdCurve], n_events: int
    ) -> None:
        from scipy.spatial import KDTree

        parameters = np.array(
            [
                (
                    setting.band_index,
                    setting.sta_frames,
                    setting.lta_frames,
                    *astuple(setting.trigger),
                )
                for setting in settings
            ]
        )
        # Replace each value by its rank, so that distances count grid steps.
        ranks = np.column_stack(
            [np.unique(values, return_inverse=True)[1] for values in parameters.T]
        )
        self._neighbourhoods = KDTree(ranks).query_ball_point(ranks, _NEIGHBOUR_DISTANCE, p=1)
        self._settings = settings
        self._curves = curves
        self._f1_weight = n_events / (n_events + _EVENTS_FOR_EQUAL_WEIGHT)

    def choose(self, held_out_fold: int | None) -> tuple[TriggerSetting, float]:
        """Return the best setting and its threshold, using all folds but `held_out_fold`."""
        choices = [curve.choose_threshold(held_out_fold) for curve in self._curves]
        f1, thresholds = np.transpose(choices)
        neighbourhood_f1 = np.array([f1[indices].mean() for indices in self._neighbourhoods])
        best = int(np.argmax(self._f1_weight * f1 + (1 - self._f1_weight) * neighbourhood_f1))
        return self._settings[best], float(thresholds[best])


def sta_lta_log_ratio(energy: np.ndarray, short: float, long: float) -> np.ndarray:
    """Compute the log of the STA/LTA ratio.

    Args:
        energy: Shape (sensors, frames), with NaN for missing data.
        short: The STA length, in frames.
        long: The LTA length, in frames.

    Returns:
        Shape (sensors, frames). It is 0 where the ratio is below 1 or data is missing.
    """
    return log_ratio(recursive_mean(energy, short), recursive_mean(energy, long))


def max_per_time_step(ratios: np.ndarray) -> np.ndarray:
    """Reduce (sensors, frames) to (sensors, time steps) by taking each time step's maximum.

    Frames at the end that do not fill a time step are dropped.
    """
    n_frames = ratios.shape[-1] // FRAMES_PER_TIME_STEP * FRAMES_PER_TIME_STEP
    strided = [
        ratios[:, offset:n_frames:FRAMES_PER_TIME_STEP] for offset in range(FRAMES_PER_TIME_STEP)
    ]
    return np.asarray(np.maximum.reduce(strided))


def impute_dead_sensors(scores: np.ndarray, energy: np.ndarray, hold: int) -> np.ndarray:
    """Impute the scores of dead sensors with the median of the live sensors.

    Otherwise a dead sensor would block every event of a trigger that needs all sensors.

    Args:
        scores: Shape (sensors, time steps).
        energy: Shape (sensors, frames). A sensor is dead where this is NaN.
        hold: The trigger's hold. The median is taken over each live sensor's maximum in the last
            `hold` time steps, because an event reaches the sensors at different times.
    """
    is_dead = np.isnan(energy[:, ::FRAMES_PER_TIME_STEP][:, : scores.shape[1]])
    is_imputed = is_dead & ~is_dead.all(axis=0)
    if not is_imputed.any():
        return scores
    from scipy.ndimage import maximum_filter1d

    # Dead sensors get infinity, so that they sort last.
    held = np.where(is_dead, np.inf, maximum_filter1d(scores, hold + 1, origin=hold // 2))
    lower_median_rank = np.maximum((~is_dead).sum(axis=0) - 1, 0) // 2
    median = np.take_along_axis(np.sort(held, axis=0), lower_median_rank[None], axis=0)
    return np.where(is_imputed, median, scores)
