"""When a validation loss counts as having stopped falling."""

import math
from collections.abc import Sequence

# On classes that separate, the loss creeps towards 0 for ever. A smaller fall is no improvement.
MIN_DELTA = 0.002
_SETTLED_EPOCHS = 3


def has_converged(losses: Sequence[float]) -> bool:
    """Whether none of the last three validation `losses` improved on the best before them."""
    best, epochs_since_best = math.inf, 0
    for loss in losses:
        if loss < best - MIN_DELTA:
            best, epochs_since_best = loss, 0
        elif not math.isnan(loss):  # NaN stands for an epoch without validation.
            epochs_since_best += 1
    return epochs_since_best >= _SETTLED_EPOCHS
