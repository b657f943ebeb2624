"""Derive sensors and components from the column headings of tables and arrays.

Headings are free text, and the axis (the direction) can be anywhere in them: "S1_Z", "Z_S1",
"AccelZ", "Ch1 (Z)". What remains without the axis is the base name, which becomes the sensor name.

`parse_headings` parses the headings of a file together:

1. It makes several variants of the list, for example with and without the text in brackets.
2. In each variant it looks for axes by comparison. "WellX", "WellY" and "WellZ" differ only in
   letters that make a triad, which is a complete set of three axes. A heading with no such partners
   has an axis only if that is unmistakable, as in "S2_north".
3. It keeps the variant with the most components in complete sensors.

`assign_columns` then passes the result to `sensors.group_channels`.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from quakesift.io.waveforms.grouping.axes import (
    AXIS_BY_SPELLING,
    TRIADS,
    parse_axis,
    parse_orientation,
)
from quakesift.io.waveforms.grouping.sensors import ChannelAssignment, ParsedName, group_channels

_SEPARATORS = "-_.:/ "
# Only this much of a heading is searched for an axis.
_MAX_HEADING_LENGTH = 100

# Longest first, so that a regular expression prefers "上下" to "上".
_NON_ASCII_AXES = "|".join(
    sorted((word for word in AXIS_BY_SPELLING if not word.isascii()), key=len, reverse=True)
)
# One word of a heading. "GeoHHZ_12" has the words "Geo", "HHZ" and "12".
_WORD = re.compile(rf"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|{_NON_ASCII_AXES}|[^\W_]")
# Splits off the last word, after a separator ("S1_north") or after a digit, V or A ("S1z", "vx").
_LAST_WORD = re.compile(r"(.*?)[-_. :]+([^-_. :]+)|(.*\d|[VvAa])([A-Za-z]{1,2})")
# The " (East) [mm/s]" of "Ch1 (East) [mm/s]".
_TRAILING_BRACKETS = re.compile(r"\s*[(\[（].*[)\]）]\s*$")
# The "East" and the "mm/s" of the same heading.
_BRACKETED_TEXT = re.compile(r"[(\[（]([^()\[\]（）]*)[)\]）]")
# The word "horizontal" and an optional digit: "Horizontal 1", or the "hor_" of "hor_ew".
_HORIZONTAL = re.compile(r"(?<![a-z])hor(?:iz(?:ontal)?)?(?![a-z])[-_. ]*(\d?)", re.I)

_INPUT_WORD = "ch|chan|channel|col|column|comp|component|axis|ai|input|通道"
# A heading that only numbers an input of the recorder: "ch2", "S1_ch2", "2", "channel" or "".
_INPUT = re.compile(
    rf"(?:(?:(?P<base_name>.+?)[-_.:/ ]+)?(?:{_INPUT_WORD})[ _#]?)?(?P<number>\d{{0,9}})", re.I
)
# A heading that starts with the number of an input, and has no other digits: "1-V", "ch2: North".
_LEADING_INPUT = re.compile(
    rf"(?:(?:{_INPUT_WORD})[ _#]?)?(?P<number>\d+)[-_.: ]*(?P<rest>\D*)", re.I
)
# Words for a quantity or a unit, which do not name a sensor: "vel", "acc_g", "axis", or "".
_QUANTITY = re.compile(
    r"([-_/. ]*([vad]|vel|velocity|acc|accel|acceleration|disp|amp|amplitude|comp|component|ch"
    r"|axis|data|in|[ms]2?|g|方向|分量|速度|[向轴]))*",
    re.I,
)
# A channel code in the style of SEED, such as "HHZ" or "DP4", and its first two letters.
_CHANNEL_CODE = re.compile(r"[FGDCESHBMLV][HLNPG][ZNEXY\d]", re.I)
_INSTRUMENT_CODE = re.compile(r"[FGDCESHBMLV][HLNPG]", re.I)
# Pairs without a Z that are still evidence of axes. N and E are not, because "North Shaft" and
# "East Shaft" are two locations.
_AXIS_PAIRS_WITHOUT_Z = set(map(frozenset, ("XY", "RT", "12", "VL", "VR", "VT")))


class HeadingSplit(NamedTuple):
    """A heading that is split at a possible axis. "S1_Z_vel" gives "S1_", "Z" and "_vel".

    `is_word` is false for weak evidence: a letter cut from a longer word, or a bare digit.
    """

    before: str
    axis: str
    after: str
    is_word: bool = True

    @property
    def context(self) -> tuple[str, str]:
        """The text around the axis, in lower case. The components of one sensor share it."""
        return self.before.casefold(), self.after.casefold()

    @property
    def base_name(self) -> str:
        """The heading without its axis, such as "S1 vel"."""
        parts = (self.before.strip(_SEPARATORS), self.after.strip(_SEPARATORS))
        return " ".join(filter(None, parts))


def assign_columns(
    headings: Sequence[str], order: str | None = None
) -> list[ChannelAssignment | None]:
    """Assign each column of a table or array to a sensor and a component.

    Args:
        headings: One per column. A column without a heading has "".
        order: The user's component order. See `ReadOptions.components`.

    Returns:
        One assignment per column, or None for a column that `order` leaves out.

    Raises:
        DataError: If `group_channels` cannot group the columns.
    """
    names = parse_headings(headings)
    # A single column headed "amplitude" does not name a sensor, and "x" or "y" is a plot's axis.
    if len(names) == 1 and (not names[0].axis or headings[0].strip() in ("x", "y")):
        names = [ParsedName()]
    assignments = group_channels(names, order)

    # Columns headed "Z", "Z", "Z" become the sensors "Z 1", "Z 2" and "Z 3".
    if len(names) > 1 and len(set(names)) == 1 and names[0].axis:
        heading = strip_brackets(headings[0])
        return [
            assignment._replace(sensor=f"{heading} {number}") if assignment else None
            for number, assignment in enumerate(assignments, 1)
        ]
    return assignments


def parse_headings(headings: Sequence[str]) -> list[ParsedName]:
    """Parse all column headings of a file together, and return one `ParsedName` per heading."""
    variants = dict.fromkeys(map(tuple, _generate_variants(headings)))
    return max(map(_parse_variant, variants), key=_count_components_in_triads)


def strip_brackets(heading: str) -> str:
    """Remove the brackets at the end of a heading, which usually contain its unit."""
    return _TRAILING_BRACKETS.sub("", heading).strip()


def find_axes_by_comparison(headings: Sequence[str]) -> list[HeadingSplit | None]:
    """Find the axes of headings that differ in nothing else, such as WellX, WellY and WellZ.

    Returns:
        For each heading, the split that the other headings support best, or None if there is none.
    """
    splits_per_heading = [list(_generate_splits(heading)) for heading in headings]
    axes_by_context: dict[tuple[str, str], set[str]] = defaultdict(set)
    word_axes_by_context: dict[tuple[str, str], set[str]] = defaultdict(set)
    for splits in splits_per_heading:
        for split in splits:
            axes_by_context[split.context].add(split.axis)
            if split.is_word:
                word_axes_by_context[split.context].add(split.axis)

    def count_support(split: HeadingSplit) -> int:
        context = split.context
        return _count_supporting_axes(
            split, axes_by_context[context], word_axes_by_context[context]
        )

    def rank(split: HeadingSplit) -> tuple[int, bool, int]:
        # With equal support, prefer a whole word, and then the axis nearest the end.
        return count_support(split), split.is_word, len(split.before)

    best_splits = [max(splits, key=rank, default=None) for splits in splits_per_heading]
    return [split if split and count_support(split) else None for split in best_splits]


def _generate_variants(headings: Sequence[str]) -> Iterator[list[str]]:
    """Yield rewritten lists of headings, each of which may reveal axes. The first wins a tie."""
    plain = [strip_brackets(heading) for heading in headings]
    bracketed = [_BRACKETED_TEXT.findall(heading) or [""] for heading in headings]
    first_bracketed = [texts[0] for texts in bracketed]
    last_bracketed = [texts[-1] for texts in bracketed]

    if _has_triad(map(parse_axis, first_bracketed)):
        yield _substitute_bracketed_axes(plain, first_bracketed)
    yield plain
    for texts in (first_bracketed, last_bracketed):
        # Text that differs between columns is not just a unit: "Z (S1)" becomes "Z S1".
        if len(set(texts)) > 1:
            pairs = zip(plain, texts, strict=True)
            extended = [f"{heading} {text}".strip() for heading, text in pairs]
            yield extended
            yield _drop_input_numbers(extended)
    yield _drop_input_numbers(plain)
    yield [_HORIZONTAL.sub(_abbreviate_horizontal, heading) for heading in plain]


def _substitute_bracketed_axes(plain: list[str], bracketed: list[str]) -> list[str]:
    """Let an axis in brackets replace the one outside: "S1 X (North)" becomes "S1 North"."""
    result = []
    for heading, text, split in zip(plain, bracketed, find_axes_by_comparison(plain), strict=True):
        base_name = split.base_name if split else heading
        result.append(f"{base_name} {text}".strip() if parse_axis(text) else heading)
    return result


def _drop_input_numbers(headings: list[str]) -> list[str]:
    """Convert 1-V, 2-L, 3-T to V, L, T. If a number repeats, it names a sensor and is kept."""
    matches = [_LEADING_INPUT.fullmatch(heading) for heading in headings]
    numbers = [match["number"] for match in matches if match]
    if len(set(numbers)) < len(numbers):
        return headings
    pairs = zip(matches, headings, strict=True)
    return [match["rest"] if match else heading for match, heading in pairs]


def _abbreviate_horizontal(match: re.Match) -> str:
    """Replace "Horizontal 1" with the axis name "H1". Drop the word if no digit follows it."""
    return f"H{match[1]}" if match[1] else ""


def _has_triad(axes: Iterable[str]) -> bool:
    present = set(axes)
    return any(triad <= present for triad in TRIADS)


def _count_components_in_triads(names: list[ParsedName]) -> int:
    """Score a variant. Only complete sensors count, because a lone "(V)" may mean volts."""
    axes_by_base_name: dict[str, set[str]] = defaultdict(set)
    for name in names:
        axes_by_base_name[name.base_name].add(name.axis)
    return sum(len(axes - {""}) for axes in axes_by_base_name.values() if _has_triad(axes))


def _parse_variant(headings: Sequence[str]) -> list[ParsedName]:
    splits = list(map(_choose_split, headings, find_axes_by_comparison(headings)))
    base_names = _choose_base_names([split for split in splits if split])
    is_oblique = any(split and split.axis == "W" for split in splits)
    heading_counts = Counter(headings)

    names = []
    for column_number, (heading, split) in enumerate(zip(headings, splits, strict=True), 1):
        if split and split.axis.isdigit() and _CHANNEL_CODE.fullmatch(heading[-3:]):  # "K7.EH1"
            name = ParsedName(
                base_names[split], number=int(split.axis), standalone_name=heading, is_seed=True
            )
        elif split:
            is_vertical = split.axis in ("U", "V") and not is_oblique
            name = ParsedName(base_names[split], axis="Z" if is_vertical else split.axis)
        elif heading and heading_counts[heading] > 1:
            numbered_heading = f"{heading} {column_number}"
            name = ParsedName(heading, number=column_number, standalone_name=numbered_heading)
        elif match := _INPUT.fullmatch(heading):
            number = int(match["number"] or column_number)
            name = ParsedName(match["base_name"] or "", number=number, standalone_name=heading)
        else:
            name = ParsedName(standalone_name=heading)
        names.append(name)
    return names


def _choose_split(heading: str, by_comparison: HeadingSplit | None) -> HeadingSplit | None:
    """Use the split found by comparison if there is one, and otherwise parse the heading alone."""
    # N1_Z, E1_Z and Z1_Z are the verticals of three sensors whose names only look like axes.
    if by_comparison and not re.search(r"[-_. :]z$", by_comparison.after, re.I):
        return by_comparison
    return _find_unmistakable_axis(heading)


def _generate_splits(heading: str) -> Iterator[HeadingSplit]:
    """Yield every way to split a heading at something that could be an axis."""
    heading = heading[:_MAX_HEADING_LENGTH]
    words = list(_WORD.finditer(heading))
    for index, word in enumerate(words):
        start, end = word.span()
        # An axis is spelled as one word, or as two, as in "N-S" and "H1".
        for last_word in words[index : index + 2]:
            if axis := parse_axis(heading[start : last_word.end()]):
                yield HeadingSplit(heading[:start], axis, heading[last_word.end() :])
        if word[0] in ("1", "2"):
            yield HeadingSplit(heading[:start], word[0], heading[end:], is_word=False)
        elif len(word[0]) > 1:
            # It may also be the first or last letter of a word, as in "accx".
            for letter_index in (start, end - 1):
                if axis := parse_axis(heading[letter_index]):
                    before, after = heading[:letter_index], heading[letter_index + 1 :]
                    yield HeadingSplit(before, axis, after, is_word=False)


def _count_supporting_axes(split: HeadingSplit, axes: set[str], word_axes: set[str]) -> int:
    """Return 3 if a split's axis is part of a triad, 2 if part of a convincing pair, or else 0.

    Args:
        split: The split to rate.
        axes: The axes of all splits that have the same context, including its own.
        word_axes: Those of them that are whole words.
    """
    triads = [triad for triad in TRIADS if split.axis in triad]
    for triad in triads:
        # Bare digits are axes only next to a Z. "Level 1", "Level 2" and "Level V" are locations.
        needs_words = "1" in triad and "Z" not in triad
        if triad <= (word_axes if needs_words else axes):
            return 3
    if split.is_word and any(_is_convincing_pair(triad & word_axes) for triad in triads):
        return 2
    return 0


def _is_convincing_pair(axes: frozenset[str]) -> bool:
    return len(axes) == 2 and ("Z" in axes or axes in _AXIS_PAIRS_WITHOUT_Z)


def _find_unmistakable_axis(heading: str) -> HeadingSplit | None:
    """Find an axis that is clear without the other headings, or return None."""
    endings = [heading]
    if match := _LAST_WORD.fullmatch(heading[:_MAX_HEADING_LENGTH]):
        endings.append(match[2] or match[4])
    for ending in endings:
        axis = parse_axis(ending)
        # "Tran" and "H1" are axes, but the single letter "T" may be a temperature.
        is_spelled_out = axis in ("R", "T", "1", "2") and len(ending) > 1
        if parse_orientation(ending) or is_spelled_out:
            return HeadingSplit(heading[: len(heading) - len(ending)], axis, "")
        if _CHANNEL_CODE.fullmatch(ending) and not _INPUT.fullmatch(ending):
            return HeadingSplit(heading[:-1], ending[-1].upper(), "")
    # An axis elsewhere counts if the rest of the heading is only a quantity, as in "Z velocity".
    for split in _generate_splits(heading):
        if split.is_word and split.axis in "ZNEXY" and _QUANTITY.fullmatch(split.base_name):
            return split
    return None


def _choose_base_names(splits: list[HeadingSplit]) -> dict[HeadingSplit, str]:
    """Choose for each split the shortest base name that still distinguishes the sensors."""
    # Headings whose contexts differ only in case all take the spelling of the first.
    name_by_context = {split.context: split.base_name for split in reversed(splits)}
    full_names = {split: name_by_context[split.context] for split in splits}
    distinct_names = set(full_names.values())

    # In vel_x, vel_y, vel_z the shared word is a quantity and not a sensor.
    if len(distinct_names) == 1 and _QUANTITY.fullmatch(next(iter(distinct_names))):
        return dict.fromkeys(full_names, "")
    # In CH1_X, CH2_Y, CH3_Z the numbers are those of the recorder's inputs.
    are_inputs = len(distinct_names) == len(splits) and all(map(_INPUT.fullmatch, distinct_names))
    if are_inputs and len({split.axis for split in splits}) > 1:
        return {split: _drop_input(name) for split, name in full_names.items()}

    short_names = {split: _drop_instrument_code(split, name) for split, name in full_names.items()}
    return short_names if len(set(short_names.values())) == len(distinct_names) else full_names


def _drop_input(base_name: str) -> str:
    """Shorten a base name that matches `_INPUT`: "S1_ch2" becomes "S1", and "ch2" becomes ""."""
    match = _INPUT.fullmatch(base_name)
    return match["base_name"] if match and match["base_name"] else ""


def _drop_instrument_code(split: HeadingSplit, base_name: str) -> str:
    """Shorten the base name of a heading such as "S1.HHZ" from "S1.HH" to "S1"."""
    ends_in_channel_code = not split.after and _INSTRUMENT_CODE.fullmatch(split.before[-2:])
    rest = base_name[:-2]
    is_separate_word = not rest or rest[-1] in _SEPARATORS
    return rest.rstrip(_SEPARATORS) if ends_in_channel_code and is_separate_word else base_name
