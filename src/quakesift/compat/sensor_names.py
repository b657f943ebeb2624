"""Give sensors the names that release 0.1 used, so that its stored detectors still find them.

A detector identifies sensors by name, and the naming rules have changed. Release 0.1 did not read
station names from SEG-2 files, and it treated each numbered input, such as CH1, as a sensor.

The two public functions apply the old names. The private ones reproduce the old rules for the three
kinds of channel: one with SEED codes, a trace of a gather (such as SEG-2 or SEG-Y), and a column of
a table.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from quakesift.core.records import Codes, TraceName
from quakesift.io.index.recording import Recording
from quakesift.io.index.traces import IndexedFile
from quakesift.io.waveforms.channels import Channel
from quakesift.io.waveforms.grouping.axes import parse_orientation
from quakesift.io.waveforms.grouping.codes import make_sensor_name
from quakesift.io.waveforms.grouping.headings import strip_brackets

# A channel code that was taken for a numbered input: "CH1", "12", or one that ends in a digit other
# than 1, 2 or 3, such as "GP4". In other codes, such as "HH1", the last digit was the component.
_NUMBERED_INPUT = re.compile(r"CH\d+|\d\d+|.*[04-9]")
# Splits off the last word: "well 3_north" gives "well 3" and "north".
_PREFIX_AND_LAST_WORD = re.compile(r"(.*?)[-_. :]+([^-_. :]+)")


class _OldName(NamedTuple):
    """The name of a channel in release 0.1. Either part may be empty."""

    sensor: str
    component: str


def match_detector_names(recording: Recording, sensors: Collection[str]) -> Recording:
    """Rename a recording's sensors to their old names, if a detector then finds more of them.

    Args:
        recording: A recording with the current names.
        sensors: The names of the sensors that the detector was fitted on.

    Returns:
        A renamed copy, or the same `recording` object if renaming does not help.
    """
    fitted = set(sensors)
    if fitted <= recording.rates.keys():
        return recording
    files = apply_old_names(recording.files, fitted)
    renamed = Recording(files, recording.problems, recording.name)
    if len(fitted & renamed.rates.keys()) > len(fitted & recording.rates.keys()):
        return renamed
    return recording


def apply_old_names(files: Sequence[IndexedFile], known: Collection[str]) -> list[IndexedFile]:
    """Rename each channel whose old sensor name is one that a detector was fitted on.

    Args:
        files: Indexed files with the current names.
        known: The names of the sensors that the detector was fitted on.

    Returns:
        The same files, with the old names set as aliases.
    """
    # The old name of a trace in a gather depends on the other traces of its file.
    channels_by_path: dict[str, list[Channel]] = defaultdict(list)
    for file in files:
        for channel, _ in file.traces:
            channels_by_path[channel.file].append(channel)
    old_names: dict[Channel, _OldName | None] = {}
    for channels in channels_by_path.values():
        old_names.update(_name_channels(channels))

    renamed = []
    for file in files:
        aliases: dict[tuple[str, str], tuple[str, str]] = {}
        for channel, _ in file.traces:
            old_name = old_names.get(channel)
            if old_name and old_name.sensor != channel.sensor and old_name.sensor in known:
                aliases[channel.sensor, channel.component] = old_name.sensor, old_name.component
        renamed.append(file.with_aliases(aliases))
    return renamed


def _name_channels(channels: Iterable[Channel]) -> Iterator[tuple[Channel, _OldName | None]]:
    """Yield each channel of one file with its old name, or with None if that has not changed."""
    gather: list[tuple[Channel, TraceName]] = []
    for channel in channels:
        if channel.trace_name is None:
            yield channel, _name_from_codes(channel.codes)
        elif channel.trace_name.heading:
            yield channel, _name_table_column(channel.trace_name)
        else:
            gather.append((channel, channel.trace_name))
    gather.sort(key=lambda pair: pair[1].position)
    old_names = _name_gather_traces([trace_name for _, trace_name in gather])
    yield from zip([channel for channel, _ in gather], old_names, strict=True)


def _name_from_codes(codes: Codes) -> _OldName | None:
    """Name a channel with SEED codes. Only codes that end in a digit were named differently."""
    code = codes.channel.upper()
    if not code[-1:].isdigit():
        return None
    if _NUMBERED_INPUT.fullmatch(code):
        instrument, component = code, ""
    else:
        instrument, component = code[:-1], code[-1]
    if codes.station:
        return _OldName(make_sensor_name(codes, instrument.strip(" _-")), component)
    # Without a station, only a numbered input had a sensor name.
    return _OldName("" if component else instrument, component)


def _name_gather_traces(traces: Sequence[TraceName]) -> list[_OldName]:
    """Name the traces of a gather, which are given in file order.

    A trace with a direction was numbered among the traces of that direction. Any other trace was
    numbered by its position in the file. If there was nothing to tell apart, the name was empty.
    """
    components = [parse_orientation(trace.axis) or "" for trace in traces]
    totals = Counter(components)
    seen = Counter[str]()
    names = []
    for trace, component in zip(traces, components, strict=True):
        if component:
            seen[component] += 1
            number = seen[component]
            is_alone = totals[component] == 1
        else:
            number = trace.position
            is_alone = len(traces) == 1
        names.append(_OldName("" if is_alone else str(number), component))
    return names


def _name_table_column(trace: TraceName) -> _OldName:
    """Name a column of a table. Its heading was the sensor, apart from a direction at the end."""
    heading = strip_brackets(trace.heading)
    parts = _PREFIX_AND_LAST_WORD.fullmatch(heading)
    if parts and (direction := parse_orientation(parts[2])):
        sensor, component = parts[1], direction
    elif direction := parse_orientation(heading):
        sensor, component = "", direction
    else:
        sensor, component = heading, ""
    # A sensor that the file header states was put in front.
    return _OldName(".".join(filter(None, (trace.sensor, sensor))), component)
