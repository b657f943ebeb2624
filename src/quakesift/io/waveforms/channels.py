"""One run of samples, as a file holds it.

Telling the user that a file is damaged, without hiding faults that are not the file's.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.errors import DataError
from quakesift.core.records import NO_CODES, Codes, TraceName

_DAY_S = 86_400
_FARTHEST_S = 6e10  # From 1970. Beyond it, a date cannot even be written.


class NotWaveformError(DataError):
    """The file is something else, such as a note or a table of labels."""


@dataclass(frozen=True, eq=False)
class Channel:
    """An unbroken run of one component of one sensor.

    Attributes:
        samples: Shape (samples,), in the file's own number type. NaN marks missing data.
        sampling_rate: Hz.
        sensor: The sensor's name, or "".
        component: "Z", "N", "E", another name as the file gives it, or "" for none.
        start_time: POSIX seconds (UTC) of the first sample, or None.
        file: Where it came from.
        notes: What looked wrong on reading.
        codes: Its network, station, location and channel.
        guesses: What was taken for granted, since neither the file nor an option said.
        named_by_codes: Whether `sensor` and `component` follow from `codes`, so that the station's
            channels in other files may change them.
        trace_name: What the file calls it, where that is not `codes`.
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
    named_by_codes: bool = False
    trace_name: TraceName | None = None

    @property
    def duration(self) -> float:
        """Seconds covered by the samples."""
        return len(self.samples) / self.sampling_rate


def is_real_time(seconds: float | None) -> bool:
    """Tell a date from seconds since a recording began, as a clock that was never set counts."""
    return seconds is not None and _DAY_S <= abs(seconds) < _FARTHEST_S


@lru_cache(maxsize=256)
def tidy_rate(rate: float, tolerance: float = 2e-7) -> float:
    """Return the shortest decimal within a relative `tolerance`, undoing a header's rounding."""
    for digits in range(1, 12):
        short = float(f"{rate:.{digits}g}")
        if abs(short - rate) <= tolerance * rate:
            return short
    return rate


# The code of every sign that a file is not whole, as one that is still being written is not.
TRUNCATED = "truncated"
DAMAGED = Diagnostic(TRUNCATED, "part of the file is damaged or cut off")


def cause_of(error: Exception) -> str:
    """A library's complaint, on one short line."""
    return " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Wrap the call that hands a file to a library: on bad bytes they raise anything at all."""
    try:
        yield
    except (DataError, ImportError, MemoryError, PermissionError):
        raise
    except Exception as error:
        raise DataError(
            f"It is a damaged or cut off {kind} file ({cause_of(error)}). Copy it again."
        ) from error
