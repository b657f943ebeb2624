"""One conformance test over every registered transform and model."""

import inspect

import numpy as np
import pytest
from safetensors import safe_open
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import quakesift
from quakesift.core.errors import DataError
from quakesift.core.records import WindowSpec
from quakesift.core.registry import MODELS, TRANSFORMS, step_class
from quakesift.datasets.windows.conditioning import normalise
from quakesift.models.chain import Chain
from quakesift.prediction.model_file import SavedModel, load_model, save_model
from tests.own_code import Net
from tests.synthetic import waveform

SPEC = WindowSpec(200.0, 400, ("Z", "N"))
# What the trainer fills in, and sizes that keep the test quick.
SETTINGS = {
    "sampling_rate": SPEC.sampling_rate,
    "components": SPEC.components,
    "event_label": "event",
    "random_state": 0,
    "trees": 5,
    "epochs": 1,
    "trials": 1,
    "max_filters": 16,
    "width": 20,
    "height": 12,
    "module": Net,
}
# For each input layout, a transform that produces it from waveforms.
TRANSFORM_FOR_LAYOUT = {
    "spectrogram": "stft",
    "image": "waveform_image",
    "frames": "scattering",
    "features": "fft",
}


def make(name):
    cls = step_class(name)
    settings = SETTINGS | ({"blocks": [[16], [16]]} if name == "vgg" else {})
    return cls(
        **{key: settings[key] for key in inspect.signature(cls).parameters if key in settings}
    )


def chain_round(name):
    """Put the step in the shortest chain that gives it its input."""
    step = make(name)
    before = [] if "waveform" in step.takes else [make(TRANSFORM_FOR_LAYOUT[step.takes[0]])]
    return Chain(before, step) if name in MODELS else Chain([*before, step], make("forest"))


def records(count=12):
    rng = np.random.default_rng(0)
    labels = np.array(["noise", "event", "blast"] * count)
    return normalise([[waveform(label, rng) for _ in SPEC.components] for label in labels]), labels


@pytest.mark.parametrize("name", [*TRANSFORMS, *MODELS])
def test_step_keeps_the_contract(name, tmp_path):
    windows, labels = records()
    untouched, groups = windows.copy(), np.arange(len(labels))
    chain = chain_round(name)
    assert chain.fit(windows, labels, groups) is chain
    assert list(chain.classes_) == ["blast", "event", "noise"]

    probabilities = chain.predict_proba(windows)
    assert probabilities.shape == (36, 3)
    assert probabilities.min() >= 0
    np.testing.assert_allclose(probabilities.sum(axis=1), 1, atol=1e-5)
    np.testing.assert_array_equal(windows, untouched)
    # A record's result does not depend on its neighbours; bfloat16 sets the tolerance.
    np.testing.assert_allclose(chain.predict_proba(windows[5:6]), probabilities[5:6], atol=0.02)
    np.testing.assert_array_equal(
        clone(chain).fit(windows, labels, groups).predict_proba(windows), probabilities
    )

    trust = save_model(SavedModel(chain, SPEC), tmp_path / "model.qsm")
    assert trust == (["tests.own_code"] if name == "network" else [])
    with safe_open(tmp_path / "model.qsm", "np") as stored:
        assert stored.metadata()["format_version"] == {"auto": "3", "network": "2"}.get(name, "1")
    np.testing.assert_array_equal(
        load_model(tmp_path / "model.qsm", trust).chain.predict_proba(windows), probabilities
    )


@pytest.mark.parametrize(
    "names",
    [
        pytest.param(("10", "2", "01"), id="digits"),
        pytest.param((7, 0, 1), id="integers"),
        pytest.param(("微震", "爆破", "шум"), id="other scripts"),
    ],
)
@pytest.mark.parametrize("name", MODELS)
def test_labels_are_only_names(name, names):
    windows, labels = records(4)
    renamed = np.array(names)[np.unique(labels, return_inverse=True)[1]]
    chain = chain_round(name)
    if name == "auto":
        chain.set_params(model__candidates=["shape_trees"])
    predicted = chain.fit(windows, renamed).predict(windows)
    assert list(chain.classes_) == sorted(names)
    assert predicted.dtype == renamed.dtype
    assert set(predicted) <= set(names)
    if name in ("forest", "extra_trees", "logistic", "linear_svm"):
        assert np.mean(predicted == renamed) > 0.9


@pytest.mark.parametrize("name", MODELS)
def test_every_model_opens_its_fit_with_the_same_checks(name):
    windows, labels = records(2)
    with pytest.raises(NotFittedError):
        make(name).predict(windows)
    with pytest.raises(DataError, match="one class"):
        make(name).fit(windows, ["event"] * len(windows))
    with pytest.raises(DataError, match="one label and one group per record"):
        make(name).fit(windows, labels[1:])


@pytest.mark.parametrize(
    ("package", "table"),
    [
        pytest.param("transforms", TRANSFORMS, id="transforms"),
        pytest.param("models", MODELS, id="models"),
    ],
)
def test_every_registered_step_is_public(package, table):
    public = getattr(quakesift, package)
    assert {getattr(public, name) for name in public.__all__} == set(map(step_class, table))
