"""The names that seismology, blast monitoring and data loggers use for the axes of a sensor.

An axis is the direction that a file states for a channel, reduced to one character:

- Z, N, E: vertical, north and east. X and Y are taken as east and north.
- R, T: radial and transverse, relative to the source.
- 1, 2: two horizontal directions of unknown azimuth.
- V, U, D: vertical, up and down. But U, V and W together are three oblique axes.
- L: longitudinal, which is a blast monitor's word for radial. But L, Q and T together are the axes
  of a ray.

The meaning of some axes thus depends on the others. `name_components` looks at all axes of a sensor
together, and converts them to the component names that records use.
"""

import re
from collections.abc import Collection
from itertools import product

# The spellings of each axis, in lower case and without separators.
_SPELLINGS = {
    "Z": "z ud up updown ver vert vrt vertical verticale vertikal вертикаль "
    "垂直 垂向 竖向 竖直 上下 上 天 수직",
    "N": "n ns nor north northsouth nord norte inline север 南北 北向 北 남북",
    "E": "e ew eas east eastwest ost est este crossline xline восток 东西 東西 东向 东 동서",
    "R": "r rad radial radiale lng lon long longitudinal longitudinale längs 水平径向 径向 纵向",
    "T": "t tan tra trn tran trans transverse transversal transversale trasversale tangential "
    "lateral quer 水平切向 切向 横向",
    "D": "d down",
    "1": "h1",
    "2": "h2",
    **{letter: letter.lower() for letter in "XYVUWLQ"},
}
AXIS_BY_SPELLING = {word: axis for axis, words in _SPELLINGS.items() for word in words.split()}

_ORIENTATION_BY_AXIS = {"Z": "Z", "V": "Z", "U": "Z", "N": "N", "Y": "N", "E": "E", "X": "E"}
_HORIZONTAL_PAIRS = ("NE", "YX", "RT", "LT", "12")
_HORIZONTAL_AXES = frozenset("".join(_HORIZONTAL_PAIRS))
_OBLIQUE_TRIADS = (frozenset("UVW"), frozenset("LQT"))
# A triad is a set of three axes that make a complete sensor.
TRIADS = (
    *(frozenset(vertical + pair) for vertical, pair in product("ZVUD", _HORIZONTAL_PAIRS)),
    *_OBLIQUE_TRIADS,
)
# A channel code of the SEED standard, such as HHZ: one letter each for the frequency band, the
# instrument and the orientation.
SEED_CODE = re.compile(r"[FGDCESHBMLV][HLNPG][ZNE123XY]", re.IGNORECASE)


def parse_axis(name: str) -> str:
    """Return the axis that a whole name spells, such as "T" for "Tran" and "N" for "N-S", or ""."""
    spelling = re.sub(r"[-_/. ]", "", name).casefold()
    return AXIS_BY_SPELLING.get(spelling, "")


def parse_orientation(name: str) -> str | None:
    """Return "Z", "N" or "E" if a whole name means that direction, as "ud" does, or else None."""
    return _ORIENTATION_BY_AXIS.get(parse_axis(name))


def name_components(axes: Collection[str]) -> dict[str, str]:
    """Choose the component name for each axis of one sensor. No data is rotated.

    Args:
        axes: All axes of the sensor, such as V, L and T.

    Returns:
        A mapping from axis to component, such as V to Z, L to R and T to T. An axis keeps its name
        if no rule applies, or if the sensor already has an axis with the new name.
    """
    present = set(axes)
    new_names = {"X": "E", "Y": "N"}
    is_oblique = any(triad <= present for triad in _OBLIQUE_TRIADS)
    if not is_oblique:
        verticals = present & set("VUD")
        if len(verticals) == 1 and present & _HORIZONTAL_AXES:
            new_names[verticals.pop()] = "Z"
        if present & set("ZVT"):
            new_names["L"] = "R"  # The longitudinal axis of a blast monitor points at the blast.

    component_by_axis = {}
    for axis in present:
        new_name = new_names.get(axis, axis)
        component_by_axis[axis] = axis if new_name in present else new_name
    return component_by_axis
