"""The rule for deciding that a network's validation loss has stopped falling.

Early stopping and the `plateau` schedule use the same `MIN_DELTA`. This module imports neither
torch nor Lightning, so reports can apply the rule to a stored history.
"""

import math
from collections.abc import Sequence

# The smallest fall in the loss that counts as an improvement. Without it training would never stop
# on classes that separate perfectly, where the loss keeps creeping towards 0.
MIN_DELTA = 0.002
_MIN_EPOCHS_WITHOUT_IMPROVEMENT = 3


def has_converged(losses: Sequence[float]) -> bool:
    """Whether none of the last three validation losses improved on the best one before them.

    Args:
        losses: The validation loss of each epoch. NaN marks an epoch without validation, which is
            skipped.

    Examples:
        >>> has_converged([0.9, 0.4, 0.41, 0.399, 0.45])
        True
        >>> has_converged([0.9, 0.4, 0.41, 0.3])
        False
    """
    best_loss = math.inf
    epochs_since_best = 0
    for loss in losses:
        if loss < best_loss - MIN_DELTA:
            best_loss = loss
            epochs_since_best = 0
        elif not math.isnan(loss):
            epochs_since_best += 1
    return epochs_since_best >= _MIN_EPOCHS_WITHOUT_IMPROVEMENT
