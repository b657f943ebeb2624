"""From the traces of any seismic format to channels."""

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
from quakesift.io.waveforms.channels import Channel, is_real_time, tidy_rate
from quakesift.io.waveforms.grouping.codes import ChannelId, place_slots


class RawTrace(NamedTuple):
    """An unbroken run of samples with what its header says; see `ChannelId` for the rest.

    Attributes:
        start: POSIX seconds, which are near 0 if the clock was never set.
        shot: In a gather, the time that its traces share, before each one's own delay.
    """

    samples: np.ndarray
    rate: float
    start: float
    codes: Codes = NO_CODES
    axis: str = ""
    receiver: str = ""
    shot: float | None = None
    notes: tuple[Diagnostic, ...] = ()
    guesses: tuple[str, ...] = ()


def place_traces(
    traces: Sequence[RawTrace],
    options: ReadOptions,
    notes: tuple[Diagnostic, ...] = (),
    file: str = "",
) -> list[Channel | Problem]:
    """Say whose component each trace is. Traces of text, and those with no rate, are logs."""
    found: list[Channel | Problem] = []
    waveforms = []
    for trace in traces:
        if trace.samples.dtype.kind in "iuf" and 0 < trace.rate < math.inf:
            waveforms.append(trace)
        else:
            reason = f"Channel {'.'.join(trace.codes)} is a log, not a waveform."
            found.append(Problem(file, reason, trace.codes.station, ignorable=True))
    slots = _slots(waveforms)
    fragments = Counter(slots)
    limits.check_shape(len(fragments), sum(len(trace.samples) for trace in waveforms))
    places = dict(zip(fragments, place_slots(tuple(fragments), options.components), strict=True))
    shared = {slot.codes for slot in fragments if slot.turn}
    is_gather = all(slot.in_gather for slot in slots)
    for position, (trace, slot) in enumerate(zip(waveforms, slots, strict=True), 1):
        if (place := places[slot]) is None:
            continue
        # Unset clocks still order the fragments of one channel.
        is_timed = is_real_time(trace.start) or fragments[slot] > 1
        codes = trace.codes
        channel = Channel(
            trace.samples,
            tidy_rate(trace.rate),
            place.sensor,
            place.component,
            trace.start if is_timed else None,
            file,
            notes + trace.notes + place.notes,
            codes,
            trace.guesses + place.guesses,
            named_by_codes=bool(codes.station and codes.channel) and codes not in shared,
            trace_name=TraceName(position=position, axis=slot.axis) if is_gather else None,
        )
        found.append(channel)
    return found


def _slots(traces: Sequence[RawTrace]) -> list[ChannelId]:
    """Tell which traces are fragments or copies of one channel, and which only look alike."""
    alike: dict[tuple, list[int]] = defaultdict(list)
    for at, trace in enumerate(traces):
        codes = trace.codes
        if trace.shot is not None:
            # Traces that say nothing of themselves are told apart even if their times differ.
            alike[codes, trace.axis, trace.shot if trace.axis or codes.station else None].append(at)
        elif not (codes.station and codes.channel):
            alike[codes, trace.axis, trace.start].append(at)
    turns: dict[int, int] = {}
    for places in alike.values():
        first, *others = (traces[at] for at in places)
        are_copies = all(np.array_equal(first.samples, other.samples) for other in others)
        if first.shot is not None or not are_copies:
            turns |= {at: turn for turn, at in enumerate(places)}
    return [
        ChannelId(trace.codes, trace.axis, turns.get(at, 0), trace.receiver, trace.shot is not None)
        for at, trace in enumerate(traces)
    ]
