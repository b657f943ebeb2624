import numpy as np
import pytest
from sklearn.svm import SVC

from quakesift.models.max_margin import interior_point_plane, max_margin_plane


@pytest.mark.parametrize("solve", [interior_point_plane, max_margin_plane])
@pytest.mark.parametrize(("features", "scale"), [(3, 0.05), (3, 10), (20, 3), (100, 3)])
def test_finds_libsvms_converged_plane(solve, features, scale):
    random = np.random.default_rng(0)
    signs = np.where(np.arange(120) < 40, 1, -1)
    rows = random.standard_normal((120, features))
    rows[:, 0] += signs + 2
    rows *= scale
    costs = np.where(signs > 0, 2.0, 1.0)
    exact = SVC(kernel="linear", tol=1e-6).fit(rows, signs, sample_weight=costs)
    plane = solve(rows, signs, costs)
    margins = rows @ plane[:-1] + plane[-1]
    np.testing.assert_allclose(margins, exact.decision_function(rows), rtol=0.03, atol=0.03)


def test_records_that_say_nothing_give_no_slope():
    plane = interior_point_plane(np.zeros((6, 2)), np.array([1, -1] * 3), np.ones(6))
    np.testing.assert_allclose(plane, 0, atol=1e-6)
