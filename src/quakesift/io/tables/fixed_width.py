"""The fixed-width event lines of HYPO71, HYPOINVERSE and VELEST, whose fields run together."""

import re

from quakesift.core.errors import DataError
from quakesift.io.tokenizer import Rows

FIXED_WIDTH_HEADING = ["year", "month", "day", "hour", "minute", "second", "id"]

_DATE = r"(?P<year>(?:19|20)\d\d|[ \d]\d)(?P<month>[ 01]\d)(?P<day>[ 0-3]\d)"
_CLOCK = r"(?P<hour>[ 0-2]\d)(?P<minute>[ 0-5]\d)"
_SECOND = r"(?P<second>[ \d-]{3}\.\d\d)"
# Each is known by the way its latitude follows the time.
_CARDS = (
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
_STARTS_WITH_A_DATE = re.compile(r"([ \d]\d){3}[ \d]{4}")
_LINES_ABOVE = 3


def read_fixed_width(text: str) -> Rows | None:
    """Give the events as rows under `FIXED_WIDTH_HEADING`, or None for any other kind of text."""
    top = text.split("\n", _LINES_ABOVE + 1)[: _LINES_ABOVE + 1]
    card = next((card for line in top for card in _CARDS if card.match(line)), None)
    if card is None:
        return None
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        if found := card.match(line):
            fields = {name: field.strip() for name, field in found.groupdict("").items()}
            if "hundredths" in fields:
                fields["second"] = str(int(fields["hundredths"].replace(" ", "0") or 0) / 100)
            rows.append((number, [fields.get(name, "") for name in FIXED_WIDTH_HEADING]))
        elif _STARTS_WITH_A_DATE.match(line):  # The other lines are picks, or a heading.
            raise DataError(
                f"Line {number} is not laid out like the other events. Mend or remove it."
            )
    return rows
