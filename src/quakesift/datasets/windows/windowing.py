"""The one path from a record to a model's window, for training and for use alike."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.errors import DataError
from quakesift.core.records import Record, WindowSpec
from quakesift.datasets.windows.conditioning import fill_gaps, normalise, resample, true_runs
from quakesift.datasets.windows.onsets import strongest_onset

MIN_SAMPLES = 8
# Samples past the window's end that the anti-alias filter needs to settle.
_FILTER_MARGIN = 16
_MOST_MISSING = 0.5
# The vertical, and the first and second horizontal.
_ROLES = ("ZV", "NRLY1", "ETX2")


@dataclass(frozen=True, eq=False)
class Window:
    """A record in a model's shape.

    Attributes:
        samples: float32 (components, samples), detrended, with a peak of 1 in each live component.
        start_time: POSIX seconds of the first sample, or None.
        duration_s: Seconds of data; the rest is zero padding.
        warnings: What a person should know before trusting a label for it.
    """

    samples: np.ndarray
    start_time: float | None
    duration_s: float
    warnings: tuple[Diagnostic, ...]


def to_window(record: Record, spec: WindowSpec) -> Window:
    """Pick components, cut, fill gaps, resample, detrend, scale and pad one record.

    Raises:
        DataError: If the record is flat or mostly missing, has none of the wanted components, or
            is on another scale of time than the model.
    """
    record, warnings = select_components(record, spec.components)
    record = _trim_missing_ends(record)
    _check_scale(record, spec)
    if record.duration < spec.shortest_s * 0.9:
        message = f"only {record.duration:.3g} s long, padded to {spec.duration:.3g} s"
        warnings.append(Diagnostic("short", message))
    if record.sampling_rate < spec.sampling_rate / 2:
        message = f"upsampled from {record.sampling_rate:g} to {spec.sampling_rate:g} Hz"
        warnings.append(Diagnostic("upsampled", message))
    record = _cut(record, spec)
    warnings += _gap_warnings(record.samples)

    filled = fill_gaps(_without_zero_tail(record.samples))
    if any(map(_is_clipped, filled)):
        warnings.append(Diagnostic("clipped", "clipped"))
    data = normalise(resample(filled, record.sampling_rate, spec.sampling_rate)[:, : spec.samples])
    live = data.any(axis=1)
    if not live.any():
        raise DataError("the record is flat; check that the sensor is connected")
    if not live.all():
        dead = ", ".join(np.array(spec.components)[~live])
        message = f"missing or dead component {dead}, filled with zeros"
        warnings.append(Diagnostic("dead_component", message))

    window = np.zeros((len(spec.components), spec.samples), np.float32)
    window[:, : data.shape[1]] = data
    duration_s = data.shape[1] / spec.sampling_rate
    return Window(window, record.start_time, duration_s, (*record.notes, *warnings))


def select_components(record: Record, wanted: tuple[str, ...]) -> tuple[Record, list[Diagnostic]]:
    """Return the record with the rows `wanted`, NaN where it lacks one, and any warnings."""
    names = record.components
    warnings: list[Diagnostic] = []
    if names == wanted:
        return record, warnings
    if not set(names) & set(wanted):
        if len(names) not in (1, len(wanted)):
            raise DataError(
                f"it has components {', '.join(names)}, but {', '.join(wanted)} are needed; "
                "name the channels as in the training data"
            )
        # A lone channel without a name is what a uniaxial sensor gives.
        if any(names):
            warnings.append(_substituted(names, wanted[: len(names)]))
        names = wanted[: len(names)]
    elif stand_ins := _stand_ins(names, wanted):
        warnings.append(_substituted(stand_ins, stand_ins.values()))
        names = tuple(stand_ins.get(name, name) for name in names)
    rows = np.full((len(wanted), record.samples.shape[-1]), np.nan)
    for row, name in zip(rows, wanted, strict=True):
        if name in names:
            row[:] = record.samples[names.index(name)]
    return replace(record, samples=rows, components=wanted), warnings


def _substituted(present: Iterable[str], wanted: Iterable[str]) -> Diagnostic:
    message = f"component {', '.join(present)} used as {', '.join(wanted)}"
    return Diagnostic("substituted_component", message)


def _stand_ins(names: tuple[str, ...], wanted: tuple[str, ...]) -> dict[str, str]:
    """Match spare components to missing ones of the same role, such as radial to north."""
    roles = ("ZV", "2N", "3E") if {"Z", "2", "3"} in (set(names), set(wanted)) else _ROLES
    stand_ins: dict[str, str] = {}
    for role in map(set, roles):
        spare = [name for name in names if name in role and name not in wanted]
        missing = [name for name in wanted if name in role and name not in names]
        stand_ins |= dict(zip(spare, missing, strict=False))
    return stand_ins


def _check_scale(record: Record, spec: WindowSpec) -> None:
    """Refuse a record of which resampling would leave, or could use, only a few samples."""
    slower = min(record.sampling_rate, spec.sampling_rate)
    kept = min(record.duration, spec.duration) * slower
    if kept < MIN_SAMPLES / 2:
        raise DataError(
            f"the record ({_span(record.duration, record.sampling_rate)}) does not suit the "
            f"model, which takes {_span(spec.duration, spec.sampling_rate)}; "
            "check its sampling rate, or fit a model to such records"
        )


def _span(seconds: float, rate: float) -> str:
    """Write, for example, "0.41 ms at 10 MHz"."""
    length = f"{seconds:.3g} s" if seconds >= 0.1 else f"{seconds * 1e3:.2g} ms"
    return f"{length} at {rate:g} Hz" if rate < 1e6 else f"{length} at {rate / 1e6:g} MHz"


def _trim_missing_ends(record: Record) -> Record:
    finite = np.isfinite(record.samples)
    if finite.shape[1] >= MIN_SAMPLES and finite.all():
        return record
    present = finite.any(axis=0)
    if not present.any():
        raise DataError("the record holds no numbers, only NaN or gaps; export it again")
    if present.sum() < MIN_SAMPLES:
        raise DataError(f"the record has only {present.sum()} samples; export a longer one")
    first = int(present.argmax())
    return record.cut(first, len(present) - int(present[::-1].argmax()) - first)


def _cut(record: Record, spec: WindowSpec) -> Record:
    rate = record.sampling_rate
    needed = int(np.ceil(spec.duration * rate))
    first = 0
    if record.duration > max(spec.from_start_up_to_s, spec.duration) * 1.05:
        onset = strongest_onset(record.samples, rate, spec.sta_s, spec.duration - spec.lead_s)
        if onset is not None:
            first = int(
                np.clip(onset - round(spec.lead_s * rate), 0, record.samples.shape[1] - needed)
            )
    count = needed + int(_FILTER_MARGIN * max(1.0, rate / spec.sampling_rate))
    return record.cut(first, count) if first or count < record.samples.shape[1] else record


def _gap_warnings(samples: np.ndarray) -> list[Diagnostic]:
    finite = np.isfinite(samples)
    if finite.all():
        return []
    missing = (~finite).mean(axis=1)
    if missing.min() > _MOST_MISSING:
        raise DataError(f"{missing.min():.0%} of the window is NaN or gaps; export it again")
    share = missing[missing < 1].max()
    return [Diagnostic("gaps", f"gaps fill {max(share, 0.01):.0%} of the window")] if share else []


def _without_zero_tail(samples: np.ndarray) -> np.ndarray:
    """Drop padding that the recorder added, which detrending would tilt."""
    if (np.abs(samples[:, -MIN_SAMPLES:]) > 0).any():
        return samples
    used = np.flatnonzero(np.nan_to_num(samples).any(axis=0))
    return samples[:, : max(used[-1] + 1, MIN_SAMPLES)] if len(used) else samples


def _is_clipped(row: np.ndarray) -> bool:
    at_limit = (row == row.max()) | (row == row.min())
    if np.count_nonzero(at_limit) < 6 or np.diff(true_runs(at_limit)).max() < 2:
        return False
    # A quiet sensor repeats its few counts without being clipped.
    return len(np.unique(row)) > 50
