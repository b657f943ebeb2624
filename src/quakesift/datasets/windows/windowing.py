"""Convert one record to a window: an array with the components, rate and length that a model takes.

Training and prediction both call `to_window`, so that a model always receives input that was
prepared in the same way. A defect that still allows a result, such as clipping or a dead
component, becomes a warning on the window. An unusable record raises `DataError`.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.errors import DataError
from quakesift.core.records import Record, WindowSpec
from quakesift.datasets.windows.conditioning import fill_gaps, normalise, resample, true_runs
from quakesift.datasets.windows.onsets import strongest_onset

MIN_SAMPLES = 8
# The samples beyond the end of the window that the anti-alias filter needs in order to settle.
_FILTER_MARGIN_SAMPLES = 16
_MAX_MISSING_FRACTION = 0.5
# A record gets a warning if it is shorter than this fraction of the shortest training record.
_SHORT_RECORD_RATIO = 0.9
# A record counts as long, and is cut at its onset, only if it exceeds the limit by this factor.
_LONG_RECORD_RATIO = 1.05
# Each string lists one-letter component names that can substitute for each other: the vertical,
# the first horizontal (such as north or radial), and the second horizontal (east or transverse).
_EQUIVALENT_COMPONENTS = ("ZV", "NRLY1", "ETX2")
# In a sensor with the components Z, 2 and 3, "2" is the first horizontal.
_EQUIVALENT_COMPONENTS_Z23 = ("ZV", "2N", "3E")
_MIN_CLIPPED_SAMPLES = 6
# A quiet sensor has so few distinct values that it repeats its extremes without being clipped.
_MAX_DISTINCT_VALUES_IF_QUIET = 50


@dataclass(frozen=True, eq=False)
class Window:
    """A record in the shape that a model takes.

    Attributes:
        samples: A float32 array of shape (components, samples). Each component is detrended and
            scaled to a peak of 1, or is all zeros if it is missing or dead.
        start_time: The time of the first sample in POSIX seconds, or None if it is unknown.
        duration_s: The seconds of real data. The rest of the window is zero padding.
        warnings: What a person should know before trusting a label for this window.
    """

    samples: np.ndarray
    start_time: float | None
    duration_s: float
    warnings: tuple[Diagnostic, ...]


def to_window(record: Record, spec: WindowSpec) -> Window:
    """Select the components of a record, then cut, fill gaps, resample, detrend, scale and pad it.

    Args:
        record: A record of any length and sampling rate.
        spec: The shape of the window, and the rules for cutting a long record.

    Returns:
        The window. Its warnings start with the `notes` of the record.

    Raises:
        DataError: If the record is flat, too short or mostly missing, if its components cannot be
            matched, or if its length and sampling rate are far from those of the window.
    """
    record, warnings = select_components(record, spec.components)
    record = _trim_missing_ends(record)
    _check_time_scale(record, spec)
    warnings += _length_and_rate_warnings(record, spec)

    record = _cut_to_length(record, spec)
    warnings += _check_gaps(record.samples)
    filled = fill_gaps(_drop_zero_padding(record.samples))
    if any(_is_clipped(channel) for channel in filled):
        warnings.append(Diagnostic("clipped", "clipped"))

    resampled = resample(filled, record.sampling_rate, spec.sampling_rate)
    normalised = normalise(resampled[:, : spec.samples])
    warnings += _check_dead_components(normalised, spec.components)

    n_samples = normalised.shape[1]
    padded = np.zeros((len(spec.components), spec.samples), np.float32)
    padded[:, :n_samples] = normalised
    duration_s = n_samples / spec.sampling_rate
    return Window(padded, record.start_time, duration_s, (*record.notes, *warnings))


def select_components(record: Record, wanted: tuple[str, ...]) -> tuple[Record, list[Diagnostic]]:
    """Select and order the components of a record.

    Components are matched by name. An unused component substitutes for a missing one of the same
    direction, such as radial for north. If no name matches at all, they are matched by position.

    Args:
        record: The record.
        wanted: The names of the required components, in order.

    Returns:
        The record with exactly the `wanted` components, where a missing one is NaN, and a list of
        warnings about substitutions.

    Raises:
        DataError: If no name matches, and the record has neither one component nor as many as are
            wanted.
    """
    names = record.components
    warnings: list[Diagnostic] = []
    if names == wanted:
        return record, warnings

    if set(names).isdisjoint(wanted):
        if len(names) not in (1, len(wanted)):
            raise DataError(
                f"it has components {', '.join(names)}, but {', '.join(wanted)} are needed; "
                "name the channels as in the training data"
            )
        # A single unnamed channel is normal for a uniaxial sensor, and needs no warning.
        if any(names):
            warnings.append(_substitution_warning(names, wanted[: len(names)]))
        names = wanted[: len(names)]
    elif substitutes := _find_substitutes(names, wanted):
        warnings.append(_substitution_warning(substitutes.keys(), substitutes.values()))
        names = tuple(substitutes.get(name, name) for name in names)

    samples = np.full((len(wanted), record.samples.shape[-1]), np.nan)
    for row, name in enumerate(wanted):
        if name in names:
            samples[row] = record.samples[names.index(name)]
    return replace(record, samples=samples, components=wanted), warnings


def _find_substitutes(names: tuple[str, ...], wanted: tuple[str, ...]) -> dict[str, str]:
    """Map unused components of the record to missing ones of the same direction."""
    is_z23 = {"Z", "2", "3"} in (set(names), set(wanted))
    directions = _EQUIVALENT_COMPONENTS_Z23 if is_z23 else _EQUIVALENT_COMPONENTS
    substitutes: dict[str, str] = {}
    for equivalent_names in map(set, directions):
        unused = [name for name in names if name in equivalent_names and name not in wanted]
        missing = [name for name in wanted if name in equivalent_names and name not in names]
        substitutes |= dict(zip(unused, missing, strict=False))
    return substitutes


def _substitution_warning(present: Iterable[str], wanted: Iterable[str]) -> Diagnostic:
    message = f"component {', '.join(present)} used as {', '.join(wanted)}"
    return Diagnostic("substituted_component", message)


def _trim_missing_ends(record: Record) -> Record:
    """Remove the samples at the start and the end for which no component has data."""
    is_finite = np.isfinite(record.samples)
    if is_finite.shape[1] >= MIN_SAMPLES and is_finite.all():
        return record
    has_data = is_finite.any(axis=0)
    if not has_data.any():
        raise DataError("the record holds no numbers, only NaN or gaps; export it again")
    if has_data.sum() < MIN_SAMPLES:
        raise DataError(f"the record has only {has_data.sum()} samples; export a longer one")
    start = int(has_data.argmax())
    stop = len(has_data) - int(has_data[::-1].argmax())
    return record.cut(start, stop - start)


def _check_time_scale(record: Record, spec: WindowSpec) -> None:
    """Reject a record if only a few independent samples would remain in the window."""
    lower_rate = min(record.sampling_rate, spec.sampling_rate)
    n_usable_samples = min(record.duration, spec.duration) * lower_rate
    if n_usable_samples < MIN_SAMPLES / 2:
        record_scale = _format_time_scale(record.duration, record.sampling_rate)
        model_scale = _format_time_scale(spec.duration, spec.sampling_rate)
        raise DataError(
            f"the record ({record_scale}) does not suit the model, which takes {model_scale}; "
            "check its sampling rate, or fit a model to such records"
        )


def _format_time_scale(seconds: float, rate: float) -> str:
    """Format a length and a sampling rate, for example as "0.41 ms at 10 MHz"."""
    length = f"{seconds:.3g} s" if seconds >= 0.1 else f"{seconds * 1e3:.2g} ms"
    return f"{length} at {rate:g} Hz" if rate < 1e6 else f"{length} at {rate / 1e6:g} MHz"


def _length_and_rate_warnings(record: Record, spec: WindowSpec) -> list[Diagnostic]:
    warnings = []
    if record.duration < spec.shortest_s * _SHORT_RECORD_RATIO:
        message = f"only {record.duration:.3g} s long, padded to {spec.duration:.3g} s"
        warnings.append(Diagnostic("short", message))
    if record.sampling_rate < spec.sampling_rate / 2:
        message = f"upsampled from {record.sampling_rate:g} to {spec.sampling_rate:g} Hz"
        warnings.append(Diagnostic("upsampled", message))
    return warnings


def _cut_to_length(record: Record, spec: WindowSpec) -> Record:
    """Keep one window and a margin for the resampling filter, at the record's own sampling rate.

    A long record is cut just before its strongest onset. Any other record is cut from its start.
    """
    rate = record.sampling_rate
    n_available = record.samples.shape[1]
    n_window = int(np.ceil(spec.duration * rate))
    start = 0
    if record.duration > max(spec.from_start_up_to_s, spec.duration) * _LONG_RECORD_RATIO:
        onset = strongest_onset(record.samples, rate, spec.sta_s, spec.duration - spec.lead_s)
        if onset is not None:
            start = int(np.clip(onset - round(spec.lead_s * rate), 0, n_available - n_window))
    n_margin = int(_FILTER_MARGIN_SAMPLES * max(1.0, rate / spec.sampling_rate))
    n_kept = n_window + n_margin
    if start == 0 and n_kept >= n_available:
        return record
    return record.cut(start, n_kept)


def _check_gaps(samples: np.ndarray) -> list[Diagnostic]:
    """Warn about gaps. Raise `DataError` if every component is mostly missing."""
    is_finite = np.isfinite(samples)
    if is_finite.all():
        return []
    missing_fractions = (~is_finite).mean(axis=1)
    if missing_fractions.min() > _MAX_MISSING_FRACTION:
        raise DataError(
            f"{missing_fractions.min():.0%} of the window is NaN or gaps; export it again"
        )
    # A component that is missing completely is reported as dead instead.
    worst_fraction = missing_fractions[missing_fractions < 1].max()
    if not worst_fraction:
        return []
    return [Diagnostic("gaps", f"gaps fill {max(worst_fraction, 0.01):.0%} of the window")]


def _drop_zero_padding(samples: np.ndarray) -> np.ndarray:
    """Remove trailing zeros that the recorder added. Detrending would turn them into a slope."""
    if (np.abs(samples[:, -MIN_SAMPLES:]) > 0).any():
        return samples
    nonzero_indices = np.flatnonzero(np.nan_to_num(samples).any(axis=0))
    if not len(nonzero_indices):
        return samples
    return samples[:, : max(nonzero_indices[-1] + 1, MIN_SAMPLES)]


def _is_clipped(channel: np.ndarray) -> bool:
    """Whether a channel often has exactly its extreme values, at least once twice in a row."""
    is_extreme = (channel == channel.max()) | (channel == channel.min())
    if np.count_nonzero(is_extreme) < _MIN_CLIPPED_SAMPLES:
        return False
    longest_run = np.diff(true_runs(is_extreme)).max()
    if longest_run < 2:
        return False
    return len(np.unique(channel)) > _MAX_DISTINCT_VALUES_IF_QUIET


def _check_dead_components(normalised: np.ndarray, names: tuple[str, ...]) -> list[Diagnostic]:
    """Warn about components that are all zeros. Raise `DataError` if every component is."""
    is_live = normalised.any(axis=1)
    if not is_live.any():
        raise DataError("the record is flat; check that the sensor is connected")
    if is_live.all():
        return []
    dead_names = ", ".join(np.array(names)[~is_live])
    message = f"missing or dead component {dead_names}, filled with zeros"
    return [Diagnostic("dead_component", message)]
