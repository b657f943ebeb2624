"""Whether rows of cells list events or sample a waveform. Both kinds of reader ask here."""

import re
from enum import Enum
from typing import NamedTuple

import numpy as np

from quakesift.io.tables.headerless import is_program_output
from quakesift.io.tables.headings import PHASE_NAME
from quakesift.io.tokenizer import is_missing, is_number, number

_KEY = re.compile(r"event.?id|file.?(name)?|trace.?name|source.?id", re.I)
_OF_AN_EVENT = re.compile(
    rf"{_KEY.pattern}|label|class|mag|magnitude|震级|latitude|longitude", re.I
)
_STATION = re.compile(r"sta(tion)?|sensor|channel", re.I)
_FEWEST_SAMPLES = 8
_FEWEST_SLOW_SAMPLES = 32
# No catalogue lists events regularly at the first step. Few waveforms are slower than the second.
_FAST_STEP_S, _SLOW_STEP_S = 0.101, 1.01


class TableKind(Enum):
    """What the rows are. A reader may take `EITHER` for its own kind."""

    EVENTS = "events"
    WAVEFORM = "waveform"
    EITHER = "either"


class Excerpt(NamedTuple):
    """A table's headings, if it has any, and the cells of its first rows."""

    headings: list[str]
    rows: list[list[str]]

    def column(self, at: int) -> list[str]:
        """The cells of a column, without the missing ones."""
        return [row[at] for row in self.rows if at < len(row) and not is_missing(row[at])]


def judge_table(
    excerpt: Excerpt, times: np.ndarray | None = None, rate: float | None = None
) -> TableKind:
    """Tell the kind of a table by its sampling, its length and its cells, in that order.

    Args:
        excerpt: The start of the table.
        times: Each row's time in seconds, if the table gives it.
        rate: The sampling rate in Hz, if the file states one.
    """
    if _lists_picks_or_files(excerpt):
        return TableKind.EVENTS
    known = np.empty(0) if times is None else times[np.isfinite(times)]
    step_s, is_regular = _sampling(known)
    is_long = len(known) >= _FEWEST_SLOW_SAMPLES
    if rate and (is_regular or not step_s):
        return TableKind.WAVEFORM
    if is_regular and step_s < _FAST_STEP_S and len(known) >= _FEWEST_SAMPLES:
        return TableKind.WAVEFORM
    if step_s > _SLOW_STEP_S and not (is_regular and is_long):
        return TableKind.EVENTS
    if _has_event_columns(excerpt):
        return TableKind.EVENTS
    is_sampled = is_regular and is_long and step_s < _SLOW_STEP_S / 2
    return TableKind.WAVEFORM if is_sampled else TableKind.EITHER


def is_event_key(heading: str) -> bool:
    """Whether a column of this `heading` says which event or file a row belongs to."""
    return bool(_KEY.fullmatch(heading))


def describes_event(heading: str, values: np.ndarray) -> bool:
    """Whether a waveform's column of `values` under `heading` is a note, and no ground motion."""
    if heading.lower() in ("lat", "lon"):  # Also the lateral and longitudinal axes, which swing.
        return bool(np.ptp(values) < 0.01 * abs(values.mean()) < 3.6)
    return bool(_OF_AN_EVENT.fullmatch(heading))


def _sampling(times: np.ndarray) -> tuple[float, bool]:
    """The usual step between rows, and whether most rows keep to it."""
    steps = np.diff(times[:5000])
    ticks = steps[steps != 0]  # A coarse clock shows the same time in many rows.
    if not len(ticks):
        return 0.0, False
    usual = np.median(ticks)
    # Events at random times keep this close to their median step in about a third of the rows.
    is_regular = len(ticks) > 2 and np.mean(np.abs(ticks - usual) <= 0.51 * abs(usual)) > 0.6
    return float(abs(usual) * len(ticks) / len(steps)), bool(is_regular)


def _lists_picks_or_files(excerpt: Excerpt) -> bool:
    """Whether the rows name phases, or each its own station or file, at whatever times."""
    for at, heading in enumerate(excerpt.headings):
        if heading.lower().startswith("phase"):
            cells = excerpt.column(at)
            if cells and all(map(PHASE_NAME.fullmatch, cells)):
                return True
        elif _KEY.fullmatch(heading) or _STATION.fullmatch(heading):
            cells = excerpt.column(at)
            # Samples under such a heading differ too, but do not count up as channels do.
            counts_up = all(map(str.isdecimal, cells)) and cells == sorted(cells, key=int)
            names = {cell for cell in cells if counts_up or not is_number(cell)}
            if len(names) > max(2, len(excerpt.rows) / 2):
                return True
    return False


def _has_event_columns(excerpt: Excerpt) -> bool:
    """Whether a column holds a value per event: a class, or an id, place or size that varies."""
    if not any(excerpt.headings):
        return bool(excerpt.rows) and is_program_output(excerpt.rows)
    is_short = len(excerpt.rows) < _FEWEST_SLOW_SAMPLES
    for at, heading in enumerate(map(str.lower, excerpt.headings)):
        if heading in ("label", "class"):
            return True
        if heading == "lat" or _OF_AN_EVENT.fullmatch(heading):
            varies = len(set(excerpt.column(at))) > 1
            if is_short or (varies and not (heading.startswith("mag") and _is_signal(excerpt, at))):
                return True
    return False


def _is_signal(excerpt: Excerpt, at: int) -> bool:
    """Whether a column headed as a magnitude holds samples, or the vector sum of three others."""
    width = len(excerpt.headings)
    rows = [row[:width] for row in excerpt.rows if len(row) >= width]
    table = np.array([[number(cell) for cell in row] for row in rows], float).reshape(-1, width)
    table = table[np.isfinite(table[:, at])]
    values = table[:, at]
    if len(values) < _FEWEST_SAMPLES:
        return False
    for first in range(width - 2):
        vector_sum = np.linalg.norm(table[:, first : first + 3], axis=1)
        is_close = np.isclose(vector_sum, values, rtol=0.02, atol=0)
        if not first <= at < first + 3 and is_close.mean() > 0.8:
            return True
    # Samples follow from each other, up and down. Magnitudes do so only if sorted, and one way.
    steps = np.diff(values)
    goes_both_ways = min(np.mean(steps > 0), np.mean(steps < 0)) > 0.2
    return bool(goes_both_ways and np.abs(steps).mean() < 0.5 * values.std())
