"""Read the event lines of the location programs HYPO71, HYPOINVERSE and VELEST.

These programs write fields of fixed width, often with no delimiter between them. Each format is
therefore matched with a regular expression. Only the origin time and the event id are kept.
"""

import re

from quakesift.core.errors import DataError
from quakesift.io.tokenizer import Rows

FIXED_WIDTH_HEADINGS = ["year", "month", "day", "hour", "minute", "second", "id"]

# A leading zero may be written as a blank, so "240315" and "24 315" are the same date.
_DATE = r"(?P<year>(?:19|20)\d\d|[ \d]\d)(?P<month>[ 01]\d)(?P<day>[ 0-3]\d)"
_CLOCK = r"(?P<hour>[ 0-2]\d)(?P<minute>[ 0-5]\d)"
_SECOND = r"(?P<second>[ \d-]{3}\.\d\d)"
# The formats differ in how the latitude follows the time.
_EVENT_LINE_PATTERNS = (
    # HYPO71, in degrees and minutes: "240315 1405 49.75 46N 6.00".
    re.compile(rf" ?{_DATE} {_CLOCK}{_SECOND}[ \d]{{3}}[ NSns-][ \d]{{2}}\.\d\d"),
    # VELEST: "240315 1405 49.75 46.1000N".
    re.compile(rf"{_DATE} {_CLOCK}{_SECOND} +\d+\.\d+[NS]"),
    # HYPOINVERSE's summary and archive, with no decimal points: "202403151405497546  600  7E1200".
    re.compile(
        rf"{_DATE}{_CLOCK}(?P<hundredths>[ \d]{{4}})"
        r"[ \d]{2}[ NS][ \d]{4}[ \d]{3}[ EW][ \d]{4}[ \d-]{4}\d(?:.{100}(?P<id>[ \d]{10}))?"
    ),
)
_STARTS_WITH_DATE = re.compile(r"([ \d]\d){3}[ \d]{4}")
_MAX_LINES_BEFORE_FIRST_EVENT = 3


def read_fixed_width(text: str) -> Rows | None:
    """Parse the events in the output of HYPO71, HYPOINVERSE or VELEST.

    Returns:
        One row per event, with the columns `FIXED_WIDTH_HEADINGS`, or None if `text` is in none
        of these formats.

    Raises:
        DataError: A line starts with a date, but does not have the format of the first event.
    """
    event_pattern = _detect_format(text)
    if event_pattern is None:
        return None
    rows = []
    for line_number, line in enumerate(text.split("\n"), 1):
        if match := event_pattern.match(line):
            rows.append((line_number, _extract_cells(match)))
        elif _STARTS_WITH_DATE.match(line):  # Lines without a date are picks or headings.
            raise DataError(
                f"Line {line_number} is not laid out like the other events. Fix or remove it."
            )
    return rows


def _detect_format(text: str) -> re.Pattern[str] | None:
    """Return the pattern that matches an event line near the top of `text`, if any does."""
    n_lines = _MAX_LINES_BEFORE_FIRST_EVENT + 1
    for line in text.split("\n", n_lines)[:n_lines]:
        for pattern in _EVENT_LINE_PATTERNS:
            if pattern.match(line):
                return pattern
    return None


def _extract_cells(match: re.Match[str]) -> list[str]:
    fields = {name: field.strip() for name, field in match.groupdict("").items()}
    if "hundredths" in fields:
        hundredths = int(fields["hundredths"].replace(" ", "0") or 0)
        fields["second"] = str(hundredths / 100)
    return [fields.get(name, "") for name in FIXED_WIDTH_HEADINGS]
