"""A site's sensors, their background noise, and sources added on top of it.

Simulated continuous records with known events.
"""

import zlib

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import fft
from scipy.ndimage import uniform_filter1d

from quakesift.core.records import Record
from quakesift.datasets.simulation.sites import Site, Span, site_named
from quakesift.datasets.simulation.waves import EMITTERS, sensor_response

START_TIME = 1_704_067_200.0  # 2024-01-01 UTC
_NOISE_M_PER_S = 1e-7


def stream_of(seed: int, *names: object) -> Generator:
    """Return the random stream for one purpose, independent of every other."""
    return np.random.default_rng([seed, *(zlib.crc32(str(name).encode()) for name in names)])


class Synthesizer:
    """The fixed things of a site: where its sensors are, and how each one's mount rings."""

    def __init__(self, site: Site) -> None:
        self.site = site
        rng = stream_of(0, "layout")
        self.sensors = rng.uniform(-1, 1, (site.sensors, 3)) * site.array_m / np.sqrt(3)
        self._resonances_hz = rng.uniform(0.03, 0.2, (site.sensors, 1, 1)) * site.rate

    def background(self, count: int, rng: Generator) -> np.ndarray:
        """Return coloured noise with mains hum: (sensors, components, `count`), RMS near 1."""
        site = self.site
        channels = (site.sensors, len(site.components))
        size = fft.next_fast_len(count, real=True)
        frequencies = fft.rfftfreq(size, 1 / site.rate)
        colour = (1 + frequencies / site.sensor_hz) ** -rng.uniform(0.1, 0.9)
        ringing = 1 + 1.5 / (1 + (10 * (frequencies / self._resonances_hz - 1)) ** 2)
        gain = (colour * np.abs(sensor_response(site, frequencies)) * ringing).astype(np.float32)
        white = rng.standard_normal((*channels, 2 * len(frequencies)), np.float32)
        noise = fft.irfft(white.view(np.complex64) * gain, size)[..., :count]
        noise /= noise.std(axis=-1, keepdims=True)

        times = np.arange(count) / site.rate
        # Machines and weather come and go.
        knots = np.arange(0, times[-1] + 2.0, 1.0)
        noise *= np.interp(times, knots, rng.lognormal(0, 0.12, len(knots))).astype(np.float32)
        phase = 2 * np.pi * site.mains_hz * times + rng.uniform(0, 2 * np.pi)
        hum = (np.sin(phase) + 0.3 * np.sin(3 * phase)).astype(np.float32)
        return noise + rng.lognormal(np.log(0.2), 0.9, (*channels, 1)).astype(np.float32) * hum

    def add(self, traces: np.ndarray, kind: str, at_s: float, snr_db: Span, rng: Generator) -> None:
        """Add a source of `kind` to `traces`, its first arrival `at_s` seconds in.

        The signal-to-noise ratio is the RMS over the loudest coda time at the median sensor,
        against the background's.
        """
        # Small sources outnumber large ones, as Gutenberg and Richter found.
        size = rng.beta(1, 2)
        wave = EMITTERS[kind](self.site, self.sensors, size, rng)
        span = round(self.site.coda_s * self.site.rate)
        power = uniform_filter1d(np.square(wave).mean(axis=1), span, mode="constant").max(axis=1)
        level_db = snr_db[0] + size * (snr_db[1] - snr_db[0])
        first = round(at_s * self.site.rate)
        room = traces[..., first : first + wave.shape[-1]]
        room += wave[..., : room.shape[-1]] * 10 ** (level_db / 20) / np.sqrt(np.median(power))

    def records(self, traces: np.ndarray, start_time: float) -> list[Record]:
        """Turn (sensors, components, samples) into one record a sensor, in m/s."""
        site = self.site
        return [
            Record(trace * _NOISE_M_PER_S, site.rate, site.components, f"SIM.S{number}", start_time)
            for number, trace in enumerate(traces, 1)
        ]


_SECONDS_PER_DISTURBANCE = 60


def simulate_continuous(
    site: str, duration_s: float, events: int, snr_db: Span | None = None, seed: int = 0
) -> tuple[list[Record], pd.DataFrame]:
    """Simulate `events` rock events in `duration_s` seconds, with drilling or spikes each minute.

    Returns:
        One record a sensor, and a catalogue: `time` (the first arrival, POSIX seconds),
        `event_id` and `label`.
    """
    scene = Synthesizer(site_named(site))
    snr_db = snr_db or scene.site.snr_db
    rng = stream_of(seed, site, "continuous")
    traces = scene.background(round(duration_s * scene.site.rate), rng)
    # One event in the middle part of each equal slot, so that no two run together.
    times = (np.arange(events) + rng.uniform(0.25, 0.75, events)) * duration_s / max(events, 1)
    for time in times:
        scene.add(traces, "event", time, snr_db, rng)
    for time in rng.uniform(0, duration_s, int(duration_s // _SECONDS_PER_DISTURBANCE)):
        scene.add(traces, str(rng.choice(["drilling", "spikes"])), time, snr_db, rng)
    event_ids = [f"simulated-{number:05d}" for number in range(events)]
    catalog = pd.DataFrame({"time": START_TIME + times, "event_id": event_ids, "label": "event"})
    return scene.records(traces, START_TIME), catalog
