"""Joining channels into records: fragments along time, and components side by side."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise

import numpy as np

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.errors import DataError
from quakesift.core.records import Problem, Record
from quakesift.io import limits
from quakesift.io.waveforms.channels import Channel, is_real_time

_SAME_RATE = 1e-4
_ALWAYS_A_GAP_S = 1.0
_ORDER = {"Z": 0, "N": 1, "E": 2}
_DISAGREEING = Diagnostic("overlap", "overlapping traces disagree; the earlier one was kept")
_AS_VERTICAL = "a channel that names no direction is taken as a vertical sensor (see --components)"


def join_channels(channels: Iterable[Channel]) -> Iterator[Record | Problem]:
    """Yield one record for each sensor and stretch of time, with NaN in its gaps.

    A silence longer than the data on both sides of it together starts a new record.
    """
    by_sensor: dict[str, list[Channel]] = defaultdict(list)
    for channel in channels:
        by_sensor[channel.sensor].append(channel)
    for sensor, own in by_sensor.items():
        filled = [channel for channel in own if len(channel.samples)]
        if not filled:
            yield Problem(own[0].file, "It holds no samples.", sensor)
        for stretch in _stretches(_oriented(filled)):
            try:
                yield _record(stretch)
            except DataError as error:
                yield Problem(stretch[0].file, str(error), sensor)


def _oriented(channels: list[Channel]) -> list[Channel]:
    """Call 1 and 2 the horizontals, unless a 3 leaves open which of them is vertical."""
    given = {channel.component for channel in channels}
    if given.isdisjoint(("", "1", "2")):
        return channels
    names = {} if given & {"3", "N", "E"} else {"1": "N", "2": "E"}
    oriented = []
    for channel in channels:
        if not channel.component and "Z" not in given:
            channel = replace(channel, component="Z", guesses=(*channel.guesses, _AS_VERTICAL))
        elif channel.component in names:
            channel = replace(channel, component=names[channel.component])
        oriented.append(channel)
    return oriented


@dataclass
class _Run:
    """Channels with no silence to speak of between them, from `start` to `end`."""

    start: float
    end: float
    channels: list[Channel]


def _stretches(channels: list[Channel]) -> list[list[Channel]]:
    if len({channel.start_time for channel in channels}) == 1:
        return [channels]
    untimed = [channel for channel in channels if channel.start_time is None]
    runs = _runs([channel for channel in channels if channel.start_time is not None])
    stretches = [run.channels for run in runs[:1]]
    for before, run in pairwise(runs):
        if run.start - before.end > (before.end - before.start) + (run.end - run.start):
            stretches.append([])
        stretches[-1] += run.channels
    return [untimed, *stretches] if untimed else stretches


def _runs(channels: list[Channel]) -> list[_Run]:
    runs: list[_Run] = []
    for channel in sorted(channels, key=lambda channel: channel.start_time or 0.0):
        start = channel.start_time or 0.0
        if not runs or start - runs[-1].end > _ALWAYS_A_GAP_S:
            runs.append(_Run(start, start, []))
        runs[-1].end = max(runs[-1].end, start + channel.duration)
        runs[-1].channels.append(channel)
    return runs


def _record(channels: list[Channel]) -> Record:
    """Make one record of channels that are sorted by their start."""
    in_order = sorted(channels, key=lambda c: (_ORDER.get(c.component, 3), c.component))
    components = tuple(dict.fromkeys(channel.component for channel in in_order))
    notes = [note for channel in channels for note in channel.notes]
    start, rate = channels[0].start_time, channels[0].sampling_rate
    shapes = {(c.start_time, c.sampling_rate, len(c.samples)) for c in channels}
    if len(shapes) == 1 and len(components) == len(channels):
        samples = _side_by_side([channel.samples for channel in in_order])
    else:
        samples, rate = _pieced_together(channels, components, notes)
    if any(channel.samples.dtype.kind == "f" for channel in channels):
        samples[np.isinf(samples)] = np.nan
    return Record(
        samples,
        rate,
        components,
        channels[0].sensor,
        start if is_real_time(start) else None,
        files=tuple(dict.fromkeys(channel.file for channel in in_order if channel.file)),
        notes=tuple(dict.fromkeys(notes)),
        codes=in_order[0].codes,
        guesses=tuple(dict.fromkeys(guess for channel in in_order for guess in channel.guesses)),
        trace_names=tuple({c.component: c.trace_name for c in in_order}.values()),
    )


def _side_by_side(rows: list[np.ndarray]) -> np.ndarray:
    return np.array(rows, np.float32 if all(map(_fits_float32, rows)) else np.float64)


def _pieced_together(
    channels: list[Channel], components: tuple[str, ...], notes: list[Diagnostic]
) -> tuple[np.ndarray, float]:
    """Lay fragments out at one rate. What is odd about them is added to `notes`."""
    fastest = max(channel.sampling_rate for channel in channels)
    near = [c for c in channels if fastest - c.sampling_rate <= _SAME_RATE * fastest]
    rate = min(near, key=lambda c: (-len(c.samples), c.component != "Z")).sampling_rate
    start = channels[0].start_time or 0.0
    offsets = [round(((channel.start_time or 0.0) - start) * rate) for channel in channels]
    span = max(at + c.duration * rate for at, c in zip(offsets, channels, strict=True))
    limits.check_shape(len(components), int(span) * len(components))

    runs = []
    for channel in channels:
        run = channel.samples
        if fastest - channel.sampling_rate > _SAME_RATE * fastest:
            message = f"samples at {channel.sampling_rate:g} Hz were brought to {rate:g} Hz"
            notes.append(Diagnostic("mixed_rates", message))
            run = _upsample(run, rate / channel.sampling_rate)
        runs.append(run)
    length = max(at + len(run) for at, run in zip(offsets, runs, strict=True))
    exact = np.float32 if all(map(_fits_float32, runs)) else np.float64
    samples = np.full((len(components), length), np.nan, exact)
    filled_to = dict.fromkeys(components, 0)
    for channel, at, run in zip(channels, offsets, runs, strict=True):
        target = samples[components.index(channel.component), at : at + len(run)]
        shared = min(len(run), max(0, filled_to[channel.component] - at))
        target[shared:] = run[shared:]
        if shared and _fill_overlap(target[:shared], run[:shared]):
            notes.append(_DISAGREEING)
        filled_to[channel.component] = max(filled_to[channel.component], at + len(run))
    return samples, rate


def _fill_overlap(kept: np.ndarray, later: np.ndarray) -> bool:
    """Fill the holes in `kept` from `later`, and say whether the two disagree elsewhere."""
    holes = np.isnan(kept)
    disagree = bool(np.any((kept != later) & ~holes & ~np.isnan(later)))
    kept[holes] = later[holes]
    return disagree


def _fits_float32(run: np.ndarray) -> bool:
    if run.dtype.kind == "f":
        return run.dtype.itemsize <= 4
    return bool(run.min() >= -(2**24) and run.max() <= 2**24)


def _upsample(run: np.ndarray, factor: float) -> np.ndarray:
    from scipy.signal import resample_poly

    known = np.isfinite(run)
    if known.sum() < 2:
        return np.full(round(len(run) * factor), np.nan)
    places = np.arange(len(run))
    bridged = np.interp(places, places[known], run[known])
    # The filter's phases differ slightly in gain, which would turn an offset into a tone.
    offset = bridged.mean()
    ratio = Fraction(factor).limit_denominator(1000)
    faster = resample_poly(bridged - offset, ratio.numerator, ratio.denominator, padtype="edge")
    faster[~known[(np.arange(len(faster)) / float(ratio)).astype(int)]] = np.nan
    return faster + offset
