"""The page of `quakesift detect`: the whole record at a glance, and detections close up."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from quakesift.core.records import Record
from quakesift.reporting.figures import INK, WRONG, colour, new_figure
from quakesift.reporting.pages import write_page
from quakesift.reporting.text import cell

_SCORE_TITLES = {
    "precision": "Precision",
    "recall": "Recall",
    "f1": "F1",
    "false_alarms_per_hour": "False alarms per hour",
}
_MOST_ROWS, _MOST_SENSORS = 2000, 24
# Waves that fit into a close-up fewer times than this hide its onsets.
_SLOWEST_CYCLES = 40


def overview_figure(
    edges: np.ndarray,
    peaks: Mapping[str, np.ndarray],
    detections: Mapping[str, np.ndarray],
    catalogued: np.ndarray | None,
) -> Figure:
    """Draw each sensor's `peaks` between POSIX `edges`, under a row of ticks a label."""
    ticks = {**detections} | ({} if catalogued is None else {"catalogue": catalogued})
    sensors = list(peaks)[:_MOST_SENSORS]
    figure, [[axes]] = new_figure(size=(10.0, 1.0 + 0.45 * (len(sensors) + len(ticks))))
    for row, times in enumerate(ticks.values()):
        ink = colour(row) if row < len(detections) else "grey"
        axes.vlines(
            _dates(times), -row - 0.3, -row + 0.3, color=ink, linewidth=0.8, rasterized=True
        )
    for row, sensor in enumerate(sensors, len(ticks)):
        # The square root keeps small events in sight beside large ones.
        height = 0.48 * np.sqrt(peaks[sensor] / (np.fmax.reduce(peaks[sensor]) or 1.0))
        axes.fill_between(
            _dates(edges[:-1]), -row - height, -row + height, color=INK, lw=0, rasterized=True
        )
    axes.set_yticks(-np.arange(len(ticks) + len(sensors)), [*ticks, *sensors])
    axes.set(xlim=_dates(edges[[0, -1]]), xlabel="UTC")
    axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
    return figure


def detection_figure(
    records: Sequence[Record], onsets: Mapping[str, float], end_time: float
) -> Figure:
    """Draw a live component of each sensor, scaled to its own peak, and mark the onsets."""
    time = min(onsets.values())
    live = [record for record in records if np.isfinite(record.samples).any()]
    nearest = sorted(live, key=lambda record: onsets.get(record.sensor, np.inf))[:_MOST_SENSORS]
    shown = sorted(nearest, key=lambda record: record.sensor)
    figure, [[axes]] = new_figure(size=(5.0, 1.0 + 0.32 * len(shown)))
    axes.axvspan(0, end_time - time, color=colour(0), alpha=0.1, lw=0)
    for row, record in enumerate(shown):
        trace = _without_swell(next(own for own in record.samples if np.isfinite(own).any()))
        seconds = (record.start_time or 0.0) - time + np.arange(len(trace)) / record.sampling_rate
        axes.plot(seconds, trace / (2.1 * np.nanmax(np.abs(trace)) or 1.0) - row, color=INK, lw=0.5)
        if record.sensor in onsets:
            axes.vlines(onsets[record.sensor] - time, -row - 0.45, -row + 0.45, color=WRONG, lw=1)
    axes.set_yticks(-np.arange(len(shown)), [record.sensor for record in shown])
    axes.set_xlabel("Seconds after the first arrival")
    axes.margins(x=0)
    return figure


def write_detections_page(
    path: Path,
    table: pd.DataFrame,
    hours: float,
    overview: Figure,
    drawings: Sequence[tuple[pd.Series, Figure]],
    scores: Mapping[str, float] | None,
    cautions: Sequence[str],
) -> None:
    """Write the page for a `detect` table; `drawings` pairs some of its rows with figures."""
    cards = {"Detections": f"{len(table):,}", "Hours scanned": f"{hours:,.2f}"}
    if scores:
        cards |= {title: cell(scores[key]) or "–" for key, title in _SCORE_TITLES.items()}
    write_page(
        path,
        "detections.html",
        "Detections",
        cards=cards,
        cautions=cautions,
        overview=overview,
        drawings=drawings,
        rows=table.head(_MOST_ROWS).to_dict("records"),
        total=len(table),
    )


def _without_swell(trace: np.ndarray) -> np.ndarray:
    """High-pass forwards only, so that no onset moves, and keep the gaps."""
    from scipy.signal import butter, sosfilt

    bridged = np.nan_to_num(np.diff(trace.astype(float), prepend=np.nan)).cumsum()
    sections = butter(3, min(0.1, _SLOWEST_CYCLES / len(trace)), "highpass", fs=1, output="sos")
    return np.where(np.isfinite(trace), sosfilt(sections, bridged), np.nan)


def _dates(seconds: np.ndarray) -> np.ndarray:
    return (seconds * 1e6).astype("datetime64[us]")
