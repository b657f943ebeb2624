from dataclasses import replace

import numpy as np
import pytest

from quakesift.core.errors import ConfigError
from quakesift.detection.scan import detect
from tests.array_records import array_record, seconds, spectral_model
from tests.step_detector import StepDetector


class DeafDetector(StepDetector):
    method = "array"

    def scan(self, *arguments):
        return []


@pytest.fixture(scope="module")
def plain():
    return spectral_model()


def test_the_first_detector_scans_unless_another_is_named(plain):
    stream, catalog = array_record(1, ["event"] * 4)
    model = replace(plain, detector=[DeafDetector(), StepDetector()])
    assert detect(model, stream).empty
    np.testing.assert_allclose(
        seconds(detect(model, stream, "stalta")) - catalog["time"], 0, atol=0.1
    )
    assert len(detect(replace(model, detector=model.detector[::-1]), stream)) == 4


def test_a_model_without_a_tuned_sta_lta_says_how_to_get_one(plain):
    stream, _ = array_record(1, ["event"])
    with pytest.raises(ConfigError, match=r"no tuned STA/LTA.*fit --catalog.*array, trigger or"):
        detect(replace(plain, detector=DeafDetector()), stream, "stalta")
