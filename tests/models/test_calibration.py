import numpy as np
import pytest
from scipy.special import softmax

from quakesift.models.calibration import calibrate


def test_recovers_the_true_odds_from_overconfident_scores_of_uneven_classes():
    # Unit Gaussians at -1 and 1: the log odds are exactly 2x.
    rng = np.random.default_rng(0)
    y = (rng.random(20_000) < 0.2).astype(int)
    x = rng.normal(2 * y - 1)
    fitted = calibrate(np.column_stack([0 * x, 10 * x + 5]), y)
    assert fitted.scale == pytest.approx(0.2, rel=0.05)
    assert np.diff(fitted.offsets)[0] == pytest.approx(-1, abs=0.1)


def test_a_few_right_answers_give_no_certainty():
    y = np.arange(10) % 2
    scores = 5 * np.eye(2)[y]
    fitted = calibrate(scores, y)
    assert softmax(fitted.scale * scores[0] + fitted.offsets)[0] == pytest.approx(6 / 7, abs=0.01)
