"""Heading a table that has no heading row, as location programs write them."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from quakesift.core.errors import DataError
from quakesift.io.tables.column_inference import FILE_NAME, ROWS_JUDGED
from quakesift.io.time_assembly import CALENDAR_RANGES
from quakesift.io.time_parsing import ZONE_ABBREVIATION, clock_seconds, is_date, is_time
from quakesift.io.tokenizer import Rows, number

_PARTS = tuple(CALENDAR_RANGES)


def _between(low: float, high: float, whole: bool = True) -> Callable[[str], bool]:
    def test(cell: str) -> bool:
        value = number(cell)
        return value is not None and low <= value <= high and (value.is_integer() or not whole)

    return test


def _like(pattern: str) -> Callable[[str], bool]:
    return lambda cell: bool(re.fullmatch(pattern, cell))


# What a cell must look like to stand under each heading.
_FITS: dict[str, Callable[[str], bool]] = {
    "id": str.isdigit,
    **{part: _between(*ends, whole=part != "second") for part, ends in CALENDAR_RANGES.items()},
    "year (decimal)": _between(1900, 2200, whole=False),
    "day of year": _between(1, 366),
    "date": lambda cell: is_date(cell) and not is_time(cell),
    "yyyymmdd": _like(r"(19|20)\d\d[01]\d[0-3]\d"),
    "datetime": lambda cell: not cell.isdigit() and is_time(cell),
    "unix time": _like(r"1\d{9}[.,]\d+"),
    "time": lambda cell: clock_seconds(cell) is not None,
    "hhmm": _like(r"[0-2]\d[0-5]\d"),
    "hhmmss": _like(r"[0-2]\d[0-5]\d[0-6]\d([.,]\d+)?"),
    "hhmmsscc": _like(r"\d{1,8}"),
    "latitude": _between(-90, 90, whole=False),
}


class _Layout(NamedTuple):
    """The headings of some columns, by position.

    The date may be `spread` over three columns in an order that only its values or
    `--date-order` tell.
    """

    headings: dict[int, str]
    spread: int | None = None

    def fits(self, cells: list[str]) -> bool:
        if self.spread is not None and not _is_spread_date(cells[self.spread : self.spread + 3]):
            return False
        return all(at < len(cells) and _FITS[name](cells[at]) for at, name in self.headings.items())


def _from(first: int, *headings: str) -> dict[int, str]:
    return dict(enumerate(headings, first))


_ZMAP = _from(1, "latitude", "year (decimal)", "month", "day") | _from(7, "hour", "minute")
# The layouts of location programs, and how many columns each has.
_PROGRAMS = (
    ((18, 24), _Layout({0: "id", 1: "latitude"} | _from(10, *_PARTS))),  # hypoDD's .loc and .reloc
    ((10, 11), _Layout(_from(0, "yyyymmdd", "hhmmsscc", "latitude") | {9: "id"})),  # its event.dat
    ((25,), _Layout(_from(0, *_PARTS, "id", "latitude"))),  # GrowClust
    ((10, 13), _Layout(_ZMAP | {9: "second"})),
    ((9,), _Layout(_ZMAP)),
)
_CLOCKS = (("time",), ("hour", "minute", "second"), ("hhmm", "second"), ("hhmmss",))


class InferredHeading(NamedTuple):
    """A heading for rows that had none, the rows to go under it, and what was guessed, if any."""

    heading: list[str]
    rows: Rows
    guess: str = ""


def add_heading(rows: Rows) -> InferredHeading:
    """Head the columns whose cells leave no doubt. The others get ""."""
    sample = [cells for _, cells in rows[:ROWS_JUDGED]]
    first = sample[0]
    layout, is_known = _time_layout(sample)
    heading = [layout.headings.get(at, "") for at in range(len(first))]
    guess = ""
    if not is_known and not set(heading) <= {"", "date", "time", "datetime"}:
        places = [*layout.headings, *([] if layout.spread is None else [layout.spread])]
        written = " ".join(first[min(places) : max(places) + 1])
        guess = (
            f"It has no heading row, so '{written}' in line {rows[0][0]} is taken for the time. "
            "If that is wrong, add a heading row."
        )
    if (at := layout.spread) is not None:
        heading[at : at + 3] = ["date"]
        rows = [(line, [*c[:at], "-".join(c[at : at + 3]), *c[at + 3 :]]) for line, c in rows]
    if not heading[0] and FILE_NAME.search(first[0]):
        heading[0] = "file"
    if heading.count("") == 1 and heading[0]:
        rest = rows[0][1][heading.index("")]
        if not re.search(r"\d|^([AP]M|UTC|GMT)$", rest) and not ZONE_ABBREVIATION.fullmatch(rest):
            heading[heading.index("")] = "label"
    return InferredHeading(heading, rows, guess)


def is_program_output(rows: list[list[str]]) -> bool:
    """Whether all `rows` are laid out as the events of a known location program."""
    layouts = (layout for widths, layout in _PROGRAMS if len(rows[0]) in widths)
    return any(all(map(layout.fits, rows)) for layout in layouts)


def _time_layout(sample: list[list[str]]) -> tuple[_Layout, bool]:
    """Find the columns of the time, and say whether they are those of a known program."""

    def fitting(layouts: Iterator[_Layout]) -> list[_Layout]:
        # A few rows may be totals, or mistakes that are better refused with their line.
        possible = [layout for layout in layouts if layout.fits(sample[0])]
        counts = [sum(map(layout.fits, sample)) for layout in possible]
        least = max([*counts, len(sample) / 2])
        return [layout for layout, count in zip(possible, counts, strict=True) if count >= least]

    width = len(sample[0])
    if spelled_out := next(filter(lambda own: own.fits(sample[0]), _spelled_out(width)), None):
        return spelled_out, False
    known = fitting(layout for widths, layout in _PROGRAMS if width in widths)
    # The less usual orders are tried only if the more usual ones fit nowhere.
    found = next(filter(None, map(fitting, _numeric_layouts(sample[0]))), [])
    if known:
        rivals = [own for own in found if "month" in own.headings.values()]
        found = known + [
            own for own in rivals if not own.headings.items() <= known[0].headings.items()
        ]
    if len(found) > 1:
        raise DataError(
            "It has no heading row, and its time could be in more than one set of columns. "
            "Add a heading row, with year, month, day, hour, minute and second over the right ones."
        )
    return (found[0] if found else _Layout({})), bool(known)


def _spelled_out(width: int) -> Iterator[_Layout]:
    for at in range(width):
        yield _Layout({at: "datetime"})
        yield _Layout(_from(at, "date", "time"))


def _numeric_layouts(first: list[str]) -> Iterator[Iterator[_Layout]]:
    """Yield the ways to write a time in several columns, in groups from the most usual down."""
    places = range(len(first))

    def starting_with(*date: str) -> Iterator[_Layout]:
        return (_Layout(_from(at, *date, *clock)) for at in places for clock in _CLOCKS)

    yield starting_with("year", "month", "day")
    yield starting_with("date")
    yield (_Layout(_from(at + 3, *clock), spread=at) for at in places for clock in _CLOCKS)
    yield starting_with("year", "day of year")
    yield (_Layout(_from(at, *_PARTS[:5])) for at in places)
    yield (_Layout({at: "unix time"}) for at in places)


def _is_spread_date(cells: list[str]) -> bool:
    are_plain = len(cells) == 3 and all(cell.isalnum() for cell in cells)
    return are_plain and is_date("-".join(cells))
