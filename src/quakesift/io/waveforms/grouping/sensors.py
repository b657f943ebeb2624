"""The one routine that sorts a file's channels into sensors, whatever its format."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import cycle, groupby
from typing import NamedTuple

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.errors import DataError
from quakesift.io.options import SKIPPED
from quakesift.io.waveforms.grouping.axes import TRIADS, components_of

# Z, E, N is SEG-Y's: its codes 12, 13 and 14.
_USUAL_ORDERS = ("ZNE", "XYZ", "ZEN", "ENZ", "TZR")
_TRIPLET = "three channels that name no direction are taken as one sensor (see --components)"
_BY_PLACE = "channels are matched into sensors by their order in the file (see --components)"
_UNCLEAR = Diagnostic(
    "unclear_sensors",
    "it is unclear which channels make one sensor; give their order with --components",
)


class ParsedName(NamedTuple):
    """What a code or heading says of its channel.

    Attributes:
        owner: The sensor, if the channel is one of its components.
        axis: One of the axes of `grouping.axes`, another letter, or "".
        number: Its number, if it is told from its neighbours by nothing else.
        alone: The sensor, if the channel is one by itself; "" to have it numbered.
        is_seed: Whether SEED's rule holds, that 1, 2 and 3 are axes and not a recorder's inputs.
    """

    owner: str = ""
    axis: str = ""
    number: int | None = None
    alone: str = ""
    is_seed: bool = False


class ChannelAssignment(NamedTuple):
    """Where a channel belongs, and what was guessed or doubted in putting it there."""

    sensor: str
    component: str
    guesses: tuple[str, ...] = ()
    notes: tuple[Diagnostic, ...] = ()


class _Sensor(NamedTuple):
    """Each channel's axis by its index. A sensor with no `name` gets its owner's, or a number."""

    axes: dict[int, str]
    name: str = ""
    guesses: tuple[str, ...] = ()
    notes: tuple[Diagnostic, ...] = ()


def group_channels(
    names: Sequence[ParsedName], order: str | None = None
) -> list[ChannelAssignment | None]:
    """Place each channel. `order` is the user's `--components`; what it leaves out gets None."""
    by_owner: dict[str, dict[int, ParsedName]] = defaultdict(dict)
    for at, name in enumerate(names):
        by_owner[name.owner][at] = name
    places: list[ChannelAssignment | None] = [None] * len(names)
    for owner, own in by_owner.items():
        sensors = sorted(_sensors(own, order), key=lambda sensor: min(sensor.axes))
        nameless = sum(not sensor.name for sensor in sensors)
        for number, sensor in enumerate(sensors, 1):
            by_number = f"{owner}.{number}".lstrip(".") if nameless > 1 else owner
            components = components_of(sensor.axes.values())
            for at, axis in sensor.axes.items():
                places[at] = ChannelAssignment(
                    sensor.name or by_number, components[axis], sensor.guesses, sensor.notes
                )
    return places


def _sensors(names: dict[int, ParsedName], order: str | None) -> list[_Sensor]:
    """Sort out one owner's channels: by the axes they state, then by `order`, then by guessing."""
    stated = {at: name.axis for at, name in names.items() if name.axis}
    loose = {at: name for at, name in names.items() if not name.axis}
    numbers = _distinct_numbers(loose)
    loose = {at: loose[at] for at in numbers or loose}
    as_axes = {at: str(number) for at, number in numbers.items()}
    may_be_axes = bool(numbers) and set(numbers.values()) <= {1, 2, 3}
    is_seed = all(name.is_seed for name in loose.values())

    if may_be_axes and stated and (is_seed or _complete_a_vertical(loose, stated)):  # Z, 1, 2
        return _by_axes(stated | as_axes, order)
    sensors = _by_axes(stated, order)
    if order and _fits(order, loose):
        return sensors + list(_by_order(loose, order))
    if len(numbers) == 3 and max(numbers.values()) - min(numbers.values()) == 2:
        # Inputs 4 to 6 must not get the name that inputs 1 to 3 have in another file.
        first = next(iter(loose.values()))
        name = first.alone if first.owner and (stated or min(numbers.values()) > 2) else ""
        return [*sensors, _Sensor(dict(zip(loose, "123", strict=True)), name, (_TRIPLET,))]
    if may_be_axes and is_seed:  # HH1 and HH2, whose vertical may be in another file.
        return [_Sensor(as_axes)]
    return sensors + [_Sensor({at: ""}, name.alone) for at, name in loose.items()]


def _distinct_numbers(loose: dict[int, ParsedName]) -> dict[int, int]:
    """Each channel's number, from the lowest up; nothing unless each has one of its own."""
    numbers = {at: name.number for at, name in loose.items() if name.number is not None}
    if len(set(numbers.values())) < len(loose):
        return {}
    return dict(sorted(numbers.items(), key=lambda item: item[1]))


def _complete_a_vertical(loose: dict[int, ParsedName], stated: dict[int, str]) -> bool:
    are_named = all(name.alone for name in loose.values())
    return are_named and len(loose) < 3 and list(stated.values()) in (["Z"], ["V"])


def _fits(order: str, loose: dict[int, ParsedName]) -> bool:
    count, needed = len(loose), len(order.replace("/", ""))
    if count % needed == 0:
        return count > 0
    # The other components of these may be in other files.
    if count == 1 or (count < needed and all(name.is_seed for name in loose.values())):
        return False
    raise DataError(
        f"It has {count} channels that name no direction, which --components {order} does not "
        f"fit. Give a letter for each, with / between sensors and {SKIPPED} for one to leave out."
    )


def _by_order(loose: dict[int, ParsedName], order: str) -> Iterator[_Sensor]:
    pattern = [
        run for part in order.replace("V", "Z").split("/") for run in _runs(dict(enumerate(part)))
    ]
    waiting = list(reversed(loose))
    for run in cycle(pattern):
        if not waiting:
            return
        taken = {waiting.pop(): letter for letter in run.values()}
        if axes := {at: letter for at, letter in taken.items() if letter != SKIPPED}:
            yield _Sensor(axes, loose[min(axes)].alone if len(axes) == 1 else "")


def _by_axes(axes: dict[int, str], order: str | None) -> list[_Sensor]:
    """Where an axis comes up again, only their places tell which channels belong together."""
    counts = Counter(axes.values())
    if len(counts) == len(axes):
        return [_Sensor(axes)] if axes else []
    if len(counts) == 1:
        return [_Sensor({at: axis}) for at, axis in axes.items()]
    blocks = [list(block) for _, block in groupby(axes.items(), key=lambda item: item[1])]
    if len(blocks) == len(counts) and sorted(counts.values())[0] > 1:  # Z Z N N E E
        if len(set(counts.values())) > 1:
            raise DataError(
                "It lists its components one after the other, in unequal numbers, so nothing says "
                "which belong together. Export each sensor's components side by side."
            )
        return [_Sensor(dict(own), "", (_BY_PLACE,)) for own in zip(*blocks, strict=True)]
    written = "".join(axes.values())
    triplet, is_clear = _commonest_triplet(written, order)
    sensors, items, done = [], list(axes.items()), 0
    for between in written.split(triplet) if triplet else [written]:
        sensors += _runs(dict(items[done : done + len(between)]))
        done += len(between)
        sensors += _runs(dict(items[done : done + len(triplet)]))
        done += len(triplet)
    return [_Sensor(own, "", (_BY_PLACE,), () if is_clear else (_UNCLEAR,)) for own in sensors]


def _commonest_triplet(written: str, order: str | None) -> tuple[str, bool]:
    """The order in which whole sensors list their axes, and whether no other fits as well."""
    seen = dict.fromkeys(written[at : at + 3] for at in range(len(written) - 2))
    counts = {triplet: written.count(triplet) for triplet in seen if frozenset(triplet) in TRIADS}
    best = [triplet for triplet, count in counts.items() if count == max(counts.values())]
    if asked := [triplet for triplet in best if triplet in (order or "")]:
        return asked[0], True
    usual = [triplet for triplet in _USUAL_ORDERS if triplet in best]
    return (usual or best or [""])[0], len(best) < 2 or len(usual) == 1


def _runs(axes: dict[int, str]) -> list[dict[int, str]]:
    """Start a new sensor at each axis that the present one has already."""
    runs: list[dict[int, str]] = []
    for at, axis in axes.items():
        if not runs or (axis != SKIPPED and axis in runs[-1].values()):
            runs.append({})
        runs[-1][at] = axis
    return runs
