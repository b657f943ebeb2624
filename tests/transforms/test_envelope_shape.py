import numpy as np
import pytest

from quakesift.transforms.band_envelopes import BandEnvelopes
from quakesift.transforms.envelope_shape import EnvelopeShape
from quakesift.transforms.outline import Outline
from tests.synthetic import waveform

STEPS = [EnvelopeShape(), BandEnvelopes(), Outline()]


@pytest.mark.parametrize("step", STEPS, ids=str)
@pytest.mark.parametrize("shape", [(1, 2), (1, 50), (3, 1001), (4, 10_000)], ids=str)
def test_awkward_records_give_finite_features(step, shape):
    records = np.random.default_rng(0).normal(size=(5, *shape)).astype(np.float32)
    records[0] = 0
    records[1, 0] = 0
    records[2] = np.arange(shape[1]) == 1
    records[3] = 1
    assert np.isfinite(step.transform(records)).all()


@pytest.mark.parametrize("step", STEPS, ids=str)
@pytest.mark.parametrize("gain", [2.0**-30, -1.0, 2.0**30])
def test_units_and_polarity_do_not_matter(step, gain):
    record = waveform("event", np.random.default_rng(0))[None, None].astype(np.float32)
    np.testing.assert_allclose(step.transform(gain * record), step.transform(record), atol=1e-3)


def test_outline_keeps_the_time_of_a_spike():
    record = np.full((1, 1, 2560), 0.01, np.float32)
    record[0, 0, 1234] = -1
    assert Outline().transform(record)[0, :256].argmax() == 123
