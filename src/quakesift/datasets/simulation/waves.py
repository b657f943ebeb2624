"""Models of the sources: the ground velocity that each sensor records from one source.

`SOURCE_MODELS` has one function per kind of source. All of them take the same arguments:

- `site`: the rock and the sensors.
- `sensor_positions`: of shape (sensors, 3), in metres.
- `size`: from 0 for the smallest source to 1 for the largest. Some models ignore it.
- `rng`: the random generator. The samples for a seed depend on the order of the draws.

They return an array of shape (sensors, components, samples) in arbitrary units, which starts at
the first arrival. The caller scales it.

The seismic sources are built from `_radiate_pulse`. It multiplies the spectra of a Brune (1970)
source, the path through the rock, and the sensor. The path has a direct P wave and a direct S
wave. Each is followed by a coda, the decaying tail of scattered waves.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import fft, signal

from quakesift.datasets.simulation.sites import Site

VP_VS_RATIO = 1.73  # The speed of the P wave divided by the speed of the S wave.
MAX_SIMILAR_NOISE_HZ = 500.0
# A pulse is simulated for this many coda decay times after the last S arrival.
_N_CODA_DECAY_TIMES = 7
# Attenuation without dispersion spreads a pulse both ways in time, so it needs room in front.
_N_LEADING_SAMPLES = 8


def rock_event(site: Site, sensor_positions: np.ndarray, size: float, rng: Generator) -> np.ndarray:
    """Simulate a shear failure. S is stronger than P, and there may be one or two aftershocks."""
    # A larger event has a lower corner frequency.
    low_hz, high_hz = site.corner_hz
    corner_hz = high_hz * (low_hz / high_hz) ** size * rng.lognormal(0, 0.2)
    s_to_p_ratio = rng.lognormal(np.log(3), 0.4)
    pulse = _radiate_pulse(site, sensor_positions, corner_hz, s_to_p_ratio, rng)

    n_aftershocks = rng.choice(3, p=[0.85, 0.11, 0.04])
    delays_s = np.append(0, rng.uniform(1, 8, n_aftershocks) * site.coda_s)
    gains = np.append(1, rng.uniform(0.2, 1, n_aftershocks))
    return _sum_delayed_copies(pulse, delays_s, gains, site.rate)


def blast(site: Site, sensor_positions: np.ndarray, size: float, rng: Generator) -> np.ndarray:
    """Simulate a ripple-fired blast: charges fired in quick succession, with strong P waves.

    One blast in six is a single shot.
    """
    corner_hz = np.sqrt(np.prod(site.corner_hz)) * rng.lognormal(0.2 - 0.4 * size, 0.4)
    s_to_p_ratio = rng.lognormal(0, 0.5)
    pulse = _radiate_pulse(site, sensor_positions, corner_hz, s_to_p_ratio, rng)

    n_shots = 1 if rng.random() < 1 / 6 else int(rng.integers(3, 16))
    # The interval is shortened if the shots would take more than 40% of a record.
    interval_s = min(rng.choice([0.025, 0.05, 0.1, 0.2]), 0.4 * site.record_s / n_shots)
    # The delays of pyrotechnic detonators scatter by a few per cent.
    delays_s = np.append(0, np.cumsum(interval_s * rng.normal(1, 0.06, n_shots - 1)))
    gains = rng.lognormal(0, 0.4, n_shots)
    return _sum_delayed_copies(pulse, delays_s, gains, site.rate)


def drilling(site: Site, sensor_positions: np.ndarray, size: float, rng: Generator) -> np.ndarray:
    """Simulate a hammer or percussive drill: regular low-frequency blows, like small events."""
    corner_hz = site.corner_hz[0] * rng.uniform(0.2, 0.6)
    pulse = _radiate_pulse(site, sensor_positions, corner_hz, s_to_p_ratio=1.5, rng=rng)

    blow_rate_hz = np.exp(rng.uniform(np.log(2), np.log(35)))
    n_blows = max(2, int(blow_rate_hz * site.record_s * rng.uniform(0.2, 0.9)))
    delays_s = np.append(0, np.cumsum(rng.normal(1, 0.02, n_blows - 1) / blow_rate_hz))
    gains = rng.lognormal(0, 0.15, n_blows)
    return _sum_delayed_copies(pulse, delays_s, gains, site.rate)


def spikes(site: Site, sensor_positions: np.ndarray, size: float, rng: Generator) -> np.ndarray:
    """Simulate electrical switching: brief ringing that reaches all channels at the same time."""
    sample_indices = np.arange(40)
    decay_samples = rng.uniform(1, 6)
    radians_per_sample = rng.uniform(0, 2)
    ringing = np.exp(-sample_indices / decay_samples) * np.cos(radians_per_sample * sample_indices)
    channel_gains = rng.lognormal(0, 0.5, (len(sensor_positions), len(site.components), 1))

    n_spikes = int(rng.integers(1, 5))
    delays_s = np.append(0, rng.uniform(0, 0.4 * site.record_s, n_spikes - 1))
    gains = rng.choice([-1, 1], n_spikes) * rng.uniform(0.4, 1, n_spikes)
    return _sum_delayed_copies(channel_gains * ringing, delays_s, gains, site.rate)


def similar_noise(
    site: Site, sensor_positions: np.ndarray, size: float, rng: Generator
) -> np.ndarray:
    """Simulate the "similar noise" of Ma et al. (2023), which looks like a rock event.

    It has the envelope of a rock event, but is filled with band-limited noise below 500 Hz.
    """
    event = rock_event(site, sensor_positions, size, rng)
    smoothing = signal.windows.hann(max(5, round(0.012 * site.rate)))[None, None]
    envelope = np.sqrt(np.abs(signal.fftconvolve(event**2, smoothing, "same", axes=-1)))

    high_hz = min(MAX_SIMILAR_NOISE_HZ, site.corner_hz[0]) * rng.uniform(0.55, 0.9)
    bandpass = signal.butter(4, [high_hz / 4, high_hz], "bandpass", fs=site.rate, output="sos")
    return envelope * signal.sosfilt(bandpass, rng.standard_normal(event.shape))


SOURCE_MODELS: dict[str, Callable[[Site, np.ndarray, float, Generator], np.ndarray]] = {
    "event": rock_event,
    "blast": blast,
    "drilling": drilling,
    "spikes": spikes,
    "similar": similar_noise,
}


def sensor_response(site: Site, frequencies: np.ndarray) -> np.ndarray:
    """Return the complex gain of a geophone and its anti-alias filter at `frequencies` in Hz."""
    # A geophone is a second-order high-pass filter, here with a damping ratio of 0.7.
    s = 1j * frequencies / site.sensor_hz
    geophone = s**2 / (s**2 + 1.4 * s + 1)
    # The anti-alias filter has the gain of a 12th-order Butterworth low-pass filter.
    cutoff_hz = 0.42 * site.rate
    return geophone / np.sqrt(1 + (frequencies / cutoff_hz) ** 24)


def _radiate_pulse(
    site: Site, sensor_positions: np.ndarray, corner_hz: float, s_to_p_ratio: float, rng: Generator
) -> np.ndarray:
    """Simulate one Brune pulse from a random location, as the sensors record it.

    Args:
        site: The rock and the sensors.
        sensor_positions: Of shape (sensors, 3), in metres.
        corner_hz: The corner frequency of the source.
        s_to_p_ratio: The amplitude of the S wave relative to the P wave.
        rng: The random generator.

    Returns:
        Ground velocity of shape (sensors, components, samples).
    """
    n_sensors = len(sensor_positions)
    direction = rng.standard_normal(3)
    source_position = direction / np.linalg.norm(direction) * rng.uniform(*site.distance_m)
    rays = sensor_positions - source_position
    distances_m = np.linalg.norm(rays, axis=1)

    # The P wave moves the ground along the ray, and the S wave moves it across the ray.
    p_polarisations = rays / distances_m[:, None]
    s_polarisations = np.cross(p_polarisations, rng.standard_normal(3))
    s_polarisations /= np.linalg.norm(s_polarisations, axis=1, keepdims=True)
    p_times_s = distances_m / site.p_speed_m_per_s
    s_times_s = p_times_s * VP_VS_RATIO

    coda_s = site.coda_s * rng.lognormal(0, 0.3)
    start_s = p_times_s.min() - _N_LEADING_SAMPLES / site.rate
    length_s = s_times_s.max() - start_s + _N_CODA_DECAY_TIMES * coda_s
    n_samples = fft.next_fast_len(round(length_s * site.rate), real=True)
    frequencies = fft.rfftfreq(n_samples, 1 / site.rate)

    path_spectrum = 0j
    phases = ((p_times_s, p_polarisations, 1.0), (s_times_s, s_polarisations, s_to_p_ratio))
    for travel_times_s, polarisations, amplitude in phases:
        # A random strength and polarity per sensor replace a true radiation pattern.
        radiation = amplitude * rng.uniform(0.3, 1, n_sensors) * rng.choice([-1, 1], n_sensors)
        arrivals_s = travel_times_s - start_s
        response = _impulse_response(site, arrivals_s, polarisations, coda_s, n_samples, rng)
        attenuation = np.exp(-np.pi * frequencies * travel_times_s[:, None] / site.quality_factor)
        # Dividing by the distance models geometrical spreading.
        gain = attenuation * (radiation / distances_m)[:, None]
        path_spectrum = path_spectrum + fft.rfft(response) * gain[:, None]

    brune_velocity = 1j * frequencies / (1 + 1j * frequencies / corner_hz) ** 2
    return fft.irfft(path_spectrum * brune_velocity * sensor_response(site, frequencies), n_samples)


def _impulse_response(
    site: Site,
    arrivals_s: np.ndarray,
    polarisations: np.ndarray,
    coda_s: float,
    n_samples: int,
    rng: Generator,
) -> np.ndarray:
    """Return the impulse response of the rock for one wave: the direct arrival, and its coda.

    Args:
        site: The rock and the sensors.
        arrivals_s: The arrival time at each sensor, in seconds from the first sample.
        polarisations: The direction of the direct wave's motion, as (sensors, 3) unit vectors.
        coda_s: The decay time of the coda, which is modelled as exponentially decaying noise.
        n_samples: The length of the response.
        rng: The random generator.

    Returns:
        An array of shape (sensors, components, samples).
    """
    n_sensors = len(arrivals_s)
    n_components = len(site.components)
    arrivals = np.rint(arrivals_s * site.rate).astype(int)
    coda_samples = coda_s * site.rate
    decay_times = (np.arange(n_samples) - arrivals[:, None]) / coda_samples
    envelope = np.where(decay_times >= 0, np.exp(-np.abs(decay_times)), 0)[:, None]
    response = rng.standard_normal((n_sensors, n_components, n_samples)) * envelope
    # At any sampling rate, this gives the coda several times the energy of the direct wave.
    response *= np.sqrt(6 / coda_samples)
    response[np.arange(n_sensors), :, arrivals] += polarisations[:, :n_components]
    return response


def _sum_delayed_copies(
    pulse: np.ndarray, delays_s: np.ndarray, gains: np.ndarray, rate: float
) -> np.ndarray:
    """Add up one delayed and scaled copy of `pulse` per delay. Time is the last axis."""
    shifts = np.rint(delays_s * rate).astype(int)
    n_samples = pulse.shape[-1]
    total = np.zeros((*pulse.shape[:-1], n_samples + shifts.max()))
    for shift, gain in zip(shifts, gains, strict=True):
        total[..., shift : shift + n_samples] += gain * pulse
    return total
