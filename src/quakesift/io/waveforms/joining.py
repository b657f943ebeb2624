"""Joining channels into records: fragments along time, and components side by side.

A channel is an unbroken run of samples of one component. A record holds all components of one
sensor over one time span, as a (components, samples) array with NaN in its gaps.

`join_channels` takes three steps per sensor: it standardises the component names, splits the
channels into segments at long gaps, and builds one record per segment.
"""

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

_SAME_RATE_TOLERANCE = 1e-4  # Relative. Rates that are this close need no resampling.
_MAX_SHORT_GAP_S = 1.0  # A gap up to this length never splits a record.
_MAX_EXACT_FLOAT32_INTEGER = 2**24
_MAX_RESAMPLING_DENOMINATOR = 1000
_COMPONENT_RANK = {"Z": 0, "N": 1, "E": 2}
_OVERLAP_NOTE = Diagnostic("overlap", "overlapping traces disagree; the earlier one was kept")
_VERTICAL_GUESS = (
    "a channel that names no direction is taken as a vertical sensor (see --components)"
)


def join_channels(channels: Iterable[Channel]) -> Iterator[Record | Problem]:
    """Join channels into records, one per sensor and time span.

    Gaps are filled with NaN. A gap starts a new record if it is longer than one second, and longer
    than the data on both sides of it together. Where channels overlap, the earlier one is kept.
    Slower channels are resampled to the highest rate.

    Args:
        channels: Channels of any sensors and files, in any order.

    Yields:
        The records, with their components in the order Z, N, E, others. A `Problem` replaces a
        record that would be empty or over the size limits.
    """
    channels_by_sensor: dict[str, list[Channel]] = defaultdict(list)
    for channel in channels:
        channels_by_sensor[channel.sensor].append(channel)
    for sensor, sensor_channels in channels_by_sensor.items():
        non_empty = [channel for channel in sensor_channels if len(channel.samples)]
        if not non_empty:
            yield Problem(sensor_channels[0].file, "It holds no samples.", sensor)
        for segment in _split_at_long_gaps(_standardise_components(non_empty)):
            try:
                yield _build_record(segment)
            except DataError as error:
                yield Problem(segment[0].file, str(error), sensor)


def _standardise_components(channels: list[Channel]) -> list[Channel]:
    """Rename components 1 and 2 to N and E, and an unnamed one to Z, unless the name is taken."""
    components = {channel.component for channel in channels}
    if components.isdisjoint(("", "1", "2")):
        return channels
    # If there is a component 3, any of the three may be the vertical.
    new_names = {} if components & {"3", "N", "E"} else {"1": "N", "2": "E"}
    renamed = []
    for channel in channels:
        if not channel.component and "Z" not in components:
            channel = replace(channel, component="Z", guesses=(*channel.guesses, _VERTICAL_GUESS))
        elif channel.component in new_names:
            channel = replace(channel, component=new_names[channel.component])
        renamed.append(channel)
    return renamed


@dataclass
class _ChannelCluster:
    """Channels that cover the time from `start_s` to `end_s` with only short gaps."""

    start_s: float
    end_s: float
    channels: list[Channel]

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s


def _split_at_long_gaps(channels: list[Channel]) -> list[list[Channel]]:
    """Split one sensor's channels into segments, each sorted by start time.

    Channels without a start time form a segment of their own.
    """
    if len({channel.start_time for channel in channels}) == 1:
        return [channels]
    untimed = [channel for channel in channels if channel.start_time is None]
    timed = [channel for channel in channels if channel.start_time is not None]
    clusters = _cluster_in_time(timed)
    segments = [clusters[0].channels] if clusters else []
    for previous, cluster in pairwise(clusters):
        gap_s = cluster.start_s - previous.end_s
        if gap_s > previous.duration_s + cluster.duration_s:
            segments.append([])
        segments[-1] += cluster.channels
    return [untimed, *segments] if untimed else segments


def _cluster_in_time(channels: list[Channel]) -> list[_ChannelCluster]:
    clusters: list[_ChannelCluster] = []
    for channel in sorted(channels, key=_start_s):
        start_s = _start_s(channel)
        if not clusters or start_s - clusters[-1].end_s > _MAX_SHORT_GAP_S:
            clusters.append(_ChannelCluster(start_s, start_s, []))
        cluster = clusters[-1]
        cluster.end_s = max(cluster.end_s, start_s + channel.duration)
        cluster.channels.append(channel)
    return clusters


def _start_s(channel: Channel) -> float:
    return channel.start_time or 0.0


def _build_record(channels: list[Channel]) -> Record:
    """Build one record from channels that are sorted by start time."""
    by_component = sorted(channels, key=_component_sort_key)
    components = tuple(dict.fromkeys(channel.component for channel in by_component))
    notes = [note for channel in channels for note in channel.notes]
    earliest = channels[0]

    time_grids = {
        (channel.start_time, channel.sampling_rate, len(channel.samples)) for channel in channels
    }
    if len(time_grids) == 1 and len(components) == len(channels):
        # The usual case: one channel per component, all sampled at the same times.
        rows = [channel.samples for channel in by_component]
        samples = np.array(rows, _choose_float_type(rows))
        rate_hz = earliest.sampling_rate
    else:
        samples, rate_hz = _merge_fragments(channels, components, notes)
    if any(channel.samples.dtype.kind == "f" for channel in channels):
        samples[np.isinf(samples)] = np.nan

    files = [channel.file for channel in by_component if channel.file]
    guesses = [guess for channel in by_component for guess in channel.guesses]
    trace_name_by_component = {channel.component: channel.trace_name for channel in by_component}
    return Record(
        samples,
        rate_hz,
        components,
        earliest.sensor,
        earliest.start_time if is_real_time(earliest.start_time) else None,
        files=tuple(dict.fromkeys(files)),
        notes=tuple(dict.fromkeys(notes)),
        codes=by_component[0].codes,
        guesses=tuple(dict.fromkeys(guesses)),
        trace_names=tuple(trace_name_by_component.values()),
    )


def _component_sort_key(channel: Channel) -> tuple[int, str]:
    return _COMPONENT_RANK.get(channel.component, len(_COMPONENT_RANK)), channel.component


def _merge_fragments(
    channels: list[Channel], components: tuple[str, ...], notes: list[Diagnostic]
) -> tuple[np.ndarray, float]:
    """Place channels that differ in start, length or rate on one time grid.

    Args:
        channels: The channels, sorted by start time.
        components: The component of each row of the result.
        notes: Diagnostics about resampling and overlaps are appended to this list.

    Returns:
        The samples, of shape (components, samples), and their rate in Hz.
    """
    max_rate_hz = max(channel.sampling_rate for channel in channels)

    def is_slower(channel: Channel) -> bool:
        return max_rate_hz - channel.sampling_rate > _SAME_RATE_TOLERANCE * max_rate_hz

    # Of the nearly equal highest rates, use that of the longest channel, preferably the vertical.
    fastest = [channel for channel in channels if not is_slower(channel)]
    reference = min(fastest, key=lambda channel: (-len(channel.samples), channel.component != "Z"))
    rate_hz = reference.sampling_rate

    start_s = _start_s(channels[0])
    offsets = [round((_start_s(channel) - start_s) * rate_hz) for channel in channels]
    # Check the size before any memory is spent on resampling.
    expected_length = max(
        offset + channel.duration * rate_hz
        for offset, channel in zip(offsets, channels, strict=True)
    )
    limits.check_shape(len(components), int(expected_length) * len(components))

    fragments = []
    for channel in channels:
        fragment = channel.samples
        if is_slower(channel):
            message = f"samples at {channel.sampling_rate:g} Hz were brought to {rate_hz:g} Hz"
            notes.append(Diagnostic("mixed_rates", message))
            fragment = _upsample(fragment, rate_hz / channel.sampling_rate)
        fragments.append(fragment)

    ends = [offset + len(fragment) for offset, fragment in zip(offsets, fragments, strict=True)]
    samples = np.full((len(components), max(ends)), np.nan, _choose_float_type(fragments))
    filled_until = dict.fromkeys(components, 0)
    for channel, fragment, offset, end in zip(channels, fragments, offsets, ends, strict=True):
        target = samples[components.index(channel.component), offset:end]
        n_overlap = min(len(fragment), max(0, filled_until[channel.component] - offset))
        target[n_overlap:] = fragment[n_overlap:]
        if n_overlap:
            has_conflict = _fill_overlap(target[:n_overlap], fragment[:n_overlap])
            if has_conflict:
                notes.append(_OVERLAP_NOTE)
        filled_until[channel.component] = max(filled_until[channel.component], end)
    return samples, rate_hz


def _fill_overlap(earlier: np.ndarray, later: np.ndarray) -> bool:
    """Fill the NaNs of `earlier` from `later`, in place. Return whether other samples differ."""
    is_missing = np.isnan(earlier)
    has_conflict = bool(np.any((earlier != later) & ~is_missing & ~np.isnan(later)))
    earlier[is_missing] = later[is_missing]
    return has_conflict


def _choose_float_type(arrays: list[np.ndarray]) -> type[np.floating]:
    """Choose float32 if it holds all values exactly, and otherwise float64."""
    return np.float32 if all(map(_is_exact_in_float32, arrays)) else np.float64


def _is_exact_in_float32(samples: np.ndarray) -> bool:
    if samples.dtype.kind == "f":
        return samples.dtype.itemsize <= 4
    limit = _MAX_EXACT_FLOAT32_INTEGER
    return bool(samples.min() >= -limit and samples.max() <= limit)


def _upsample(samples: np.ndarray, factor: float) -> np.ndarray:
    """Raise the sampling rate by `factor` with a polyphase filter. Gaps stay NaN."""
    from scipy.signal import resample_poly

    is_present = np.isfinite(samples)
    if is_present.sum() < 2:
        return np.full(round(len(samples) * factor), np.nan)
    # The filter would spread NaN, so bridge the gaps linearly and restore them afterwards.
    indices = np.arange(len(samples))
    bridged = np.interp(indices, indices[is_present], samples[is_present])
    # The filter's phases differ slightly in gain, which would turn a DC offset into a tone.
    mean = bridged.mean()
    ratio = Fraction(factor).limit_denominator(_MAX_RESAMPLING_DENOMINATOR)
    upsampled = resample_poly(bridged - mean, ratio.numerator, ratio.denominator, padtype="edge")
    source_indices = (np.arange(len(upsampled)) / float(ratio)).astype(int)
    upsampled[~is_present[source_indices]] = np.nan
    return upsampled + mean
