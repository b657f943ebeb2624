"""This measures the speed and memory of TFMC, the network of Ma et al. (2023), against a plain
PyTorch version of it. The plain network has the same layers, runs eagerly in float32, and computes
attention exactly as the textbook equations state it.

The inputs are spectrograms of the simulated tunnel, in the paper's shape of 2 x 129 x 236.

Prediction is a call of `predict_proba` on 32 records. The plain network is timed with batches of 4
and of 32, and the faster counts. The float32 row shows the speed on a CPU without bfloat16.

The labels of both networks are compared on 600 new records, after one epoch of training on 480
records. Half of the 600 are weak events and noise that resembles them.

A training step processes 8 records. quakesift's step is timed inside a real `fit`, so it includes
loading the batch and all the work of Lightning.

Peak memory is that of a new process, which simulates all 13,824 records of 30,000 samples, caches
their spectrograms, and trains for one epoch. To finish in minutes, it trains a network of only one
narrow block. It then also trains the full TFMC for a few steps, so that the peak includes it.
"""

import os
import tempfile
import time
from collections.abc import Callable
from copy import copy, deepcopy
from functools import partial
from pathlib import Path

import numpy as np
import torch
from pytorch_lightning import Callback
from torch import nn
from torch.nn import functional

from benchmarks.harness import Row, best_seconds, in_new_process
from quakesift.core.arrays import DiskArray, batch_slices, take_rows, write_rows
from quakesift.core.estimators import FitContext
from quakesift.datasets.build import build_dataset
from quakesift.models.networks.attention import Attention
from quakesift.models.networks.convolutional import channels_last
from quakesift.models.networks.data import as_images
from quakesift.models.networks.hardware import cpu_has_bfloat16
from quakesift.models.networks.lightning_module import make_optimizer
from quakesift.models.networks.vgg import VGG
from quakesift.transforms.stft import ShortTimeFourier

_TRAINING_RECORDS = 480
_COMPARED_RECORDS = 600
_TIMED_RECORDS = 32
_SMALL_BATCH_SIZE = 4
_TIMED_STEPS = 16
_TIMED_LEARNING_RATE = 1e-5
_MEMORY_RECORDS = 13_824
_FULL_NETWORK_RECORDS = 120

# Targets.
_MIN_SPEED_UP = {"bfloat16": 2.0, "float32": 1.5}
_MIN_AGREEMENT = 0.995
_MAX_LIGHTNING_RATIO = 1.1
_MAX_GIB = 4


class TextbookAttention(nn.Module):
    """The equations of CBAM (Woo et al. 2018), with the weights of one of our attention layers."""

    def __init__(self, attention: Attention) -> None:
        super().__init__()
        self.channel_gate = attention.channel_gate
        self.spatial_gate = attention.spatial_gate

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        """Weight the channels, and then the positions, of (records, channels, height, width)."""
        channel_logits = self.channel_gate(x.mean((2, 3))) + self.channel_gate(x.amax((2, 3)))
        x = x * channel_logits.sigmoid()[..., None, None]
        return x * self.spatial_gate(torch.stack([x.mean(1), x.amax(1)], 1)).sigmoid()


class StepTimer(Callback):
    """Times each step of a Lightning training, and after it one step of each peer.

    Attributes:
        peer_steps: Functions that each do one training step.
        seconds: One list per step, with the time of Lightning's step and then those of the peers.
    """

    def __init__(self, *peer_steps: Callable[[], None]) -> None:
        self.peer_steps = peer_steps
        self.seconds: list[list[float]] = []
        self._step_start = time.perf_counter()

    def __deepcopy__(self, memo: dict) -> "StepTimer":
        return self  # `fit` copies its callbacks, but the times must be recorded in this object.

    def on_train_batch_end(self, *_) -> None:
        timestamps = [self._step_start, time.perf_counter()]
        for peer_step in self.peer_steps:
            peer_step()
            timestamps.append(time.perf_counter())
        self.seconds.append(np.diff(timestamps).tolist())
        self._step_start = time.perf_counter()


def run() -> list[Row]:
    model = VGG(epochs=1).fit(*_simulate_spectrograms("daily", _TRAINING_RECORDS))
    X_new = np.concatenate(
        [_simulate_spectrograms(mix, _COMPARED_RECORDS // 2)[0] for mix in ("kinds", "similar")]
    )
    plain = _build_plain_network(model)
    return [
        *_measure_prediction(model, plain, X_new[:_TIMED_RECORDS]),
        _compare_labels(model, plain, X_new),
        *_measure_training_step(model, plain, X_new[: model.batch_size]),
        _measure_memory(),
    ]


def _simulate_spectrograms(mix: str, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the spectrograms and labels of `count` tunnel records. `mix` is as in `data.mix`."""
    # Seed 1 gives other records than those that the experiments use.
    dataset = build_dataset({"name": "tunnel", "mix": mix, "seed": 1, "max_records": count})
    return ShortTimeFourier().transform(dataset.windows), dataset.labels


def _build_plain_network(model: VGG) -> nn.Module:
    """Return the trained layers, with the textbook attention in place of ours."""
    layers = [
        TextbookAttention(layer) if isinstance(layer, Attention) else layer
        for layer in model.layers()
    ]
    return nn.Sequential(*layers)


def _compute_plain_logits(
    plain: nn.Module, X: np.ndarray, input_scale: float, batch_size: int
) -> np.ndarray:
    with torch.inference_mode():
        batches = torch.from_numpy(X).split(batch_size)
        return torch.cat([plain(batch * input_scale) for batch in batches]).numpy()


def _measure_prediction(model: VGG, plain: nn.Module, X: np.ndarray) -> list[Row]:
    """Return one row per precision that this CPU supports."""
    models_by_precision = {}
    if cpu_has_bfloat16():
        models_by_precision["bfloat16"] = model
    models_by_precision["float32"] = copy(model).set_params(trainer={"precision": "32-true"})

    small_batches_s, one_batch_s, *our_seconds = best_seconds(
        partial(_compute_plain_logits, plain, X, model.input_scale_, _SMALL_BATCH_SIZE),
        partial(_compute_plain_logits, plain, X, model.input_scale_, len(X)),
        *(partial(variant.predict_proba, X) for variant in models_by_precision.values()),
    )
    plain_s = min(small_batches_s, one_batch_s)
    return [
        _build_speed_row(
            f"Prediction in {precision}, against the plain network",
            our_s / len(X),
            plain_s / len(X),
            _MIN_SPEED_UP[precision],
        )
        for precision, our_s in zip(models_by_precision, our_seconds, strict=True)
    ]


def _compare_labels(model: VGG, plain: nn.Module, X: np.ndarray) -> Row:
    logits = _compute_plain_logits(plain, X, model.input_scale_, _SMALL_BATCH_SIZE)
    plain_labels = model.classes_[logits.argmax(axis=1)]
    is_same = model.predict(X) == plain_labels
    class_counts = " / ".join(str(np.sum(plain_labels == label)) for label in model.classes_)
    # Agreement would prove little if the network gave every record the same label.
    has_both_classes = len(set(plain_labels)) > 1
    return Row(
        "Labels that equal those of the plain network",
        f"{is_same.sum()} of {len(X)}; the plain network's labels per class are {class_counts}",
        f"at least {_MIN_AGREEMENT:.1%}",
        bool(is_same.mean() >= _MIN_AGREEMENT and has_both_classes),
    )


def _measure_training_step(model: VGG, plain: nn.Module, X: np.ndarray) -> list[Row]:
    """Time a step on the batch `X` in `fit`, with our layers in a bare loop, and with `plain`."""
    has_bfloat16 = cpu_has_bfloat16()
    our_layers = channels_last(model.layers()).train()
    plain_layers = deepcopy(plain).train()
    inputs = as_images(X, model.input_scale_)
    our_optimizer = make_optimizer(our_layers, "adam", _TIMED_LEARNING_RATE)
    plain_optimizer = torch.optim.Adam(plain_layers.parameters(), _TIMED_LEARNING_RATE)
    timer = StepTimer(
        _make_training_step(our_layers, our_optimizer, inputs, use_bfloat16=has_bfloat16),
        _make_training_step(plain_layers, plain_optimizer, inputs.contiguous(), use_bfloat16=False),
    )

    X_repeated = np.concatenate([X] * _TIMED_STEPS)
    timed_model = VGG(
        epochs=1,
        validation_share=0,
        learning_rate=_TIMED_LEARNING_RATE,
        trainer={"callbacks": [timer]},
    )
    timed_model.fit(X_repeated, np.arange(len(X_repeated)) % 2)
    # The first step includes the set-up of the training, so it is left out.
    our_s, bare_loop_s, plain_s = np.median(timer.seconds[1:], axis=0) / len(X)

    min_speed_up = _MIN_SPEED_UP["bfloat16"] if has_bfloat16 else None
    return [
        _build_speed_row("Training step, against the plain network", our_s, plain_s, min_speed_up),
        Row(
            "Training step, against quakesift's layers without Lightning",
            f"{our_s / bare_loop_s:.2f}x the time",
            f"at most {_MAX_LIGHTNING_RATIO}x",
            our_s / bare_loop_s <= _MAX_LIGHTNING_RATIO,
        ),
    ]


def _make_training_step(
    layers: nn.Module, optimizer: torch.optim.Optimizer, inputs: torch.Tensor, use_bfloat16: bool
) -> Callable[[], None]:
    """Return a function that does one training step on `inputs`, with arbitrary labels."""
    y = torch.arange(len(inputs)) % 2

    def step() -> None:
        with torch.autocast("cpu", torch.bfloat16, enabled=use_bfloat16):
            loss = functional.cross_entropy(layers(inputs).float(), y)
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()

    return step


def _build_speed_row(work: str, our_s: float, plain_s: float, min_speed_up: float | None) -> Row:
    """Compare two times per record. Without `min_speed_up`, the row has no target."""
    speed_up = plain_s / our_s
    measured = (
        f"{speed_up:.2f}x as fast: {our_s * 1e3:.0f} ms per record against {plain_s * 1e3:.0f} ms"
    )
    if min_speed_up is None:
        return Row(work, measured)
    return Row(work, measured, f"at least {min_speed_up:g}x", speed_up >= min_speed_up)


def _measure_memory() -> Row:
    with tempfile.TemporaryDirectory() as scratch:
        n_records, peak_gib = in_new_process(_train_from_disk, Path(scratch), _MEMORY_RECORDS)
    work = f"Peak memory of training on {n_records:,} records of 30,000 samples"
    return Row(work, f"{peak_gib:.2f} GiB", f"within {_MAX_GIB} GiB", peak_gib <= _MAX_GIB)


def _train_from_disk(scratch: Path, max_records: int) -> int:
    """Simulate the tunnel, cache its spectrograms and train on them. Return the record count."""
    os.environ["QUAKESIFT_HOME"] = str(scratch)  # Start with an empty cache.
    dataset = build_dataset({"name": "tunnel", "max_records": max_records})
    windows = dataset.windows
    stft = ShortTimeFourier()
    spectrograms_path = scratch / "stft.npy"
    write_rows(spectrograms_path, (stft.transform(windows[rows]) for rows in batch_slices(windows)))

    X, y = DiskArray(spectrograms_path), dataset.labels
    context = FitContext(scratch)
    # Train a narrow network on all records, and then the full TFMC on a few.
    VGG(blocks=[[4]], attention=False, epochs=1, batch_size=32).fit(X, y, context=context)
    indices = np.linspace(0, len(y) - 1, _FULL_NETWORK_RECORDS, dtype=int)
    VGG(epochs=1, batch_size=32).fit(take_rows(X, indices), y[indices], context=context)
    return len(dataset)
