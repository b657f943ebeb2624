"""Finding the sensor and the axis in network, station, location and channel codes."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from quakesift.core.records import Codes
from quakesift.io.waveforms.channels import Channel
from quakesift.io.waveforms.grouping.axes import SEED_CODE, axis_of
from quakesift.io.waveforms.grouping.headings import shared_readings
from quakesift.io.waveforms.grouping.sensors import ChannelAssignment, ParsedName, group_channels

_KIK_NET = re.compile(r"(UD|NS|EW)(\d)")  # 1 is the borehole, and 2 the surface.
_NUMBERED = re.compile(r"(.*?)(\d{1,9})")
_RECORDER_INPUT = re.compile(r"(CH|CHAN|CHANNEL)[ _]?\d+|\d\d+")


class ChannelId(NamedTuple):
    """One channel of a file, which may come in many fragments.

    Attributes:
        axis: The direction that another field of the header gives, or "".
        turn: Counts channels that have the same codes and axis, from 0.
        receiver: Where a gather says that the sensor stood, or "".
        in_gather: Whether the format holds a trace a sensor, as SEG-Y does, unless it says more.
    """

    codes: Codes
    axis: str = ""
    turn: int = 0
    receiver: str = ""
    in_gather: bool = False


@lru_cache(maxsize=1024)
def split_code(code: str) -> tuple[str, str]:
    """Split a channel code into its instrument, and its axis or number: "hhz" gives HH and Z."""
    code = code.strip().upper()
    if axis := axis_of(code):
        return "", axis
    if kik_net := _KIK_NET.fullmatch(code):
        return kik_net[2], axis_of(kik_net[1])
    if numbered := _NUMBERED.fullmatch(code):
        return numbered[1].strip(" _-"), numbered[2]
    return code[:-1].strip(" _-"), code[-1:]


def sensor_name(codes: Codes, instrument: str) -> str:
    """Join codes to a name such as XX.S12.00.GP. Stored detectors know their sensors by it."""
    return f"{codes.network}.{codes.station}.{codes.location}.{instrument}".strip(".")


@lru_cache(maxsize=1024)
def family_of(codes: Codes) -> str:
    """A name shared by all channels that might be components of one sensor."""
    starts_with_letters = codes.channel[:2].isalpha()
    return sensor_name(codes, split_code(codes.channel)[0] if starts_with_letters else "")


@lru_cache(maxsize=1024)
def place_slots(
    slots: tuple[ChannelId, ...], order: str | None
) -> tuple[ChannelAssignment | None, ...]:
    """Give the sensor and component of each channel. A folder's files mostly ask the same."""
    by_station: dict[tuple[str, ...], dict[int, ChannelId]] = defaultdict(dict)
    for at, slot in enumerate(slots):
        by_station[slot.codes[:3]][at] = slot
    names: dict[int, ParsedName] = {}
    for own in by_station.values():
        names |= zip(own, _names(list(own.values())), strict=True)
    # Without a station, the other codes matter only if they tell sensors apart.
    homeless = [at for at, slot in enumerate(slots) if not slot.codes.station]
    if len({names[at].owner for at in homeless}) == 1:
        names |= {at: names[at]._replace(owner="") for at in homeless}
    return tuple(group_channels([names[at] for at in range(len(slots))], order))


def _names(slots: list[ChannelId]) -> list[ParsedName]:
    """Take apart the codes of one station."""
    parts = _split_together([slot.codes.channel for slot in slots])
    repeats = Counter(slot.codes for slot in slots)
    receivers, places = _receiver_numbers(slots), {slot.receiver for slot in slots}
    names = []
    for slot, (instrument, last) in zip(slots, parts, strict=True):
        codes, code = slot.codes, slot.codes.channel.upper()
        owner = sensor_name(codes, instrument)
        if receivers:
            names.append(ParsedName(f"{owner}.{receivers[slot.receiver]}".lstrip("."), slot.axis))
        elif not last:
            is_one_place = bool(codes.station) and len(places) == 1
            may_be_a_triplet = not slot.axis and (is_one_place or not slot.in_gather)
            names.append(ParsedName(owner, slot.axis, slot.turn if may_be_a_triplet else None))
        elif not last.isdigit() or repeats[codes] > 1:
            names.append(ParsedName(owner, last[-1]))
        else:
            alone = sensor_name(codes, code) if codes.station else code
            is_seed = len(last) == 1 and not _is_recorder_input(code, parts)
            names.append(ParsedName(owner, number=int(last), alone=alone, is_seed=is_seed))
    return names


def _split_together(codes: Sequence[str]) -> list[tuple[str, str]]:
    """As `split_code`, but seeing the axes of Z01, N01 and E01 too."""
    odd = [code.upper() for code in codes if not SEED_CODE.fullmatch(code)]
    readings = dict(zip(odd, shared_readings(odd), strict=True))
    parts = []
    for code in map(str.upper, codes):
        reading = readings.get(code)
        parts.append((reading.owner, reading.axis) if reading else split_code(code))
    if ("", "W") in parts:
        return parts
    return [("", "Z") if part in (("", "U"), ("", "V")) else part for part in parts]


def _is_recorder_input(code: str, parts: list[tuple[str, str]]) -> bool:
    """CH1 is a recorder's first input, unless CHZ shows that CH is SEED's band and instrument."""
    return bool(_RECORDER_INPUT.fullmatch(code)) and ("CH", "Z") not in parts


def _receiver_numbers(slots: list[ChannelId]) -> dict[str, int]:
    """Number the places where sensors stood, if those sort a gather's components into sensors."""
    places = dict.fromkeys(slot.receiver for slot in slots)
    is_one_each = len({(slot.receiver, slot.axis) for slot in slots}) == len(slots)
    if 1 < len(places) < len(slots) and is_one_each:
        return {place: number for number, place in enumerate(places, 1)}
    return {}


def places_among(
    channels: Iterable[Channel], order: str | None
) -> dict[Codes, ChannelAssignment | None]:
    """Place channels anew, now that those of several files, or parts of a file, are together."""
    codes = dict.fromkeys(channel.codes for channel in channels if channel.named_by_codes)
    return dict(zip(codes, place_slots(tuple(map(ChannelId, codes)), order), strict=True))


def moved(
    channels: Iterable[Channel], places: dict[Codes, ChannelAssignment | None]
) -> list[Channel]:
    """Put channels where `places_among` says."""
    result = []
    for channel in channels:
        if not channel.named_by_codes or channel.codes not in places:
            result.append(channel)
        elif place := places[channel.codes]:
            sensor, component, guesses, _ = place
            if (sensor, component) != (channel.sensor, channel.component):
                channel = replace(channel, sensor=sensor, component=component, guesses=guesses)
            result.append(channel)
    return result
