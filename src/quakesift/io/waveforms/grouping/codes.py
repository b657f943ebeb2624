"""Derive sensors and components from the channel codes of seismic formats.

Seismic formats name a channel by four codes: network, station, location and channel, as in
XX.S12.00.GPZ. In the SEED standard, the last character of the channel code is the axis. The rest,
GP, is called the instrument here. Recorders also write other codes, such as CH1, Z01, UD2 or VER.

A gather (SEG-Y, SEG-2) is a file with one trace per receiver. It has few codes or none, but its
headers may state the axis and the position of each receiver.

`assign_channels` handles the channels of one file. A station's channels may be spread over several
files, so `assign_across_files` and `apply_assignments` repeat the assignment once those are
together.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from quakesift.core.records import Codes
from quakesift.io.waveforms.channels import Channel
from quakesift.io.waveforms.grouping.axes import SEED_CODE, parse_axis
from quakesift.io.waveforms.grouping.headings import find_axes_by_comparison
from quakesift.io.waveforms.grouping.sensors import ChannelAssignment, ParsedName, group_channels

# A code of Japan's KiK-net, such as UD1. The digit is 1 in the borehole and 2 at the surface.
_KIK_NET_CODE = re.compile(r"(UD|NS|EW)(\d)")
_NUMBERED_CODE = re.compile(r"(.*?)(\d{1,9})")
# The number of a recorder's input: "CH1", "CHANNEL 2", "003".
_RECORDER_INPUT = re.compile(r"(CH|CHAN|CHANNEL)[ _]?\d+|\d\d+")


class ChannelId(NamedTuple):
    """Identifies one channel of a file. All segments of the channel have the same id.

    Attributes:
        codes: The network, station, location and channel codes. Any may be "".
        axis: The direction that another field of the header states, or "".
        occurrence: Distinguishes channels that have the same codes and axis. It counts from 0.
        receiver_position: Where the sensor stood, according to a gather, or "".
        in_gather: Whether the file is a gather. Each trace is then a sensor of its own, unless
            the headers show otherwise.
    """

    codes: Codes
    axis: str = ""
    occurrence: int = 0
    receiver_position: str = ""
    in_gather: bool = False


class CodeParts(NamedTuple):
    """The two parts of a channel code. `suffix` is an axis, a number, or "" for an empty code."""

    instrument: str
    suffix: str


# The files of a folder mostly have the same channels, so the result is cached.
@lru_cache(maxsize=1024)
def assign_channels(
    channel_ids: tuple[ChannelId, ...], order: str | None
) -> tuple[ChannelAssignment | None, ...]:
    """Assign each channel to a sensor and a component.

    Args:
        channel_ids: The distinct channels, in the order of the file.
        order: The user's component order. See `ReadOptions.components`.

    Returns:
        One assignment per channel, or None for a channel that `order` leaves out.

    Raises:
        DataError: If `group_channels` cannot group the channels.
    """
    indices_by_station: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for index, channel_id in enumerate(channel_ids):
        network, station, location, _ = channel_id.codes
        indices_by_station[network, station, location].append(index)
    names = [ParsedName()] * len(channel_ids)
    for indices in indices_by_station.values():
        station_names = _parse_station([channel_ids[index] for index in indices])
        for index, name in zip(indices, station_names, strict=True):
            names[index] = name

    # Without a station, the other codes are kept in the name only if they distinguish sensors.
    stationless = [index for index, id_ in enumerate(channel_ids) if not id_.codes.station]
    if len({names[index].base_name for index in stationless}) == 1:
        for index in stationless:
            names[index] = names[index]._replace(base_name="")
    return tuple(group_channels(names, order))


def assign_across_files(
    channels: Iterable[Channel], order: str | None
) -> dict[Codes, ChannelAssignment | None]:
    """Assign sensors and components to channels that come from several files or parts of a file.

    Args:
        channels: The channels of all those files. Only those named by their codes are used.
        order: The user's component order. See `ReadOptions.components`.

    Returns:
        The assignment for each set of codes, or None for a channel that `order` leaves out.

    Raises:
        DataError: If `order` does not fit the channels.
    """
    distinct_codes = dict.fromkeys(
        channel.codes for channel in channels if channel.is_named_by_codes
    )
    assignments = assign_channels(tuple(map(ChannelId, distinct_codes)), order)
    return dict(zip(distinct_codes, assignments, strict=True))


def apply_assignments(
    channels: Iterable[Channel], assignments: dict[Codes, ChannelAssignment | None]
) -> list[Channel]:
    """Rename channels according to the result of `assign_across_files`.

    A channel whose assignment is None is dropped. One that has no entry, or that is not named by
    its codes, is kept as it is.
    """
    result = []
    for channel in channels:
        if not channel.is_named_by_codes or channel.codes not in assignments:
            result.append(channel)
        elif assignment := assignments[channel.codes]:
            sensor, component = assignment.sensor, assignment.component
            if (sensor, component) != (channel.sensor, channel.component):
                channel = replace(
                    channel, sensor=sensor, component=component, guesses=assignment.guesses
                )
            result.append(channel)
    return result


def make_sensor_name(codes: Codes, instrument: str) -> str:
    """Build a sensor name such as XX.S12.00.GP.

    Stored detectors identify their sensors by this name, so its format must not change.
    """
    return f"{codes.network}.{codes.station}.{codes.location}.{instrument}".strip(".")


@lru_cache(maxsize=1024)
def make_sensor_group_key(codes: Codes) -> str:
    """Build a name that is the same for all channels that might be components of one sensor."""
    # A code such as Z01 may start with its axis, so it does not reveal the instrument.
    starts_with_letters = codes.channel[:2].isalpha()
    instrument = split_code(codes.channel).instrument if starts_with_letters else ""
    return make_sensor_name(codes, instrument)


@lru_cache(maxsize=1024)
def split_code(code: str) -> CodeParts:
    """Split a channel code into its instrument and its axis or number.

    >>> [tuple(split_code(code)) for code in ("hhz", "VER", "UD2", "CH12")]
    [('HH', 'Z'), ('', 'Z'), ('2', 'Z'), ('CH', '12')]
    """
    code = code.strip().upper()
    if axis := parse_axis(code):
        return CodeParts("", axis)
    if kik_net := _KIK_NET_CODE.fullmatch(code):
        return CodeParts(kik_net[2], parse_axis(kik_net[1]))
    if numbered := _NUMBERED_CODE.fullmatch(code):
        return CodeParts(numbered[1].strip(" _-"), numbered[2])
    return CodeParts(code[:-1].strip(" _-"), code[-1:])


def _parse_station(channel_ids: list[ChannelId]) -> list[ParsedName]:
    """Parse the channels that share their network, station and location codes."""
    all_parts = _split_codes_together([channel_id.codes.channel for channel_id in channel_ids])
    count_by_codes = Counter(channel_id.codes for channel_id in channel_ids)
    receiver_numbers = _number_receivers(channel_ids)
    has_one_position = len({channel_id.receiver_position for channel_id in channel_ids}) == 1

    names = []
    for channel_id, (instrument, suffix) in zip(channel_ids, all_parts, strict=True):
        codes = channel_id.codes
        base_name = make_sensor_name(codes, instrument)
        if receiver_numbers:
            # Several receivers share the codes, as in a SEG-Y gather. Each is its own sensor.
            receiver_number = receiver_numbers[channel_id.receiver_position]
            name = ParsedName(f"{base_name}.{receiver_number}".lstrip("."), channel_id.axis)
        elif not suffix:
            # Without a code or an axis, numbering lets three channels become one sensor. In a
            # gather that is plausible only for a named station with a single position.
            may_be_one_sensor = not channel_id.in_gather or (codes.station and has_one_position)
            number = channel_id.occurrence if may_be_one_sensor and not channel_id.axis else None
            name = ParsedName(base_name, channel_id.axis, number)
        elif not suffix.isdigit() or count_by_codes[codes] > 1:
            # The last character is the axis, as in HHZ. A digit that several channels share
            # cannot be a channel number, so it is an axis too.
            name = ParsedName(base_name, axis=suffix[-1])
        else:
            # A number, as in CH12 or HH1. It may be an axis or a sensor of its own, which
            # `group_channels` decides from the other channels.
            code = codes.channel.upper()
            name = ParsedName(
                base_name,
                number=int(suffix),
                standalone_name=make_sensor_name(codes, code) if codes.station else code,
                is_seed=len(suffix) == 1 and not _is_recorder_input(code, all_parts),
            )
        names.append(name)
    return names


def _split_codes_together(codes: Sequence[str]) -> list[CodeParts]:
    """Split the channel codes of one station. Comparing them reveals the axes of Z01, N01, E01."""
    non_seed_codes = [code.upper() for code in codes if not SEED_CODE.fullmatch(code)]
    split_by_code = dict(zip(non_seed_codes, find_axes_by_comparison(non_seed_codes), strict=True))
    all_parts = []
    for code in map(str.upper, codes):
        split = split_by_code.get(code)
        all_parts.append(CodeParts(split.base_name, split.axis) if split else split_code(code))
    # A plain U or V is vertical, unless a W shows that the axes are oblique.
    if ("", "W") in all_parts:
        return all_parts
    vertical = CodeParts("", "Z")
    return [vertical if parts in (("", "U"), ("", "V")) else parts for parts in all_parts]


def _is_recorder_input(code: str, all_parts: list[CodeParts]) -> bool:
    """Return whether a code such as CH1 numbers an input. Next to CHZ, it is a SEED code."""
    return bool(_RECORDER_INPUT.fullmatch(code)) and ("CH", "Z") not in all_parts


def _number_receivers(channel_ids: list[ChannelId]) -> dict[str, int]:
    """Number the receiver positions of a gather from 1, if they show which traces are one sensor.

    That needs several positions, at least one with several traces, and no axis twice at one
    position. Otherwise the result is empty.
    """
    positions = dict.fromkeys(channel_id.receiver_position for channel_id in channel_ids)
    position_axes = {(channel_id.receiver_position, channel_id.axis) for channel_id in channel_ids}
    if 1 < len(positions) < len(channel_ids) and len(position_axes) == len(channel_ids):
        return {position: number for number, position in enumerate(positions, 1)}
    return {}
