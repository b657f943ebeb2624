"""`Channel`, the result of every waveform reader, and the small helpers that the readers share.

The helpers check start times and round sampling rates, and they report damaged files in one way.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.errors import DataError
from quakesift.core.records import NO_CODES, Codes, TraceName

# The code of every diagnostic that shows a file to be incomplete, perhaps still being written.
TRUNCATED = "truncated"
DAMAGED_NOTE = Diagnostic(TRUNCATED, "part of the file is damaged or cut off")
# The relative error that is allowed for any stored rate. It covers the rounding of a 32-bit float.
RATE_PRECISION = 2e-7
_DAY_S = 86_400
_MAX_SECONDS_FROM_1970 = 6e10  # Much beyond this, a date cannot even be formatted.
_MAX_CAUSE_CHARACTERS = 200


class NotWaveformError(DataError):
    """The file is not a waveform at all, but for example a note or a table of labels."""


@dataclass(frozen=True, eq=False)
class Channel:
    """An unbroken run of samples of one component of one sensor, as a file stores it.

    Attributes:
        samples: Shape (samples,), in the file's number type. NaN marks missing data.
        sampling_rate: In Hz.
        sensor: The sensor's name, or "".
        component: "Z", "N", "E", another name from the file, or "" if there is none.
        start_time: The time of the first sample in POSIX seconds (UTC), or None.
        file: The path of the file that it was read from.
        notes: Diagnostics about what looked wrong on reading.
        codes: Its SEED network, station, location and channel codes.
        guesses: What was assumed because neither the file nor an option stated it, as messages for
            the user.
        is_named_by_codes: Whether `sensor` and `component` were derived from `codes`. They may then
            change when the station's channels from other files are taken into account.
        trace_name: How the file identifies the channel where `codes` do not, such as by a column
            heading.
    """

    samples: np.ndarray
    sampling_rate: float
    sensor: str = ""
    component: str = ""
    start_time: float | None = None
    file: str = ""
    notes: tuple[Diagnostic, ...] = ()
    codes: Codes = NO_CODES
    guesses: tuple[str, ...] = ()
    is_named_by_codes: bool = False
    trace_name: TraceName | None = None

    @property
    def duration(self) -> float:
        """The time span that the samples cover, in seconds."""
        return len(self.samples) / self.sampling_rate


def is_real_time(seconds: float | None) -> bool:
    """Whether POSIX `seconds` are a real date.

    A clock that was never set counts from zero, so times within a day of 1970-01-01 00:00 are not.
    """
    return seconds is not None and _DAY_S <= abs(seconds) < _MAX_SECONDS_FROM_1970


@lru_cache(maxsize=256)
def round_rate(rate: float, tolerance: float = RATE_PRECISION) -> float:
    """Round a rate to the fewest significant digits that stay within a relative `tolerance`.

    This undoes the error of a header that stores the sampling interval with limited precision.

    >>> round_rate(1 / 0.00016666667)
    6000.0
    """
    for n_digits in range(1, 12):
        rounded = float(f"{rate:.{n_digits}g}")
        if abs(rounded - rate) <= tolerance * rate:
            return rounded
    return rate


@contextmanager
def report_parser_errors(kind: str) -> Iterator[None]:
    """Report any error of a third-party parser as a damaged file. Also works as a decorator.

    On bad bytes, such libraries may raise an exception of any type. Errors that are not the file's
    fault pass through unchanged: a missing module, too little memory, or no permission.

    Args:
        kind: The name of the format for the message, such as "SEG-Y".

    Raises:
        DataError: The wrapped code failed.
    """
    try:
        yield
    except (DataError, ImportError, MemoryError, PermissionError):
        raise
    except Exception as error:
        raise DataError(
            f"It is a damaged or cut off {kind} file ({summarise_error(error)}). Copy it again."
        ) from error


def summarise_error(error: Exception) -> str:
    """Return an exception's message as one short line, or its type if it has no message."""
    one_line = " ".join(str(error).split())
    return one_line[:_MAX_CAUSE_CHARACTERS].rstrip(".") or type(error).__name__
