"""Findings about a file, a record or a run. Code decides by level and code, never by wording."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum


class Level(StrEnum):
    """What a finding means for the result. The `status` column starts with it."""

    WARNING = "warning"  # There is a result, and something to know about it.
    REVIEW = "review"  # There is a result, and a person should check it.
    ERROR = "error"  # There is no result.
    SKIPPED = "skipped"  # There is no result, and none was due: the file holds no data.


@dataclass(frozen=True, slots=True)
class Diagnostic:
    """One finding.

    Attributes:
        code: Its kind, such as "truncated". A code stays the same when the wording changes.
        message: What to tell the user.
        level: What it means for the result.
        subject: The methods or inputs that it is about, where a result covers several.
    """

    code: str
    message: str
    level: Level = Level.WARNING
    subject: str = ""

    def __str__(self) -> str:
        return f"{self.subject}: {self.message}" if self.subject else self.message


def status_text(diagnostics: Sequence[Diagnostic]) -> str:
    """Write the `status` column: "ok", or the first finding's level and then every message."""
    if not diagnostics:
        return "ok"
    messages = "; ".join(diagnostic.message for diagnostic in diagnostics)
    return f"{diagnostics[0].level}: {messages}"
