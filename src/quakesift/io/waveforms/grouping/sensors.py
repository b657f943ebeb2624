"""Group the channels of a file into sensors. All formats use this one routine, `group_channels`.

Its input is one `ParsedName` per channel, which `codes` or `headings` has parsed. Channels with
different base names are never the same sensor. Channels that share a base name are grouped by:

1. the axes (directions) that they state, such as Z, N and E;
2. the user's component order (`--components`), for channels that state no axis;
3. a guess, if there is no such order. Three consecutively numbered channels become one sensor, and
   other channels usually become one sensor each.

Throughout the module, a channel is identified by its index in the input.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import cycle, groupby, islice
from typing import NamedTuple

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.errors import DataError
from quakesift.io.options import SKIPPED_CHANNEL
from quakesift.io.waveforms.grouping.axes import TRIADS, name_components

# The usual orders of a sensor's axes, by priority. ZEN is that of SEG-Y's trace codes 12 to 14.
_USUAL_TRIPLETS = ("ZNE", "XYZ", "ZEN", "ENZ", "TZR")
_TRIPLET_GUESS = "three channels that name no direction are taken as one sensor (see --components)"
_POSITION_GUESS = "channels are matched into sensors by their order in the file (see --components)"
_UNCLEAR_SENSORS = Diagnostic(
    "unclear_sensors",
    "it is unclear which channels make one sensor; give their order with --components",
)


class ParsedName(NamedTuple):
    """What the code or heading of a channel states about it.

    Attributes:
        base_name: The base name, which the components of a sensor share, such as "S1" for "S1_Z".
        axis: One of the axes of `grouping.axes`, another letter, or "" for none.
        number: The number of the channel, if nothing else distinguishes it, such as 2 for "ch2".
        standalone_name: The sensor name to use if the channel is a sensor of its own. With "", the
            name is made from the base name.
        is_seed: Whether the name is a SEED channel code. Its digits 1, 2 and 3 are then axes, and
            not the numbers of a recorder's inputs.
    """

    base_name: str = ""
    axis: str = ""
    number: int | None = None
    standalone_name: str = ""
    is_seed: bool = False


class ChannelAssignment(NamedTuple):
    """The sensor and component of a channel.

    Attributes:
        sensor: The name of the sensor, or "" if it has none.
        component: The name of the component, or "" if the channel has no known direction.
        guesses: What was assumed to reach this result, as text for the user.
        notes: Warnings that the result is doubtful.
    """

    sensor: str
    component: str
    guesses: tuple[str, ...] = ()
    notes: tuple[Diagnostic, ...] = ()


class _Sensor(NamedTuple):
    """The channels of one sensor. Without a `name`, the sensor is named after their base name."""

    axis_by_index: dict[int, str]
    name: str = ""
    guesses: tuple[str, ...] = ()
    notes: tuple[Diagnostic, ...] = ()


def group_channels(
    names: Sequence[ParsedName], order: str | None = None
) -> list[ChannelAssignment | None]:
    """Assign each channel to a sensor and a component.

    Args:
        names: One per channel, in the order of the file.
        order: The user's component order, such as "ENZ". See `ReadOptions.components`.

    Returns:
        One assignment per channel, or None for a channel that `order` leaves out.

    Raises:
        DataError: If `order` does not fit the number of channels, or if the file lists unequal
            numbers of each component one after another.
    """
    names_by_base_name: dict[str, dict[int, ParsedName]] = defaultdict(dict)
    for index, name in enumerate(names):
        names_by_base_name[name.base_name][index] = name

    assignments: list[ChannelAssignment | None] = [None] * len(names)
    for base_name, name_by_index in names_by_base_name.items():
        sensors = _find_sensors(name_by_index, order)
        sensors.sort(key=lambda sensor: min(sensor.axis_by_index))
        needs_numbers = sum(not sensor.name for sensor in sensors) > 1
        for number, sensor in enumerate(sensors, 1):
            default_name = f"{base_name}.{number}".lstrip(".") if needs_numbers else base_name
            component_by_axis = name_components(sensor.axis_by_index.values())
            for index, axis in sensor.axis_by_index.items():
                assignments[index] = ChannelAssignment(
                    sensor.name or default_name,
                    component_by_axis[axis],
                    sensor.guesses,
                    sensor.notes,
                )
    return assignments


def _find_sensors(name_by_index: dict[int, ParsedName], order: str | None) -> list[_Sensor]:
    """Group the channels that share one base name. `undirected` channels state no axis."""
    stated_axes = {index: name.axis for index, name in name_by_index.items() if name.axis}
    undirected = {index: name for index, name in name_by_index.items() if not name.axis}
    numbers = _sort_by_number(undirected)
    if numbers:
        undirected = {index: undirected[index] for index in numbers}
    numbers_as_axes = {index: str(number) for index, number in numbers.items()}
    numbers_may_be_axes = bool(numbers) and set(numbers.values()) <= {1, 2, 3}
    is_seed = all(name.is_seed for name in undirected.values())

    # In Z, 1, 2 the numbers are horizontal axes.
    if (
        numbers_may_be_axes
        and stated_axes
        and (is_seed or _are_horizontals(undirected, stated_axes))
    ):
        return _group_by_axes(stated_axes | numbers_as_axes, order)

    sensors = _group_by_axes(stated_axes, order)
    if order and _is_order_applicable(order, undirected):
        return [*sensors, *_group_by_order(undirected, order)]

    if len(numbers) == 3 and max(numbers.values()) - min(numbers.values()) == 2:
        # The base name alone may also denote another sensor. For example, inputs 4 to 6 must not
        # get the name that inputs 1 to 3 have in another file.
        first = next(iter(undirected.values()))
        is_base_name_ambiguous = bool(stated_axes) or min(numbers.values()) > 2
        sensor_name = first.standalone_name if first.base_name and is_base_name_ambiguous else ""
        axis_by_index = dict(zip(undirected, "123", strict=True))
        return [*sensors, _Sensor(axis_by_index, sensor_name, guesses=(_TRIPLET_GUESS,))]

    if numbers_may_be_axes and is_seed:  # HH1 and HH2, whose vertical may be in another file.
        return [_Sensor(numbers_as_axes)]

    single_channels = [
        _Sensor({index: ""}, name.standalone_name) for index, name in undirected.items()
    ]
    return sensors + single_channels


def _sort_by_number(undirected: dict[int, ParsedName]) -> dict[int, int]:
    """Map index to channel number, lowest number first. It is empty unless all numbers differ."""
    numbers = {index: name.number for index, name in undirected.items() if name.number is not None}
    if len(set(numbers.values())) < len(undirected):
        return {}
    return dict(sorted(numbers.items(), key=lambda item: item[1]))


def _are_horizontals(undirected: dict[int, ParsedName], stated_axes: dict[int, str]) -> bool:
    """Return whether one or two named, numbered channels accompany a single vertical channel."""
    are_named = all(name.standalone_name for name in undirected.values())
    return are_named and len(undirected) < 3 and list(stated_axes.values()) in (["Z"], ["V"])


def _is_order_applicable(order: str, undirected: dict[int, ParsedName]) -> bool:
    """Return whether the user's order covers the channels a whole number of times.

    Raises:
        DataError: If it does not, and channels in other files cannot explain that.
    """
    n_channels = len(undirected)
    n_letters = len(order.replace("/", ""))
    if n_channels % n_letters == 0:
        return n_channels > 0
    # In these cases, the remaining components may be in other files.
    is_seed = all(name.is_seed for name in undirected.values())
    if n_channels == 1 or (n_channels < n_letters and is_seed):
        return False
    raise DataError(
        f"It has {n_channels} channels that name no direction, which --components {order} does not "
        f"fit. Give a letter for each, with / between sensors and {SKIPPED_CHANNEL} for one to "
        "leave out."
    )


def _group_by_order(undirected: dict[int, ParsedName], order: str) -> Iterator[_Sensor]:
    """Give the channels the letters of the user's order, which repeats until all have one."""
    # Both "Z/ZNE" and "ZZNE" describe two sensors, with the letters Z and Z, N, E.
    letters_per_sensor = [
        list(letter_by_position.values())
        for part in order.replace("V", "Z").split("/")
        for letter_by_position in _split_at_repeated_axis(dict(enumerate(part)))
    ]
    remaining_indices = list(reversed(undirected))
    for letters in cycle(letters_per_sensor):
        if not remaining_indices:
            return
        axis_by_index = {}
        for letter in letters:
            index = remaining_indices.pop()
            if letter != SKIPPED_CHANNEL:
                axis_by_index[index] = letter
        if len(axis_by_index) == 1:
            (index,) = axis_by_index
            yield _Sensor(axis_by_index, undirected[index].standalone_name)
        elif axis_by_index:
            yield _Sensor(axis_by_index)


def _group_by_axes(axis_by_index: dict[int, str], order: str | None) -> list[_Sensor]:
    """Group channels that state their axes. If an axis repeats, their positions must decide."""
    axis_counts = Counter(axis_by_index.values())
    if len(axis_counts) == len(axis_by_index):  # Z N E
        return [_Sensor(axis_by_index)] if axis_by_index else []
    if len(axis_counts) == 1:  # Z Z Z
        return [_Sensor({index: axis}) for index, axis in axis_by_index.items()]

    blocks = [list(block) for _, block in groupby(axis_by_index.items(), key=lambda item: item[1])]
    if len(blocks) == len(axis_counts) and min(axis_counts.values()) > 1:  # Z Z N N E E
        if len(set(axis_counts.values())) > 1:
            raise DataError(
                "It lists its components one after the other, in unequal numbers, so nothing says "
                "which belong together. Export each sensor's components side by side."
            )
        return [
            _Sensor(dict(channels), guesses=(_POSITION_GUESS,))
            for channels in zip(*blocks, strict=True)
        ]
    return _group_adjacent_channels(axis_by_index, order)  # Z N E Z Z N E


def _group_adjacent_channels(axis_by_index: dict[int, str], order: str | None) -> list[_Sensor]:
    """Group channels that are listed sensor by sensor, where sensors may differ in size.

    Each occurrence of the most common triplet of axes is one sensor. The channels between those
    occurrences are split wherever an axis repeats.
    """
    axis_sequence = "".join(axis_by_index.values())
    triplet, is_unambiguous = _find_most_common_triplet(axis_sequence, order)
    # The capturing group keeps the triplets in the result: "ZZENZ" becomes "Z", "ZEN", "Z".
    pieces = re.split(f"({triplet})", axis_sequence) if triplet else [axis_sequence]

    channels = iter(axis_by_index.items())
    sensor_axes = []
    for piece in pieces:
        sensor_axes += _split_at_repeated_axis(dict(islice(channels, len(piece))))
    notes = () if is_unambiguous else (_UNCLEAR_SENSORS,)
    return [_Sensor(axes, guesses=(_POSITION_GUESS,), notes=notes) for axes in sensor_axes]


def _find_most_common_triplet(axis_sequence: str, order: str | None) -> tuple[str, bool]:
    """Find the order in which three-component sensors list their axes, such as "ZEN".

    Returns:
        The triplet, or "" if no three adjacent axes make a complete sensor. Then whether the choice
        is unambiguous. A tie is settled by the user's order, or else by the usual triplets.
    """
    triplets = dict.fromkeys(axis_sequence[i : i + 3] for i in range(len(axis_sequence) - 2))
    counts = {
        triplet: axis_sequence.count(triplet)
        for triplet in triplets
        if frozenset(triplet) in TRIADS
    }
    if not counts:
        return "", True
    max_count = max(counts.values())
    most_common = [triplet for triplet, count in counts.items() if count == max_count]

    requested = [triplet for triplet in most_common if triplet in (order or "")]
    if requested:
        return requested[0], True
    usual = [triplet for triplet in _USUAL_TRIPLETS if triplet in most_common]
    is_unambiguous = len(most_common) == 1 or len(usual) == 1
    return (usual or most_common)[0], is_unambiguous


def _split_at_repeated_axis(axis_by_index: dict[int, str]) -> list[dict[int, str]]:
    """Split channels into sensors. A new one starts at each axis that the current one has."""
    sensors: list[dict[int, str]] = []
    for index, axis in axis_by_index.items():
        if not sensors or (axis != SKIPPED_CHANNEL and axis in sensors[-1].values()):
            sensors.append({})
        sensors[-1][index] = axis
    return sensors
