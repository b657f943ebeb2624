"""Finding the files that hold the other components of a sensor's record."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from quakesift.core.records import RecordInfo
from quakesift.io.index.events import EventGroup, merge_groups, neighbours, overlap
from quakesift.io.waveforms.channels import Channel, is_real_time
from quakesift.io.waveforms.grouping.axes import components_of
from quakesift.io.waveforms.grouping.codes import family_of, split_code

_IN_NAME = re.compile(
    r"""(?<![^\W_]) (?i: (?:[a-z][hlnpg])?[znexy12] | ud | ns | ew            # ev1_Z, ev1.HHZ
        | vert(?:ical)? | north | east | long(?:itudinal)? | radial | trans?(?:verse)? ) (?![^\W_])
    | (?<=\d) [ZNEXY] (?=\.\w+$)                                              # ev1Z.txt
    | (?<=[-_.]) [VLRT] (?=\.\w+$)                                            # ev1_V.txt""",
    re.VERBOSE,
)
# More numbered channels than this are an array, whose files need not be in memory together.
_MOST_INPUTS = 24


def sibling_info(file: str, channels: Sequence[Channel]) -> RecordInfo | None:
    """Describe a file that may have siblings; give None for one that is whole by itself.

    A channel is given as what its siblings share with it, and what they do not.
    """
    parts = frozenset(map(_part, channels))
    if not parts or len(parts) >= 3 * len({family for family, _ in parts}):
        return None
    info = file_info(file, channels, parts)
    if _is_identified(info):
        return info
    parts = frozenset((channel.sensor, channel.component) for channel in channels)
    return replace(info, channels=parts) if len(parts) == 1 and _name_parts(file) else None


def file_info(
    file: str, channels: Sequence[Channel], names: Iterable[tuple[str, str]]
) -> RecordInfo:
    """Describe all of a file's `channels` as one record. `names` are theirs, or stand for them."""
    start = min(channel.start_time or 0.0 for channel in channels)
    end = max((channel.start_time or 0.0) + channel.duration for channel in channels)
    return RecordInfo(
        (file,), frozenset(names), start if is_real_time(start) else None, end - start
    )


def _is_identified(info: RecordInfo) -> bool:
    """Whether a file's headers say which sensor, which component and when."""
    return info.start_time is not None and all(map(all, info.channels))


def _part(channel: Channel) -> tuple[str, str]:
    if channel.named_by_codes:
        return family_of(channel.codes), channel.codes.channel.upper()
    return channel.sensor, channel.component


def component_in_name(file: str) -> str:
    """The component that a file's name gives, or ""."""
    parts = _name_parts(file)
    return parts[1] if parts else ""


def shared_name(file: str) -> str:
    """A file's path without its component. Siblings share it, unless only headers tell them."""
    return (_name_parts(file) or (file,))[0]


def _name_parts(file: str) -> tuple[str, str] | None:
    """Split a path into the rest and the component."""
    folder, name = os.path.split(file)
    matches = list(_IN_NAME.finditer(name))
    # In ev_Z_1 the 1 is a count; in ev_1_Z too.
    letters = [match for match in matches if not match[0].isdigit()]
    if not matches:
        return None
    last = (letters or matches)[-1]
    instrument, axis = split_code(last[0])
    component = {"V": "Z", "X": "E", "Y": "N"}.get(axis, axis)
    return f"{folder}/{name[: last.start()]}{instrument}*{name[last.end() :]}", component


def sibling_sets(files: Iterable[RecordInfo]) -> dict[str, list[str]]:
    """Map each file that has siblings to the whole set, itself included."""
    by_sensor: dict[str, list[EventGroup]] = defaultdict(list)
    by_name: dict[tuple, list[RecordInfo]] = defaultdict(list)
    for info in files:
        if _is_identified(info):
            group = EventGroup([info])
            for sensor in {sensor for sensor, _ in info.channels}:
                by_sensor[sensor].append(group)
        else:
            ((sensor, _),) = info.channels
            key = shared_name(info.file), sensor, info.start_time, round(info.duration, 6)
            by_name[key].append(info)
    sets = _by_headers(by_sensor.values())
    for members in by_name.values():
        axes = [next(iter(m.channels))[1] or component_in_name(m.file) for m in members]
        # Without a vertical, a_e and a_n may as well be an event and noise.
        if "Z" in components_of(axes).values() and 1 < len(axes) == len(set(axes)) <= 3:
            sets.append(members)
    paths = ([member.file for member in members] for members in sets)
    return {file: siblings for siblings in paths for file in siblings}


def _by_headers(sensors: Iterable[list[EventGroup]]) -> list[list[RecordInfo]]:
    """Pair the closest starts first: records of successive events may overlap in time."""
    pairs = []
    for groups in sensors:
        if len({channel for group in groups for channel in group.records[0].channels}) > 1:
            groups.sort(key=lambda group: _by_time_and_name(group.records[0]))
            pairs += [pair for pair in neighbours(groups) if _are_siblings(*_first_records(pair))]
    pairs.sort(key=lambda pair: _distance(*_first_records(pair)))
    merged = merge_groups(pairs, lambda a, b: a.channels.isdisjoint(b.channels))
    sets = (group.records for group in dict.fromkeys(merged.values()))
    return [files for files in sets if len(files) <= _MOST_INPUTS or not _are_numbered(files)]


def _first_records(groups: Iterable[EventGroup]) -> list[RecordInfo]:
    return [group.records[0] for group in groups]


def _by_time_and_name(info: RecordInfo) -> tuple:
    return info.start_time, _name_parts(info.file) or (info.file, "")


def _are_siblings(first: RecordInfo, second: RecordInfo) -> bool:
    return first.channels.isdisjoint(second.channels) and overlap(first, second) > 0.5


def _are_numbered(members: list[RecordInfo]) -> bool:
    return all(code[-1].isdigit() for member in members for _, code in member.channels)


def _distance(first: RecordInfo, second: RecordInfo) -> tuple[float, int]:
    """The seconds between two starts, and how many characters of the two paths differ."""
    lag_s = (second.start_time or 0.0) - (first.start_time or 0.0)
    differing = sum(a != b for a, b in zip(first.file, second.file, strict=False))
    return round(lag_s, 3), differing + abs(len(first.file) - len(second.file))
