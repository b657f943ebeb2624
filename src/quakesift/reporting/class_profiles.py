"""What separates the classes: their median envelopes and spectra, and their hours of the day."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from quakesift.core.arrays import Rows
from quakesift.evaluation.grouping import real_start_times
from quakesift.models.auto.preparing import suggest_corner
from quakesift.reporting.figures import colour
from quakesift.reporting.svg_plots import Plot
from quakesift.transforms.preparation import highpass, smoothed_energy

RECORDS_A_CLASS = 100
_MOST_VALUES_A_CLASS = 2**21
_SIZE = 250, 190
_POINTS = 200
_DECIBELS_SHOWN = 80


@dataclass(frozen=True)
class ClassProfiles:
    """The plots for templates/class_profiles.html. `hours` is None if no record has a time."""

    envelopes: Plot
    spectra: Plot
    hours: Plot | None
    highpass_hz: float


def class_profiles(
    windows: Rows, labels: np.ndarray, rate: float, table: pd.DataFrame
) -> ClassProfiles:
    """Draw each class's profile.

    Args:
        windows: (records, components, samples). A sample of each class is drawn.
        labels: Each window's class.
        rate: The sampling rate in Hz.
        table: All records' `label`, `event_id`, `sensor` and `start_time` (POSIX seconds or NaN).
    """
    colours = {name: colour(index) for index, name in enumerate(sorted(set(table["label"])))}
    samples = {name: _sample(windows, labels == name) for name in sorted(set(labels))}
    corner = suggest_corner(np.concatenate([sample[:8] for sample in samples.values()]))
    samples = {name: highpass(sample, corner) for name, sample in samples.items()}
    length = windows.shape[-1]

    envelopes = Plot(*_SIZE, (0, length / rate), (0, 1.03), "Seconds", "Share of the peak")
    envelopes.title = "Median envelope"
    shown = np.unique(np.linspace(0, length - 1, _POINTS).astype(int))
    for name, sample in samples.items():
        envelopes.line(shown / rate, _median_envelope(sample)[shown], colours[name], name)

    spectra = {name: _median_spectrum(sample, rate) for name, sample in samples.items()}
    if corner:
        lowest = np.log10(corner * rate / 2)
        spectra = {name: spectrum.loc[lowest:] for name, spectrum in spectra.items()}
    return ClassProfiles(
        envelopes, _spectrum_plot(spectra, colours), _hours_plot(table, colours), corner * rate
    )


def _sample(windows: Rows, is_member: np.ndarray) -> np.ndarray:
    most = np.clip(_MOST_VALUES_A_CLASS // np.prod(windows.shape[1:]), 5, RECORDS_A_CLASS)
    rows = np.random.default_rng(0).permutation(np.flatnonzero(is_member))[:most]
    return windows[np.sort(rows)]


def _median_envelope(windows: np.ndarray) -> np.ndarray:
    amplitude = np.sqrt(smoothed_energy(windows))
    return np.median(amplitude / amplitude.max(axis=1, keepdims=True).clip(1e-30), axis=0)


def _median_spectrum(windows: np.ndarray, rate: float) -> pd.Series:
    """Give the power density in decibels by the log10 of Hz. Each record has the same power."""
    length = windows.shape[-1]
    from_edge = np.minimum(np.arange(length), np.arange(length)[::-1])
    taper = np.sin(np.pi / 2 * np.minimum(1, (from_edge + 0.5) / (0.02 * length))) ** 2
    power = np.square(np.abs(np.fft.rfft(windows * taper))).sum(axis=1)[:, 1:]
    power /= power.sum(axis=1, keepdims=True).clip(1e-30)
    edges = np.unique(np.geomspace(1, power.shape[1] + 1, _POINTS // 3).astype(int)) - 1
    in_bands = np.add.reduceat(power[:, : edges[-1]], edges[:-1], axis=1) / np.diff(edges)
    centres_hz = (edges[:-1] + edges[1:] + 1) / 2 * rate / length
    return pd.Series(10 * np.log10(np.median(in_bands, axis=0) + 1e-30), np.log10(centres_hz))


def _spectrum_plot(spectra: dict[str, pd.Series], colours: dict[str, str]) -> Plot:
    table = pd.DataFrame(spectra)
    table = (table - table.max(axis=None)).clip(lower=-_DECIBELS_SHOWN)
    first, last = table.index[0], table.index[-1]
    plot = Plot(*_SIZE, (first, last), (table.min(axis=None) - 2, 2), "Hz", "Decibels")
    plot.title = "Median spectrum"
    multiples = (1,) if last - first > 2.5 else (1, 3)
    decades = range(int(np.floor(first)), int(np.ceil(last)) + 1)
    ticks_hz = [multiple * 10.0**decade for decade in decades for multiple in multiples]
    plot.x_names = [
        (np.log10(hz), f"{hz:,.7g}") for hz in ticks_hz if first <= np.log10(hz) <= last
    ]
    for name in spectra:
        plot.line(table.index.to_numpy(), table[name].to_numpy(), colours[name], name)
    return plot


def events_by_hour(table: pd.DataFrame) -> pd.DataFrame:
    """Count the timed events, with a row for each hour of the day in UTC and a column a class."""
    timed = table.assign(hour=real_start_times(table) // 3600 % 24).dropna(subset="hour")
    is_repeat = timed.duplicated(["event_id", "label"]) & (timed["event_id"] != "")
    events = timed[~is_repeat]
    return pd.crosstab(events["hour"], events["label"]).reindex(range(24), fill_value=0)


def _hours_plot(table: pd.DataFrame, colours: dict[str, str]) -> Plot | None:
    counts = events_by_hour(table)
    if counts.empty:
        return None
    plot = Plot(
        *_SIZE, (0, 24), (0, 1.05 * counts.max(axis=None)), "Hour of the day, UTC", "Events"
    )
    plot.title = "Events by hour"
    plot.x_names = [(hour, str(hour)) for hour in range(0, 25, 4)]
    for name in counts:
        steps = np.repeat(np.arange(25), 2)[1:-1], np.repeat(counts[name].to_numpy(), 2)
        plot.line(*steps, colours[name], name)
    return plot
