"""Which sensors felt an event, and when."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# Standard scores of loudness: one that marks an arrival, and one that a coda stays above.
_ARRIVAL, _CODA = 3.0, 2.0
# This share of the loudest is an arrival, wherever the template expects one.
_UNMISTAKABLE = 0.6
_HELD = 5


def loud_frames(
    loudness: np.ndarray, template: np.ndarray, start: int
) -> dict[int, tuple[int, int]]:
    """Map each sensor that felt an event to its first and last loud frame.

    Args:
        loudness: (sensors, frames), with two spans in view on either side of the event.
        template: (sensors, span), which matched at frame `start`.
    """
    span = template.shape[1]
    patch = np.nan_to_num(loudness[:, start : start + span], nan=-np.inf)
    expected = template > 0.1 * template.max(axis=1, keepdims=True)
    loud = (patch > _ARRIVAL) & (expected | (patch > _UNMISTAKABLE * patch.max()))
    # A P wave that the template lacks still lasts longer than a spike of noise.
    held = sliding_window_view(loudness[:, start : start + span + _HELD - 1] > _ARRIVAL, _HELD, 1)
    loud |= held.all(axis=-1)
    if not loud.any():
        loud = patch == patch.max()
    found = {}
    for sensor in np.flatnonzero(loud.any(axis=1)):
        first, last = start + np.flatnonzero(loud[sensor])[[0, -1]]
        while first > start - span and loudness[sensor, first - 1] > _CODA:
            first -= 1
        while last < start + 3 * span and loudness[sensor, last + 1] > _CODA:
            last += 1
        found[int(sensor)] = int(first), int(last)
    return found
