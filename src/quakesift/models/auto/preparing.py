"""Choosing how the auto model filters and cuts its records, from the training records alone.

A triggered record is often much longer than its signal, and slow drift can be larger than both. A
`Preparation` deals with that. It has a high-pass filter, a span (the seconds to keep), and an
alignment: the span starts either at a fixed time or just before each record's own onset.

`choose_preparation` works in two stages. First, `suggest_preparations` derives a few options from
the energy envelopes of a small sample. Then a quick cross-validation picks one of them. Whatever
the user has fixed in `PreparationOverrides` is the same in all options.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from quakesift.core.arrays import Rows, take_rows
from quakesift.core.errors import ConfigError
from quakesift.core.estimators import is_positive
from quakesift.models.auto.candidates import BAND_FEATURES, SHAPE_FEATURES
from quakesift.models.calibration import calibrate, to_log_scores
from quakesift.models.inner_folds import assign_folds, shuffle_by_class
from quakesift.models.logistic import Logistic
from quakesift.transforms.preparation import Preparation, highpass, pick_onsets, smoothed_energy

WHOLE = "whole"  # As a span: keep the whole record.
ONSET = "onset"  # As an alignment: cut each record around its own onset.

# The sample from which the options are derived has about this many values, within these bounds.
_SURVEY_VALUES = 2**20
_SURVEY_RECORD_BOUNDS = (8, 96)

# A high-pass is suggested if it raises the signal-to-noise ratio (SNR) by this much.
_MIN_SNR_GAIN_DB = 3.0
# A record's background level is this quantile of its smoothed energy.
_BACKGROUND_QUANTILE = 0.2
# A record has a clear signal if its peak energy exceeds this multiple of its background.
_CLEAR_SIGNAL_RATIO = 10
# A sample is loud if its energy exceeds both a multiple of the background and a share of the peak.
_LOUD_BACKGROUND_RATIO = 4
_LOUD_PEAK_SHARE = 0.01
# The signal ends after this share of the loud samples, so that stray bursts do not lengthen it.
_SIGNAL_END_SHARE = 0.9

# The margins that a span keeps before and after the signal, as shares of the signal's length.
_LEAD_SHARE = 0.15
_TAIL_SHARE = 0.25
_MAX_SPAN_SHARE = 0.7  # A cut that keeps more of the record than this is not worth trying.
_MIN_SPAN_SAMPLES = 64
# The cut of the first arrivals: its length as a share of the aligned cut's, and the share of that
# length that lies before the onset.
_FIRST_ARRIVALS_SHARE = 0.25
_FIRST_ARRIVALS_LEAD_SHARE = 0.25

_QUICK_FEATURE_SETS = (SHAPE_FEATURES, BAND_FEATURES)
_N_FOLDS = 4
_CROSS_VALIDATION_RECORD_BOUNDS = (40, 600)
# To beat a preferred option, another must lower the log loss by this over the root of the number of
# records. `_pick_option` explains which options are preferred.
_LOSS_MARGIN = 0.2
_LARGE_WINDOW_VALUES = 15_000


@dataclass(frozen=True)
class PreparationOverrides:
    """The parts of the preparation that the user has fixed. None leaves a part to be chosen.

    Attributes:
        span_s: The seconds of each record to keep, or `WHOLE`.
        align: `ONSET`, or the seconds from a record's start to the start of the span.
        highpass_hz: The corner frequency of the high-pass, or 0 for no filter.
    """

    span_s: float | str | None = None
    align: float | str | None = None
    highpass_hz: float | None = None

    def check(self) -> None:
        """Raise `ConfigError` for values that are invalid whatever the data."""
        if self.span_s not in (None, WHOLE) and not is_positive(self.span_s):
            raise ConfigError(f"The span is '{self.span_s}'. Give seconds above 0, or '{WHOLE}'.")
        if self.align not in (None, ONSET, 0) and not is_positive(self.align):
            raise ConfigError(
                f"The alignment is '{self.align}'. Give '{ONSET}', or the seconds from a record's "
                "start to the start of the span."
            )
        if self.highpass_hz not in (None, 0) and not is_positive(self.highpass_hz):
            raise ConfigError(f"The high-pass is '{self.highpass_hz}'. Give Hz, or 0 for none.")

    def check_against_windows(self, n_samples: int, rate_hz: float) -> None:
        """Check the values against the windows that they will be applied to.

        Args:
            n_samples: The length of a window.
            rate_hz: The sampling rate.

        Raises:
            ConfigError: If the corner is not below the Nyquist frequency, or the span is too short
                or starts too late to contain enough samples.
        """
        min_samples = min(n_samples, _MIN_SPAN_SAMPLES)
        latest_start = n_samples - min_samples
        if (self.highpass_hz or 0) >= rate_hz / 2:
            raise ConfigError(
                f"A high-pass at {self.highpass_hz:g} Hz leaves nothing of records sampled at "
                f"{rate_hz:g} Hz. Give less than {rate_hz / 2:g} Hz."
            )
        if not isinstance(self.span_s, str | None) and self.span_s * rate_hz < min_samples:
            raise ConfigError(
                f"A span of {self.span_s:g} s holds too few samples at {rate_hz:g} Hz. "
                f"Give at least {min_samples / rate_hz:g} s."
            )
        if not isinstance(self.align, str | None) and self.align * rate_hz > latest_start:
            raise ConfigError(
                f"The span cannot start at {self.align:g} s, since the records are "
                f"{n_samples / rate_hz:.3g} s long. Give at most {latest_start / rate_hz:g} s."
            )


class _Cut(NamedTuple):
    """The arguments of a `Preparation` that set which part of a record is kept.

    Attributes:
        span_s: The length to keep. None keeps the record's length.
        start_s: The start, relative to the onset if `on_onset`, or else to the record's start.
        on_onset: Whether each record is aligned on its own onset.
    """

    span_s: float | None
    start_s: float
    on_onset: bool


class _SignalExtent(NamedTuple):
    """Where the signals lie within the records.

    Attributes:
        early_onset_s: The 10th percentile of the onsets, from the record's start.
        late_onset_s: Their 90th percentile.
        length_s: The median length of the signal in the class where that is longest.
    """

    early_onset_s: float
    late_onset_s: float
    length_s: float


def choose_preparation(
    X: Rows,
    class_indices: np.ndarray,
    groups: np.ndarray,
    rate_hz: float,
    overrides: PreparationOverrides,
    seconds: float,
    seed: int,
) -> Preparation:
    """Choose the preparation under which the classes are separated best.

    Args:
        X: The training windows, of shape (records, components, samples).
        class_indices: The class of each record.
        groups: The group of each record. A group stays in one fold.
        rate_hz: The sampling rate.
        overrides: The parts that the user has fixed.
        seconds: About how long the choice may take.
        seed: The seed for the sample of records and for the folds.

    Raises:
        ConfigError: If `overrides` do not suit the windows.
    """
    overrides.check_against_windows(X.shape[-1], rate_hz)
    window_shape = X.shape[1:]
    rng = np.random.default_rng(seed)
    order = shuffle_by_class(class_indices, rng)

    n_surveyed = np.clip(_SURVEY_VALUES // math.prod(window_shape), *_SURVEY_RECORD_BOUNDS)
    surveyed = order[:n_surveyed]
    options = suggest_preparations(
        X[surveyed].astype(np.float32), class_indices[surveyed], rate_hz, overrides
    )
    if len(options) == 1:
        return options[0]

    rows = order[: _count_affordable_records(options, window_shape, seconds)]
    folds = assign_folds(class_indices[rows], groups[rows], _N_FOLDS, rng)
    # A class can be scored only if it occurs in more than one fold.
    folds_of_class = pd.Series(folds).groupby(class_indices[rows]).transform("nunique")
    is_scorable = folds_of_class.to_numpy() > 1
    rows, folds = rows[is_scorable], folds[is_scorable]
    classes, row_classes = np.unique(class_indices[rows], return_inverse=True)
    if len(classes) < 2:
        return options[0]

    windows = take_rows(X, rows)
    losses = np.array([_cross_validate(option, windows, row_classes, folds) for option in options])
    return _pick_option(options, losses, len(rows), window_shape)


def _count_affordable_records(
    options: Sequence[Preparation], window_shape: tuple[int, ...], seconds: float
) -> int:
    """Return on how many records all `options` can be cross-validated in about `seconds`."""
    n_components, n_samples = window_shape
    shapes = [(n_components, option.output_samples(n_samples)) for option in options]
    cost_per_record_us = sum(
        feature_set.cost.estimate_us(shape)
        for shape in shapes
        for feature_set in _QUICK_FEATURE_SETS
    )
    return int(np.clip(1e6 * seconds / cost_per_record_us, *_CROSS_VALIDATION_RECORD_BOUNDS))


def _cross_validate(
    preparation: Preparation, windows: Rows, class_indices: np.ndarray, folds: np.ndarray
) -> float:
    """Return the held-out log loss of two quick logistic models, with their scores added."""
    scores = np.zeros((len(class_indices), class_indices.max() + 1))
    prepared = windows if preparation.changes_nothing else preparation.transform(windows)
    for feature_set in _QUICK_FEATURE_SETS:
        [step] = feature_set.steps
        features = clone(step).transform(prepared)
        for fold in np.unique(folds):
            is_held_out = folds == fold
            model = Logistic(C=5.0).fit(features[~is_held_out], class_indices[~is_held_out])
            scores[is_held_out] += to_log_scores(model.predict_proba(features[is_held_out]))
    return calibrate(scores, class_indices).loss


def _pick_option(
    options: Sequence[Preparation],
    losses: np.ndarray,
    n_records: int,
    window_shape: tuple[int, ...],
) -> Preparation:
    """Return the option with the lowest loss, but let a preferred option win a near tie.

    Normally the first option, which changes least, is preferred. Large windows are too slow for
    most candidates, so for them the options that shorten the record are preferred.
    """
    if math.prod(window_shape) > _LARGE_WINDOW_VALUES:
        is_penalised = np.array([option.span_s is None for option in options])
    else:
        is_penalised = np.arange(len(options)) > 0
    margin = _LOSS_MARGIN / math.sqrt(n_records)
    return options[(losses + margin * is_penalised).argmin()]


def suggest_preparations(
    windows: np.ndarray, class_indices: np.ndarray, rate_hz: float, overrides: PreparationOverrides
) -> list[Preparation]:
    """List the preparations that are worth trying, starting with the one that changes least.

    The first cut is listed with and without a suggested filter, and the other cuts only with it.

    Args:
        windows: A sample of the training windows, of shape (records, components, samples).
        class_indices: The class of each of them.
        rate_hz: The sampling rate.
        overrides: The parts that the user has fixed.
    """
    if overrides.highpass_hz is None:
        corner_hz = _round_to_three_digits(suggest_corner(windows) * rate_hz)
        first_cut_corners_hz = [0.0, corner_hz] if corner_hz else [0.0]
    else:
        corner_hz = float(overrides.highpass_hz)
        first_cut_corners_hz = [corner_hz]

    extent = _measure_signal_extent(highpass(windows, corner_hz / rate_hz), class_indices, rate_hz)
    first_cut, *other_cuts = _suggest_cuts(extent, windows.shape[-1] / rate_hz, rate_hz, overrides)
    options = [Preparation(rate_hz, corner, *first_cut) for corner in first_cut_corners_hz]
    return options + [Preparation(rate_hz, corner_hz, *cut) for cut in other_cuts]


def suggest_corner(windows: np.ndarray) -> float:
    """Suggest the corner frequency of a high-pass that removes drift.

    The corners that are tried are an octave apart. The lowest has 4 to 8 cycles per window, and the
    highest 1/8 cycle per sample.

    Args:
        windows: Of shape (records, components, samples).

    Returns:
        The lowest corner whose mean signal-to-noise ratio is within 1.5 dB of the best, in cycles
        per sample. It is 0 if no filter improves that ratio by 3 dB.
    """
    octaves = np.arange(int(math.log2(windows.shape[-1])) - 2, 2, -1)
    corners = np.array([0.0, *0.5**octaves])
    # Of shape (corners, records, samples).
    energies = np.array([smoothed_energy(highpass(windows, corner)) for corner in corners])
    # With a low corner, a record's loudest sample may be drift. So the signal is taken to lie at
    # the median position of the loudest sample over all corners.
    signal_samples = np.quantile(energies.argmax(axis=-1), 0.5, axis=0, method="higher")
    records = np.arange(len(windows))
    snr = [energy[records, signal_samples] / _estimate_background(energy) for energy in energies]
    snr_db = np.mean(10 * np.log10(1 + np.array(snr)), axis=1)
    if snr_db.max() < snr_db[0] + _MIN_SNR_GAIN_DB:
        return 0.0
    is_near_best = snr_db >= snr_db.max() - _MIN_SNR_GAIN_DB / 2
    return float(corners[is_near_best][0])


def _estimate_background(energy: np.ndarray) -> np.ndarray:
    """Return each record's background level, above 0, from `energy` of shape (records, samples)."""
    # Samples at or below the floor are zero padding, and are ignored.
    floors = 1e-9 * energy.max(axis=1) + 1e-30
    unpadded = [row[row > floor] for row, floor in zip(energy, floors, strict=True)]
    return floors + [
        np.quantile(row, _BACKGROUND_QUANTILE) if len(row) else 0.0 for row in unpadded
    ]


def _measure_signal_extent(
    windows: np.ndarray, class_indices: np.ndarray, rate_hz: float
) -> _SignalExtent:
    """Measure the records that have a clear signal. If none has, the signal is the whole record."""
    energy = smoothed_energy(windows)
    peaks = energy.max(axis=1)
    background = _estimate_background(energy)
    is_clear = peaks > _CLEAR_SIGNAL_RATIO * background
    if not is_clear.any():
        return _SignalExtent(0.0, 0.0, windows.shape[-1] / rate_hz)

    onsets = pick_onsets(windows)
    loud_above = np.maximum(_LOUD_BACKGROUND_RATIO * background, _LOUD_PEAK_SHARE * peaks)
    n_loud_so_far = (energy > loud_above[:, None]).cumsum(axis=1)
    ends = (n_loud_so_far >= _SIGNAL_END_SHARE * n_loud_so_far[:, -1:]).argmax(axis=1)
    lengths = ends - onsets
    median_lengths = [
        float(np.median(lengths[is_clear & (class_indices == index)]))
        for index in np.unique(class_indices[is_clear])
    ]
    length = max(*median_lengths, 1.0)
    early_onset, late_onset = np.quantile(onsets[is_clear], [0.1, 0.9])
    return _SignalExtent(early_onset / rate_hz, late_onset / rate_hz, length / rate_hz)


def _suggest_cuts(
    extent: _SignalExtent, record_s: float, rate_hz: float, overrides: PreparationOverrides
) -> list[_Cut]:
    """List the cuts that `overrides` allow, starting with the one that changes least."""
    fixed, aligned = _design_cuts(extent, record_s, rate_hz, overrides)
    has_span = overrides.span_s is not None
    has_start = overrides.align not in (None, ONSET)
    if overrides.align == ONSET:
        return [aligned]
    if overrides.span_s == WHOLE or (has_span and has_start):
        return [fixed]
    if has_span:
        return [fixed, aligned]
    if has_start:
        return [fixed._replace(span_s=None), fixed]
    whole_record = _Cut(span_s=None, start_s=0.0, on_onset=False)
    short_cuts = [
        cut
        for cut in (fixed, aligned)
        if cut.span_s is not None and cut.span_s < _MAX_SPAN_SHARE * record_s
    ]
    if aligned in short_cuts:
        # The first arrivals often tell sources apart best, and a long coda only dilutes them.
        span_s = _round_to_three_digits(_FIRST_ARRIVALS_SHARE * (aligned.span_s or record_s))
        if span_s * rate_hz >= _MIN_SPAN_SAMPLES:
            start_s = _round_to_three_digits(-_FIRST_ARRIVALS_LEAD_SHARE * span_s)
            short_cuts.append(_Cut(span_s, start_s, on_onset=True))
    return [whole_record, *short_cuts]


def _design_cuts(
    extent: _SignalExtent, record_s: float, rate_hz: float, overrides: PreparationOverrides
) -> tuple[_Cut, _Cut]:
    """Return two cuts that contain the signal: one at a fixed time, and one aligned on the onset.

    Values that are chosen here are rounded. Values that the user has given are kept exactly.
    """
    if overrides.span_s is None:
        signal_with_margins_s = (1 + _LEAD_SHARE + _TAIL_SHARE) * extent.length_s
        aligned_span_s = max(signal_with_margins_s, _MIN_SPAN_SAMPLES / rate_hz)
        # Without alignment, the span must also cover the scatter of the onsets.
        fixed_span_s = aligned_span_s + extent.late_onset_s - extent.early_onset_s
    elif overrides.span_s == WHOLE:
        aligned_span_s = fixed_span_s = record_s
    else:
        aligned_span_s = fixed_span_s = float(overrides.span_s)

    lead_s = _LEAD_SHARE * min(extent.length_s, aligned_span_s)
    suggested_start_s = max(0.0, min(extent.early_onset_s - lead_s, record_s - fixed_span_s))
    if overrides.align in (None, ONSET):
        start_s = _round_to_three_digits(suggested_start_s)
    else:
        start_s = float(overrides.align)
        if overrides.span_s is None:  # After an earlier start, the span must still reach the end.
            fixed_span_s += max(0.0, suggested_start_s - start_s)

    def make_cut(span_s: float, start_s: float, on_onset: bool) -> _Cut:
        if overrides.span_s is None:
            span_s = _round_to_three_digits(span_s)
        return _Cut(span_s if span_s < record_s else None, start_s, on_onset)

    fixed = make_cut(fixed_span_s, start_s, on_onset=False)
    aligned = make_cut(aligned_span_s, _round_to_three_digits(-lead_s), on_onset=True)
    return fixed, aligned


def _round_to_three_digits(value: float) -> float:
    return float(f"{value:.3g}")
