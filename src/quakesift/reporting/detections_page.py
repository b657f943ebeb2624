"""The HTML page of `quakesift detect`, which finds events in continuous recordings.

The page has an overview of the whole recording (`overview_figure`), close-ups of some detections
(`detection_figure`) and a table of the detections. The caller makes the figures, and passes them
to `write_detections_page`.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from quakesift.core.records import Record
from quakesift.reporting.figures import ALERT_COLOUR, INK_COLOUR, colour, new_figure
from quakesift.reporting.pages import write_page
from quakesift.reporting.text import format_cell

_SCORE_TITLES = {
    "precision": "Precision",
    "recall": "Recall",
    "f1": "F1",
    "false_alarms_per_hour": "False alarms per hour",
}
_MAX_TABLE_ROWS = 2000
_MAX_SENSORS_SHOWN = 24
# Waves with fewer cycles than this in a close-up would hide the onsets, so they are filtered out.
_MIN_CYCLES_SHOWN = 40
_MAX_CORNER_CYCLES_PER_SAMPLE = 0.1


def write_detections_page(
    path: Path,
    table: pd.DataFrame,
    hours: float,
    overview: Figure,
    drawings: Sequence[tuple[pd.Series, Figure]],
    scores: Mapping[str, float] | None,
    cautions: Sequence[str],
) -> None:
    """Write the page.

    Args:
        path: The HTML file to write.
        table: The result of `detect`, with one row per detection. The first 2,000 are listed.
        hours: The length of the scanned recording.
        overview: The figure from `overview_figure`.
        drawings: Some rows of `table`, each with its figure from `detection_figure`.
        scores: The `precision`, `recall`, `f1` and `false_alarms_per_hour` against a catalogue,
            or None if there is no catalogue.
        cautions: Warnings to show at the top.
    """
    cards = {"Detections": f"{len(table):,}", "Hours scanned": f"{hours:,.2f}"}
    if scores:
        cards |= {title: format_cell(scores[key]) or "–" for key, title in _SCORE_TITLES.items()}
    write_page(
        path,
        "detections.html",
        "Detections",
        cards=cards,
        cautions=cautions,
        overview=overview,
        drawings=drawings,
        rows=table.head(_MAX_TABLE_ROWS).to_dict("records"),
        total=len(table),
    )


def overview_figure(
    edges: np.ndarray,
    peaks: Mapping[str, np.ndarray],
    detections: Mapping[str, np.ndarray],
    catalogued: np.ndarray | None,
) -> Figure:
    """Draw the whole recording: one row of ticks per class, and below them one row per sensor.

    Args:
        edges: The edges of the time bins in POSIX seconds, of shape (bins + 1,).
        peaks: For each sensor, its peak amplitude per bin, with NaN where it has no data. Only
            the first 24 sensors are drawn.
        detections: For each class, the POSIX times of its detections.
        catalogued: The POSIX times of a catalogue's events, which get a grey row, or None.
    """
    tick_times = dict(detections)
    if catalogued is not None:
        tick_times["catalogue"] = catalogued
    sensors = list(peaks)[:_MAX_SENSORS_SHOWN]
    row_names = [*tick_times, *sensors]
    figure, [[axes]] = new_figure(size=(10.0, 1.0 + 0.45 * len(row_names)))

    # Row i is centred on y = -i, so that the first row is at the top.
    for row, times in enumerate(tick_times.values()):
        tick_colour = colour(row) if row < len(detections) else "grey"
        dates = _to_datetimes(times)
        axes.vlines(
            dates, -row - 0.3, -row + 0.3, color=tick_colour, linewidth=0.8, rasterized=True
        )
    bin_starts = _to_datetimes(edges[:-1])
    for row, sensor in enumerate(sensors, start=len(tick_times)):
        largest = np.fmax.reduce(peaks[sensor]) or 1.0
        # The square root keeps small events visible beside large ones.
        height = 0.48 * np.sqrt(peaks[sensor] / largest)
        axes.fill_between(
            bin_starts, -row - height, -row + height, color=INK_COLOUR, lw=0, rasterized=True
        )
    axes.set_yticks(-np.arange(len(row_names)), row_names)
    axes.set(xlim=_to_datetimes(edges[[0, -1]]), xlabel="UTC")
    axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
    return figure


def detection_figure(
    records: Sequence[Record], onsets: Mapping[str, float], end_time: float
) -> Figure:
    """Draw one detection, with one high-passed trace per sensor, scaled to its own peak.

    The trace is the sensor's first component that has data. If there are more than 24 sensors,
    those with the earliest onsets are drawn.

    Args:
        records: One record per sensor, around the time of the detection.
        onsets: The POSIX time of the onset at each sensor that has one. These are marked.
        end_time: The POSIX time at which the detection ends. The time span from the first onset
            up to it is shaded.
    """
    first_onset = min(onsets.values())
    with_data = [record for record in records if np.isfinite(record.samples).any()]
    by_onset = sorted(with_data, key=lambda record: onsets.get(record.sensor, np.inf))
    shown = sorted(by_onset[:_MAX_SENSORS_SHOWN], key=lambda record: record.sensor)

    figure, [[axes]] = new_figure(size=(5.0, 1.0 + 0.32 * len(shown)))
    axes.axvspan(0, end_time - first_onset, color=colour(0), alpha=0.1, lw=0)
    for row, record in enumerate(shown):
        channel = next(channel for channel in record.samples if np.isfinite(channel).any())
        trace = _remove_slow_waves(channel)
        start_s = (record.start_time or 0.0) - first_onset
        seconds = start_s + np.arange(len(trace)) / record.sampling_rate
        scale = 2.1 * np.nanmax(np.abs(trace)) or 1.0  # The trace just fits a row of height 1.
        axes.plot(seconds, trace / scale - row, color=INK_COLOUR, lw=0.5)
        if record.sensor in onsets:
            onset_s = onsets[record.sensor] - first_onset
            axes.vlines(onset_s, -row - 0.45, -row + 0.45, color=ALERT_COLOUR, lw=1)
    axes.set_yticks(-np.arange(len(shown)), [record.sensor for record in shown])
    axes.set_xlabel("Seconds after the first arrival")
    axes.margins(x=0)
    return figure


def _remove_slow_waves(trace: np.ndarray) -> np.ndarray:
    """Apply a Butterworth high-pass. It is causal, so that no onset moves. Gaps stay NaN."""
    from scipy.signal import butter, sosfilt

    # Summing the differences, with zeros in the gaps, gives a trace that starts at zero and has no
    # jump at a gap. A jump would make the filter ring.
    differences = np.nan_to_num(np.diff(trace.astype(float), prepend=np.nan))
    continuous = differences.cumsum()
    corner = min(_MAX_CORNER_CYCLES_PER_SAMPLE, _MIN_CYCLES_SHOWN / len(trace))
    sections = butter(3, corner, "highpass", fs=1, output="sos")
    return np.where(np.isfinite(trace), sosfilt(sections, continuous), np.nan)


def _to_datetimes(posix_seconds: np.ndarray) -> np.ndarray:
    return (posix_seconds * 1e6).astype("datetime64[us]")
