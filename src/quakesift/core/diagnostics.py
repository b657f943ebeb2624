"""Diagnostics: findings about a file, a record or a run, such as "this record is clipped".

A diagnostic has a code and a level for programs, and a message for people. Code must decide by
the code or the level and never by the message, so that messages can be reworded freely.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum


class Level(StrEnum):
    """What a diagnostic means for the result. The `status` column of an output starts with it."""

    WARNING = "warning"  # There is a result, but the user should read the message.
    REVIEW = "review"  # There is a result, but a person should check it.
    ERROR = "error"  # There is no result.
    SKIPPED = "skipped"  # There is no result, and none was expected: the file contains no data.


@dataclass(frozen=True, slots=True)
class Diagnostic:
    """One finding about a file, a record or a run.

    Attributes:
        code: A stable identifier, such as "truncated". It stays the same if the message changes.
        message: The text for the user.
        level: What the finding means for the result.
        subject: The methods or inputs that the finding is about, if a result covers several.
    """

    code: str
    message: str
    level: Level = Level.WARNING
    subject: str = ""

    def __str__(self) -> str:
        return f"{self.subject}: {self.message}" if self.subject else self.message


def format_status(diagnostics: Sequence[Diagnostic]) -> str:
    """Format the `status` column: the level of the first diagnostic, followed by every message.

    Examples:
        >>> format_status([])
        'ok'
        >>> format_status([Diagnostic("clipped", "clipped"), Diagnostic("short", "only 1 s long")])
        'warning: clipped; only 1 s long'
    """
    if not diagnostics:
        return "ok"
    messages = "; ".join(diagnostic.message for diagnostic in diagnostics)
    return f"{diagnostics[0].level}: {messages}"
