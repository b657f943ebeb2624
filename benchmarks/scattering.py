"""This measures the speed and accuracy of quakesift's wavelet scattering transform against Kymatio,
and how its time grows with the order of the transform.

The input is the simulated coal mine: 108 records of 7,000 samples. The invariance scale is 6 s.

At order 2, the quality factors (wavelets per octave) are 3 and 2. The peer is the faster of
Kymatio's NumPy and PyTorch front ends, on the same float32 records. Both sides build their filters
before the timing starts and may use every core. The best of five runs counts.

The difference from Kymatio is the largest in any scattering path, relative to the largest
coefficient of that path.

For the higher orders, order n has the quality factors n, ..., 1, as in table 3 of Fan et al.
(2022). Orders 3 and 5 run in one separate process, whose peak memory includes the imports and the
output.
"""

import warnings
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.harness import Row, best_seconds, in_new_process
from quakesift.transforms.scattering import Scattering
from quakesift.transforms.scattering_network import octave_count

_RATE_HZ = 1000.0
_INVARIANCE_S = 6.0


class KymatioComparison(NamedTuple):
    """The times at order 2, with Kymatio's by front end, and the largest relative difference."""

    our_s: float
    kymatio_seconds: dict[str, float]
    difference: float


def run(max_records: int | None = None) -> list[Row]:
    """Measure at the paper's size, or on `max_records` records for a quick look."""
    # Imported here, so that it does not count towards the memory of the measured processes.
    from quakesift.datasets.build import build_dataset

    windows = np.asarray(build_dataset({"name": "coal_mine", "max_records": max_records}).windows)
    size = f"{len(windows)} x {windows.shape[-1]:,} samples"

    comparison, _ = in_new_process(_compare_with_kymatio, windows)
    front_end = min(comparison.kymatio_seconds, key=comparison.kymatio_seconds.get)
    kymatio_s = comparison.kymatio_seconds[front_end]
    speed_up = kymatio_s / comparison.our_s

    (order_3_s, order_5_s), peak_gib = in_new_process(_time_orders, windows, (3, 5))
    order_ratio = order_5_s / order_3_s
    return [
        Row(
            f"Order 2, {size}: time",
            f"{comparison.our_s:.2f} s against {kymatio_s:.2f} s "
            f"for Kymatio's {front_end} front end, {speed_up:.1f}x as fast",
            "5x as fast",
            speed_up >= 5,
        ),
        Row(
            f"Order 2, {size}: relative difference from Kymatio",
            f"{comparison.difference:.1e}",
            "within 1e-4",
            comparison.difference <= 1e-4,
        ),
        Row(
            "Order 5 against order 3: time",
            f"{order_5_s:.2f} s against {order_3_s:.2f} s, "
            f"{order_ratio:.1f}x the time (154x in the paper)",
            "under 25x",
            order_ratio < 25,
        ),
        Row("Order 5: peak memory", f"{peak_gib:.2f} GiB", "within 2 GiB", peak_gib <= 2),
    ]


def _compare_with_kymatio(windows: np.ndarray) -> KymatioComparison:
    """Compare both implementations at order 2, on windows of shape (records, 1, samples)."""
    import torch
    from kymatio.scattering1d.frontend.numpy_frontend import ScatteringNumPy1D
    from kymatio.scattering1d.frontend.torch_frontend import ScatteringTorch1D

    ours = Scattering(_INVARIANCE_S, (3, 2), sampling_rate=_RATE_HZ)
    signals = windows[:, 0]
    n_samples = windows.shape[-1]
    scale = ours.scale(n_samples)
    # Kymatio calls these J, shape, Q and T.
    settings = octave_count(scale), n_samples, ours.quality_factors, scale
    warnings.filterwarnings("ignore", "Signal support is too small")
    kymatio_numpy = ScatteringNumPy1D(*settings)
    kymatio_torch = ScatteringTorch1D(*settings)
    with torch.inference_mode():
        our_s, numpy_s, torch_s = best_seconds(
            partial(ours.transform, windows),
            partial(kymatio_numpy, signals),
            partial(kymatio_torch, torch.from_numpy(signals)),
            repeats=5,
        )

    # The reference is Kymatio in float64, transposed to our shape (records, frames, paths).
    reference = kymatio_numpy(signals.astype(float)).transpose(0, 2, 1)
    path_differences = np.abs(ours.transform(windows) - reference).max(axis=(0, 1))
    path_peaks = np.abs(reference).max(axis=(0, 1))
    difference = float((path_differences / path_peaks).max())
    return KymatioComparison(our_s, {"NumPy": numpy_s, "PyTorch": torch_s}, difference)


def _time_orders(windows: np.ndarray, orders: tuple[int, ...]) -> list[float]:
    """Return the seconds that the transform takes at each order."""
    transforms = [
        Scattering(_INVARIANCE_S, range(order, 0, -1), sampling_rate=_RATE_HZ) for order in orders
    ]
    return best_seconds(*(partial(transform.transform, windows) for transform in transforms))
