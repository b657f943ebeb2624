"""Wavelet scattering of the simulated coal mine's 108 records of 7,000 samples.

The invariance scale is 6 s. At order 2 the quality factors are (3, 2), and the peer is whichever of
Kymatio's NumPy and PyTorch front ends is faster, given the same float32 records. Filters are built
before the clock starts, both sides are free to use every core, and each keeps its best
of five runs. The error is the largest of any path, relative to that path's largest coefficient.
Order n has the quality factors n, ..., 1, as in the paper's table 3. Orders 3 and 5 run in a
process of their own, whose peak memory includes the imports and the output.
"""

import warnings
from functools import partial

import numpy as np

from benchmarks.harness import Row, best_seconds, in_new_process
from quakesift.transforms.scattering import Scattering
from quakesift.transforms.scattering_network import octave_count

RATE, INVARIANCE_S = 1000.0, 6.0


def run(max_records: int | None = None) -> list[Row]:
    """Measure at the paper's size, or on `max_records` for a quick look."""
    from quakesift.datasets.build import build_dataset

    windows = np.asarray(build_dataset({"name": "coal_mine", "max_records": max_records}).windows)
    size = f"{len(windows)} x {windows.shape[-1]:,} samples"
    (ours, peers, error), _ = in_new_process(_against_kymatio, windows)
    front_end = min(peers, key=peers.get)
    speed_up = peers[front_end] / ours
    (third, fifth), gib = in_new_process(_orders_three_and_five, windows)
    return [
        Row(
            f"Order-2 scattering, {size}: time",
            f"{ours:.2f} s against {peers[front_end]:.2f} s for Kymatio's {front_end} front end, "
            f"{speed_up:.1f}x faster",
            "5x faster",
            speed_up >= 5,
        ),
        Row(
            f"Order-2 scattering, {size}: difference from Kymatio",
            f"{error:.1e} relative",
            "within 1e-4",
            error <= 1e-4,
        ),
        Row(
            "Scattering, order 5 against order 3: time",
            f"{fifth:.2f} s against {third:.2f} s, {fifth / third:.1f}x (the paper: 154x)",
            "under 25x",
            fifth / third < 25,
        ),
        Row("Scattering, order 5: peak memory", f"{gib:.2f} GiB", "within 2 GiB", gib <= 2),
    ]


def _against_kymatio(windows: np.ndarray) -> tuple[float, dict[str, float], float]:
    import torch
    from kymatio.scattering1d.frontend.numpy_frontend import ScatteringNumPy1D
    from kymatio.scattering1d.frontend.torch_frontend import ScatteringTorch1D

    ours = Scattering(INVARIANCE_S, (3, 2), sampling_rate=RATE)
    signals, scale = windows[:, 0], ours.scale(windows.shape[-1])
    settings = octave_count(scale), windows.shape[-1], ours.quality_factors, scale
    warnings.filterwarnings("ignore", "Signal support is too small")
    with_numpy, with_torch = ScatteringNumPy1D(*settings), ScatteringTorch1D(*settings)
    with torch.inference_mode():
        seconds, numpy_seconds, torch_seconds = best_seconds(
            partial(ours.transform, windows),
            partial(with_numpy, signals),
            partial(with_torch, torch.from_numpy(signals)),
            repeats=5,
        )
    truth = with_numpy(signals.astype(float)).transpose(0, 2, 1)
    errors = np.abs(ours.transform(windows) - truth).max(axis=(0, 1))
    error = float((errors / np.abs(truth).max(axis=(0, 1))).max())
    return seconds, {"NumPy": numpy_seconds, "PyTorch": torch_seconds}, error


def _orders_three_and_five(windows: np.ndarray) -> list[float]:
    steps = (Scattering(INVARIANCE_S, range(order, 0, -1), sampling_rate=RATE) for order in (3, 5))
    return best_seconds(*(partial(step.transform, windows) for step in steps))
