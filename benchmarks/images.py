"""One of Wei's four tests, on the simulated hard-rock mine.

Both sides read the same windows from disk, bring them to the unified duration, draw 400 x 300
images, scale each pixel, keep 0.95 of the variance, fit a linear SVM on half the records and label
the other half. Ours are the steps that `experiment=wei2020_image` trains, and also choose C and
calibrate. The peer is given that C. It redraws one Matplotlib Agg figure, then runs scikit-learn's
`MinMaxScaler`, `PCA` and `SVC` in float32. Its PCA is the better of two: the full SVD, and
`KernelPCA` with a linear kernel, which like ours decomposes the records' inner products. Each side
runs once, in a process of its own; the clock leaves out imports, and peak memory includes them.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from sklearn.decomposition import PCA, KernelPCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler
from sklearn.svm import SVC

from benchmarks.harness import Row, in_new_process
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.splits import leak_groups, make_splits
from quakesift.transforms.unified_duration import UnifiedDuration

WIDTH, HEIGHT = 400, 300
CONTRIBUTION = 0.95


def run(max_records: int | None = None) -> list[Row]:
    """Measure at the paper's size, or on `max_records` for a quick look."""
    from quakesift.datasets.build import build_dataset
    from quakesift.training.build import build_chain
    from quakesift.training.config import compose, to_plain_dict

    config = compose(["experiment=wei2020_image", f"data.max_records={max_records or 'null'}"])
    dataset = build_dataset(to_plain_dict(config.data))
    split = make_splits(dataset.table, to_plain_dict(config.protocol), config.seed)[0]
    parts = dataset.subset(split.train), dataset.subset(split.test)
    (ours, accuracy, penalty), gib = in_new_process(_ours, build_chain(config, dataset), *parts)
    peers = {name: in_new_process(_peer, name, penalty, *parts) for name in ("PCA", "KernelPCA")}
    best = min(peers, key=lambda name: peers[name][0][0]["PCA"])
    (theirs, peer_accuracy), peer_gib = peers[best]

    def timed(work: str, seconds: float, peer_seconds: float, least: float | None = None) -> Row:
        ratio = peer_seconds / seconds
        measured = f"{seconds:.1f} s against {peer_seconds:.1f} s, {ratio:.1f}x as fast"
        return Row(work, measured, *((f"{least}x", ratio >= least) if least else ()))

    whole = sum(ours.values())
    return [
        timed(f"Drawing {len(dataset):,} images", ours["drawing"], theirs["drawing"]),
        *(
            timed(f"Scaling and PCA, against `{name}`", ours["PCA"], own["PCA"])
            for name, ((own, _), _) in peers.items()
        ),
        timed("The SVM and its predictions", ours["SVM"], theirs["SVM"]),
        timed(f"The whole test, against `{best}`", whole, sum(theirs.values()), 15),
        Row("Peak memory", f"{gib:.2f} GiB against {peer_gib:.2f} GiB", "2.5 GiB", gib <= 2.5),
        Row(
            "Accuracy",
            f"{accuracy:.2%} against {peer_accuracy:.2%}",
            "within one point",
            abs(accuracy - peer_accuracy) <= 0.01,
        ),
    ]


def draw_with_matplotlib(traces: np.ndarray) -> np.ndarray:
    """Draw (records, samples) as uint8 (records, height, width), with a line one pixel thick."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure((WIDTH / 72, HEIGHT / 72), dpi=72)
    canvas = FigureCanvasAgg(figure)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, traces.shape[1] - 1), ylim=(-1, 1))
    axes.set_axis_off()
    (line,) = axes.plot(traces[0], color="black", linewidth=1)
    images = np.empty((len(traces), HEIGHT, WIDTH), np.uint8)
    for image, trace in zip(images, traces, strict=True):
        line.set_ydata(trace / np.abs(trace).max())
        canvas.draw()
        image[:] = np.asarray(canvas.buffer_rgba())[..., 0]
    return images


@contextmanager
def _clock(seconds: dict[str, float], stage: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    seconds[stage] = time.perf_counter() - start


def _ours(chain, train: WindowSet, test: WindowSet) -> tuple[dict[str, float], float, float]:
    *drawing, scaler, pca = chain.transforms
    seconds, seen, unseen = {}, train.windows, test.windows
    with _clock(seconds, "drawing"):
        for step in drawing:
            seen, unseen = step.fit_transform(seen, train.labels), step.transform(unseen)
    with _clock(seconds, "PCA"):
        scores = pca.fit_transform(scaler.fit_transform(seen))
    with _clock(seconds, "SVM"):
        model = chain.model.fit(scores, train.labels, leak_groups(train.table))
        assert model.absorb(pca) and model.absorb(scaler)
        accuracy = model.score(unseen, test.labels)
    return seconds, accuracy, model.C_


def _peer(
    solver: str, penalty: float, train: WindowSet, test: WindowSet
) -> tuple[dict[str, float], float]:
    def pixels(part: WindowSet) -> np.ndarray:
        images = draw_with_matplotlib(duration.transform(part.windows)[:, 0])
        return images.reshape(len(part), -1).astype(np.float32)

    draw_with_matplotlib(np.ones((1, 2)))  # Imports Matplotlib before the clock starts.
    seconds = {}
    with _clock(seconds, "drawing"):
        duration = UnifiedDuration(sampling_rate=train.spec.sampling_rate)
        duration.fit(train.windows, train.labels)
        seen, unseen = pixels(train), pixels(test)
    with _clock(seconds, "PCA"):
        pca = PCA(CONTRIBUTION, svd_solver="full") if solver == "PCA" else KernelPCA(copy_X=False)
        reduce = make_pipeline(MinMaxScaler(copy=False), pca)
        scores = reduce.fit_transform(seen)
        kept = scores.shape[1]
        if solver == "KernelPCA":
            shares = pca.eigenvalues_.cumsum() / pca.eigenvalues_.sum()
            kept = 1 + np.searchsorted(shares, CONTRIBUTION)
    with _clock(seconds, "SVM"):
        model = SVC(C=penalty, kernel="linear").fit(scores[:, :kept], train.labels)
        accuracy = model.score(reduce.transform(unseen)[:, :kept], test.labels)
    return seconds, accuracy
