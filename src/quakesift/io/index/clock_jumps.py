"""Finding records that are dated years from the rest, as after a GPS week rollover or a reset."""

import logging
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from quakesift.core.records import iso_time
from quakesift.io.index.spans import NO_SPANS, clipped, merged
from quakesift.io.index.traces import TraceInfo

logger = logging.getLogger(__name__)

_DAY_S = 86_400
# A clock that is wrong by a whole year still leaves a gap of less than a year.
_SHORTEST_JUMP_S = 300 * _DAY_S


class _Period(NamedTuple):
    """Records with no jump among them: their sensors, first file, and POSIX times."""

    sensors: list[str]
    file: str
    start: float
    end: float

    def __str__(self) -> str:
        days = (iso_time(moment)[:10] for moment in (self.start, self.end))
        return " to ".join(dict.fromkeys(days))


def misdated_periods(
    traces: Sequence[TraceInfo], warn: Callable[[str], None] = logger.warning
) -> np.ndarray:
    """Warn of each period that lies years from the main one, which has the most sensors.

    Returns:
        Shape (periods, 2): the POSIX times of those that a scan must leave out, since half of the
        sensors or fewer share them. Any other period may be an earlier or later deployment.
    """
    spans = merged(np.concatenate([NO_SPANS, *(trace.spans for trace in traces)]), _SHORTEST_JUMP_S)
    if len(spans) < 2:
        return NO_SPANS
    periods = [_period(traces, start, end) for start, end in spans]
    main = _main_period(periods)
    misdated = []
    for period in periods:
        if period is main:
            continue
        names = ", ".join(period.sensors) or "an unnamed sensor"
        if period.file:
            names += f" (such as {period.file})"
        finding = (
            f"Records of {names} are dated {period}, far from the rest ({main}). "
            "Check the recorder's clock."
        )
        # Records of today are rightly dated, however few sensors are left.
        is_current = abs(time.time() - period.end) < _DAY_S
        if 2 * len(period.sensors) <= len(main.sensors) and not is_current:
            misdated.append((period.start, period.end))
            finding += " They are left out. To scan them, give `detect` their --start and --end."
        warn(finding)
    return np.reshape(misdated, (-1, 2))


def _main_period(periods: Sequence[_Period]) -> _Period:
    """Of periods alike in sensors and length, take the latest: rollovers set clocks back."""
    most = max(len(period.sensors) for period in periods)
    fullest = [period for period in periods if len(period.sensors) == most]
    longest_s = max(period.end - period.start for period in fullest)
    alike = [period for period in fullest if period.end - period.start >= longest_s / 2]
    return max(alike, key=lambda period: (period.start <= time.time(), period.start))


def _period(traces: Sequence[TraceInfo], start: float, end: float) -> _Period:
    heads = [head for head, spans in traces if len(clipped(spans, start, end))]
    return _Period(sorted({head.sensor for head in heads}), heads[0].file, start, end)
