"""The columns that `quakesift review` adds to a label table.

`review` shows records to a user and asks for their labels. Each label given is an *answer*. The
row of an answer has up to three extra columns, which docs/review.md also describes:

- `labelled_at`: when the answer was given.
- `chosen_by`: why the record was shown. It is one of `CHOICES`.
- `stretch_start`: the start time of the record, if its file holds several events.
"""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

# Values of `chosen_by` for records that a model chose. Such records are a biased sample.
TYPICAL = "typical"  # The record is the medoid of a cluster.
LEARNING = "learning"  # Active learning chose it.
DOUBT = "doubt"  # A saved model is unsure about it.
SUSPECT = "suspect"  # A model contradicts the label that it had.
MODEL_CHOICES = (TYPICAL, LEARNING, DOUBT, SUSPECT)

# The other values of `chosen_by`.
RANDOM = "random"  # The record was drawn at random.
LIST = "list"  # The user picked it from the list of events.
SOURCE = "source"  # The label was copied from the data source.
CHOICES = (*MODEL_CHOICES, RANDOM, LIST, SOURCE)

# The start of a time as `review` writes it, such as 2026-03-02T09:14.
REVIEW_TIME_PATTERN = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d")
# Control codes would make the table look binary, and lone surrogates cannot be encoded.
_UNWRITABLE_CHARACTER = re.compile("[\x00-\x1f\ud800-\udfff]")


def has_answers(cells: Mapping[str, Sequence[str]]) -> bool:
    """Return whether `review` has written to a table.

    Args:
        cells: The table's columns by what they hold, as in `sheets.Table.cells`.
    """
    has_choices = any(cell in CHOICES for cell in cells.get("chosen_by", ()))
    has_start_times = any(map(REVIEW_TIME_PATTERN.match, cells.get("stretch_start", ())))
    has_both_columns = {"chosen_by", "labelled_at"} <= cells.keys()
    return has_choices or has_start_times or has_both_columns


def get_answers_path(table: Path) -> Path:
    """Return the CSV file that takes the answers if `table` cannot be edited, as a workbook cannot.

    Examples:
        >>> get_answers_path(Path("labels.xlsx")).name
        'labels.xlsx.review.csv'
    """
    return table.with_name(f"{table.name}.review.csv")


def escape_file_name(name: str) -> str:
    r"""Percent-encode the characters of a file name that a text table cannot hold.

    Examples:
        >>> escape_file_name("a\tb.sac")
        'a%09b.sac'
    """
    return _UNWRITABLE_CHARACTER.sub(lambda match: f"%{ord(match[0]) & 0xFF:02X}", name)
