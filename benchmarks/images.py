"""This measures the speed, memory and accuracy of the waveform image method of Wei et al. (2020),
against the same method built from Matplotlib and scikit-learn.

The work is one of the paper's four tests, on the simulated hard-rock mine. Both sides read the same
windows from disk, bring them to one common duration, and draw them as images of 400 x 300 pixels.
They scale each pixel, and keep the principal components that explain 95% of the variance. They then
train a linear SVM on half of the records, and label the other half.

quakesift runs the steps of `experiment=wei2020_image`, which also choose the SVM's penalty C and
calibrate its probabilities. The peer is given that C. It redraws one Matplotlib Agg figure, and
then runs scikit-learn's `MinMaxScaler`, PCA and `SVC` in float32.

The peer is tried with two kinds of PCA, and the faster one counts. `PCA` uses the full SVD.
`KernelPCA` with a linear kernel decomposes the inner products of the records, as quakesift does.

Each result gives quakesift first and the peer second. Each side runs only once, in a separate
process. The times exclude imports, and the peak memory includes them.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from sklearn.decomposition import PCA, KernelPCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler
from sklearn.svm import SVC

from benchmarks.harness import Row, in_new_process
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.grouping import assign_groups
from quakesift.evaluation.splits import make_splits
from quakesift.transforms.unified_duration import UnifiedDuration

_WIDTH, _HEIGHT = 400, 300
_VARIANCE_SHARE = 0.95
_DPI = 72  # Makes one point, the unit of Matplotlib's line width, equal to one pixel.

# Targets.
_MIN_SPEED_UP = 15
_MAX_GIB = 2.5
_MAX_ACCURACY_DIFFERENCE = 0.01


class ImageTestResult(NamedTuple):
    """The result of one side.

    Attributes:
        seconds: The time of each stage: "drawing", "PCA" and "SVM".
        accuracy: The accuracy on the test half.
        penalty: The SVM's C.
    """

    seconds: dict[str, float]
    accuracy: float
    penalty: float


def run(max_records: int | None = None) -> list[Row]:
    """Measure at the paper's size, or on `max_records` records for a quick look."""
    # Imported here, so that they do not count towards the memory of the measured processes.
    from quakesift.datasets.build import build_dataset
    from quakesift.training.build import build_chain
    from quakesift.training.config import compose, to_plain_dict

    config = compose(["experiment=wei2020_image", f"data.max_records={max_records or 'null'}"])
    dataset = build_dataset(to_plain_dict(config.data))
    split = make_splits(dataset.table, to_plain_dict(config.protocol), config.seed)[0]
    train, test = dataset.subset(split.train), dataset.subset(split.test)

    ours, our_gib = in_new_process(_run_quakesift, build_chain(config, dataset), train, test)
    peers: dict[str, ImageTestResult] = {}
    peer_gib = {}
    for solver in ("PCA", "KernelPCA"):
        peers[solver], peer_gib[solver] = in_new_process(
            _run_peer, solver, ours.penalty, train, test
        )
    best_solver = min(peers, key=lambda solver: peers[solver].seconds["PCA"])
    best_peer = peers[best_solver]

    def compare_stage(work: str, stage: str, peer: ImageTestResult) -> Row:
        return Row(work, _format_times(ours.seconds[stage], peer.seconds[stage]))

    our_total_s = sum(ours.seconds.values())
    peer_total_s = sum(best_peer.seconds.values())
    return [
        compare_stage(f"Drawing {len(dataset):,} images", "drawing", best_peer),
        compare_stage("Scaling and PCA, against `PCA`", "PCA", peers["PCA"]),
        compare_stage("Scaling and PCA, against `KernelPCA`", "PCA", peers["KernelPCA"]),
        compare_stage("Training the SVM and predicting", "SVM", best_peer),
        Row(
            f"The whole test, against the peer with `{best_solver}`",
            _format_times(our_total_s, peer_total_s),
            f"{_MIN_SPEED_UP}x",
            peer_total_s / our_total_s >= _MIN_SPEED_UP,
        ),
        Row(
            "Peak memory",
            f"{our_gib:.2f} GiB against {peer_gib[best_solver]:.2f} GiB",
            f"{_MAX_GIB} GiB",
            our_gib <= _MAX_GIB,
        ),
        Row(
            "Accuracy",
            f"{ours.accuracy:.2%} against {best_peer.accuracy:.2%}",
            "within one point",
            abs(ours.accuracy - best_peer.accuracy) <= _MAX_ACCURACY_DIFFERENCE,
        ),
    ]


def draw_with_matplotlib(traces: np.ndarray) -> np.ndarray:
    """Draw each trace as a black line on white, one pixel thick and scaled to its peak.

    Args:
        traces: Shape (records, samples).

    Returns:
        Grey values as uint8, of shape (records, height, width).
    """
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure((_WIDTH / _DPI, _HEIGHT / _DPI), dpi=_DPI)
    canvas = FigureCanvasAgg(figure)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, traces.shape[1] - 1), ylim=(-1, 1))
    axes.set_axis_off()
    (line,) = axes.plot(traces[0], color="black", linewidth=1)
    images = np.empty((len(traces), _HEIGHT, _WIDTH), np.uint8)
    for image, trace in zip(images, traces, strict=True):
        line.set_ydata(trace / np.abs(trace).max())
        canvas.draw()
        image[:] = np.asarray(canvas.buffer_rgba())[..., 0]
    return images


def _run_quakesift(chain, train: WindowSet, test: WindowSet) -> ImageTestResult:
    """Train and test an unfitted chain one step at a time, so that each stage can be timed."""
    *drawing_steps, scaler, pca = chain.transforms
    seconds: dict[str, float] = {}
    X_train, X_test = train.windows, test.windows
    with _time_stage(seconds, "drawing"):
        for step in drawing_steps:
            X_train, X_test = step.fit_transform(X_train, train.labels), step.transform(X_test)
    with _time_stage(seconds, "PCA"):
        pca_scores = pca.fit_transform(scaler.fit_transform(X_train))
    with _time_stage(seconds, "SVM"):
        model = chain.model.fit(pca_scores, train.labels, assign_groups(train.table))
        # Merge both linear transforms into the SVM's weights, so that it takes images directly.
        is_merged = model.absorb(pca) and model.absorb(scaler)
        assert is_merged
        accuracy = model.score(X_test, test.labels)
    return ImageTestResult(seconds, accuracy, model.C_)


def _run_peer(solver: str, penalty: float, train: WindowSet, test: WindowSet) -> ImageTestResult:
    """Train and test with Matplotlib and scikit-learn. `solver` is "PCA" or "KernelPCA"."""
    draw_with_matplotlib(np.ones((1, 2)))  # Import Matplotlib before the timing starts.
    seconds: dict[str, float] = {}
    with _time_stage(seconds, "drawing"):
        unified_duration = UnifiedDuration(sampling_rate=train.spec.sampling_rate)
        unified_duration.fit(train.windows, train.labels)
        X_train = _draw_pixel_rows(train, unified_duration)
        X_test = _draw_pixel_rows(test, unified_duration)
    with _time_stage(seconds, "PCA"):
        if solver == "PCA":
            pca = PCA(_VARIANCE_SHARE, svd_solver="full")
        else:
            pca = KernelPCA(copy_X=False)
        reducer = make_pipeline(MinMaxScaler(copy=False), pca)
        pca_scores = reducer.fit_transform(X_train)
        n_components = pca_scores.shape[1]
        if solver == "KernelPCA":  # It cannot stop at a share of the variance by itself.
            cumulative_shares = pca.eigenvalues_.cumsum() / pca.eigenvalues_.sum()
            n_components = 1 + np.searchsorted(cumulative_shares, _VARIANCE_SHARE)
    with _time_stage(seconds, "SVM"):
        model = SVC(C=penalty, kernel="linear").fit(pca_scores[:, :n_components], train.labels)
        accuracy = model.score(reducer.transform(X_test)[:, :n_components], test.labels)
    return ImageTestResult(seconds, accuracy, penalty)


def _draw_pixel_rows(dataset: WindowSet, unified_duration: UnifiedDuration) -> np.ndarray:
    """Draw the first component of each window, and return float32 of shape (records, pixels)."""
    images = draw_with_matplotlib(unified_duration.transform(dataset.windows)[:, 0])
    return images.reshape(len(dataset), -1).astype(np.float32)


@contextmanager
def _time_stage(seconds: dict[str, float], stage: str) -> Iterator[None]:
    """Store the wall time of the block in `seconds[stage]`."""
    start = time.perf_counter()
    yield
    seconds[stage] = time.perf_counter() - start


def _format_times(our_s: float, peer_s: float) -> str:
    return f"{our_s:.1f} s against {peer_s:.1f} s, {peer_s / our_s:.1f}x as fast"
