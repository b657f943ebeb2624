"""What the questions of `quakesift review` teach, with true labels standing in for the analyst.

Each set's earliest 60% of items, written as files, make a pool: all its noise, and events drawn
by the seed to be one item in ten. An item of `rutford` has up to six sensors. The pool of `brady`
is so small that 30 random answers cover most of it. Errors are balanced over the classes, on the
later 40%, and are means over ten seeds. The quick model and its questions were developed on the
early parts of these sets, so this is no evidence for a new site. With random answers the quick
model takes the penalty that suited those best in that development. `fit`'s model is `auto`, on the
30 answers, with the logarithms of an event's sensors averaged here; the command learns that rule.
A trial whose answers hold no event scores 0.5. The mean error of the three sets is dominated by the
sets with larger errors. The simulated tunnel keeps its natural mix. For the suspects, 5% of all
labels of `ncedc`, half of which are events, are flipped at random, for each of ten seeds.

The figure has the means, with bands from the 10th to the 90th percentile of the seeds.

![Events found and error, against the number of answers](review-curves.png)
"""

import logging
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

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

FIGURE = Path(__file__).parents[1] / "docs" / "review-curves.png"
REAL_SETS, TUNNEL = ("brady", "ncedc", "rutford"), "tunnel"
ARMS = ("chosen", "random")
SEEDS, ANSWERS = range(10), 30
_EARLY_SHARE, _EVENT_SHARE, _FLIPPED_SHARE = 0.6, 0.1, 0.05
_PENALTY_FOR_RANDOM = {"penalty": 3.0}
_TUNNEL_RECORDS = 3600


@dataclass(frozen=True, eq=False)
class Item:
    file: Path
    label: str
    windows: np.ndarray
    features: np.ndarray


@dataclass(frozen=True)
class Trial:
    """One arm on one pool: the labels in the order given, and the error after each."""

    labels: list[str]
    errors: list[float]
    fit_error: float
    pool: Counter


def run() -> list[Row]:
    logging.getLogger("quakesift").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        sets = {name: _items(name, Path(folder, name)) for name in (*REAL_SETS, TUNNEL)}
        trials = {name: _trials(name, *sets[name], Path(folder)) for name in sets}
        suspects = _suspects_row(sets["ncedc"][0], Path(folder))
    _draw(trials)
    rows = [_found_row(name, trials[name]) for name in REAL_SETS]
    rows += _error_rows("Quick model", trials, lambda trial: trial.errors[-1])
    rows += _error_rows("`fit`'s model", trials, lambda trial: trial.fit_error)
    clusters = [_clusters_row(name, sets[name][0]) for name in REAL_SETS]
    return [*rows, *_tunnel_rows(trials[TUNNEL]), suspects, *clusters]


def _items(name: str, folder: Path) -> tuple[list[Item], tuple]:
    """Write a file an item, as a triggered recorder would. Also give the set's components."""
    size = [f"data.max_records={_TUNNEL_RECORDS}"] * (name == TUNNEL)
    source = open_source(to_plain_dict(compose([f"data={name}", *size]))["data"])
    by_item: dict[tuple[str, str], list[Record]] = defaultdict(list)
    for record in (item for item in source.records() if isinstance(item, Record)):
        by_item[record.event_id, record.kind or record.label].append(record)
    folder.mkdir()
    written = {}
    for at, ((_, label), records) in enumerate(
        sorted(by_item.items(), key=lambda i: i[1][0].start_time)
    ):
        traces = [
            obspy.Trace(
                np.float32(samples),
                {"station": f"S{n}", "channel": f"DP{axis}", "sampling_rate": record.sampling_rate}
                | {"starttime": obspy.UTCDateTime(2024, 1, 1) + 60 * at},
            )
            for n, record in enumerate(records)
            for axis, samples in zip(record.components, record.samples, strict=True)
        ]
        obspy.Stream(traces).write(str(file := folder / f"{at:04}.mseed"), "MSEED")
        written[file] = label, np.stack([to_window(own, source.spec).samples for own in records])
    with quakesift.review(folder, folder.with_suffix(".csv")) as queue:
        queue.wait()
        features = {Path(e.files[0]): stack_features([e])[0] for e in queue.loop.events.usable}
    return [Item(file, *written[file], features[file]) for file in written], source.spec.components


def _trials(
    name: str, items: list[Item], components: tuple, folder: Path
) -> dict[str, list[Trial]]:
    early, later = np.split(np.array(items), [round(_EARLY_SHARE * len(items))])
    trials = defaultdict(list)
    for seed in progress(SEEDS, name):
        random = np.random.default_rng(seed)
        pool = list(early)
        if name != TUNNEL:
            events = [item for item in early if item.label == "event"]
            pool = [item for item in early if item.label != "event"]
            count = round(len(pool) * _EVENT_SHARE / (1 - _EVENT_SHARE))
            pool += list(random.choice(events, count, replace=False))
        orders = _asked(pool, folder / f"{name}-{seed}.csv", seed), random.permutation(pool)
        space = FeatureSpace(np.stack([item.features for item in pool]))
        for arm, order, settings in zip(ARMS, orders, ({}, _PENALTY_FOR_RANDOM), strict=True):
            given = list(order[:ANSWERS])
            errors = [
                _quick_error(space, given[:n], later, settings) for n in range(1, ANSWERS + 1)
            ]
            fitted = np.nan if name == TUNNEL else _fit_error(given, later, components, seed)
            labels = [item.label for item in given]
            trials[arm].append(Trial(labels, errors, fitted, Counter(i.label for i in pool)))
    return trials


def _asked(pool: list[Item], table: Path, seed: int) -> list[Item]:
    by_file, asked = {str(item.file): item for item in pool}, []
    with quakesift.review(sorted(by_file), table, seed=seed) as queue:
        queue.wait()
        while len(asked) < ANSWERS:
            question = queue.next()
            asked.append(by_file[question.files[0]])
            queue.label(question, asked[-1].label)
    return asked


def _error(later: np.ndarray, guesses: list[str]) -> float:
    return 1 - balanced_accuracy_score([item.label for item in later], guesses)


def _quick_error(
    space: FeatureSpace, given: list[Item], later: np.ndarray, settings: dict
) -> float:
    known, unknown = (
        space.directions(np.stack([i.features for i in own])) for own in (given, later)
    )
    model = QuickModel(known, [item.label for item in given], **settings)
    return _error(later, [model.classes[code] for code in model.scores(unknown).argmax(axis=1)])


def _fit_error(given: list[Item], later: np.ndarray, components: tuple, seed: int) -> float:
    if len({item.label for item in given}) == 1:
        return _error(later, [given[0].label] * len(later))
    sensors = [len(item.windows) for item in given]
    model = AutoModel(components=components, random_state=seed).fit(
        np.concatenate([item.windows for item in given]),
        np.repeat([item.label for item in given], sensors),
        np.repeat(np.arange(len(given)), sensors),
    )
    chances = model.predict_proba(np.concatenate([item.windows for item in later]))
    by_item = np.split(np.log(chances + 1e-9), np.cumsum([len(i.windows) for i in later])[:-1])
    return _error(later, list(model.decide(np.exp([own.mean(axis=0) for own in by_item]))))


def _found(trials: list[Trial], label: str) -> float:
    return float(np.mean([trial.labels.count(label) for trial in trials]))


def _found_row(name: str, trials: dict[str, list[Trial]]) -> Row:
    chosen, random = (_found(trials[arm], "event") for arm in ARMS)
    pool = trials["chosen"][0].pool
    # Ten draws of 30 are a noisy count, so the stricter of it and its expectation is the bar.
    bar = min(3 * max(random, ANSWERS * pool["event"] / pool.total()), pool["event"])
    blank = sum("event" not in own.labels for own in trials["random"])
    return Row(
        f"Events found in `{name}`, of {pool['event']} among {pool.total()} items",
        f"{chosen:.1f} against {random:.1f} at random ({chosen / random:.1f}x); "
        f"none in {blank} of the random trials",
        "3x, or all",
        chosen >= bar,
    )


def _error_rows(
    model: str, trials: dict[str, dict[str, list[Trial]]], error: Callable[[Trial], float]
) -> list[Row]:
    errors = {
        name: np.array([[error(trial) for trial in trials[name][arm]] for arm in ARMS])
        for name in REAL_SETS
    }
    rows = [_error_row(f"{model}: error on `{name}`", errors[name]) for name in REAL_SETS]
    mean = np.mean(list(errors.values()), axis=0)
    row = _error_row(f"{model}: mean error of the three", mean)
    return [
        *rows,
        replace(row, target="25% lower", met=bool(mean[0].mean() <= 0.75 * mean[1].mean())),
    ]


def _error_row(work: str, errors: np.ndarray) -> Row:
    """`errors` is (arms, seeds)."""
    chosen, random = errors.mean(axis=1)
    change = 1 - chosen / random if random else 0.0
    words = f"{abs(change):.0%} {'lower' if change >= 0 else 'higher'}"
    wins, losses = (errors[0] < errors[1]).sum(), (errors[0] > errors[1]).sum()
    measured = f"{chosen:.3f} against {random:.3f} at random ({words})"
    return Row(work, f"{measured}; seeds: {wins} better, {losses} worse")


def _tunnel_rows(trials: dict[str, list[Trial]]) -> list[Row]:
    pool = trials["chosen"][0].pool
    errors = np.array([[trial.errors[-1] for trial in trials[arm]] for arm in ARMS])
    return [_error_row("Tunnel (simulated): the quick model's error", errors)] + [
        Row(
            f"Tunnel (simulated): `{label}` found, of {count} among {pool.total()} items",
            "{:.1f} against {:.1f} at random".format(*(_found(trials[arm], label) for arm in ARMS)),
        )
        for label, count in pool.most_common()
    ]


def _suspects_row(items: list[Item], folder: Path) -> Row:
    flips, tenth, caught = round(_FLIPPED_SHARE * len(items)), len(items) // 10, []
    other = {"event": "noise", "noise": "event"}
    for seed in SEEDS:
        flipped = set(np.random.default_rng(seed).choice(items, flips, replace=False))
        rows = (f"{i.file.name},{other[i.label] if i in flipped else i.label}" for i in items)
        (table := folder / f"flipped-{seed}.csv").write_text("\n".join(["file,label", *rows]))
        with quakesift.review(items[0].file.parent, table) as queue:
            first = {Path(queue.next("suspect").files[0]) for _ in range(tenth)}
        caught.append(sum(item.file in first for item in flipped) / flips)
    return Row(
        f"Suspects: of {flips} flipped labels, those in the first {tenth} of {len(items)}",
        f"{np.mean(caught):.0%} (the worst seed: {min(caught):.0%})",
        "at least 80%",
        bool(np.mean(caught) >= 0.8),
    )


def _clusters_row(name: str, items: list[Item]) -> Row:
    later = items[round(_EARLY_SHARE * len(items)) :]
    windows = np.concatenate([item.windows for item in later])
    labels = np.array([item.label for item in later for _ in item.windows])
    shape, fft = (
        balanced_accuracy_score(labels, KMedoids().fit(features, labels).predict(features))
        for features in (
            EnvelopeShape().transform(windows),
            FourierAmplitude().transform(windows[:, :1]),
        )
    )
    work = f"`cluster`: balanced accuracy of ten labelled medoids on the later part of `{name}`"
    return Row(work, f"{shape:.3f} by default, {fft:.3f} with `--features fft`")


def _draw(trials: dict[str, dict[str, list[Trial]]]) -> None:
    figure, axes = new_figure(2, len(trials), (11.0, 5.2), sharex=True)
    answers = np.arange(1, ANSWERS + 1)
    for (top, bottom), (name, arms) in zip(axes.T, trials.items(), strict=True):
        rare = arms["chosen"][0].pool.most_common()[-1][0]
        for at, (arm, own) in enumerate(arms.items()):
            found = [np.cumsum(np.array(trial.labels) == rare) for trial in own]
            for panel, values in ((top, found), (bottom, [trial.errors for trial in own])):
                panel.plot(answers, np.mean(values, axis=0), color=colour(at), label=arm)
                band = np.quantile(values, [0.1, 0.9], axis=0)
                panel.fill_between(answers, *band, color=colour(at), alpha=0.15, lw=0)
        top.set(title=f"{name} (simulated)" if name == TUNNEL else name, ylabel=f"'{rare}' found")
        bottom.set(xlabel="Answers", ylabel="Quick model's error", ylim=(0, None))
    axes[0, 1].legend(frameon=False, loc="upper left")
    save_figure(figure, FIGURE)
