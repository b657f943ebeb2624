"""Infer headings for a table that has no heading row, as location programs write them.

The main task is to find the columns that hold the time. A *layout* is one hypothesis about them,
such as "columns 1 to 6 are year, month, day, hour, minute and second". It fits a row if each of
those cells is plausible under its heading. Three kinds of layout are tried, in this order:

1. A time that is written as text, such as "2024-03-15 14:05:49".
2. The output formats of hypoDD, GrowClust and ZMAP.
3. A run of numbers at any position, such as "2024 3 15 14 5 49.75". This is a guess, so it comes
   with a warning for the user.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from quakesift.core.errors import DataError
from quakesift.io.tables.column_inference import FILE_NAME_ENDING, MAX_INSPECTED_ROWS
from quakesift.io.time_assembly import CALENDAR_RANGES
from quakesift.io.time_parsing import ZONE_ABBREVIATION, is_date, is_time, parse_clock
from quakesift.io.tokenizer import Rows, parse_number

_YEAR_TO_SECOND = tuple(CALENDAR_RANGES)
_YEAR_TO_MINUTE = _YEAR_TO_SECOND[:5]
# The ways to write the time of day in the columns that follow a date.
_CLOCK_HEADINGS = (("time",), ("hour", "minute", "second"), ("hhmm", "second"), ("hhmmss",))


def _make_range_test(low: float, high: float, whole: bool = True) -> Callable[[str], bool]:
    def is_in_range(cell: str) -> bool:
        value = parse_number(cell)
        return value is not None and low <= value <= high and (value.is_integer() or not whole)

    return is_in_range


def _make_pattern_test(pattern: str) -> Callable[[str], bool]:
    return lambda cell: bool(re.fullmatch(pattern, cell))


# For each heading that a layout may use, the test of whether a cell is plausible under it.
_CELL_TESTS: dict[str, Callable[[str], bool]] = {
    "id": str.isdigit,
    **{
        part: _make_range_test(low, high, whole=part != "second")
        for part, (low, high) in CALENDAR_RANGES.items()
    },
    "year (decimal)": _make_range_test(1900, 2200, whole=False),
    "day of year": _make_range_test(1, 366),
    "date": lambda cell: is_date(cell) and not is_time(cell),
    "yyyymmdd": _make_pattern_test(r"(19|20)\d\d[01]\d[0-3]\d"),
    "datetime": lambda cell: not cell.isdigit() and is_time(cell),
    "unix time": _make_pattern_test(r"1\d{9}[.,]\d+"),
    "time": lambda cell: parse_clock(cell) is not None,
    "hhmm": _make_pattern_test(r"[0-2]\d[0-5]\d"),
    "hhmmss": _make_pattern_test(r"[0-2]\d[0-5]\d[0-6]\d([.,]\d+)?"),
    "hhmmsscc": _make_pattern_test(r"\d{1,8}"),
    "latitude": _make_range_test(-90, 90, whole=False),
}


class _Layout(NamedTuple):
    """A hypothesis about what some of a table's columns hold.

    Attributes:
        headings: The heading of each of those columns, by column index.
        split_date_column: The first of three more columns that hold a date in an unknown order,
            such as "15 3 2024", or None. The values or `--date-order` decide the order later.
    """

    headings: dict[int, str]
    split_date_column: int | None = None

    def fits(self, cells: list[str]) -> bool:
        """Return whether the cells of a row are plausible under this layout."""
        date_column = self.split_date_column
        if date_column is not None and not _is_split_date(cells[date_column : date_column + 3]):
            return False
        return all(
            column < len(cells) and _CELL_TESTS[heading](cells[column])
            for column, heading in self.headings.items()
        )


def _place(first_column: int, *headings: str) -> dict[int, str]:
    """Assign `headings` to consecutive columns."""
    return dict(enumerate(headings, first_column))


_ZMAP = _place(1, "latitude", "year (decimal)", "month", "day") | _place(7, "hour", "minute")
# The output formats of known programs: the possible numbers of columns, and the layout.
_PROGRAM_FORMATS = (
    # hypoDD's .loc and .reloc files
    ((18, 24), _Layout(_place(0, "id", "latitude") | _place(10, *_YEAR_TO_SECOND))),
    # hypoDD's event.dat
    ((10, 11), _Layout(_place(0, "yyyymmdd", "hhmmsscc", "latitude") | _place(9, "id"))),
    # GrowClust
    ((25,), _Layout(_place(0, *_YEAR_TO_SECOND, "id", "latitude"))),
    # ZMAP, with and without seconds
    ((10, 13), _Layout(_ZMAP | _place(9, "second"))),
    ((9,), _Layout(_ZMAP)),
)


class InferredHeadings(NamedTuple):
    """The headings for a table that had none.

    Attributes:
        headings: One heading per column. It is "" where the content of the column is unclear.
        rows: The table's rows. A date that was split over three columns is joined into one.
        guess_warning: A warning for the user if the time's columns were guessed, or else "".
    """

    headings: list[str]
    rows: Rows
    guess_warning: str = ""


def infer_headings(rows: Rows) -> InferredHeadings:
    """Infer the headings of the columns that hold the time, the id, the file and the label.

    Raises:
        DataError: More than one set of columns could hold the time.
    """
    sample_rows = [cells for _, cells in rows[:MAX_INSPECTED_ROWS]]
    first_line, first_row = rows[0]
    layout, is_known_program = _find_time_layout(sample_rows)
    headings = [layout.headings.get(column, "") for column in range(len(first_row))]

    guess_warning = ""
    is_evident = is_known_program or set(headings) <= {"", "date", "time", "datetime"}
    if not is_evident:
        guess_warning = _describe_guess(layout, first_row, first_line)

    if (date_column := layout.split_date_column) is not None:
        headings[date_column : date_column + 3] = ["date"]
        rows = [(line, _join_split_date(cells, date_column)) for line, cells in rows]
    if not headings[0] and FILE_NAME_ENDING.search(first_row[0]):
        headings[0] = "file"
    # If a single column is left, and it is not the first, it may hold the labels.
    if headings.count("") == 1 and headings[0]:
        remaining_column = headings.index("")
        _, first_cells = rows[0]
        if _may_be_label(first_cells[remaining_column]):
            headings[remaining_column] = "label"
    return InferredHeadings(headings, rows, guess_warning)


def is_program_output(rows: list[list[str]]) -> bool:
    """Return whether all `rows` fit the event format of hypoDD, GrowClust or ZMAP."""
    return any(all(map(layout.fits, rows)) for layout in _list_program_layouts(len(rows[0])))


def _find_time_layout(sample_rows: list[list[str]]) -> tuple[_Layout, bool]:
    """Return the layout of the time, and whether it is that of a known program.

    The layout is empty if no columns look like a time.
    """
    n_columns = len(sample_rows[0])
    for layout in _generate_text_layouts(n_columns):
        if layout.fits(sample_rows[0]):
            return layout, False

    program_layouts = _select_best_fitting(_list_program_layouts(n_columns), sample_rows)
    layouts: list[_Layout] = []
    for group in _generate_numeric_layout_groups(n_columns):
        layouts = _select_best_fitting(group, sample_rows)
        if layouts:  # The less usual orders are tried only if the more usual ones fit nowhere.
            break
    if program_layouts:
        # A program's format is in doubt only if year, month and day also fit in other columns.
        program_headings = program_layouts[0].headings.items()
        rivals = [
            layout
            for layout in layouts
            if "month" in layout.headings.values()
            and not layout.headings.items() <= program_headings
        ]
        layouts = program_layouts + rivals

    if len(layouts) > 1:
        raise DataError(
            "It has no heading row, and its time could be in more than one set of columns. "
            "Add a heading row, with year, month, day, hour, minute and second over the right ones."
        )
    if not layouts:
        return _Layout({}), False
    return layouts[0], bool(program_layouts)


def _select_best_fitting(layouts: Iterable[_Layout], sample_rows: list[list[str]]) -> list[_Layout]:
    """Of the layouts that fit the first row, keep those that fit the most rows, and at least half.

    Not every row has to fit. A few may be totals, or mistakes that are better reported later,
    with their line number.
    """
    candidates = [layout for layout in layouts if layout.fits(sample_rows[0])]
    counts = [sum(map(layout.fits, sample_rows)) for layout in candidates]
    min_count = max([*counts, len(sample_rows) / 2])
    return [layout for layout, count in zip(candidates, counts, strict=True) if count >= min_count]


def _generate_text_layouts(n_columns: int) -> Iterator[_Layout]:
    for column in range(n_columns):
        yield _Layout({column: "datetime"})
        yield _Layout(_place(column, "date", "time"))


def _list_program_layouts(n_columns: int) -> list[_Layout]:
    return [layout for widths, layout in _PROGRAM_FORMATS if n_columns in widths]


def _generate_numeric_layout_groups(n_columns: int) -> Iterator[Iterator[_Layout]]:
    """Yield one group of layouts per way of writing a time in numbers, the most usual way first.

    A group holds the layouts for every position in the row.
    """
    columns = range(n_columns)

    def combine_with_clocks(*date_headings: str) -> Iterator[_Layout]:
        for column in columns:
            for clock_headings in _CLOCK_HEADINGS:
                yield _Layout(_place(column, *date_headings, *clock_headings))

    def combine_split_date_with_clocks() -> Iterator[_Layout]:
        for column in columns:
            for clock_headings in _CLOCK_HEADINGS:
                yield _Layout(_place(column + 3, *clock_headings), split_date_column=column)

    yield combine_with_clocks("year", "month", "day")
    yield combine_with_clocks("date")
    yield combine_split_date_with_clocks()
    yield combine_with_clocks("year", "day of year")
    yield (_Layout(_place(column, *_YEAR_TO_MINUTE)) for column in columns)
    yield (_Layout({column: "unix time"}) for column in columns)


def _describe_guess(layout: _Layout, cells: list[str], line: int) -> str:
    time_columns = list(layout.headings)
    if layout.split_date_column is not None:
        time_columns.append(layout.split_date_column)
    time_text = " ".join(cells[min(time_columns) : max(time_columns) + 1])
    return (
        f"It has no heading row, so '{time_text}' in line {line} is taken for the time. "
        "If that is wrong, add a heading row."
    )


def _is_split_date(cells: list[str]) -> bool:
    are_plain = len(cells) == 3 and all(cell.isalnum() for cell in cells)
    return are_plain and is_date("-".join(cells))


def _join_split_date(cells: list[str], first_column: int) -> list[str]:
    stop = first_column + 3
    return [*cells[:first_column], "-".join(cells[first_column:stop]), *cells[stop:]]


def _may_be_label(cell: str) -> bool:
    """Return whether a cell has no digits, and is not AM, PM or a time zone."""
    return not re.search(r"\d|^([AP]M|UTC|GMT)$", cell) and not ZONE_ABBREVIATION.fullmatch(cell)
