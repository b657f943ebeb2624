"""Finding the sensor and the axis in the headings of columns, wherever in them the axis stands."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from quakesift.io.waveforms.grouping.axes import AXIS_OF, TRIADS, axis_of, orientation
from quakesift.io.waveforms.grouping.sensors import ChannelAssignment, ParsedName, group_channels

_FOREIGN_AXES = "|".join(sorted((w for w in AXIS_OF if not w.isascii()), key=len, reverse=True))
_WORD = re.compile(rf"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|{_FOREIGN_AXES}|[^\W_]")
_BRACKETS = re.compile(r"\s*[(\[（].*[)\]）]\s*$")
_IN_A_BRACKET = re.compile(r"[(\[（]([^()\[\]（）]*)[)\]）]")
_INPUT_WORD = "ch|chan|channel|col|column|comp|component|axis|ai|input|通道"
_LEADING_INPUT = re.compile(rf"(?:(?:{_INPUT_WORD})[ _#]?)?(\d+)[-_.: ]*(\D*)", re.I)
_HORIZONTAL = re.compile(r"(?<![a-z])hor(?:iz(?:ontal)?)?(?![a-z])[-_. ]*(\d?)", re.I)
_INPUT = re.compile(
    rf"(?:(?:(?P<owner>.+?)[-_.:/ ]+)?(?:{_INPUT_WORD})[ _#]?)?(?P<n>\d{{0,9}})", re.I
)
_QUANTITY = re.compile(
    r"([-_/. ]*([vad]|vel|velocity|acc|accel|acceleration|disp|amp|amplitude|comp|component|ch"
    r"|axis|data|in|[ms]2?|g|方向|分量|速度|[向轴]))*",
    re.I,
)
# The last word after a separator or a digit, or the x of vx.
_LAST_WORD = re.compile(r"(.*?)[-_. :]+([^-_. :]+)|(.*\d|[VvAa])([A-Za-z]{1,2})")
_CODE = re.compile(r"[FGDCESHBMLV][HLNPG][ZNEXY\d]", re.I)
_INSTRUMENT = re.compile(r"[FGDCESHBMLV][HLNPG]", re.I)
_PAIRS_WITHOUT_Z = set(map(frozenset, ("XY", "RT", "12", "VL", "VR", "VT")))
_SEPARATORS = "-_.:/ "
_LONGEST_HEADING = 100


class ParsedHeading(NamedTuple):
    """A heading cut at what may be its axis. `is_word` is false for a letter cut from a word."""

    before: str
    axis: str
    after: str
    is_word: bool = True

    @property
    def frame(self) -> tuple[str, str]:
        """What the headings of one sensor's components have in common."""
        return self.before.casefold(), self.after.casefold()

    @property
    def owner(self) -> str:
        """The heading without its axis."""
        return " ".join(
            filter(None, (self.before.strip(_SEPARATORS), self.after.strip(_SEPARATORS)))
        )


def place_columns(
    headings: Sequence[str], order: str | None = None
) -> list[ChannelAssignment | None]:
    """Give the sensor and component of each column of a table or array; a heading may be ""."""
    names = read_headings(headings)
    if len(names) == 1 and (not names[0].axis or headings[0].strip() in ("x", "y")):
        names = [ParsedName()]  # A lone x or y is a graph's axis, and "amplitude" is no sensor.
    places = group_channels(names, order)
    if len(names) > 1 and len(set(names)) == 1 and names[0].axis:
        heading = without_brackets(headings[0])
        return [p and p._replace(sensor=f"{heading} {at}") for at, p in enumerate(places, 1)]
    return places


def read_headings(headings: Sequence[str]) -> list[ParsedName]:
    """Say what each heading tells of its channel, in the light of the others."""
    wordings = dict.fromkeys(map(tuple, _wordings(headings)))
    return max(map(_read, wordings), key=_components_found)


def without_brackets(heading: str) -> str:
    """Drop the brackets that end a heading, which mostly hold its unit."""
    return _BRACKETS.sub("", heading).strip()


def _wordings(headings: Sequence[str]) -> Iterator[list[str]]:
    """Yield the headings without units, and then reworded in ways that may show more axes."""
    plain = [without_brackets(heading) for heading in headings]
    brackets = [_IN_A_BRACKET.findall(heading) or [""] for heading in headings]
    firsts, lasts = ([own[at] for own in brackets] for at in (0, -1))
    if _holds_a_triad(map(axis_of, firsts)):
        # In "X (North)" the bracket says more than the letter.
        owners = [r.owner if r else p for r, p in zip(shared_readings(plain), plain, strict=True)]
        parts = zip(owners, firsts, plain, strict=True)
        yield [f"{owner} {axis}".strip() if axis_of(axis) else own for owner, axis, own in parts]
    yield plain
    for inside in (firsts, lasts):
        if len(set(inside)) > 1:
            joined = [f"{own} {more}".strip() for own, more in zip(plain, inside, strict=True)]
            yield joined
            yield _without_inputs(joined)
    yield _without_inputs(plain)
    yield [_HORIZONTAL.sub(lambda found: found[1] and f"H{found[1]}", own) for own in plain]


def _without_inputs(headings: list[str]) -> list[str]:
    """In 1-V, 2-L, 3-T the numbers count the recorder's inputs, since none comes twice."""
    found = [_LEADING_INPUT.fullmatch(heading) for heading in headings]
    numbers = [match[1] for match in found if match]
    if len(set(numbers)) < len(numbers):
        return headings
    return [match[2] if match else own for match, own in zip(found, headings, strict=True)]


def _holds_a_triad(axes: Iterable[str]) -> bool:
    given = set(axes)
    return any(triad <= given for triad in TRIADS)


def _components_found(names: list[ParsedName]) -> int:
    """Count the components of whole sensors. A lone (V) is volts, and counts for nothing."""
    axes: dict[str, set[str]] = defaultdict(set)
    for name in names:
        axes[name.owner].add(name.axis)
    return sum(len(own - {""}) for own in axes.values() if _holds_a_triad(own))


def _read(headings: Sequence[str]) -> list[ParsedName]:
    readings = list(map(_likelier, headings, shared_readings(headings)))
    owners = _owners([reading for reading in readings if reading])
    is_oblique = any(reading and reading.axis == "W" for reading in readings)
    counts, names = Counter(headings), []
    for at, (heading, reading) in enumerate(zip(headings, readings, strict=True), 1):
        if reading and reading.axis.isdigit() and _CODE.fullmatch(heading[-3:]):
            names.append(ParsedName(owners[reading], "", int(reading.axis), heading, is_seed=True))
        elif reading:
            is_vertical = reading.axis in "UV" and not is_oblique
            names.append(ParsedName(owners[reading], "Z" if is_vertical else reading.axis))
        elif counts[heading] > 1 and heading:
            names.append(ParsedName(heading, number=at, alone=f"{heading} {at}"))
        elif numbered := _INPUT.fullmatch(heading):
            number = int(numbered["n"] or at)
            names.append(ParsedName(numbered["owner"] or "", number=number, alone=heading))
        else:
            names.append(ParsedName(alone=heading))
    return names


def _likelier(heading: str, shared: ParsedHeading | None) -> ParsedHeading | None:
    """N1_Z, E1_Z and Z1_Z are the verticals of three sensors, whose names only look like axes."""
    if shared and not re.search(r"[-_. :]z$", shared.after, re.I):
        return shared
    return _lone_reading(heading)


def shared_readings(headings: Sequence[str]) -> list[ParsedHeading | None]:
    """Find the axes of headings that differ in nothing else, such as WellX, WellY and WellZ."""
    possible = [list(_readings(heading[:_LONGEST_HEADING])) for heading in headings]
    axes: dict[tuple[str, str], set[str]] = defaultdict(set)
    words: dict[tuple[str, str], set[str]] = defaultdict(set)
    for reading in (reading for own in possible for reading in own):
        axes[reading.frame].add(reading.axis)
        if reading.is_word:
            words[reading.frame].add(reading.axis)

    def support(reading: ParsedHeading) -> int:
        triads = [triad for triad in TRIADS if reading.axis in triad]
        for triad in triads:
            # Bare digits are horizontals only beside a Z: Level 1, Level 2 and Level V are places.
            if triad <= (axes if "1" not in triad or "Z" in triad else words)[reading.frame]:
                return 3
        pairs = [triad & words[reading.frame] for triad in triads if reading.is_word]
        return 2 if any(map(_is_pair_of_axes, pairs)) else 0

    ranked = (
        max(own, key=lambda r: (support(r), r.is_word, len(r.before)), default=None)
        for own in possible
    )
    return [best if best and support(best) else None for best in ranked]


def _is_pair_of_axes(axes: frozenset[str]) -> bool:
    """North Shaft and East Shaft are two places, so north and east alone prove nothing."""
    return len(axes) == 2 and ("Z" in axes or axes in _PAIRS_WITHOUT_Z)


def _readings(heading: str) -> Iterator[ParsedHeading]:
    words = list(_WORD.finditer(heading))
    for at, word in enumerate(words):
        start, end = word.span()
        for last in words[at : at + 2]:  # Two words for N-S and H1.
            if axis := axis_of(heading[start : last.end()]):
                yield ParsedHeading(heading[:start], axis, heading[last.end() :])
        if word[0] in ("1", "2"):
            yield ParsedHeading(heading[:start], word[0], heading[end:], False)
        elif len(word[0]) > 1:
            for cut in (start, end - 1):
                if axis := axis_of(heading[cut]):
                    yield ParsedHeading(heading[:cut], axis, heading[cut + 1 :], False)


def _lone_reading(heading: str) -> ParsedHeading | None:
    """The axis of a heading that needs no company to be understood."""
    parts = _LAST_WORD.fullmatch(heading[:_LONGEST_HEADING])
    for last in (heading, *([parts[2] or parts[4]] if parts else [])):
        before = heading[: len(heading) - len(last)]
        # A word such as Tran or H1 is an axis, where a bare T may be a temperature.
        if orientation(last) or (axis_of(last) in tuple("RT12") and len(last) > 1):
            return ParsedHeading(before, axis_of(last), "")
        if _CODE.fullmatch(last) and not _INPUT.fullmatch(last):
            return ParsedHeading(heading[:-1], last[-1].upper(), "")
    for reading in _readings(heading[:_LONGEST_HEADING]):
        is_direction = reading.is_word and reading.axis in "ZNEXY"
        if is_direction and _QUANTITY.fullmatch(reading.owner):
            return reading
    return None


def _owners(readings: list[ParsedHeading]) -> dict[ParsedHeading, str]:
    """Name each reading's sensor, as briefly as keeps the sensors apart."""
    spelling = {reading.frame: reading.owner for reading in reversed(readings)}
    full = {reading: spelling[reading.frame] for reading in readings}
    owners = set(full.values())
    # In vel_x, vel_y, vel_z the shared word is a quantity, and no sensor.
    if len(owners) == 1 and _QUANTITY.fullmatch(next(iter(owners))):
        return dict.fromkeys(full, "")
    # In CH1_X, CH2_Y, CH3_Z the numbers count the recorder's inputs.
    are_inputs = len(owners) == len(readings) and all(map(_INPUT.fullmatch, owners))
    if are_inputs and len({reading.axis for reading in readings}) > 1:
        matches = {reading: _INPUT.fullmatch(owner) for reading, owner in full.items()}
        return {reading: (match and match["owner"]) or "" for reading, match in matches.items()}
    brief = {reading: _without_instrument(reading, owner) for reading, owner in full.items()}
    return brief if len(set(brief.values())) == len(owners) else full


def _without_instrument(reading: ParsedHeading, owner: str) -> str:
    """The sensor of S1.HHZ is S1."""
    rest, instrument = owner[:-2], owner[-2:]
    is_code = not reading.after and _INSTRUMENT.fullmatch(reading.before[-2:])
    stands_apart = not rest or rest[-1] in _SEPARATORS
    return rest.rstrip(_SEPARATORS) if is_code and instrument and stands_apart else owner
