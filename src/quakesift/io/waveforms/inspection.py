"""Describing a record for `quakesift info`: a summary per channel, and simple quality checks."""

from __future__ import annotations

from typing import Any

import numpy as np

from quakesift.core.records import Record, iso_time

_MAX_OFFSET_TO_RANGE = 100  # The DC offset, as a multiple of the peak-to-peak amplitude.
# A flat start or end is reported if it exceeds both of these lengths.
_MAX_FLAT_SAMPLES = 8
_MAX_FLAT_FRACTION = 0.05
# Clipping is reported if the minimum or the maximum is repeated this often in adjacent samples.
_MIN_CLIPPED_REPEATS = 3
# A quiet sensor has only a few distinct values, and repeats its extremes without being clipped.
_MAX_QUIET_LEVELS = 50
_SAMPLES_FOR_LEVEL_COUNT = 100_000


def describe_channels(record: Record) -> list[dict[str, Any]]:
    """Summarise each channel of a record, as `quakesift info --json` prints it.

    Returns:
        One dict per component, with the keys `file`, `sensor`, `component`, `sampling_rate` (Hz),
        `samples` (their number), `start_time` (ISO 8601), `min` and `max`. The last three are None
        where they are unknown.
    """
    summaries = []
    for index, (component, row) in enumerate(zip(record.components, record.samples, strict=True)):
        is_present = np.isfinite(row)
        has_samples = is_present.any()
        first, end = 0, len(row)
        # Components of unequal length were padded with NaN when joined. Do not count the padding.
        if record.start_time is not None and len(record.components) > 1 and has_samples:
            first = int(is_present.argmax())
            end -= int(is_present[::-1].argmax())
        summaries.append(
            {
                "file": record.files[min(index, len(record.files) - 1)] if record.files else "",
                "sensor": record.sensor,
                "component": component,
                "sampling_rate": record.sampling_rate,
                "samples": end - first,
                "start_time": iso_time(record.cut(first, 1).start_time) or None,
                "min": float(np.nanmin(row)) if has_samples else None,
                "max": float(np.nanmax(row)) if has_samples else None,
            }
        )
    return summaries


def list_warnings(record: Record) -> list[str]:
    """List what looks wrong with a record, as messages for the user, such as "Z is clipped".

    The list holds the reader's diagnostics, then unclear or missing components, and then the gaps,
    flat parts, clipping and large offsets of each channel.
    """
    messages = [note.message for note in record.notes]
    if "3" in record.components and "Z" not in record.components:
        messages.append(
            "the components are only numbered, so which is vertical is unknown; "
            "give their order with --components"
        )
    elif len(record.components) == 2 and set(record.components) < set("ZNE"):
        missing_component = (set("ZNE") - set(record.components)).pop()
        messages.append(f"component {missing_component} is missing")
    for component, row in zip(record.components, record.samples, strict=True):
        messages += [f"{component} {message}" for message in _check_channel(row)]
    return messages


def _check_channel(samples: np.ndarray) -> list[str]:
    """List the faults of one channel. Each message continues the component's name."""
    is_missing = np.isnan(samples)
    values = samples[~is_missing] if is_missing.any() else samples
    if not len(values):
        return ["holds only NaN"]

    messages = []
    if is_missing.any():
        n_gaps = int(np.count_nonzero(is_missing[1:] & ~is_missing[:-1]) + is_missing[0])
        plural = "s" if n_gaps > 1 else ""
        messages.append(f"has {n_gaps} gap{plural}, {is_missing.sum():,} samples in all")

    low, high = float(values.min()), float(values.max())
    if low == high:
        return [*messages, "is flat"]

    is_change = values[1:] != values[:-1]
    for verb, n_repeats in (("starts", is_change.argmax()), ("ends", is_change[::-1].argmax())):
        if n_repeats > max(_MAX_FLAT_SAMPLES, _MAX_FLAT_FRACTION * len(values)):
            messages.append(f"{verb} with {n_repeats + 1:,} flat samples")

    is_repeated_extreme = ~is_change & ((values[1:] == low) | (values[1:] == high))
    if is_repeated_extreme.sum() >= _MIN_CLIPPED_REPEATS and not _is_quiet(values):
        messages.append("is clipped")
    if min(abs(low), abs(high)) > _MAX_OFFSET_TO_RANGE * (high - low):
        messages.append("has a large offset")
    return messages


def _is_quiet(values: np.ndarray) -> bool:
    return len(np.unique(values[:_SAMPLES_FOR_LEVEL_COUNT])) <= _MAX_QUIET_LEVELS
