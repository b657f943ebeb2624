"""A ridge classifier that chooses its own penalty. Only the auto model's candidates use it."""

import numpy as np

from quakesift.models.logistic import LinearModel

# The penalties to try. Each is multiplied by the number of features.
_PENALTIES_PER_FEATURE = np.logspace(-3, 2, 11)
# Scales the regression's output before the softmax. With two classes, a record that meets the
# targets of 1 and -1 exactly then gets a probability of about 98%.
_SHARPNESS = 2.0


class Ridge(LinearModel):
    """One ridge regression per class, with a target of 1 for that class and -1 for the others.

    This is the classifier of the ROCKET family of methods (Dempster et al. 2020). The penalty is
    chosen by leave-one-out cross-validation, so it is weak for clean records and strong for noisy
    ones. Every class has the same total weight. The probabilities are not calibrated.
    """

    def _solve(
        self, features: np.ndarray, class_indices: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        from sklearn.linear_model import RidgeCV
        from sklearn.utils.class_weight import compute_sample_weight

        one_hot = np.eye(len(self.classes_))[class_indices]
        targets = 2 * one_hot - 1
        record_weights = compute_sample_weight("balanced", class_indices)
        solver = RidgeCV(_PENALTIES_PER_FEATURE * features.shape[1], gcv_mode="eigen")
        solver.fit(features, targets, sample_weight=record_weights)
        return _SHARPNESS * solver.coef_, _SHARPNESS * solver.intercept_
