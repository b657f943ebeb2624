"""Decide whether a table lists events or contains the samples of a waveform.

A CSV file can be either. The catalogue reader and the reader of text waveforms both call
`classify_table`, so that they agree, and each refuses the other's files. docs/formats.md lists the
rules under "A waveform or a table of events".
"""

import re
from enum import Enum
from typing import NamedTuple

import numpy as np

from quakesift.io.tables.headerless import is_program_output
from quakesift.io.tables.headings import PHASE_NAME
from quakesift.io.tokenizer import is_missing, is_number, parse_number

# Headings of a column that identifies the event or file of a row: "event_id", "file name".
_EVENT_KEY_HEADING = re.compile(r"event.?id|file.?(name)?|trace.?name|source.?id", re.I)
# The same, and the headings of other properties of an event. 震级 is Chinese for magnitude.
_EVENT_PROPERTY_HEADING = re.compile(
    rf"{_EVENT_KEY_HEADING.pattern}|label|class|mag|magnitude|震级|latitude|longitude", re.I
)
_STATION_HEADING = re.compile(r"sta(tion)?|sensor|channel", re.I)

# No catalogue lists events at regular time steps shorter than this (about 10 Hz).
_FAST_STEP_S = 0.101
# Few waveforms are sampled at time steps longer than this (about 1 Hz).
_SLOW_STEP_S = 1.01
# The number of rows needed to recognise a waveform, at fast and at slower sampling.
_MIN_SAMPLES = 8
_MIN_SLOW_SAMPLES = 32
_MAX_TIMES_EXAMINED = 5000
# Times are regular if most steps are within about half of the median step. For events at random
# times, only about a third of the steps are.
_STEP_TOLERANCE = 0.51
_MIN_REGULAR_SHARE = 0.6


class TableKind(Enum):
    """What the rows of a table are. A reader may treat `EITHER` as the kind that it expects."""

    EVENTS = "events"
    WAVEFORM = "waveform"
    EITHER = "either"


class Excerpt(NamedTuple):
    """The start of a table.

    Attributes:
        headings: The column headings, if the table has any.
        rows: The cells of the first rows. Rows may differ in length.
    """

    headings: list[str]
    rows: list[list[str]]

    def column(self, index: int) -> list[str]:
        """Return the cells of a column, without those that mark a missing value."""
        return [row[index] for row in self.rows if index < len(row) and not is_missing(row[index])]


def classify_table(
    excerpt: Excerpt, times: np.ndarray | None = None, rate: float | None = None
) -> TableKind:
    """Classify a table by its time steps, its length and its cells.

    Args:
        excerpt: The start of the table.
        times: Shape (rows,): the time of each row in seconds, if the table has times. NaN is
            ignored.
        rate: The sampling rate in Hz, if the file states one.

    Returns:
        The kind given by the first rule that applies, or `TableKind.EITHER` if none does.
    """
    if _is_list_of_picks_or_files(excerpt):
        return TableKind.EVENTS

    valid_times = np.empty(0) if times is None else times[np.isfinite(times)]
    step_s, is_regular = _measure_time_step(valid_times)
    is_long = len(valid_times) >= _MIN_SLOW_SAMPLES
    if rate and (is_regular or not step_s):
        return TableKind.WAVEFORM
    if is_regular and step_s < _FAST_STEP_S and len(valid_times) >= _MIN_SAMPLES:
        return TableKind.WAVEFORM
    if step_s > _SLOW_STEP_S and not (is_regular and is_long):
        return TableKind.EVENTS
    if _has_event_columns(excerpt):
        return TableKind.EVENTS
    if is_regular and is_long and step_s < _SLOW_STEP_S / 2:
        return TableKind.WAVEFORM
    return TableKind.EITHER


def is_event_key(heading: str) -> bool:
    """Return whether a column with this heading identifies the event or file of each row."""
    return bool(_EVENT_KEY_HEADING.fullmatch(heading))


def is_event_metadata(heading: str, values: np.ndarray) -> bool:
    """Return whether a column of a waveform export is event metadata and not ground motion.

    Args:
        heading: The column heading.
        values: Shape (rows,): the numbers in the column.
    """
    if heading.lower() in ("lat", "lon"):
        # These also abbreviate the lateral and longitudinal axes of a sensor. Ground motion
        # oscillates, whereas a coordinate varies by less than 1% and is below 360 degrees.
        return bool(np.ptp(values) < 0.01 * abs(values.mean()) < 3.6)
    return bool(_EVENT_PROPERTY_HEADING.fullmatch(heading))


def _measure_time_step(times: np.ndarray) -> tuple[float, bool]:
    """Return the typical time step per row in seconds, or 0, and whether it is regular."""
    steps = np.diff(times[:_MAX_TIMES_EXAMINED])
    # A clock with a coarse resolution shows the same time in several rows.
    nonzero_steps = steps[steps != 0]
    if not len(nonzero_steps):
        return 0.0, False
    median_step = np.median(nonzero_steps)
    is_near_median = np.abs(nonzero_steps - median_step) <= _STEP_TOLERANCE * abs(median_step)
    is_regular = len(nonzero_steps) > 2 and np.mean(is_near_median) > _MIN_REGULAR_SHARE
    step_per_row_s = abs(median_step) * len(nonzero_steps) / len(steps)
    return float(step_per_row_s), bool(is_regular)


def _is_list_of_picks_or_files(excerpt: Excerpt) -> bool:
    """Return whether the rows name seismic phases, or mostly differ in station, event or file."""
    for index, heading in enumerate(excerpt.headings):
        if heading.lower().startswith("phase"):
            cells = excerpt.column(index)
            if cells and all(map(PHASE_NAME.fullmatch, cells)):
                return True
        elif _EVENT_KEY_HEADING.fullmatch(heading) or _STATION_HEADING.fullmatch(heading):
            cells = excerpt.column(index)
            # A column headed "channel" may contain samples, which also differ from row to row.
            # So numbers count as names only if they ascend, as channel numbers do.
            is_ascending = all(map(str.isdecimal, cells)) and cells == sorted(cells, key=int)
            names = {cell for cell in cells if is_ascending or not is_number(cell)}
            if len(names) > max(2, len(excerpt.rows) / 2):
                return True
    return False


def _has_event_columns(excerpt: Excerpt) -> bool:
    """Return whether a column has one value per event: a class, id, coordinate or magnitude."""
    if not any(excerpt.headings):
        return bool(excerpt.rows) and is_program_output(excerpt.rows)
    is_short = len(excerpt.rows) < _MIN_SLOW_SAMPLES
    for index, heading in enumerate(map(str.lower, excerpt.headings)):
        if heading in ("label", "class"):
            return True
        if heading != "lat" and not _EVENT_PROPERTY_HEADING.fullmatch(heading):
            continue
        if is_short:
            return True
        # A waveform export may repeat the id or location of its one event in every row.
        is_varying = len(set(excerpt.column(index))) > 1
        if is_varying and not (heading.startswith("mag") and _is_ground_motion(excerpt, index)):
            return True
    return False


def _is_ground_motion(excerpt: Excerpt, column: int) -> bool:
    """Return whether a column headed "magnitude" contains amplitudes and not event magnitudes."""
    n_columns = len(excerpt.headings)
    numbers = [
        list(map(parse_number, row[:n_columns])) for row in excerpt.rows if len(row) >= n_columns
    ]
    table = np.array(numbers, float).reshape(-1, n_columns)
    table = table[np.isfinite(table[:, column])]
    if len(table) < _MIN_SAMPLES:
        return False
    return _is_vector_sum(table, column) or _is_smooth_oscillation(table[:, column])


def _is_vector_sum(table: np.ndarray, column: int) -> bool:
    """Return whether a column is the Euclidean norm of three other, adjacent columns."""
    for first in range(table.shape[1] - 2):
        vector_sum = np.linalg.norm(table[:, first : first + 3], axis=1)
        is_close = np.isclose(vector_sum, table[:, column], rtol=0.02, atol=0)
        if not first <= column < first + 3 and is_close.mean() > 0.8:
            return True
    return False


def _is_smooth_oscillation(values: np.ndarray) -> bool:
    """Return whether values rise and fall in small steps, as samples do.

    Event magnitudes change in small steps only if they are sorted, and then in one direction.
    """
    steps = np.diff(values)
    rises_and_falls = min(np.mean(steps > 0), np.mean(steps < 0)) > 0.2
    return bool(rises_and_falls and np.abs(steps).mean() < 0.5 * values.std())
