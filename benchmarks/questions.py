"""This measures what is gained by labelling the 30 items that `quakesift review` asks about,
against labelling 30 items at random. The true labels take the place of the analyst's answers.

An item is one file with an event or with noise. In `rutford`, it holds up to six sensors. The pool
of items to label comes from the earliest 60% of each data set. It has all the noise of that part,
and enough randomly drawn events to make up one item in ten. The pool of the simulated tunnel keeps
its natural mix of classes.

Two models are trained on the 30 answers, and tested on the later 40% of the items:

- The [quick model](review.md#how-events-are-chosen) is the one that chooses the questions. For
  random answers, it gets the ridge penalty that worked best for those during development.
- The model of `fit` is `auto`. Here, the log probabilities of an item's sensors are averaged,
  whereas the command learns how to combine them.

The error is 1 minus the balanced accuracy. A trial whose answers include no event has an error of
0.5. Each result is the mean of ten trials with different seeds.

To test the queue "Check labels", 5% of all labels of `ncedc` are flipped at random, again with ten
seeds. Half of the items of `ncedc` are events.

The last rows test the method of `quakesift cluster`, which needs labels for only ten medoids.

Caveats:

- The quick model and its choice of questions were developed on the early parts of these data sets,
  so the results are no evidence for a new site.
- The pool of `brady` is so small that 30 random answers cover most of it.
- The mean error over the three real data sets is dominated by those with larger errors.

The figure shows the means, with bands from the 10th to the 90th percentile of the seeds.

![Events found and error, against the number of answers](review-curves.png)
"""

import logging
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import obspy
from sklearn.metrics import balanced_accuracy_score

import quakesift
from benchmarks.harness import Row
from quakesift.core.records import Record
from quakesift.core.terminal import progress
from quakesift.datasets.build import open_source
from quakesift.datasets.windows.windowing import to_window
from quakesift.labelling.review.learner import FeatureSpace, QuickModel, stack_features
from quakesift.models import AutoModel, KMedoids
from quakesift.reporting.figures import colour, new_figure, save_figure
from quakesift.training.config import compose, to_plain_dict
from quakesift.transforms import EnvelopeShape, FourierAmplitude

_FIGURE_PATH = Path(__file__).parents[1] / "docs" / "review-curves.png"
_REAL_DATASETS = ("brady", "ncedc", "rutford")
_TUNNEL = "tunnel"
_TUNNEL_RECORDS = 3600
_SEEDS = range(10)
_N_ANSWERS = 30
_EARLY_SHARE = 0.6
_EVENT_SHARE = 0.1
_FLIPPED_SHARE = 0.05

# The two ways to select the items to label: chosen by `review`, or at random.
_STRATEGIES = ("chosen", "random")
_QUICK_MODEL_SETTINGS: dict[str, dict[str, float]] = {"chosen": {}, "random": {"penalty": 3.0}}

# Targets.
_MIN_EVENT_GAIN = 3
_MAX_ERROR_RATIO = 0.75
_MIN_CAUGHT_SHARE = 0.8


@dataclass(frozen=True, eq=False)
class Item:
    """One file to label, with the records of an event or of noise.

    Attributes:
        file: The miniSEED file.
        label: The true label.
        windows: Shape (sensors, components, samples).
        features: The feature vector that `review` computes from the file.
    """

    file: Path
    label: str
    windows: np.ndarray
    features: np.ndarray


class ItemSet(NamedTuple):
    """The items of a data set in the order of time, and the components of their windows."""

    items: list[Item]
    components: tuple[str, ...]


@dataclass(frozen=True)
class Trial:
    """The result of labelling one pool with one strategy.

    Attributes:
        answers: The labels, in the order in which they were given.
        quick_errors: The error of the quick model after each answer.
        fit_error: The error of `fit`'s model after the last answer. It is NaN for the tunnel.
        pool_counts: The number of items per class in the pool.
    """

    answers: list[str]
    quick_errors: list[float]
    fit_error: float
    pool_counts: Counter


# The trials of one data set: for each strategy, one trial per seed.
TrialsByStrategy = dict[str, list[Trial]]


def run() -> list[Row]:
    logging.getLogger("quakesift").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        item_sets = {name: _write_items(name, folder / name) for name in (*_REAL_DATASETS, _TUNNEL)}
        trials = {name: _run_trials(name, item_sets[name], folder) for name in item_sets}
        flipped_labels_row = _measure_flipped_labels(item_sets["ncedc"].items, folder)
    _draw_curves(trials)
    return [
        *(_build_events_row(name, trials[name]) for name in _REAL_DATASETS),
        *_build_error_rows("the quick model", trials, lambda trial: trial.quick_errors[-1]),
        *_build_error_rows("`fit`'s model", trials, lambda trial: trial.fit_error),
        *_build_tunnel_rows(trials[_TUNNEL]),
        flipped_labels_row,
        *(_measure_clustering(name, item_sets[name].items) for name in _REAL_DATASETS),
    ]


# Preparing the items


def _write_items(name: str, folder: Path) -> ItemSet:
    """Write a data set as one file per item, as a triggered recorder would."""
    overrides = [f"data={name}"]
    if name == _TUNNEL:
        overrides.append(f"data.max_records={_TUNNEL_RECORDS}")
    source = open_source(to_plain_dict(compose(overrides))["data"])

    # An event and its noise can share an id, so the label is part of the key.
    records_by_item: dict[tuple[str, str], list[Record]] = defaultdict(list)
    for record in source.records():
        if isinstance(record, Record):
            records_by_item[record.event_id, record.kind or record.label].append(record)
    keys = sorted(records_by_item, key=lambda key: records_by_item[key][0].start_time)

    folder.mkdir()
    labels, windows = {}, {}
    for index, (event_id, label) in enumerate(keys):
        records = records_by_item[event_id, label]
        file = folder / f"{index:04}.mseed"
        _write_records(records, file, obspy.UTCDateTime(2024, 1, 1) + 60 * index)
        labels[file] = label
        windows[file] = np.stack([to_window(record, source.spec).samples for record in records])

    features = _compute_review_features(folder)
    items = [Item(file, labels[file], windows[file], features[file]) for file in labels]
    return ItemSet(items, source.spec.components)


def _write_records(records: list[Record], file: Path, start_time: obspy.UTCDateTime) -> None:
    """Write records to one miniSEED file, as the stations S0, S1 and so on."""
    traces = []
    for sensor_index, record in enumerate(records):
        for component, samples in zip(record.components, record.samples, strict=True):
            header = {
                "station": f"S{sensor_index}",
                "channel": f"DP{component}",
                "sampling_rate": record.sampling_rate,
                "starttime": start_time,
            }
            traces.append(obspy.Trace(np.float32(samples), header))
    obspy.Stream(traces).write(str(file), "MSEED")


def _compute_review_features(folder: Path) -> dict[Path, np.ndarray]:
    """Let `review` read a folder, and return the feature vector of each file."""
    with quakesift.review(folder, folder.with_suffix(".csv")) as queue:
        queue.wait()
        events = queue.loop.events.usable
        return {Path(event.files[0]): stack_features([event])[0] for event in events}


def _split_by_time(items: list[Item]) -> tuple[list[Item], list[Item]]:
    """Return the early items and the later items."""
    n_early = round(_EARLY_SHARE * len(items))
    return items[:n_early], items[n_early:]


# Labelling and scoring


def _run_trials(name: str, item_set: ItemSet, folder: Path) -> TrialsByStrategy:
    early_items, test_items = _split_by_time(item_set.items)
    trials = defaultdict(list)
    for seed in progress(_SEEDS, name):
        rng = np.random.default_rng(seed)
        pool = early_items if name == _TUNNEL else _draw_pool(early_items, rng)
        pool_counts = Counter(item.label for item in pool)
        selections = {
            "chosen": _answer_questions(pool, folder / f"{name}-{seed}.csv", seed),
            "random": list(rng.permutation(pool)[:_N_ANSWERS]),
        }
        space = FeatureSpace(np.stack([item.features for item in pool]))
        for strategy, labelled in selections.items():
            settings = _QUICK_MODEL_SETTINGS[strategy]
            quick_errors = [
                _quick_model_error(space, labelled[:count], test_items, settings)
                for count in range(1, _N_ANSWERS + 1)
            ]
            if name == _TUNNEL:
                fit_error = np.nan
            else:
                fit_error = _auto_model_error(labelled, test_items, item_set.components, seed)
            answers = [item.label for item in labelled]
            trials[strategy].append(Trial(answers, quick_errors, fit_error, pool_counts))
    return trials


def _draw_pool(items: list[Item], rng: np.random.Generator) -> list[Item]:
    """Return all the noise, and enough random events to make up `_EVENT_SHARE` of the pool."""
    events = [item for item in items if item.label == "event"]
    noise = [item for item in items if item.label != "event"]
    n_events = round(len(noise) * _EVENT_SHARE / (1 - _EVENT_SHARE))
    return noise + list(rng.choice(events, n_events, replace=False))


def _answer_questions(pool: list[Item], table_path: Path, seed: int) -> list[Item]:
    """Answer the questions of `review` with the true labels. Return the items in that order."""
    items_by_file = {str(item.file): item for item in pool}
    labelled = []
    with quakesift.review(sorted(items_by_file), table_path, seed=seed) as queue:
        queue.wait()
        for _ in range(_N_ANSWERS):
            question = queue.next()
            item = items_by_file[question.files[0]]
            queue.label(question, item.label)
            labelled.append(item)
    return labelled


def _quick_model_error(
    space: FeatureSpace, labelled: list[Item], test_items: list[Item], settings: dict[str, float]
) -> float:
    X_train = space.directions(np.stack([item.features for item in labelled]))
    X_test = space.directions(np.stack([item.features for item in test_items]))
    model = QuickModel(X_train, [item.label for item in labelled], **settings)
    class_indices = model.scores(X_test).argmax(axis=1)
    return _balanced_error(test_items, [model.classes[index] for index in class_indices])


def _auto_model_error(
    labelled: list[Item], test_items: list[Item], components: tuple[str, ...], seed: int
) -> float:
    """Train the model of `fit` on the windows of the labelled items, and score it per item."""
    labels = [item.label for item in labelled]
    if len(set(labels)) == 1:  # No model can be trained, so predict the only class.
        return _balanced_error(test_items, [labels[0]] * len(test_items))

    sensor_counts = [len(item.windows) for item in labelled]
    X_train = np.concatenate([item.windows for item in labelled])
    y = np.repeat(labels, sensor_counts)
    groups = np.repeat(np.arange(len(labelled)), sensor_counts)
    model = AutoModel(components=components, random_state=seed).fit(X_train, y, groups)

    # Combine the sensors of each item by the geometric mean of their probabilities.
    probabilities = model.predict_proba(np.concatenate([item.windows for item in test_items]))
    item_ends = np.cumsum([len(item.windows) for item in test_items])
    logs_by_item = np.split(np.log(probabilities + 1e-9), item_ends[:-1])
    item_scores = np.exp([logs.mean(axis=0) for logs in logs_by_item])
    return _balanced_error(test_items, list(model.decide(item_scores)))


def _balanced_error(items: list[Item], predicted: list[str]) -> float:
    return 1 - balanced_accuracy_score([item.label for item in items], predicted)


def _measure_flipped_labels(items: list[Item], folder: Path) -> Row:
    """Flip some labels, and count how many are in the first tenth of the queue "Check labels"."""
    n_flipped = round(_FLIPPED_SHARE * len(items))
    n_checked = len(items) // 10
    opposite = {"event": "noise", "noise": "event"}
    caught_shares = []
    for seed in _SEEDS:
        flipped = set(np.random.default_rng(seed).choice(items, n_flipped, replace=False))
        lines = ["file,label"]
        for item in items:
            label = opposite[item.label] if item in flipped else item.label
            lines.append(f"{item.file.name},{label}")
        table_path = folder / f"flipped-{seed}.csv"
        table_path.write_text("\n".join(lines))
        with quakesift.review(items[0].file.parent, table_path) as queue:
            checked_files = {Path(queue.next("suspect").files[0]) for _ in range(n_checked)}
        caught_shares.append(sum(item.file in checked_files for item in flipped) / n_flipped)
    return Row(
        f'"Check labels": share of {n_flipped} flipped labels that are among the first '
        f"{n_checked} of {len(items)} items",
        f"{np.mean(caught_shares):.0%} (worst seed: {min(caught_shares):.0%})",
        f"at least {_MIN_CAUGHT_SHARE:.0%}",
        bool(np.mean(caught_shares) >= _MIN_CAUGHT_SHARE),
    )


def _measure_clustering(name: str, items: list[Item]) -> Row:
    """Score k-medoids on the windows that it clustered, with both feature sets of `cluster`."""
    _, later_items = _split_by_time(items)
    windows = np.concatenate([item.windows for item in later_items])
    labels = np.array([item.label for item in later_items for _ in item.windows])

    def score(features: np.ndarray) -> float:
        return balanced_accuracy_score(labels, KMedoids().fit(features, labels).predict(features))

    shape_accuracy = score(EnvelopeShape().transform(windows))
    fft_accuracy = score(FourierAmplitude().transform(windows[:, :1]))
    return Row(
        f"`cluster`: balanced accuracy with ten labelled medoids on the later part of `{name}`",
        f"{shape_accuracy:.3f} by default, {fft_accuracy:.3f} with `--features fft`",
    )


# Reporting


def _build_events_row(name: str, trials: TrialsByStrategy) -> Row:
    """Compare how many events each strategy found."""
    chosen_count = _mean_answer_count(trials["chosen"], "event")
    random_count = _mean_answer_count(trials["random"], "event")
    pool_counts = trials["chosen"][0].pool_counts
    n_events, n_items = pool_counts["event"], pool_counts.total()
    # The mean of ten random trials is noisy, so the target uses its expectation if that is higher.
    expected_count = _N_ANSWERS * n_events / n_items
    target_count = min(_MIN_EVENT_GAIN * max(random_count, expected_count), n_events)
    n_without_event = sum("event" not in trial.answers for trial in trials["random"])
    return Row(
        f"Events found in `{name}`, whose pool has {n_events} among {n_items} items",
        f"{chosen_count:.1f} against {random_count:.1f} at random "
        f"({chosen_count / random_count:.1f}x); random trials with no event: {n_without_event}",
        f"{_MIN_EVENT_GAIN}x, or all",
        chosen_count >= target_count,
    )


def _build_error_rows(
    model_name: str, trials: dict[str, TrialsByStrategy], get_error: Callable[[Trial], float]
) -> list[Row]:
    """Return one row per real data set, and one for their mean."""
    errors = {name: _collect_errors(trials[name], get_error) for name in _REAL_DATASETS}
    rows = [_build_error_row(f"Error of {model_name} on `{name}`", errors[name]) for name in errors]

    mean_errors = np.mean(list(errors.values()), axis=0)
    mean_row = _build_error_row(f"Error of {model_name}, mean of the three", mean_errors)
    chosen_errors, random_errors = mean_errors
    is_met = bool(chosen_errors.mean() <= _MAX_ERROR_RATIO * random_errors.mean())
    return [*rows, replace(mean_row, target=f"{1 - _MAX_ERROR_RATIO:.0%} lower", met=is_met)]


def _build_tunnel_rows(trials: TrialsByStrategy) -> list[Row]:
    """Return the quick model's error, and then how many items of each class were found."""
    errors = _collect_errors(trials, lambda trial: trial.quick_errors[-1])
    rows = [_build_error_row("Simulated tunnel: error of the quick model", errors)]
    pool_counts = trials["chosen"][0].pool_counts
    for label, count in pool_counts.most_common():
        chosen_count = _mean_answer_count(trials["chosen"], label)
        random_count = _mean_answer_count(trials["random"], label)
        work = f"Simulated tunnel: `{label}` found, of {count} among {pool_counts.total()} items"
        rows.append(Row(work, f"{chosen_count:.1f} against {random_count:.1f} at random"))
    return rows


def _build_error_row(work: str, errors: np.ndarray) -> Row:
    """Compare the two strategies. `errors` has shape (strategies, seeds)."""
    chosen_mean, random_mean = errors.mean(axis=1)
    reduction = 1 - chosen_mean / random_mean if random_mean else 0.0
    direction = "lower" if reduction >= 0 else "higher"
    chosen_errors, random_errors = errors
    n_better = (chosen_errors < random_errors).sum()
    n_worse = (chosen_errors > random_errors).sum()
    return Row(
        work,
        f"{chosen_mean:.3f} against {random_mean:.3f} at random "
        f"({abs(reduction):.0%} {direction}); seeds: {n_better} better, {n_worse} worse",
    )


def _collect_errors(trials: TrialsByStrategy, get_error: Callable[[Trial], float]) -> np.ndarray:
    """Return an array of shape (strategies, seeds)."""
    return np.array([list(map(get_error, trials[strategy])) for strategy in _STRATEGIES])


def _mean_answer_count(trials: list[Trial], label: str) -> float:
    return float(np.mean([trial.answers.count(label) for trial in trials]))


def _draw_curves(trials: dict[str, TrialsByStrategy]) -> None:
    """Plot one column per data set: the finds of its rarest class above, and the error below."""
    figure, axes = new_figure(2, len(trials), (11.0, 5.2), sharex=True)
    for (top, bottom), (name, dataset_trials) in zip(axes.T, trials.items(), strict=True):
        rarest_label, _ = dataset_trials["chosen"][0].pool_counts.most_common()[-1]
        for index, (strategy, seed_trials) in enumerate(dataset_trials.items()):
            finds = [np.cumsum(np.array(trial.answers) == rarest_label) for trial in seed_trials]
            errors = [trial.quick_errors for trial in seed_trials]
            _plot_mean_and_band(top, finds, colour(index), strategy)
            _plot_mean_and_band(bottom, errors, colour(index), strategy)
        title = f"{name} (simulated)" if name == _TUNNEL else name
        top.set(title=title, ylabel=f"'{rarest_label}' found")
        bottom.set(xlabel="Answers", ylabel="Quick model's error", ylim=(0, None))
    axes[0, 1].legend(frameon=False, loc="upper left")
    save_figure(figure, _FIGURE_PATH)


def _plot_mean_and_band(panel, curves: list, line_colour: str, label: str) -> None:
    """Plot the mean and the 10th to 90th percentile of `curves`, of shape (seeds, answers)."""
    answer_counts = np.arange(1, _N_ANSWERS + 1)
    panel.plot(answer_counts, np.mean(curves, axis=0), color=line_colour, label=label)
    low, high = np.quantile(curves, [0.1, 0.9], axis=0)
    panel.fill_between(answer_counts, low, high, color=line_colour, alpha=0.15, lw=0)
