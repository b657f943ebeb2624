"""TFMC against the same layers in plain eager float32, with attention as textbooks write it.

Inputs are the paper's 2 x 129 x 236, from the simulated tunnel. Inference is `predict_proba` on 32
records; the plain network gets the better of batches of 4 and 32. The float32 row is the path that
CPUs without bfloat16 take. A training step is on 8 records, and ours is timed inside a real `fit`,
so it includes loading the batch and all of Lightning's work. Labels are
compared on 600 new records, half of them weak events and similar noise, with a TFMC trained for
one epoch on 480. Peak memory is that of a new process which builds all 13,824 records of 30,000
samples, caches their spectrograms, and trains for an epoch. Its network is one narrow block, to
keep that to minutes, so the process then also trains the full TFMC for a few steps.
"""

import os
import tempfile
import time
from copy import copy, deepcopy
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

TRAINED, COMPARED, TIMED, STREAMED, STEPS = 480, 600, 32, 13_824, 16


class TextbookAttention(nn.Module):
    """Woo's equations, with the weights of one of our attention layers."""

    def __init__(self, ours: Attention) -> None:
        super().__init__()
        self.channel_gate, self.spatial_gate = ours.channel_gate, ours.spatial_gate

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        gate = self.channel_gate(x.mean((2, 3))) + self.channel_gate(x.amax((2, 3)))
        x = x * gate.sigmoid()[..., None, None]
        return x * self.spatial_gate(torch.stack([x.mean(1), x.amax(1)], 1)).sigmoid()


def run() -> list[Row]:
    model = VGG(epochs=1).fit(*_spectrograms("daily", TRAINED))
    fresh = np.concatenate([_spectrograms(mix, COMPARED // 2)[0] for mix in ("kinds", "similar")])
    plain = nn.Sequential(
        *(
            TextbookAttention(part) if isinstance(part, Attention) else part
            for part in model.layers()
        )
    )
    return [
        *_inference(model, plain, fresh[:TIMED]),
        _agreement(model, plain, fresh),
        *_training_step(model, plain, fresh[: model.batch_size]),
        _memory(),
    ]


def _spectrograms(mix: str, count: int) -> tuple[np.ndarray, np.ndarray]:
    # Seed 1 keeps these apart from every record that the experiments use.
    dataset = build_dataset({"name": "tunnel", "mix": mix, "seed": 1, "max_records": count})
    return ShortTimeFourier().transform(dataset.windows), dataset.labels


def _plain_logits(plain: nn.Module, X: np.ndarray, scale: float, batch_size: int) -> np.ndarray:
    with torch.inference_mode():
        batches = torch.from_numpy(X).split(batch_size)
        return torch.cat([plain(batch * scale) for batch in batches]).numpy()


def _inference(model: VGG, plain: nn.Module, X: np.ndarray) -> list[Row]:
    paths = [("float32", copy(model).set_params(trainer={"precision": "32-true"}), 1.5)]
    if cpu_has_bfloat16():
        paths.insert(0, ("bfloat16", model, 2.0))
    in_fours, at_once, *ours = best_seconds(
        lambda: _plain_logits(plain, X, model.input_scale_, 4),
        lambda: _plain_logits(plain, X, model.input_scale_, len(X)),
        *(lambda path=path: path.predict_proba(X) for _, path, _ in paths),
    )
    return [
        _speed(f"TFMC inference, {name}", seconds / len(X), min(in_fours, at_once) / len(X), target)
        for (name, _, target), seconds in zip(paths, ours, strict=True)
    ]


def _agreement(model: VGG, plain: nn.Module, X: np.ndarray) -> Row:
    expected = model.classes_[_plain_logits(plain, X, model.input_scale_, 4).argmax(axis=1)]
    same = model.predict(X) == expected
    split = " / ".join(str(np.sum(expected == label)) for label in model.classes_)
    measured = f"{same.sum()} of {len(X)}, which the plain network splits {split}"
    both_classes = len(set(expected)) > 1
    met = bool(same.mean() >= 0.995 and both_classes)
    return Row("TFMC labels unchanged by the fast path", measured, "at least 99.5%", met)


class BetweenSteps(Callback):
    """Times each step of a training, and after it one step of each peer."""

    def __init__(self, *peers) -> None:
        self.peers = peers
        self.seconds: list[list[float]] = []
        self.started = time.perf_counter()

    def __deepcopy__(self, memo: dict) -> "BetweenSteps":
        return self  # A fit copies its callbacks, and the times are wanted here.

    def on_train_batch_end(self, *_) -> None:
        times = [self.started, time.perf_counter()]
        for peer in self.peers:
            peer()
            times.append(time.perf_counter())
        self.seconds.append(np.diff(times).tolist())
        self.started = time.perf_counter()


def _training_step(model: VGG, plain: nn.Module, X: np.ndarray) -> list[Row]:
    targets, halved = torch.arange(len(X)) % 2, cpu_has_bfloat16()

    def stepper(layers, optimizer, inputs, autocast):
        def step() -> None:
            with torch.autocast("cpu", torch.bfloat16, enabled=autocast):
                loss = functional.cross_entropy(layers(inputs).float(), targets)
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()

        return step

    fast, slow = channels_last(model.layers()).train(), deepcopy(plain).train()
    inputs = as_images(X, model.input_scale_)
    timer = BetweenSteps(
        stepper(fast, make_optimizer(fast, "adam", 1e-5), inputs, halved),
        stepper(slow, torch.optim.Adam(slow.parameters(), 1e-5), inputs.contiguous(), False),
    )
    records = np.concatenate([X] * STEPS)
    training = VGG(epochs=1, validation_share=0, learning_rate=1e-5, trainer={"callbacks": [timer]})
    training.fit(records, np.arange(len(records)) % 2)
    ours, bare, theirs = np.median(timer.seconds[1:], axis=0) / len(X)
    return [
        _speed("TFMC training step", ours, theirs, 2.0 if halved else None),
        Row(
            "The same, over our layers without Lightning",
            f"{ours / bare:.2f}x",
            "at most 1.1x",
            ours / bare <= 1.1,
        ),
    ]


def _speed(work: str, ours: float, plain: float, target: float | None) -> Row:
    measured = f"{plain / ours:.2f}x: {ours * 1e3:.0f} ms a record against {plain * 1e3:.0f} ms"
    if target is None:
        return Row(work, measured)
    return Row(work, measured, f"at least {target:g}x", plain / ours >= target)


def _memory() -> Row:
    with tempfile.TemporaryDirectory() as scratch:
        count, peak = in_new_process(_stream, Path(scratch), STREAMED)
    work = f"Peak memory, training on {count:,} x 30,000 samples"
    return Row(work, f"{peak:.2f} GiB", "within 4 GiB", peak <= 4)


def _stream(scratch: Path, count: int) -> int:
    os.environ["QUAKESIFT_HOME"] = str(scratch)
    dataset = build_dataset({"name": "tunnel", "max_records": count})
    windows, stft = dataset.windows, ShortTimeFourier()
    write_rows(
        scratch / "stft.npy", (stft.transform(windows[rows]) for rows in batch_slices(windows))
    )
    X, y, context = DiskArray(scratch / "stft.npy"), dataset.labels, FitContext(scratch)
    VGG(blocks=[[4]], attention=False, epochs=1, batch_size=32).fit(X, y, context=context)
    few = np.linspace(0, len(y) - 1, 120, dtype=int)
    VGG(epochs=1, batch_size=32).fit(take_rows(X, few), y[few], context=context)
    return len(dataset)
