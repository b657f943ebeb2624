"""Describing records to a person: each channel's facts, and what looks wrong."""

from __future__ import annotations

from typing import Any

import numpy as np

from quakesift.core.records import Record, iso_time

_LARGE_OFFSET = 100  # Times the range of the signal.
_LONG_FLAT_RUN = 0.05  # Of the record.


def describe(record: Record) -> list[dict[str, Any]]:
    """Give the facts of each component, as `quakesift info --json` prints them."""
    facts = []
    for at, (component, row) in enumerate(zip(record.components, record.samples, strict=True)):
        present = np.isfinite(row)
        first, end = 0, len(row)
        # Components of unequal length were padded to be joined.
        if record.start_time is not None and len(record.components) > 1 and present.any():
            first, end = int(present.argmax()), end - int(present[::-1].argmax())
        facts.append(
            {
                "file": record.files[min(at, len(record.files) - 1)] if record.files else "",
                "sensor": record.sensor,
                "component": component,
                "sampling_rate": record.sampling_rate,
                "samples": end - first,
                "start_time": iso_time(record.cut(first, 1).start_time) or None,
                "min": float(np.nanmin(row)) if present.any() else None,
                "max": float(np.nanmax(row)) if present.any() else None,
            }
        )
    return facts


def concerns(record: Record) -> list[str]:
    """List what looks wrong with a record."""
    found = [note.message for note in record.notes]
    if "3" in record.components and "Z" not in record.components:
        found.append(
            "the components are only numbered, so which is vertical is unknown; "
            "give their order with --components"
        )
    elif len(record.components) == 2 and set(record.components) < set("ZNE"):
        found.append(f"component {(set('ZNE') - set(record.components)).pop()} is missing")
    for component, row in zip(record.components, record.samples, strict=True):
        found += [f"{component} {concern}" for concern in _of_channel(row)]
    return found


def _of_channel(row: np.ndarray) -> list[str]:
    missing = np.isnan(row)
    values = row[~missing] if missing.any() else row
    if not len(values):
        return ["holds only NaN"]
    found = []
    if missing.any():
        gaps = int(np.count_nonzero(missing[1:] & ~missing[:-1]) + missing[0])
        found.append(f"has {gaps} gap{'s' * (gaps > 1)}, {missing.sum():,} samples in all")
    low, high = float(values.min()), float(values.max())
    if low == high:
        return [*found, "is flat"]
    moves = values[1:] != values[:-1]
    for end, length in (("starts", moves.argmax()), ("ends", moves[::-1].argmax())):
        if length > max(8, _LONG_FLAT_RUN * len(values)):
            found.append(f"{end} with {length + 1:,} flat samples")
    # A quiet sensor repeats its few counts without being clipped.
    held = ~moves & ((values[1:] == low) | (values[1:] == high))
    if held.sum() >= 3 and len(np.unique(values[:100_000])) > 50:
        found.append("is clipped")
    if min(abs(low), abs(high)) > _LARGE_OFFSET * (high - low):
        found.append("has a large offset")
    return found
