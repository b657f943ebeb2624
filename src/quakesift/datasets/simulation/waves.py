"""Ground velocity from one source, as each sensor of a site records it.

Every function here returns (sensors, components, samples), starting at the first arrival, in
arbitrary units.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import fft, signal

from quakesift.datasets.simulation.sites import Site

P_TO_S_SPEED = 1.73
SIMILAR_NOISE_LIMIT_HZ = 500.0
_CODA_LENGTHS = 7


def rock_event(site: Site, sensors: np.ndarray, size: float, rng: Generator) -> np.ndarray:
    """Shear failure: S stronger than P, and now and then an aftershock. `size` runs from 0 to 1."""
    low, high = site.corner_hz
    corner_hz = high * (low / high) ** size * rng.lognormal(0, 0.2)
    wave = _radiate(site, sensors, corner_hz, rng.lognormal(np.log(3), 0.4), rng)
    repeats = rng.choice(3, p=[0.85, 0.11, 0.04])
    delays_s = np.append(0, rng.uniform(1, 8, repeats) * site.coda_s)
    return _repeat(wave, delays_s, np.append(1, rng.uniform(0.2, 1, repeats)), site.rate)


def blast(site: Site, sensors: np.ndarray, size: float, rng: Generator) -> np.ndarray:
    """Ripple-fired charges, richer in P. One blast in six is a single shot."""
    corner_hz = np.sqrt(np.prod(site.corner_hz)) * rng.lognormal(0.2 - 0.4 * size, 0.4)
    wave = _radiate(site, sensors, corner_hz, rng.lognormal(0, 0.5), rng)
    shots = 1 if rng.random() < 1 / 6 else int(rng.integers(3, 16))
    interval_s = min(rng.choice([0.025, 0.05, 0.1, 0.2]), 0.4 * site.record_s / shots)
    # Pyrotechnic delays scatter by a few per cent.
    delays_s = np.append(0, np.cumsum(interval_s * rng.normal(1, 0.06, shots - 1)))
    return _repeat(wave, delays_s, rng.lognormal(0, 0.4, shots), site.rate)


def drilling(site: Site, sensors: np.ndarray, size: float, rng: Generator) -> np.ndarray:
    """A hammer or percussive drill: regular dull blows, each like a small event."""
    wave = _radiate(site, sensors, site.corner_hz[0] * rng.uniform(0.2, 0.6), 1.5, rng)
    blows_hz = np.exp(rng.uniform(np.log(2), np.log(35)))
    blows = max(2, int(blows_hz * site.record_s * rng.uniform(0.2, 0.9)))
    delays_s = np.append(0, np.cumsum(rng.normal(1, 0.02, blows - 1) / blows_hz))
    return _repeat(wave, delays_s, rng.lognormal(0, 0.15, blows), site.rate)


def spikes(site: Site, sensors: np.ndarray, size: float, rng: Generator) -> np.ndarray:
    """Electrical switching: the same brief ringing on every channel, with no travel time."""
    steps = np.arange(40)
    ring = np.exp(-steps / rng.uniform(1, 6)) * np.cos(rng.uniform(0, 2) * steps)
    wave = rng.lognormal(0, 0.5, (len(sensors), len(site.components), 1)) * ring
    count = int(rng.integers(1, 5))
    delays_s = np.append(0, rng.uniform(0, 0.4 * site.record_s, count - 1))
    return _repeat(
        wave, delays_s, rng.choice([-1, 1], count) * rng.uniform(0.4, 1, count), site.rate
    )


def similar_noise(site: Site, sensors: np.ndarray, size: float, rng: Generator) -> np.ndarray:
    """Ma's "similar noise": a rock event's envelope round a carrier below 500 Hz."""
    event = rock_event(site, sensors, size, rng)
    smoothing = signal.windows.hann(max(5, round(0.012 * site.rate)))[None, None]
    envelope = np.sqrt(np.abs(signal.fftconvolve(event**2, smoothing, "same", axes=-1)))
    top_hz = min(SIMILAR_NOISE_LIMIT_HZ, site.corner_hz[0]) * rng.uniform(0.55, 0.9)
    band = signal.butter(4, [top_hz / 4, top_hz], "bandpass", fs=site.rate, output="sos")
    return envelope * signal.sosfilt(band, rng.standard_normal(event.shape))


EMITTERS: dict[str, Callable[[Site, np.ndarray, float, Generator], np.ndarray]] = {
    "event": rock_event,
    "blast": blast,
    "drilling": drilling,
    "spikes": spikes,
    "similar": similar_noise,
}


def sensor_response(site: Site, frequencies: np.ndarray) -> np.ndarray:
    """Return the complex gain of a geophone and its anti-alias filter at `frequencies` (Hz)."""
    s = 1j * frequencies / site.sensor_hz
    return s**2 / (s**2 + 1.4 * s + 1) / np.sqrt(1 + (frequencies / (0.42 * site.rate)) ** 24)


def _radiate(
    site: Site, sensors: np.ndarray, corner_hz: float, s_to_p: float, rng: Generator
) -> np.ndarray:
    """Send a Brune pulse from a random place to `sensors` (sensors, 3; metres) as P and S."""
    direction = rng.standard_normal(3)
    rays = sensors - direction / np.linalg.norm(direction) * rng.uniform(*site.distance_m)
    distances = np.linalg.norm(rays, axis=1)
    rays /= distances[:, None]
    across = np.cross(rays, rng.standard_normal(3))
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    p_times = distances / site.p_speed
    coda_s = site.coda_s * rng.lognormal(0, 0.3)
    # Attenuation without dispersion spreads a pulse both ways, so leave room before it.
    origin_s = p_times.min() - 8 / site.rate
    length_s = p_times.max() * P_TO_S_SPEED - origin_s + _CODA_LENGTHS * coda_s
    count = fft.next_fast_len(round(length_s * site.rate), real=True)
    frequencies = fft.rfftfreq(count, 1 / site.rate)

    spectrum = 0j
    for times, motion, strength in ((p_times, rays, 1.0), (p_times * P_TO_S_SPEED, across, s_to_p)):
        radiation = strength * rng.uniform(0.3, 1, len(sensors)) * rng.choice([-1, 1], len(sensors))
        path = _path(site, times - origin_s, motion, coda_s, count, rng)
        loss = np.exp(-np.pi * frequencies * times[:, None] / site.quality)
        spectrum = spectrum + fft.rfft(path) * (loss * (radiation / distances)[:, None])[:, None]
    source = 1j * frequencies / (1 + 1j * frequencies / corner_hz) ** 2
    return fft.irfft(spectrum * source * sensor_response(site, frequencies), count)


def _path(
    site: Site,
    arrivals_s: np.ndarray,
    motion: np.ndarray,
    coda_s: float,
    count: int,
    rng: Generator,
) -> np.ndarray:
    """Return the rock's impulse response: the direct wave along `motion`, then scattered waves."""
    components = len(site.components)
    arrivals = np.rint(arrivals_s * site.rate).astype(int)
    since = (np.arange(count) - arrivals[:, None]) / (coda_s * site.rate)
    decay = np.where(since >= 0, np.exp(-np.abs(since)), 0)[:, None]
    # The coda carries several times the direct wave's energy, whatever the rate.
    path = rng.standard_normal((len(arrivals), components, count)) * decay
    path *= np.sqrt(6 / (coda_s * site.rate))
    path[np.arange(len(arrivals)), :, arrivals] += motion[:, :components]
    return path


def _repeat(wave: np.ndarray, delays_s: np.ndarray, gains: np.ndarray, rate: float) -> np.ndarray:
    shifts = np.rint(delays_s * rate).astype(int)
    total = np.zeros((*wave.shape[:-1], wave.shape[-1] + shifts.max()))
    for shift, gain in zip(shifts, gains, strict=True):
        total[..., shift : shift + wave.shape[-1]] += gain * wave
    return total
