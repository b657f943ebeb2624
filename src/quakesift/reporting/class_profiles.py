"""The report section "What separates the classes".

It has three plots, with one curve per class in each:

- the median amplitude envelope,
- the median power spectrum,
- the number of events per hour of the day. Blasts follow a timetable, and earthquakes do not.

The medians are taken over a random sample of each class. If low frequencies hide the signal, the
sample is high-passed first.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from quakesift.core.arrays import Rows
from quakesift.evaluation.grouping import real_start_times
from quakesift.models.auto.preparing import suggest_corner
from quakesift.reporting.figures import colour
from quakesift.reporting.svg_plots import Plot
from quakesift.transforms.preparation import highpass, smoothed_energy

MAX_RECORDS_PER_CLASS = 100
_MIN_RECORDS_PER_CLASS = 5
# With long windows, fewer records are sampled, so that a class has about this many values at most.
_MAX_VALUES_PER_CLASS = 2**21
_RECORDS_PER_CLASS_FOR_CORNER = 8

_PLOT_WIDTH = 250
_PLOT_HEIGHT = 190
_N_ENVELOPE_POINTS = 200
_MAX_BAND_EDGES = 66
_SPECTRUM_RANGE_DB = 80
_TAPER_SHARE = 0.02  # Of the window, at each end.
_EPSILON = 1e-30  # Prevents division by zero and the logarithm of zero.


@dataclass(frozen=True)
class ClassProfiles:
    """The values for templates/class_profiles.html.

    Attributes:
        envelopes: The plot of the median envelopes.
        spectra: The plot of the median spectra.
        hours: The plot of events per hour of the day, or None if no record has a real time.
        highpass_hz: The corner of the high-pass that was applied, or 0 for none.
    """

    envelopes: Plot
    spectra: Plot
    hours: Plot | None
    highpass_hz: float


def compute_class_profiles(
    windows: Rows, labels: np.ndarray, rate_hz: float, table: pd.DataFrame
) -> ClassProfiles:
    """Make the three plots.

    Args:
        windows: The records to sample from, of shape (records, components, samples).
        labels: The class of each window.
        rate_hz: The sampling rate of the windows.
        table: One row per record of the whole data set, which may be more than `windows`. It needs
            the columns `label`, `event_id`, `sensor` and `start_time` (POSIX seconds or NaN).
    """
    colours = {name: colour(index) for index, name in enumerate(sorted(set(table["label"])))}
    by_class = {name: _sample_class(windows, labels == name) for name in sorted(set(labels))}
    examples = [sample[:_RECORDS_PER_CLASS_FOR_CORNER] for sample in by_class.values()]
    corner = suggest_corner(np.concatenate(examples))  # In cycles per sample.
    by_class = {name: highpass(sample, corner) for name, sample in by_class.items()}
    highpass_hz = corner * rate_hz
    return ClassProfiles(
        envelopes=_envelope_plot(by_class, windows.shape[-1], rate_hz, colours),
        spectra=_spectrum_plot(by_class, rate_hz, highpass_hz, colours),
        hours=_hours_plot(table, colours),
        highpass_hz=highpass_hz,
    )


def count_events_by_hour(table: pd.DataFrame) -> pd.DataFrame:
    """Count the events that have a real start time. An event with several sensors counts once.

    Returns:
        One row per hour of the day in UTC (0 to 23), and one column per class.
    """
    timed = table.assign(hour=real_start_times(table) // 3600 % 24).dropna(subset="hour")
    is_repeat = timed.duplicated(["event_id", "label"]) & (timed["event_id"] != "")
    events = timed[~is_repeat]
    return pd.crosstab(events["hour"], events["label"]).reindex(range(24), fill_value=0)


def _sample_class(windows: Rows, is_member: np.ndarray) -> np.ndarray:
    """Load a random sample of one class's windows. The seed is fixed."""
    n_fitting = _MAX_VALUES_PER_CLASS // np.prod(windows.shape[1:])
    n_records = np.clip(n_fitting, _MIN_RECORDS_PER_CLASS, MAX_RECORDS_PER_CLASS)
    rows = np.random.default_rng(0).permutation(np.flatnonzero(is_member))[:n_records]
    return windows[np.sort(rows)]


def _envelope_plot(
    by_class: dict[str, np.ndarray], n_samples: int, rate_hz: float, colours: dict[str, str]
) -> Plot:
    plot = Plot(
        _PLOT_WIDTH,
        _PLOT_HEIGHT,
        x_range=(0, n_samples / rate_hz),
        y_range=(0, 1.03),
        x_label="Seconds",
        y_label="Share of the peak",
        title="Median envelope",
    )
    indices = np.unique(np.linspace(0, n_samples - 1, _N_ENVELOPE_POINTS).astype(int))
    for name, windows in by_class.items():
        plot.add_line(indices / rate_hz, _median_envelope(windows)[indices], colours[name], name)
    return plot


def _median_envelope(windows: np.ndarray) -> np.ndarray:
    """Scale each record's amplitude envelope to a peak of 1, and return the median per sample."""
    envelopes = np.sqrt(smoothed_energy(windows))
    peaks = envelopes.max(axis=1, keepdims=True).clip(_EPSILON)
    return np.median(envelopes / peaks, axis=0)


def _spectrum_plot(
    by_class: dict[str, np.ndarray], rate_hz: float, highpass_hz: float, colours: dict[str, str]
) -> Plot:
    """Plot the median spectra on a logarithmic frequency axis, with the highest value at 0 dB."""
    spectra = pd.DataFrame(
        {name: _median_spectrum(windows, rate_hz) for name, windows in by_class.items()}
    )
    if highpass_hz:  # Show only one octave below the corner.
        spectra = spectra.loc[np.log10(highpass_hz / 2) :]
    spectra = (spectra - spectra.max(axis=None)).clip(lower=-_SPECTRUM_RANGE_DB)
    log_hz = spectra.index.to_numpy()
    plot = Plot(
        _PLOT_WIDTH,
        _PLOT_HEIGHT,
        x_range=(log_hz[0], log_hz[-1]),
        y_range=(spectra.min(axis=None) - 2, 2),
        x_label="Hz",
        y_label="Decibels",
        title="Median spectrum",
        custom_x_ticks=_log_ticks(log_hz[0], log_hz[-1]),
    )
    for name in by_class:
        plot.add_line(log_hz, spectra[name].to_numpy(), colours[name], name)
    return plot


def _median_spectrum(windows: np.ndarray, rate_hz: float) -> pd.Series:
    """Return the median power density in decibels, indexed by log10 of the frequency in Hz.

    Each record is first scaled to the same total power, and its spectrum is averaged in
    logarithmically spaced bands.
    """
    n_samples = windows.shape[-1]
    # A Tukey (tapered cosine) window.
    distance_to_end = np.minimum(np.arange(n_samples), np.arange(n_samples)[::-1])
    ramp = np.minimum(1, (distance_to_end + 0.5) / (_TAPER_SHARE * n_samples))
    taper = np.sin(np.pi / 2 * ramp) ** 2

    power = np.square(np.abs(np.fft.rfft(windows * taper))).sum(axis=1)
    power = power[:, 1:]  # Without 0 Hz. Column i is now the frequency bin i + 1.
    power /= power.sum(axis=1, keepdims=True).clip(_EPSILON)

    edges = np.unique(np.geomspace(1, power.shape[1] + 1, _MAX_BAND_EDGES).astype(int)) - 1
    band_power = np.add.reduceat(power[:, : edges[-1]], edges[:-1], axis=1) / np.diff(edges)
    centres_hz = (edges[:-1] + edges[1:] + 1) / 2 * rate_hz / n_samples
    decibels = 10 * np.log10(np.median(band_power, axis=0) + _EPSILON)
    return pd.Series(decibels, index=np.log10(centres_hz))


def _log_ticks(low: float, high: float) -> list[tuple[float, str]]:
    """Return ticks at 1, 10, 100... for a log10 axis. A short axis also gets 3, 30, 300..."""
    multiples = (1,) if high - low > 2.5 else (1, 3)
    decades = range(int(np.floor(low)), int(np.ceil(high)) + 1)
    ticks_hz = [multiple * 10.0**decade for decade in decades for multiple in multiples]
    return [(np.log10(hz), f"{hz:,.7g}") for hz in ticks_hz if low <= np.log10(hz) <= high]


def _hours_plot(table: pd.DataFrame, colours: dict[str, str]) -> Plot | None:
    counts = count_events_by_hour(table)
    if counts.empty:
        return None
    plot = Plot(
        _PLOT_WIDTH,
        _PLOT_HEIGHT,
        x_range=(0, 24),
        y_range=(0, 1.05 * counts.max(axis=None)),
        x_label="Hour of the day, UTC",
        y_label="Events",
        title="Events by hour",
        custom_x_ticks=[(hour, str(hour)) for hour in range(0, 25, 4)],
    )
    # A step curve has two points per hour, at its start and its end: 0, 1, 1, 2, ..., 23, 24.
    hours = np.repeat(np.arange(25), 2)[1:-1]
    for name in counts:
        plot.add_line(hours, np.repeat(counts[name].to_numpy(), 2), colours[name], name)
    return plot
