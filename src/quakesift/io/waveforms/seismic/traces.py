"""Convert the traces of any seismic format to channels.

Each format reader produces `RawTrace` objects. `build_channels` works out which of them are
segments of the same channel, assigns a sensor and a component to each channel, and returns
`Channel`s.

A gather (SEG-Y, SU, SEG-2) is a file with one trace per receiver for a shot or an event. Its traces
usually have no channel codes, so they are distinguished by their position in the file.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.records import NO_CODES, Codes, Problem, TraceName
from quakesift.io import limits
from quakesift.io.options import ReadOptions
from quakesift.io.waveforms.channels import Channel, is_real_time, round_rate
from quakesift.io.waveforms.grouping.codes import ChannelId, assign_channels


class RawTrace(NamedTuple):
    """A segment of samples without gaps, and the facts from its header.

    Attributes:
        samples: Shape (samples,). A log channel has text here.
        sampling_rate: In Hz.
        start_time: POSIX seconds. It is near 0 if the clock of the recorder was never set.
        codes: The network, station, location and channel codes.
        axis: The direction that another field of the header states, or "".
        receiver_position: In a gather, where the sensor stood, or "".
        shot_time: In a gather, the time that its traces share, before the recording delay of each
            trace is added. It is None for other formats.
        notes: What looked wrong on reading.
        guesses: What the reader assumed, as text for the user.
    """

    samples: np.ndarray
    sampling_rate: float
    start_time: float
    codes: Codes = NO_CODES
    axis: str = ""
    receiver_position: str = ""
    shot_time: float | None = None
    notes: tuple[Diagnostic, ...] = ()
    guesses: tuple[str, ...] = ()


def build_channels(
    traces: Sequence[RawTrace],
    options: ReadOptions,
    notes: tuple[Diagnostic, ...] = (),
    file: str = "",
) -> list[Channel | Problem]:
    """Convert the traces of one file to channels, each with a sensor and a component.

    Args:
        traces: In the order of the file.
        options: Supplies the user's component order.
        notes: Diagnostics about the whole file, to add to each channel.
        file: The name of the file, to store in the results.

    Returns:
        An ignorable `Problem` per log trace, which has text or no sampling rate. Then one `Channel`
        per remaining trace, except those that the component order leaves out.

    Raises:
        DataError: If the file exceeds the size limits, or its channels cannot be grouped.
    """
    results: list[Channel | Problem] = []
    waveforms = []
    for trace in traces:
        if trace.samples.dtype.kind in "iuf" and 0 < trace.sampling_rate < math.inf:
            waveforms.append(trace)
        else:
            reason = f"Channel {'.'.join(trace.codes)} is a log, not a waveform."
            results.append(Problem(file, reason, trace.codes.station, ignorable=True))

    channel_ids = _identify_channels(waveforms)
    segment_counts = Counter(channel_ids)
    distinct_ids = tuple(segment_counts)
    limits.check_shape(len(distinct_ids), sum(len(trace.samples) for trace in waveforms))
    assignments = assign_channels(distinct_ids, options.components)
    assignment_by_id = dict(zip(distinct_ids, assignments, strict=True))
    ambiguous_codes = {channel_id.codes for channel_id in distinct_ids if channel_id.occurrence > 0}
    is_gather = all(channel_id.in_gather for channel_id in channel_ids)

    for position, (trace, channel_id) in enumerate(zip(waveforms, channel_ids, strict=True), 1):
        assignment = assignment_by_id[channel_id]
        if assignment is None:
            continue
        # Times from a clock that was never set are still needed to order a channel's segments.
        keeps_start_time = is_real_time(trace.start_time) or segment_counts[channel_id] > 1
        codes = trace.codes
        channel = Channel(
            trace.samples,
            round_rate(trace.sampling_rate),
            assignment.sensor,
            assignment.component,
            start_time=trace.start_time if keeps_start_time else None,
            file=file,
            notes=notes + trace.notes + assignment.notes,
            codes=codes,
            guesses=trace.guesses + assignment.guesses,
            is_named_by_codes=bool(codes.station and codes.channel)
            and codes not in ambiguous_codes,
            trace_name=TraceName(position=position, axis=channel_id.axis) if is_gather else None,
        )
        results.append(channel)
    return results


def _identify_channels(traces: Sequence[RawTrace]) -> list[ChannelId]:
    """Return an id per trace, which segments and copies of the same channel share."""
    occurrence_by_index = _number_lookalikes(traces)
    return [
        ChannelId(
            trace.codes,
            trace.axis,
            occurrence_by_index.get(index, 0),
            trace.receiver_position,
            in_gather=trace.shot_time is not None,
        )
        for index, trace in enumerate(traces)
    ]


def _number_lookalikes(traces: Sequence[RawTrace]) -> dict[int, int]:
    """Number the traces that have the same codes, axis and time, but are different channels.

    That can happen in a gather, and where the station or channel code is missing.

    Returns:
        For the index of each such trace, its number among its lookalikes, from 0.
    """
    indices_by_header: dict[tuple, list[int]] = defaultdict(list)
    for index, trace in enumerate(traces):
        codes = trace.codes
        if trace.shot_time is not None:
            # Traces with neither axis nor station are different channels even at different times.
            time = trace.shot_time if trace.axis or codes.station else None
            indices_by_header[codes, trace.axis, time].append(index)
        elif not (codes.station and codes.channel):
            indices_by_header[codes, trace.axis, trace.start_time].append(index)

    occurrence_by_index: dict[int, int] = {}
    for indices in indices_by_header.values():
        first, *others = (traces[index] for index in indices)
        are_copies = all(np.array_equal(first.samples, other.samples) for other in others)
        if first.shot_time is not None or not are_copies:
            occurrence_by_index |= {index: occurrence for occurrence, index in enumerate(indices)}
    return occurrence_by_index
