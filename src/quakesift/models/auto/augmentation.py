"""More training windows from few: shifted in time, with another record's noise added."""

import numpy as np

_LARGEST_SHIFT = 0.12  # of a record's length
_NOISE_LEVELS = (0.2, 1.2)  # times the record's own background


def augment(windows: np.ndarray, donors: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return an altered copy of `windows` (records, components, samples).

    Each takes noise from the quietest stretch of the same row of `donors`, so no class needs to
    be called noise. Padding and dead components stay exactly 0, and peaks stay what they were.
    """
    copies = np.zeros_like(windows)
    for copy, window, donor in zip(copies, windows, donors, strict=True):
        span = _live_span(window)
        live = window[:, span]
        length = live.shape[-1]
        altered = _mirrored(live, round(random.uniform(-1, 1) * _LARGEST_SHIFT * length), length)
        noise = _mirrored(_quietest(donor[:, _live_span(donor)]), random.integers(length), length)
        level = random.uniform(*_NOISE_LEVELS) * _quietest(live).std(axis=-1, keepdims=True)
        altered += noise * _ratio(level, noise.std(axis=-1, keepdims=True))
        copy[:, span] = altered * _ratio(_peaks(live), _peaks(altered))
    return copies


def _live_span(window: np.ndarray) -> slice:
    live = np.flatnonzero(window.any(axis=0))
    return slice(live[0], live[-1] + 1) if len(live) else slice(None)


def _mirrored(samples: np.ndarray, first: int | np.integer, count: int) -> np.ndarray:
    """Take `count` samples from index `first`, reflecting at the ends so that no step is made."""
    length = samples.shape[-1]
    index = (first + np.arange(count)) % (2 * length)
    return samples[:, np.minimum(index, 2 * length - 1 - index)]


def _quietest(samples: np.ndarray) -> np.ndarray:
    """The quarter of `samples` with the least power, less its mean."""
    width = max(1, samples.shape[-1] // 4)
    energy = np.concatenate([[0], np.cumsum(np.square(samples, dtype=float).sum(axis=0))])
    first = int((energy[width:] - energy[:-width]).argmin())
    quiet = samples[:, first : first + width]
    return quiet - quiet.mean(axis=-1, keepdims=True)


def _peaks(samples: np.ndarray) -> np.ndarray:
    return np.abs(samples).max(axis=-1, keepdims=True)


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.zeros_like(above), where=below > 0)
