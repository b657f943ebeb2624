"""Synthesis of what the sensors of a simulated site record: background noise, plus sources.

`Synthesizer` creates the noise, adds sources from `waves` at a chosen signal-to-noise ratio, and
converts the result to records. `simulate_continuous` uses it for a long recording with known
events. The triggered data sets are built in `sources`.

The samples for a seed depend on the order of the random draws, so do not reorder them.
"""

import zlib

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import fft
from scipy.ndimage import uniform_filter1d

from quakesift.core.records import Record
from quakesift.datasets.simulation.sites import Site, ValueRange, get_site
from quakesift.datasets.simulation.waves import SOURCE_MODELS, sensor_response

START_TIME = 1_704_067_200.0  # 2024-01-01 00:00 UTC, in POSIX seconds.
DISTURBANCE_KINDS = ("drilling", "spikes")
_NOISE_RMS_M_PER_S = 1e-7
_SECONDS_PER_DISTURBANCE = 60


def simulate_continuous(
    site_name: str,
    duration_s: float,
    n_events: int,
    snr_db: ValueRange | None = None,
    seed: int = 0,
) -> tuple[list[Record], pd.DataFrame]:
    """Simulate a continuous recording with rock events at known times.

    Drilling or electrical spikes also occur at random times, on average once per minute. They are
    not in the catalogue.

    Args:
        site_name: A key of `SITES`.
        duration_s: The length of the recording.
        n_events: The number of rock events.
        snr_db: The range of the signal-to-noise ratio. None means the range of the site.
        seed: Determines all samples.

    Returns:
        One record per sensor, and the catalogue of the events. Its columns are `time` (the first
        arrival, in POSIX seconds), `event_id` and `label`.

    Raises:
        ConfigError: If the site is unknown.
    """
    site = get_site(site_name)
    synthesizer = Synthesizer(site)
    snr_db = snr_db or site.snr_db
    rng = make_rng(seed, site_name, "continuous")
    traces = synthesizer.simulate_background(round(duration_s * site.rate), rng)

    # Each event lies in the middle half of its own equal time slot, which keeps the events apart.
    slot_positions = np.arange(n_events) + rng.uniform(0.25, 0.75, n_events)
    arrivals_s = slot_positions * duration_s / max(n_events, 1)
    for arrival_s in arrivals_s:
        synthesizer.add_source(traces, "event", arrival_s, snr_db, rng)

    n_disturbances = int(duration_s // _SECONDS_PER_DISTURBANCE)
    for start_s in rng.uniform(0, duration_s, n_disturbances):
        synthesizer.add_source(traces, str(rng.choice(DISTURBANCE_KINDS)), start_s, snr_db, rng)

    event_ids = [f"simulated-{number:05d}" for number in range(n_events)]
    catalog = pd.DataFrame(
        {"time": START_TIME + arrivals_s, "event_id": event_ids, "label": "event"}
    )
    return synthesizer.to_records(traces, START_TIME), catalog


def make_rng(seed: int, *names: object) -> Generator:
    """Return a random generator for a seed and a purpose. Different `names` are independent."""
    return np.random.default_rng([seed, *(zlib.crc32(str(name).encode()) for name in names)])


class Synthesizer:
    """Creates the traces of the sensors of one site.

    Traces are arrays of shape (sensors, components, samples), scaled so that the background noise
    has an RMS of about 1. The position of each sensor and the resonance of its mount are fixed for
    a site, and do not depend on the seed.

    Attributes:
        site: The parameters of the site.
        sensor_positions: Of shape (sensors, 3), in metres from the centre of the array.
    """

    def __init__(self, site: Site) -> None:
        self.site = site
        rng = make_rng(0, "layout")
        # The positions fill a cube whose corners lie on the radius of the array.
        unit_positions = rng.uniform(-1, 1, (site.n_sensors, 3))
        self.sensor_positions = unit_positions * site.array_radius_m / np.sqrt(3)
        self._resonances_hz = rng.uniform(0.03, 0.2, (site.n_sensors, 1, 1)) * site.rate

    def simulate_background(self, n_samples: int, rng: Generator) -> np.ndarray:
        """Return new traces that contain coloured noise of slowly varying level, and mains hum."""
        noise = self._coloured_noise(n_samples, rng)
        times_s = np.arange(n_samples) / self.site.rate

        # Machines and weather change the noise level. It is drawn once per second and interpolated.
        knots_s = np.arange(0, times_s[-1] + 2.0, 1.0)
        levels = rng.lognormal(0, 0.12, len(knots_s))
        noise *= np.interp(times_s, knots_s, levels).astype(np.float32)

        # The hum is the mains frequency and its third harmonic. Its level differs per channel.
        phase = 2 * np.pi * self.site.mains_hz * times_s + rng.uniform(0, 2 * np.pi)
        hum = (np.sin(phase) + 0.3 * np.sin(3 * phase)).astype(np.float32)
        hum_levels = rng.lognormal(np.log(0.2), 0.9, (*noise.shape[:2], 1)).astype(np.float32)
        return noise + hum_levels * hum

    def _coloured_noise(self, n_samples: int, rng: Generator) -> np.ndarray:
        """Return Gaussian noise with a standard deviation of 1, shaped in the frequency domain."""
        site = self.site
        n_fft = fft.next_fast_len(n_samples, real=True)
        frequencies = fft.rfftfreq(n_fft, 1 / site.rate)
        power_law = (1 + frequencies / site.sensor_hz) ** -rng.uniform(0.1, 0.9)
        mount_resonance = 1 + 1.5 / (1 + (10 * (frequencies / self._resonances_hz - 1)) ** 2)
        sensor_gain = np.abs(sensor_response(site, frequencies))
        gain = (power_law * sensor_gain * mount_resonance).astype(np.float32)

        # Each pair of floats is the real and the imaginary part of a white spectrum.
        shape = (site.n_sensors, len(site.components), 2 * len(frequencies))
        white_spectrum = rng.standard_normal(shape, np.float32).view(np.complex64)
        noise = fft.irfft(white_spectrum * gain, n_fft)[..., :n_samples]
        noise /= noise.std(axis=-1, keepdims=True)
        return noise

    def add_source(
        self, traces: np.ndarray, kind: str, arrival_s: float, snr_db: ValueRange, rng: Generator
    ) -> None:
        """Add a source of random size to `traces`, in place.

        Args:
            traces: The traces from `simulate_background`. The signal is cut off at their end.
            kind: A key of `SOURCE_MODELS`.
            arrival_s: The time of the first arrival, in seconds from the start of the traces.
            snr_db: The signal-to-noise ratios of the smallest and of the largest source. The ratio
                compares the RMS of the signal at the median sensor with that of the background.
                The signal is measured over its strongest interval of length `site.coda_s`.
            rng: The random generator.
        """
        site = self.site
        # Small sources outnumber large ones, as in the Gutenberg-Richter law.
        size = rng.beta(1, 2)
        wave = SOURCE_MODELS[kind](site, self.sensor_positions, size, rng)

        power = np.square(wave).mean(axis=1)
        mean_power = uniform_filter1d(power, round(site.coda_s * site.rate), mode="constant")
        wave_rms = np.sqrt(np.median(mean_power.max(axis=1)))
        level_db = snr_db[0] + size * (snr_db[1] - snr_db[0])

        start = round(arrival_s * site.rate)
        segment = traces[..., start : start + wave.shape[-1]]
        segment += wave[..., : segment.shape[-1]] * 10 ** (level_db / 20) / wave_rms

    def to_records(self, traces: np.ndarray, start_time: float) -> list[Record]:
        """Convert traces to one record per sensor, in m/s. `start_time` is in POSIX seconds."""
        return [
            Record(
                samples * _NOISE_RMS_M_PER_S,
                self.site.rate,
                self.site.components,
                sensor=f"SIM.S{number}",
                start_time=start_time,
            )
            for number, samples in enumerate(traces, 1)
        ]
