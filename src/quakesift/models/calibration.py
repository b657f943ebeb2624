"""Probability calibration: turning a model's scores into probabilities that can be trusted.

A score is any number that is higher for a likelier class, such as an SVM's margin or a log
probability. The method is a multi-class form of Platt scaling (Platt 1999). It fits one scale for
all classes and one offset per class, by minimising the log loss on held-out records.

`calibrate` does this for one model. `fit_softmax` is the general fit, with one weight for each of
several models. Both give every class the same total weight, so their probabilities apply to
equally common classes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax

# The lower bound is above 0, so the scores of a model that is no better than chance are flattened
# but never reversed.
_SCALE_BOUNDS = (0.02, 30.0)
# Added to a probability before taking its logarithm, so that 0 gives a finite score.
_PROBABILITY_FLOOR = 1e-3


@dataclass(frozen=True)
class Calibration:
    """The calibrated probabilities are `softmax(scale * scores + offsets)`.

    Attributes:
        scale: The inverse of the softmax temperature.
        offsets: One offset per class.
        loss: The class-balanced log loss on the records that it was fitted to.
    """

    scale: float
    offsets: np.ndarray
    loss: float


class SoftmaxFit(NamedTuple):
    """The result of `fit_softmax`.

    Attributes:
        weights: One weight per model.
        offsets: One offset per class.
        loss: The class-balanced log loss, including the small penalty terms.
    """

    weights: np.ndarray
    offsets: np.ndarray
    loss: float


def to_log_scores(probabilities: np.ndarray) -> np.ndarray:
    """Convert probabilities to scores that can be calibrated or summed.

    Args:
        probabilities: Of shape (records, classes).

    Returns:
        Log probabilities of the same shape, shifted so that each record's mean is 0. They are
        finite even where a probability is 0.
    """
    log_probabilities = np.log(probabilities + _PROBABILITY_FLOOR)
    return log_probabilities - log_probabilities.mean(axis=1, keepdims=True)


def calibrate(scores: np.ndarray, class_indices: np.ndarray) -> Calibration:
    """Fit the scale and the offsets that turn one model's scores into probabilities.

    Args:
        scores: Of shape (records, classes), for records that the model was not trained on.
        class_indices: The true class of each record, as a column index of `scores`.
    """
    fitted = fit_softmax(scores[None], class_indices, _SCALE_BOUNDS)
    return Calibration(float(fitted.weights[0]), fitted.offsets, fitted.loss)


def fit_softmax(
    scores: np.ndarray,
    class_indices: np.ndarray,
    weight_bounds: tuple[float, float | None],
    shrinkage: float = 0,
) -> SoftmaxFit:
    """Fit `softmax(weighted sum of the models' scores + offsets)` to the true classes.

    Args:
        scores: Held-out scores of shape (models, records, classes).
        class_indices: The true class of each record.
        weight_bounds: The lowest and the highest weight of a model. None is no upper bound.
        shrinkage: The strength of an L2 penalty on the distance of the weights from their mean.
            It is divided by the number of records, so it matters most when there are few.
    """
    from scipy.optimize import minimize

    n_models, n_records, n_classes = scores.shape
    class_counts = np.bincount(class_indices, minlength=n_classes)
    # These sum to 1, and each class that occurs has the same total.
    record_weights = (1 / class_counts[class_indices] / np.count_nonzero(class_counts))[:, None]
    targets = _soft_targets(class_indices, n_classes)
    # The parameters are the weights followed by the offsets. Offsets have a weak L2 penalty too.
    penalty_strengths = np.repeat([shrinkage, 1], [n_models, n_classes])

    def loss_and_gradient(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        weights, offsets = parameters[:n_models], parameters[n_models:]
        log_probabilities = log_softmax(np.tensordot(weights, scores, 1) + offsets, axis=1)
        log_loss = -(record_weights * targets * log_probabilities).sum()
        residuals = record_weights * (np.exp(log_probabilities) - targets)
        gradient = np.concatenate([np.tensordot(scores, residuals, 2), residuals.sum(axis=0)])

        deviations = np.concatenate([weights - weights.mean(), offsets])
        penalty_gradient = deviations * penalty_strengths / n_records
        penalty = penalty_gradient @ deviations / 2
        return log_loss + penalty, gradient + penalty_gradient

    # The offset of a class without records cannot be estimated, so it is fixed at 0.
    offset_bounds = [(None, None) if count else (0, 0) for count in class_counts]
    bounds = [*[weight_bounds] * n_models, *offset_bounds]
    start = np.repeat([1 / n_models, 0], [n_models, n_classes])
    optimum = minimize(loss_and_gradient, start, jac=True, bounds=bounds, method="L-BFGS-B")
    return SoftmaxFit(optimum.x[:n_models], optimum.x[n_models:], float(optimum.fun))


def _soft_targets(class_indices: np.ndarray, n_classes: int) -> np.ndarray:
    """Return Platt's smoothed one-hot targets, of shape (records, classes).

    A few records without a mistake do not justify certainty. So the true class gets a little less
    than 1, and the fewer the records, the less it gets.
    """
    smoothing = 1 / (len(class_indices) / n_classes + 2)
    is_true_class = np.eye(n_classes, dtype=bool)[class_indices]
    return np.where(is_true_class, 1 - smoothing, smoothing / (n_classes - 1))
