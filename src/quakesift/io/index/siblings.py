"""Find siblings: files that contain different components of one sensor's record.

`describe_incomplete_file` summarises each file that has fewer than three components per sensor.
`find_sibling_sets` then matches these summaries in one of two ways:

- By file header, if it states the sensor, the component and the start time. Siblings then have the
  same sensor and different components, and they overlap in time.
- By file name otherwise. Siblings then have names that differ only in the component, such as
  a_Z.txt and a_N.txt, and they have the same start and length.
"""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from quakesift.core.records import RecordInfo
from quakesift.io.index.events import (
    EventGroup,
    GroupPair,
    measure_overlap,
    merge_groups,
    pair_with_neighbours,
)
from quakesift.io.waveforms.channels import Channel, is_real_time
from quakesift.io.waveforms.grouping.axes import name_components
from quakesift.io.waveforms.grouping.codes import make_sensor_group_key, split_code

_COMPONENT_IN_FILE_NAME = re.compile(
    r"""
      (?<![^\W_])                                  # A whole word, in any case, that is
      (?i: (?:[a-z][hlnpg])?[znexy12]              # a letter or a channel code: ev1_Z, ev1.HHZ
         | ud | ns | ew | vert(?:ical)? | north | east                  # or a direction: ev1_north
         | long(?:itudinal)? | radial | trans?(?:verse)? )
      (?![^\W_])
    | (?<=\d) [ZNEXY] (?=\.\w+$)                   # Or a capital before the extension: ev1Z.txt,
    | (?<=[-_.]) [VLRT] (?=\.\w+$)                 # ev1_V.txt
    """,
    re.VERBOSE,
)
# The share of the shorter file that siblings must have in common.
_MIN_OVERLAP = 0.5
# More numbered channels than this are an array of sensors and not the inputs of one recorder.
# The files of an array need not be in memory together.
_MAX_RECORDER_INPUTS = 24


class _SplitPath(NamedTuple):
    """A path with "*" in place of its component, as in "data/ev1.HH*.sac", and that component."""

    template: str
    component: str


def describe_incomplete_file(file: str, channels: Sequence[Channel]) -> RecordInfo | None:
    """Summarise a file for `find_sibling_sets`. Return None if it cannot have siblings."""
    channel_keys = frozenset(map(_make_channel_key, channels))
    n_sensors = len({sensor for sensor, _ in channel_keys})
    if not channel_keys or len(channel_keys) >= 3 * n_sensors:
        return None
    info = describe_file(file, channels, channel_keys)
    if _is_identified_by_header(info):
        return info
    # Matching by name needs a file with a single channel, and a component in its name.
    channel_names = frozenset((channel.sensor, channel.component) for channel in channels)
    if len(channel_names) == 1 and _split_path(file):
        return replace(info, channels=channel_names)
    return None


def find_sibling_sets(files: Iterable[RecordInfo]) -> dict[str, list[str]]:
    """Match files that `describe_incomplete_file` has summarised.

    Returns:
        For the path of each file that has siblings, the paths of the whole set, including its own.
    """
    groups_by_sensor: dict[str, list[EventGroup]] = defaultdict(list)
    files_by_name: dict[tuple, list[RecordInfo]] = defaultdict(list)
    for info in files:
        if _is_identified_by_header(info):
            group = EventGroup([info])
            for sensor in {sensor for sensor, _ in info.channels}:
                groups_by_sensor[sensor].append(group)
        else:
            ((sensor, _),) = info.channels
            key = (mask_component(info.file), sensor, info.start_time, round(info.duration, 6))
            files_by_name[key].append(info)

    sibling_sets = _match_by_header(groups_by_sensor.values())
    sibling_sets += filter(_are_components_of_one_sensor, files_by_name.values())
    siblings_by_file: dict[str, list[str]] = {}
    for siblings in sibling_sets:
        paths = [sibling.file for sibling in siblings]
        siblings_by_file |= dict.fromkeys(paths, paths)
    return siblings_by_file


def describe_file(
    file: str, channels: Sequence[Channel], channel_names: Iterable[tuple[str, str]]
) -> RecordInfo:
    """Summarise a whole file as one record, from its first sample to its last.

    Args:
        file: The path of the file.
        channels: All its channels. There must be at least one.
        channel_names: The (sensor, component) pairs to store as `RecordInfo.channels`.
    """
    start = min(channel.start_time or 0.0 for channel in channels)
    end = max((channel.start_time or 0.0) + channel.duration for channel in channels)
    start_time = start if is_real_time(start) else None
    return RecordInfo((file,), frozenset(channel_names), start_time, duration=end - start)


def component_in_name(file: str) -> str:
    """Return the component in the name of a file, such as "Z" for ev1.HHZ.sac, or ""."""
    split_path = _split_path(file)
    return split_path.component if split_path else ""


def mask_component(file: str) -> str:
    """Return a path with "*" in place of the component, or unchanged if it names none.

    Siblings have the same result, unless they can be matched only by their headers.
    """
    split_path = _split_path(file)
    return split_path.template if split_path else file


def _split_path(file: str) -> _SplitPath | None:
    folder, name = os.path.split(file)
    matches = list(_COMPONENT_IN_FILE_NAME.finditer(name))
    if not matches:
        return None
    # Letters take precedence over digits: in ev_Z_1 and ev_1_Z, the 1 is a serial number.
    letter_matches = [match for match in matches if not match[0].isdigit()]
    match = (letter_matches or matches)[-1]
    instrument, axis = split_code(match[0])
    template = f"{folder}/{name[: match.start()]}{instrument}*{name[match.end() :]}"
    component = {"V": "Z", "X": "E", "Y": "N"}.get(axis, axis)
    return _SplitPath(template, component)


def _make_channel_key(channel: Channel) -> tuple[str, str]:
    """Return what a channel shares with the channels of its siblings, and what sets it apart."""
    # A sensor name derived from codes may still change when the siblings are read.
    if channel.is_named_by_codes:
        return make_sensor_group_key(channel.codes), channel.codes.channel.upper()
    return channel.sensor, channel.component


def _is_identified_by_header(info: RecordInfo) -> bool:
    """Return whether a file states its start time, and the sensor and component of each channel."""
    if info.start_time is None:
        return False
    return all(sensor and component for sensor, component in info.channels)


def _are_components_of_one_sensor(files: list[RecordInfo]) -> bool:
    """Return whether single-channel files have two or three different axes, one being vertical."""
    axes = []
    for info in files:
        ((_, component),) = info.channels
        axes.append(component or component_in_name(info.file))
    # Without a vertical, a_e and a_n might stand for "event" and "noise".
    has_vertical = "Z" in name_components(axes).values()
    return has_vertical and len(axes) in (2, 3) and len(set(axes)) == len(axes)


def _match_by_header(groups_by_sensor: Iterable[list[EventGroup]]) -> list[list[RecordInfo]]:
    """Merge groups of one file each into sets of siblings. Files without siblings are omitted."""
    pairs: list[GroupPair] = []
    for groups in groups_by_sensor:
        channels = {channel for group in groups for channel in group.records[0].channels}
        if len(channels) > 1:
            groups.sort(key=_order_by_time_and_name)
            pairs += filter(_are_possible_siblings, pair_with_neighbours(groups))
    # The records of successive events may overlap too, so merge the closest pairs first.
    pairs.sort(key=_measure_distance)
    merged_into = merge_groups(pairs, _have_different_channels)
    sibling_sets = [group.records for group in dict.fromkeys(merged_into.values())]
    return [files for files in sibling_sets if not _is_sensor_array(files)]


def _order_by_time_and_name(group: EventGroup) -> tuple:
    info = group.records[0]
    return info.start_time, _split_path(info.file) or (info.file, "")


def _have_different_channels(first: RecordInfo, second: RecordInfo) -> bool:
    return first.channels.isdisjoint(second.channels)


def _are_possible_siblings(pair: GroupPair) -> bool:
    first, second = (group.records[0] for group in pair)
    return _have_different_channels(first, second) and measure_overlap(first, second) > _MIN_OVERLAP


def _measure_distance(pair: GroupPair) -> tuple[float, int]:
    """Return the seconds between two files' starts, and how many characters their paths differ."""
    first, second = (group.records[0] for group in pair)
    lag_s = (second.start_time or 0.0) - (first.start_time or 0.0)
    mismatch_count = sum(a != b for a, b in zip(first.file, second.file, strict=False))
    length_difference = abs(len(first.file) - len(second.file))
    return round(lag_s, 3), mismatch_count + length_difference


def _is_sensor_array(files: list[RecordInfo]) -> bool:
    if len(files) <= _MAX_RECORDER_INPUTS:
        return False
    return all(code[-1].isdigit() for info in files for _, code in info.channels)
