"""A ridge classifier that chooses its own penalty."""

import numpy as np

from quakesift.models.logistic import LinearModel

_PENALTIES_A_FEATURE = np.logspace(-3, 2, 11)
# The targets are -1 and 1. So scaled, a record on its class's target gets about 98%.
_SHARPNESS = 2.0


class Ridge(LinearModel):
    """Ridge regression on each class's indicator, as the ROCKET family of classifiers uses it.

    The penalty is chosen by leave-one-out cross-validation, so it is weak where the records are
    clean and strong where they are noisy. Classes weigh the same. The probabilities are rough.
    """

    def _solve(self, features: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        from sklearn.linear_model import RidgeCV
        from sklearn.utils.class_weight import compute_sample_weight

        targets = 2 * np.eye(len(self.classes_))[codes] - 1
        solver = RidgeCV(_PENALTIES_A_FEATURE * features.shape[1], gcv_mode="eigen")
        solver.fit(features, targets, sample_weight=compute_sample_weight("balanced", codes))
        return _SHARPNESS * solver.coef_, _SHARPNESS * solver.intercept_
