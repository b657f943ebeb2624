"""What a user of Lightning expects: Trainer arguments, callbacks, own modules, and resuming."""

import logging
from itertools import pairwise

import mlflow
import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from pytorch_lightning.callbacks import (
    EarlyStopping,
    GradientAccumulationScheduler,
    ModelCheckpoint,
    StochasticWeightAveraging,
    WeightAveraging,
)
from sklearn.metrics import log_loss

import quakesift
from quakesift.cli import main
from quakesift.core.errors import ConfigError
from quakesift.core.estimators import FitContext
from quakesift.core.records import WindowSpec
from quakesift.models import CNN, VGG, Network
from quakesift.models.chain import Chain
from quakesift.models.networks.data import choose_validation_mask
from quakesift.models.networks.lightning_module import EvenBatchSampler
from quakesift.models.networks.trainer_setup import LocalDDPStrategy
from quakesift.prediction.model_file import SavedModel, load_model, save_model
from quakesift.training.store import tracking_uri
from tests.lightning_code import (
    BatchNormNet,
    CrashAtEpoch,
    NumpySchedule,
    OtherMetricName,
    RisingValLoss,
    StepRecorder,
    WrongClassModule,
)

DDP = {"devices": 2, "strategy": "ddp"}


def small_vgg(trainer=None, **settings):
    defaults = {"blocks": [[8]], "epochs": 4, "batch_size": 8, "learning_rate": 0.01}
    return VGG(**defaults | settings, trainer={"precision": "32-true"} | (trainer or {}))


def read_steps(path):
    return pd.read_csv(path, sep=" ", names=["rate", "records", "adam_steps"])


# The 48 records of `tones` leave 38 to train on: five batches of 8.
@pytest.mark.parametrize(
    ("arguments", "epochs", "batches", "steps"),
    [
        pytest.param({"max_epochs": 2}, 2, 10, 10, id="max_epochs"),
        pytest.param({"max_steps": 3}, 1, 3, 3, id="max_steps"),
        pytest.param(
            {"max_epochs": -1, "max_steps": 7}, 2, 7, 7, id="max_steps without max_epochs"
        ),
        pytest.param({"limit_train_batches": 2}, 4, 8, 8, id="limit_train_batches"),
        pytest.param({"accumulate_grad_batches": 2}, 4, 20, 12, id="accumulated gradients"),
        pytest.param({"fast_dev_run": True}, 1, 1, 1, id="fast_dev_run"),
        pytest.param({"overfit_batches": 1}, 4, 4, 4, id="overfit_batches"),
        pytest.param(
            {"gradient_clip_val": 0.5, "precision": "bf16-mixed"},
            4,
            20,
            20,
            id="clipping in mixed precision",
        ),
        pytest.param({"precision": "bf16-true"}, 4, 20, 20, id="bf16-true"),
        pytest.param({"precision": 64}, 4, 20, 20, id="float64"),
        pytest.param(
            {"val_check_interval": 0.4, "num_sanity_val_steps": 2},
            4,
            20,
            20,
            id="validation within an epoch",
        ),
        pytest.param({"limit_val_batches": 0}, 4, 20, 20, id="no validation"),
        pytest.param(
            {"enable_checkpointing": False, "logger": False},
            4,
            20,
            20,
            id="no checkpoints or logger",
        ),
        pytest.param({"accelerator": "auto", "devices": "auto"}, 4, 20, 20, id="automatic devices"),
        pytest.param({"barebones": True}, 4, 20, 20, id="barebones"),
    ],
)
def test_trainer_arguments_reach_lightning(tones, tmp_path, arguments, epochs, batches, steps):
    X, y = tones()
    model = small_vgg(
        arguments | {"callbacks": [StepRecorder(tmp_path / "steps")]}, patience=None
    ).fit(X, y)
    recorded = read_steps(tmp_path / "steps")
    assert (len(recorded), recorded["adam_steps"].max()) == (batches, steps)
    assert 1 <= model.best_epoch_ <= epochs
    np.testing.assert_allclose(model.predict_proba(X).sum(axis=1), 1)


def test_an_epoch_without_validation_has_no_validation_loss(tones):
    X, y = tones()
    model = small_vgg({"check_val_every_n_epoch": 2}).fit(X, y)
    losses = model.history_["val_loss"]
    assert list(np.isnan(losses)) == [True, False, True, False]
    held_out = choose_validation_mask((y == "noise").astype(int), None, 0.2, 0)
    kept = log_loss(y[held_out], model.predict_proba(X[held_out]))
    assert kept == pytest.approx(losses[model.best_epoch_ - 1], rel=1e-4)


def test_the_profilers_report_is_shown(tones, caplog):
    caplog.set_level(logging.INFO, "pytorch_lightning")
    logging.getLogger("pytorch_lightning").addHandler(caplog.handler)
    try:
        small_vgg({"profiler": "simple"}, epochs=1).fit(*tones())
    finally:
        logging.getLogger("pytorch_lightning").removeHandler(caplog.handler)
    assert "Profiler Report" in caplog.text
    assert "GPU available" not in caplog.text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        pytest.param({"max_epoch": 3}, "Did you mean 'max_epochs'", id="misspelt key"),
        pytest.param({"precision": "half"}, "Lightning refuses.*half", id="unknown precision"),
        pytest.param({"devices": 0}, "Lightning refuses", id="no devices"),
        pytest.param(
            {"callbacks": {"mine": {"patience": 3}}},
            "must be a pytorch_lightning.Callback",
            id="not a callback",
        ),
        pytest.param(
            {"callbacks": {"mine": {"_target_": "tests.lightning_code.StepRecorder"}}},
            "callbacks.mine.path",
            id="callback lacks an argument",
        ),
        pytest.param(DDP | {"num_nodes": 2}, "one machine", id="several nodes"),
        pytest.param(
            {"strategy": {"_target_": "pytorch_lightning.strategies.DDPStrategy"}},
            "Use ddp",
            id="Lightning's own DDP",
        ),
    ],
)
def test_a_mistaken_trainer_argument_is_named(tones, arguments, message):
    with pytest.raises(ConfigError, match=message):
        small_vgg(arguments).fit(*tones())


def test_one_cycle_rises_and_falls_to_zero(tones, tmp_path):
    small_vgg({"callbacks": [StepRecorder(tmp_path / "steps")]}, schedule="one_cycle").fit(*tones())
    done = (np.arange(20) + 0.5) / 20
    expected = np.interp(done, [0, 0.15, 1], [0, 0.01, 0])
    np.testing.assert_allclose(read_steps(tmp_path / "steps")["rate"], expected)


def test_plateau_warms_up_and_halves_after_each_epoch_without_improvement(tones, tmp_path):
    model = small_vgg({"callbacks": [StepRecorder(tmp_path / "steps")]}, epochs=8, patience=None)
    model.fit(*tones(loudness=0))
    rates = read_steps(tmp_path / "steps")["rate"].to_numpy()
    assert all(before < after for before, after in pairwise(rates[:6])) and rates[
        5
    ] == pytest.approx(0.01)
    best, expected = np.inf, [0.01]
    for loss in model.history_["val_loss"][:-1]:
        expected.append(expected[-1] * (1 if loss < best - 0.002 else 0.5))
        best = loss if loss < best - 0.002 else best
    assert expected[-1] < 0.01
    np.testing.assert_allclose(rates[5::5], expected[1:])


def test_the_users_callbacks_replace_ours(tones, tmp_path):
    stop = EarlyStopping("val_loss", min_delta=100, patience=2)
    worst = ModelCheckpoint(tmp_path, monitor="val_loss", mode="max")
    model = small_vgg({"callbacks": [stop, worst]}, epochs=9, patience=1).fit(*tones())
    losses = model.history_["val_loss"]
    assert len(losses) == 3
    assert model.best_epoch_ == np.argmax(losses) + 1 != np.argmin(losses) + 1
    [kept] = tmp_path.glob("*.ckpt")
    weights = torch.load(kept, weights_only=True)["state_dict"]
    np.testing.assert_array_equal(weights["network.output.bias"], model.weights_["output.bias"])


def test_callbacks_in_a_config_log_to_mlflow_and_stay_out_of_the_model_file(tmp_path):
    result = quakesift.run(
        *("data.max_records=40", "model.blocks=[[4]]", "+trainer.max_epochs=2"),
        "+callbacks.rate._target_=pytorch_lightning.callbacks.LearningRateMonitor",
        "+callbacks.files._target_=pytorch_lightning.callbacks.ModelCheckpoint",
        model="cnn",
        output_dir=tmp_path,
    )
    client = mlflow.MlflowClient(tracking_uri())
    logged = client.get_metric_history(result.mlflow_run_id, "epoch_lr-Adam")
    assert [(metric.step, round(metric.value, 6)) for metric in logged] == [(1, 0.001), (2, 0.001)]
    assert [path.name for path in tmp_path.rglob("*.ckpt")] == ["epoch=1-step=2.ckpt"]
    assert quakesift.load(result.model_path).saved.chain.model_.trainer == {"precision": "auto"}


def test_an_own_lightning_module_trains_with_its_own_loss(tones, caplog):
    X, y = tones()
    model = Network(module=WrongClassModule, epochs=15, learning_rate=0.5).fit(X, y)
    assert (model.predict(X) != y).all()
    assert (list(model.history_), model.best_epoch_) == (["loss"], 15)
    assert "model.learning_rate has no effect" in caplog.text


def test_an_own_lightning_module_stops_early_and_comes_back_from_its_file(site_folder, tmp_path):
    folder = tmp_path / "two_classes"
    folder.mkdir()
    for name in ("event", "noise"):
        (folder / name).symlink_to(site_folder / name)
    module = "model.module._target_=tests.lightning_code.RisingValLoss"
    overrides = (module, "model.patience=2", f"data.path={folder}", "tracking.enabled=false")
    result = quakesift.run(*overrides, model="network", data="folder", output_dir=tmp_path / "out")
    classifier = quakesift.load(result.model_path, "tests")
    network = classifier.saved.chain.model_
    assert (network.history_["val_loss"], network.best_epoch_) == ([1, 2, 3], 1)
    again = classifier.predict([folder / name for name in result.predictions["file"]])
    assert sorted(again["p_event"]) == pytest.approx(sorted(result.predictions["p_event"]))


def test_a_module_that_logs_no_val_loss_gets_a_clear_error(tones):
    with pytest.raises(ConfigError, match="logs val/loss, and no val_loss"):
        Network(module=OtherMetricName, epochs=2).fit(*tones())
    stop = EarlyStopping("val/loss", patience=2)
    model = Network(module=OtherMetricName, trainer={"callbacks": [stop]}).fit(*tones())
    assert (model.history_["val/loss"], model.best_epoch_) == ([1, 2, 3], 1)


def test_the_users_own_checkpoints_and_loggers_are_as_lightning_writes_them(tones, tmp_path):
    files = ModelCheckpoint(tmp_path, "mine", monitor="val_loss")
    loggers = {"csv": {"_target_": "pytorch_lightning.loggers.CSVLogger", "save_dir": tmp_path}}
    trainer = {"_target_": "pytorch_lightning.Trainer", "callbacks": [files], "logger": loggers}
    model = Network(module=RisingValLoss, epochs=2, trainer=trainer).fit(*tones())
    module = RisingValLoss.load_from_checkpoint(tmp_path / "mine.ckpt", weights_only=False)
    np.testing.assert_array_equal(module.output.bias.detach(), model.weights_["output.bias"])
    assert list(tmp_path.rglob("metrics.csv"))


def test_the_best_epoch_is_kept_under_ddp_whatever_the_order_of_checkpoints(tones, tmp_path):
    periodic = ModelCheckpoint(tmp_path, every_n_epochs=2, save_top_k=-1)
    callbacks = [periodic, ModelCheckpoint(tmp_path / "best", monitor="val_loss")]
    model = Network(module=RisingValLoss, epochs=3, trainer=DDP | {"callbacks": callbacks})
    assert model.fit(*tones()).best_epoch_ == 1


def test_averaged_weights_are_the_ones_that_are_kept(tones):
    X, y = tones()
    held_out = choose_validation_mask((y == "noise").astype(int), None, 0.2, 0)
    trainer = {"precision": "32-true", "callbacks": [WeightAveraging()]}
    model = CNN(epochs=4, trainer=trainer).fit(X, y)
    kept = log_loss(y[held_out], model.predict_proba(X[held_out]))
    assert kept == pytest.approx(min(model.history_["val_loss"]), rel=1e-4)

    trainer = {"callbacks": [StochasticWeightAveraging(swa_lrs=0.01)]}
    assert (
        Network(module=RisingValLoss, epochs=6, patience=1, trainer=trainer).fit(X, y).best_epoch_
        == 6
    )


def test_a_callback_with_other_settings_starts_afresh(tones, tmp_path, monkeypatch, caplog):
    def fit(factor):
        callbacks = [CrashAtEpoch(), GradientAccumulationScheduler({0: factor})]
        small_vgg({"callbacks": callbacks}).fit(*tones(), context=FitContext(tmp_path))

    with monkeypatch.context() as patch, pytest.raises(RuntimeError, match="crash"):
        patch.setenv("CRASH_AT", "3")
        fit(1)
    caplog.set_level(logging.INFO, "quakesift")
    fit(4)
    assert "Resuming" not in caplog.text
    fit(1)
    assert "Resuming after epoch 2" in caplog.text


def make_user_module_network(trainer):
    keep_last = ModelCheckpoint(monitor="train_loss")
    trainer = trainer | {"callbacks": [*trainer["callbacks"], keep_last]}
    return Network(module=RisingValLoss, epochs=6, batch_size=8, trainer=trainer)


RESUME_CASES = {
    "plateau": lambda trainer: small_vgg(trainer, epochs=6, patience=None),
    "one_cycle": lambda trainer: small_vgg(trainer, epochs=6, schedule="one_cycle", patience=9),
    "no validation": lambda trainer: small_vgg(trainer, epochs=6, validation_share=0),
    "rare validation": lambda trainer: small_vgg(
        trainer | {"check_val_every_n_epoch": 2}, epochs=8
    ),
    "own module": make_user_module_network,
    "numpy schedule": lambda trainer: Network(module=NumpySchedule, epochs=6, trainer=trainer),
    "ddp": lambda trainer: small_vgg(trainer | DDP, epochs=6, patience=None),
}


@pytest.mark.parametrize("make", RESUME_CASES.values(), ids=RESUME_CASES)
def test_a_resumed_training_equals_an_unbroken_one(tones, tmp_path, monkeypatch, caplog, make):
    def fit(name):
        model = make({"callbacks": [CrashAtEpoch(), StepRecorder(tmp_path / f"{name}.txt")]})
        return model.fit(*tones(loudness=0.1), context=FitContext(tmp_path / name))

    unbroken = fit("unbroken")
    with monkeypatch.context() as patch, pytest.raises(Exception, match="crash"):
        patch.setenv("CRASH_AT", "5")
        fit("resumed")
    assert torch.load(*tmp_path.glob("resumed/*/last.ckpt"), weights_only=True)["epoch"] == 3
    caplog.set_level(logging.INFO, "quakesift")
    resumed = fit("resumed")

    assert "Resuming after epoch 4" in caplog.text
    steps = read_steps(tmp_path / "resumed.txt")
    pd.testing.assert_frame_equal(steps, read_steps(tmp_path / "unbroken.txt"))
    assert list(steps["adam_steps"]) == list(range(1, len(steps) + 1))
    assert resumed.best_epoch_ == unbroken.best_epoch_
    np.testing.assert_equal(resumed.history_, unbroken.history_)
    np.testing.assert_equal(resumed.weights_, unbroken.weights_)


def test_a_training_that_had_stopped_early_does_not_go_on(tones, tmp_path, monkeypatch):
    model = Network(module=RisingValLoss, patience=2, trainer={"callbacks": [CrashAtEpoch()]})
    with monkeypatch.context() as patch, pytest.raises(RuntimeError, match="crash"):
        patch.setenv("CRASH_AT", "end")
        model.fit(*tones(), context=FitContext(tmp_path))
    assert model.fit(*tones(), context=FitContext(tmp_path)).history_["val_loss"] == [1, 2, 3]


@given(st.integers(2, 200), st.integers(2, 40))
def test_batches_hold_every_record_once_and_none_alone(records, batch_size):
    sampler = EvenBatchSampler(range(records), batch_size, drop_last=False)
    batches = list(sampler)
    assert [row for batch in batches for row in batch] == list(range(records))
    assert len(batches) == len(sampler)
    assert 2 <= min(map(len, batches)) <= max(map(len, batches)) <= max(batch_size, 3)


@pytest.mark.parametrize("trainer", [{}, DDP], ids=["one process", "ddp"])
def test_an_odd_record_does_not_break_batch_norm(tones, trainer):
    settings = {"epochs": 1, "batch_size": 2, "validation_share": 0, "trainer": trainer}
    model = Network(module=BatchNormNet, **settings).fit(*tones(9))
    assert model.weights_["3.num_batches_tracked"] == (2 if trainer else 4)


def test_a_network_that_an_earlier_release_trained_on_a_gpu_loads_without_one(
    tones, tmp_path, monkeypatch
):
    X, y = tones()
    chain = Chain([], Network(module=BatchNormNet, epochs=1)).fit(X, y)
    chain.model_.trainer = {"accelerator": "gpu", "devices": 4, "precision": "16-mixed"}
    with monkeypatch.context() as patch:
        patch.setattr(Network, "stored_params", lambda self: self.get_params(deep=False))
        save_model(SavedModel(chain, WindowSpec(1.0, 64, ("Z",))), tmp_path / "model.qsm")
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    loaded = load_model(tmp_path / "model.qsm", "tests").chain
    np.testing.assert_array_equal(loaded.predict_proba(X), chain.predict_proba(X))


def test_a_sweep_leaves_the_count_of_gpus_to_its_jobs(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    overrides = ["model=cnn", "trainer=gpu", "tracking.enabled=false"]
    assert main(["run", *overrides, f"output_dir={tmp_path / 'single'}"]) == 2
    assert main(["run", "-m", *overrides, "seed=0,1", f"output_dir={tmp_path}"]) == 1
    assert "Failed: job 1, as given: The trainer asks for 1 GPU" in capsys.readouterr().out
    with pytest.raises(ConfigError, match="finds 0"):
        CNN(trainer={"accelerator": "gpu"}).fit(np.ones((8, 1, 9)), [0, 1] * 4)


@pytest.mark.parametrize(
    ("has_nccl", "backend"),
    [
        pytest.param(True, "nccl", id="with NCCL"),
        pytest.param(False, "gloo", id="without NCCL"),
    ],
)
def test_ddp_on_gpus_keeps_to_loopback_and_needs_no_nccl(tmp_path, monkeypatch, has_nccl, backend):
    def stop(backend, **_):
        raise ConnectionError(backend)

    monkeypatch.setattr("os.environ", environment := {})
    monkeypatch.setattr("sys.platform", "linux")
    monkeypatch.setattr(torch.distributed, "is_nccl_available", lambda: has_nccl)
    monkeypatch.setattr(torch.distributed, "init_process_group", stop)
    strategy = LocalDDPStrategy(tmp_path / "rendezvous", False)
    strategy.parallel_devices = [torch.device("cuda", 0)]
    with pytest.raises(ConnectionError, match=backend):
        strategy.setup_distributed()
    assert environment == {"GLOO_SOCKET_IFNAME": "lo", "NCCL_SOCKET_IFNAME": "lo"}
