import logging

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import log_loss

from quakesift.core.arrays import DiskArray
from quakesift.core.errors import ConfigError, DataError, TrainingError
from quakesift.core.estimators import FitContext
from quakesift.models.networks import convolutional
from quakesift.models.networks.cnn import CNN
from quakesift.models.networks.data import as_images, choose_validation_mask
from quakesift.models.networks.lightning_module import make_optimizer
from quakesift.models.networks.vgg import VGG

FLOAT32 = {"precision": "32-true"}


def small_vgg(**settings):
    defaults = {"blocks": [[8], [8]], "epochs": 4, "batch_size": 8, "learning_rate": 0.01}
    return VGG(**defaults | settings)


def test_it_learns_from_disk_at_any_amplitude(tones, tmp_path, monkeypatch):
    X, y = tones(96)
    np.save(tmp_path / "waves.npy", X * 1e-9)
    monkeypatch.setattr(DiskArray, "__array__", lambda *_, **__: pytest.fail("read it all"))
    model = small_vgg().fit(DiskArray(tmp_path / "waves.npy"), y)
    fresh, y_true = tones(seed=1)
    assert (model.predict(fresh * 1e-9) == y_true).mean() > 0.9
    assert set(model.history_) == {"loss", "accuracy", "val_loss", "val_accuracy"}


def test_the_seed_decides_the_predictions_and_torchs_own_is_left_alone(tones):
    X, y = tones()
    before = torch.get_rng_state()
    first, again, other = (
        small_vgg(random_state=seed).fit(X, y).predict_proba(X) for seed in (0, 0, 1)
    )
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)
    assert torch.equal(torch.get_rng_state(), before)


def test_it_stops_early_and_keeps_the_best_epoch(tones):
    X, y = tones(loudness=0)
    model = CNN(patience=3, learning_rate=0.01, trainer=FLOAT32).fit(X, y)
    losses = model.history_["val_loss"]
    assert len(losses) == model.best_epoch_ + 3
    held_out = choose_validation_mask((y == "noise").astype(int), None, 0.2, 0)
    assert log_loss(y[held_out], model.predict_proba(X[held_out])) == pytest.approx(
        min(losses), rel=1e-4
    )


def test_the_papers_protocol_chooses_the_epoch_on_the_test_part(tones):
    test_X, test_y = tones(seed=1)
    model = small_vgg(trainer=FLOAT32).fit(*tones(), context=FitContext(test_part=(test_X, test_y)))
    loss = log_loss(test_y, model.predict_proba(test_X))
    assert loss == pytest.approx(min(model.history_["val_loss"]), rel=1e-4)
    with pytest.raises(ConfigError, match="on the test records"):
        small_vgg(wanted_recall=0.9).fit(*tones(), context=FitContext(test_part=(test_X, test_y)))


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 12)), min_size=1), st.integers(0, 9))
def test_validation_keeps_groups_whole_and_every_class_in_training(records, seed):
    targets, groups = np.array(records).T
    held_out = choose_validation_mask(targets, groups, 0.2, seed)
    assert not set(groups[held_out]) & set(groups[~held_out])
    assert set(targets[~held_out]) == set(targets)


def test_validation_takes_its_share_of_each_class():
    targets = np.repeat([0, 1], [240, 60])
    held_out = choose_validation_mask(targets, np.arange(300) // 6, 0.2, 0)
    assert np.bincount(targets[held_out]).tolist() == [48, 12]


def kill(model, X, y, folder, make_tracker):
    with pytest.raises(make_tracker.Killed):
        model.fit(X, y, context=FitContext(folder, make_tracker(kill_at=3)))


def test_a_killed_training_resumes_to_the_same_network(tones, tmp_path, make_tracker, caplog):
    X, y = tones()
    kill(small_vgg(), X, y, tmp_path, make_tracker)
    caplog.set_level(logging.INFO, "quakesift")
    tracker = make_tracker()
    resumed, unbroken = (
        small_vgg().fit(X, y, context=FitContext(tmp_path, tracker)),
        small_vgg().fit(X, y),
    )
    assert "Resuming after epoch 2" in caplog.text
    assert tracker.epochs == [1, 2, 3, 4]
    assert resumed.history_ == unbroken.history_
    np.testing.assert_array_equal(resumed.predict_proba(X), unbroken.predict_proba(X))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("change", ["data", "settings", "damage"])
def test_only_its_own_sound_checkpoint_is_taken_up(tones, tmp_path, make_tracker, caplog, change):
    X, y = tones()
    kill(small_vgg(), X, y, tmp_path, make_tracker)
    if change == "data":
        X[-1, 0, -1] += 1
    if change == "damage":
        [checkpoint] = tmp_path.glob("*/last.ckpt")
        checkpoint.write_bytes(checkpoint.read_bytes()[:500])
    caplog.set_level(logging.INFO, "quakesift")
    model = small_vgg(dropout=0.1) if change == "settings" else small_vgg()
    assert len(model.fit(X, y, context=FitContext(tmp_path)).history_["loss"]) == 4
    assert "Resuming" not in caplog.text


def test_ctrl_c_stays_an_interrupt(tones, make_tracker):
    tracker = make_tracker()

    def interrupt(metrics, step):
        raise KeyboardInterrupt

    tracker.log_metrics = interrupt
    with pytest.raises(KeyboardInterrupt):
        small_vgg().fit(*tones(), context=FitContext(tracker=tracker))


def test_two_processes_learn_what_one_does(tones, make_tracker):
    X, y = tones(40)
    settings = {"epochs": 3, "batch_size": 8, "dropout": 0, "head_dropout": 0, "optimizer": "sgd"}
    tracker = make_tracker()
    single = CNN(**settings, learning_rate=0.01, trainer=FLOAT32).fit(X, y)
    distributed = CNN(
        **settings, learning_rate=0.01, trainer=FLOAT32 | {"devices": 2, "strategy": "ddp"}
    )
    distributed.fit(X, y, context=FitContext(tracker=tracker))
    assert tracker.epochs == [1, 2, 3]
    np.testing.assert_allclose(distributed.history_["loss"], single.history_["loss"], rtol=1e-4)
    np.testing.assert_allclose(distributed.predict_proba(X), single.predict_proba(X), atol=1e-4)


def test_class_weights_shift_the_doubtful_records(tones):
    X, y = tones(96, loudness=0.2)
    fresh = tones(200, loudness=0.2, seed=1)[0]
    for label in ("event", "noise"):
        model = small_vgg(class_weight={label: 20}).fit(X, y)
        assert (model.predict(fresh) == label).mean() > 0.8


def test_the_threshold_gives_the_wanted_recall_on_validation_records(tones):
    X, y = tones(200, loudness=0.4)
    events = choose_validation_mask((y == "noise").astype(int), None, 0.2, 0) & (y == "event")
    for recall in (0.25, 1.0):
        model = small_vgg(epochs=1, wanted_recall=recall, event_label="event").fit(X, y)
        assert (model.predict(X[events]) == "event").mean() == recall


def test_close_calls_are_made_in_float32(tones, monkeypatch):
    X, y = tones(loudness=0.3)
    model = small_vgg(epochs=2).fit(X, y)
    monkeypatch.setattr(convolutional, "cpu_has_bfloat16", lambda: True)
    fresh = tones(2000, loudness=0.3, seed=1)[0]
    plain = model.layers()(as_images(fresh, model.input_scale_)).softmax(dim=1).detach().numpy()
    fast = model.predict_proba(fresh)
    close = np.abs(plain[:, 0] - 0.5) < 0.003
    assert close.any()
    assert 1e-5 < np.abs(fast - plain).max() < 0.01
    np.testing.assert_allclose(fast[close], plain[close], atol=1e-6)
    np.testing.assert_array_equal(fast.argmax(axis=1), plain.argmax(axis=1))


def test_cautions(tones):
    X, y = tones()
    assert "always predicting one class" in small_vgg(epochs=1).fit(X * 0, y).cautions_[0]
    assert "keeps its last epoch" in small_vgg(epochs=1).fit(X, y, groups=y).cautions_[0]


def test_a_nan_loss_says_what_to_change(tones):
    with pytest.raises(TrainingError, match=r"NaN.*epoch 1.*learning_rate"):
        CNN(optimizer="sgd", learning_rate=1e20).fit(*tones())


def test_a_missing_gpu_says_what_to_change(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    with pytest.raises(ConfigError, match=r"finds 0\. Use trainer=cpu"):
        VGG(trainer={"accelerator": "gpu"}).check_hardware()


@pytest.mark.parametrize(
    ("key", "value"),
    [
        pytest.param("epochs", 0, id="no epochs"),
        pytest.param("batch_size", 2.5, id="fractional batch size"),
        pytest.param("learning_rate", "fast", id="text as learning rate"),
        pytest.param("blocks", [32, 64], id="flat blocks"),
        pytest.param("dropout", 1, id="dropout of 1"),
        pytest.param("optimizer", "adan", id="misspelt optimiser"),
        pytest.param("wanted_recall", 95, id="recall in percent"),
        pytest.param("class_weight", {"event": -1}, id="negative class weight"),
        pytest.param("class_weight", {"evnet": 2}, id="misspelt label"),
        pytest.param("trainer", {"precision": "16-mixed"}, id="16-mixed on a CPU"),
        pytest.param("trainer", {"device": 2}, id="misspelt trainer key"),
    ],
)
def test_a_bad_setting_is_named(tones, key, value):
    with pytest.raises(ConfigError, match=key):
        small_vgg(**{key: value}).fit(*tones())


def test_bad_inputs_and_weights_are_refused(tones):
    X, y = tones()
    with pytest.raises(DataError, match="NaN"):
        small_vgg().fit(X * np.nan, y)
    model = small_vgg(epochs=1).fit(X, y)
    with pytest.raises(DataError, match=r"\(1, 64\)"):
        model.predict(X[..., :50])
    model.check_loaded()
    with pytest.raises(ValueError, match="do not fit"):
        model.set_params(blocks=[[8], [10**6]]).check_loaded()


def test_sgd_starts_its_momentum_at_the_first_step_that_is_taken():
    layer = torch.nn.Linear(64, 64)
    optimizer, scaler = make_optimizer(layer, "sgd", 0.1), torch.amp.GradScaler("cpu")
    for size in (torch.inf, 1.0):
        optimizer.zero_grad()
        scaler.scale(size * layer.weight.sum()).backward()
        scaler.step(optimizer)
        scaler.update()
        momentum = optimizer.state[layer.weight].get("momentum_buffer")
        assert momentum is None if size > 1 else (momentum == 1).all()
