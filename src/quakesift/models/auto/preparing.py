"""Choosing the high-pass, the span and the alignment of the records, from the training records.

The records' envelopes suggest a few preparations, and a quick cross-validation picks one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.base import clone

from quakesift.core.arrays import Rows, take
from quakesift.core.errors import ConfigError
from quakesift.core.estimators import is_positive
from quakesift.models.auto.candidates import BANDS, SHAPE
from quakesift.models.calibration import as_scores, calibrate
from quakesift.models.inner_folds import assign_folds, balanced_order
from quakesift.models.logistic import Logistic
from quakesift.transforms.preparation import Preparation, highpass, pick_onsets, smoothed_energy

WHOLE, ONSET = "whole", "onset"

_SURVEY_RECORDS, _SURVEY_VALUES = 96, 2**20
# A filter is suggested if it raises the signal-to-noise ratio by so many decibels. Its corner is
# the lowest that comes within half of that of the best.
_USEFUL_GAIN_DB = 3.0
# A record shows a signal if its peak energy is so many times its background. The signal has ended
# once the energy stays below a multiple of the background, or a share of the peak.
_CLEAR_RATIO, _END_RATIO, _END_SHARE = 10, 4, 0.01
_LEAD_SHARE, _TAIL_SHARE = 0.15, 0.25  # Of the signal's length, kept before and after it.
_LONGEST_CUT = 0.7  # Of a record. A longer cut is not worth trying.
_FEWEST_SAMPLES = 64
_JUDGED_RECORDS, _FOLDS = (40, 600), 4
# The fall in log loss, times the square root of the records, that a change must bring. But windows
# of many values are too slow for most candidates, so there it is the whole record that must win.
_MARGIN, _MANY_VALUES = 0.2, 15_000


@dataclass(frozen=True)
class PreparationOverrides:
    """What the user has fixed, as in the arguments of `AutoModel`. None leaves it to be chosen."""

    span_s: float | str | None = None
    align: float | str | None = None
    highpass_hz: float | None = None

    def check(self) -> None:
        """Raise `ConfigError` for values that no data could make work."""
        if self.span_s not in (None, WHOLE) and not is_positive(self.span_s):
            raise ConfigError(f"The span is '{self.span_s}'. Give seconds above 0, or '{WHOLE}'.")
        if self.align not in (None, ONSET, 0) and not is_positive(self.align):
            raise ConfigError(
                f"The alignment is '{self.align}'. Give '{ONSET}', or the seconds from a record's "
                "start to the start of the span."
            )
        if self.highpass_hz not in (None, 0) and not is_positive(self.highpass_hz):
            raise ConfigError(f"The high-pass is '{self.highpass_hz}'. Give Hz, or 0 for none.")

    def check_fits(self, samples: int, rate: float) -> None:
        """Raise `ConfigError` unless they suit windows of so many `samples` at `rate` Hz."""
        fewest = min(samples, _FEWEST_SAMPLES)
        if (self.highpass_hz or 0) >= rate / 2:
            raise ConfigError(
                f"A high-pass at {self.highpass_hz:g} Hz leaves nothing of records sampled at "
                f"{rate:g} Hz. Give less than {rate / 2:g} Hz."
            )
        if not isinstance(self.span_s, str | None) and self.span_s * rate < fewest:
            raise ConfigError(
                f"A span of {self.span_s:g} s holds too few samples at {rate:g} Hz. "
                f"Give at least {fewest / rate:g} s."
            )
        if not isinstance(self.align, str | None) and self.align * rate > samples - fewest:
            raise ConfigError(
                f"The span cannot start at {self.align:g} s, since the records are "
                f"{samples / rate:.3g} s long. Give at most {(samples - fewest) / rate:g} s."
            )


def choose_preparation(
    X: Rows,
    truth: np.ndarray,
    groups: np.ndarray,
    rate: float,
    overrides: PreparationOverrides,
    seconds: float,
    seed: int,
) -> Preparation:
    """Pick the preparation under which the classes are best told apart.

    Args:
        X: The training windows, (records, components, samples).
        truth: Each record's class, as an index.
        groups: Records of one group stay in one fold.
        rate: The sampling rate in Hz.
        overrides: What is not to be chosen.
        seconds: About how long the choice may take.
        seed: For the sample of records, and the folds.
    """
    overrides.check_fits(X.shape[-1], rate)
    random = np.random.default_rng(seed)
    order = balanced_order(truth, random)
    surveyed = order[: np.clip(_SURVEY_VALUES // math.prod(X.shape[1:]), 8, _SURVEY_RECORDS)]
    options = suggest_preparations(X[surveyed].astype(np.float32), truth[surveyed], rate, overrides)
    if len(options) == 1:
        return options[0]

    rows = order[: _affordable_records(options, X.shape[1:], seconds)]
    folds = assign_folds(truth[rows], groups[rows], _FOLDS, random)
    # A class can be judged only if it lies in several folds.
    is_judged = pd.Series(folds).groupby(truth[rows]).transform("nunique").to_numpy() > 1
    rows, folds = rows[is_judged], folds[is_judged]
    classes, codes = np.unique(truth[rows], return_inverse=True)
    if len(classes) < 2:
        return options[0]
    windows = take(X, rows)
    losses = np.array([_held_out_loss(each, windows, codes, folds) for each in options])
    margin = _MARGIN / math.sqrt(len(rows))
    if math.prod(X.shape[1:]) > _MANY_VALUES:
        losses += [margin * (option.span_s is None) for option in options]
    else:
        losses[1:] += margin
    return options[losses.argmin()]


def suggest_preparations(
    windows: np.ndarray, truth: np.ndarray, rate: float, overrides: PreparationOverrides
) -> list[Preparation]:
    """List the preparations worth trying on `windows`, starting with the one that changes least."""
    if overrides.highpass_hz is None:
        corners_hz = [0.0, _rounded(suggest_corner(windows) * rate)]
    else:
        corners_hz = [float(overrides.highpass_hz)]
    filtered = highpass(windows, corners_hz[-1] / rate)
    first, *other_cuts = _suggest_cuts(filtered, truth, rate, overrides)
    options = [Preparation(rate, corner_hz, *first) for corner_hz in dict.fromkeys(corners_hz)]
    return options + [Preparation(rate, corners_hz[-1], *cut) for cut in other_cuts]


def suggest_corner(windows: np.ndarray) -> float:
    """Return the high-pass corner in cycles per sample, or 0 where none would help."""
    octaves = np.arange(int(math.log2(windows.shape[-1])) - 2, 2, -1)
    corners = np.array([0.0, *0.5**octaves])
    energies = np.array([smoothed_energy(highpass(windows, corner)) for corner in corners])
    # The signal is where most filters leave a record loudest. Under low corners, drift may be.
    peaks = np.quantile(energies.argmax(axis=-1), 0.5, axis=0, method="higher")
    ratios = [energy[np.arange(len(windows)), peaks] / _background(energy) for energy in energies]
    ratios_db = np.mean(10 * np.log10(1 + np.array(ratios)), axis=1)
    if ratios_db.max() < ratios_db[0] + _USEFUL_GAIN_DB:
        return 0.0
    return float(corners[ratios_db >= ratios_db.max() - _USEFUL_GAIN_DB / 2][0])


def _background(energy: np.ndarray) -> np.ndarray:
    """Return the level of each record's quieter part, without its padding."""
    floor = 1e-9 * energy.max(axis=1) + 1e-30
    live = [row[row > least] for row, least in zip(energy, floor, strict=True)]
    return floor + [np.quantile(row, 0.2) if len(row) else 0.0 for row in live]


def _suggest_cuts(
    windows: np.ndarray, truth: np.ndarray, rate: float, overrides: PreparationOverrides
) -> list[tuple[float | None, float, bool]]:
    """List the `span_s`, `start_s` and `on_onset` of each cut that `overrides` allows."""
    record_s = windows.shape[-1] / rate
    early_s, late_s, signal_s = np.array(_signal_extent(windows, truth)) / rate
    span_s = max((1 + _LEAD_SHARE + _TAIL_SHARE) * signal_s, _FEWEST_SAMPLES / rate)
    aligned_s, fixed_s = span_s, span_s + late_s - early_s
    if overrides.span_s is not None:
        aligned_s = fixed_s = record_s if overrides.span_s == WHOLE else float(overrides.span_s)
    lead_s = _LEAD_SHARE * min(signal_s, aligned_s)
    start_s = max(0.0, min(early_s - lead_s, record_s - fixed_s))
    if overrides.align not in (None, ONSET):
        fixed_s += max(0.0, start_s - float(overrides.align)) * (overrides.span_s is None)
        start_s = float(overrides.align)

    def cut(length_s: float, from_s: float, on_onset: bool) -> tuple[float | None, float, bool]:
        kept_s = _rounded(length_s) if overrides.span_s is None else length_s
        is_stated = overrides.align is not None and not on_onset
        return (
            kept_s if kept_s < record_s else None,
            from_s if is_stated else _rounded(from_s),
            on_onset,
        )

    aligned, fixed = cut(aligned_s, -lead_s, True), cut(fixed_s, start_s, False)
    if overrides.align == ONSET:
        return [aligned]
    if overrides.span_s == WHOLE or (overrides.span_s and overrides.align is not None):
        return [fixed]
    if overrides.span_s is not None:
        return [fixed, aligned]
    if overrides.align is not None:
        return [(None, start_s, False), fixed]
    shorter = [each for each in (fixed, aligned) if (each[0] or record_s) < _LONGEST_CUT * record_s]
    return [(None, 0.0, False), *shorter]


def _signal_extent(windows: np.ndarray, truth: np.ndarray) -> tuple[float, float, float]:
    """Return an early onset, a late one and the length of the longest class's signal, in samples.

    Where no record shows a clear signal, the signal is the whole record.
    """
    samples = windows.shape[-1]
    energy = smoothed_energy(windows)
    peaks, background = energy.max(axis=1), _background(energy)
    is_clear = peaks > _CLEAR_RATIO * background
    if not is_clear.any():
        return 0.0, 0.0, samples
    onsets = pick_onsets(windows)
    is_loud = energy > np.maximum(_END_RATIO * background, _END_SHARE * peaks)[:, None]
    # Stray bursts of noise must not lengthen it, so the last tenth of the loud samples is left out.
    loud_so_far = is_loud.cumsum(axis=1)
    ends = (loud_so_far >= 0.9 * loud_so_far[:, -1:]).argmax(axis=1)
    lengths = ends - onsets
    by_class = [lengths[is_clear & (truth == label)] for label in np.unique(truth[is_clear])]
    longest = max(float(np.median(of_class)) for of_class in by_class)
    early, late = np.quantile(onsets[is_clear], [0.1, 0.9])
    return early, late, max(longest, 1.0)


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _affordable_records(
    options: Sequence[Preparation], shape: tuple[int, ...], seconds: float
) -> int:
    shapes = [(shape[0], option.output_samples(shape[-1])) for option in options]
    microseconds = sum(view.cost.at(each) for each in shapes for view in (SHAPE, BANDS))
    return int(np.clip(1e6 * seconds / microseconds, *_JUDGED_RECORDS))


def _held_out_loss(
    preparation: Preparation, windows: Rows, truth: np.ndarray, folds: np.ndarray
) -> float:
    """Cross-validate two quick candidates, and return the log loss of their mean."""
    scores = np.zeros((len(truth), truth.max() + 1))
    prepared = windows if preparation.changes_nothing else preparation.transform(windows)
    for view in (SHAPE, BANDS):
        features = clone(view.steps[0]).transform(prepared)
        for fold in np.unique(folds):
            is_held_out = folds == fold
            model = Logistic(5.0).fit(features[~is_held_out], truth[~is_held_out])
            scores[is_held_out] += as_scores(model.predict_proba(features[is_held_out]))
    return calibrate(scores, truth).loss
