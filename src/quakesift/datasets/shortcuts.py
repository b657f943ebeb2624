"""Checks for shortcuts: ways in which a model can score well without learning from the waveforms.

Three problems are reported:

1. The same waveform appears under two labels.
2. The same waveform is in both the training and the test set (leakage).
3. A trait of the records, such as their sensor or their length, predicts the class by itself.

For the third check, a lookup table from the value of the trait to the class is cross-validated,
for one class against the rest. A permutation test then rules out a good score by chance.
Waveforms are compared by their fingerprint, a hash of the samples.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

# The columns to test as traits, and their names in the warning.
_TRAITS = {
    "sensor": "sensor",
    "source_rate_hz": "sampling rate",
    "source_duration_s": "length",
    "padding": "padding or dead components",
}
_N_BINS = 8
_N_FOLDS = 5
_N_PERMUTATIONS = 1000
_MIN_SCORE_TO_WARN = 0.6  # Balanced accuracy, where chance is 0.5.
# A side is either the class under test or all other classes together.
_MAX_ROWS_PER_SIDE = 2000
_MIN_EVENTS_PER_SIDE = 3


def find_shortcuts(
    table: pd.DataFrame, splits: Iterable[tuple[np.ndarray, np.ndarray]] = ()
) -> list[str]:
    """Check a data set for conflicting labels, leakage, and traits that reveal the class.

    Args:
        table: One row per record, as in `WindowSet.table`. It needs the columns `file`, `label`,
            `event_id`, `fingerprint`, `sensor`, `source_rate_hz`, `source_duration_s` and
            `padding`.
        splits: Pairs of training and test row indices into `table`.

    Returns:
        One warning for the user per problem found.
    """
    table = table.reset_index(drop=True)
    return [
        *_find_conflicting_labels(table),
        *_find_leaked_waveforms(table, splits),
        *_find_predictive_traits(table),
    ]


def _find_conflicting_labels(table: pd.DataFrame) -> Iterator[str]:
    distinct = table[table["fingerprint"] != ""].drop_duplicates(["fingerprint", "label"])
    conflicts = distinct[distinct.duplicated("fingerprint", keep=False)]
    if conflicts.empty:
        return
    fingerprints = conflicts["fingerprint"]
    first_pair = conflicts[fingerprints == fingerprints.iloc[0]].head(2)
    example = " and ".join(
        f"{row.file or 'a record'} as '{row.label}'" for row in first_pair.itertuples()
    )
    yield (
        f"The same waveform appears under two labels ({fingerprints.nunique()} in "
        f"all), such as {example}. Keep the right one of each."
    )


def _find_leaked_waveforms(
    table: pd.DataFrame, splits: Iterable[tuple[np.ndarray, np.ndarray]]
) -> Iterator[str]:
    waveform_ids = pd.factorize(table["fingerprint"])[0]
    is_leaked = np.zeros(len(table), bool)
    for train, test in splits:
        is_in_training = np.isin(waveform_ids[test], waveform_ids[train])
        is_leaked[np.asarray(test)[is_in_training]] = True
    is_leaked &= (table["fingerprint"] != "").to_numpy()
    if not is_leaked.any():
        return
    first_file = table["file"][is_leaked].iloc[0]
    example = f", such as {first_file}" if first_file else ""
    yield (
        f"The same waveform is on both sides of the split for {is_leaked.sum()} of the test "
        f"records{example}. The score is too high."
    )


class _OneVsRestSample(NamedTuple):
    """The records that test one class against the rest. Each array has one value per record."""

    rows: np.ndarray  # Indices into the table.
    is_in_class: np.ndarray
    events: np.ndarray
    folds: np.ndarray


def _find_predictive_traits(table: pd.DataFrame) -> Iterator[str]:
    """Yield a warning for each trait that separates some class from the rest."""
    class_indices, class_names = pd.factorize(table["label"], sort=True)
    if len(class_names) < 2:
        return
    samples = _draw_subsets(class_indices, len(class_names), _number_events(table))
    for column, trait in _TRAITS.items():
        categories = _categorise(table[column])
        if not categories.any():  # The trait is the same for all records.
            continue
        sampled_categories = [pd.factorize(categories[sample.rows])[0] for sample in samples]
        scores = [
            _score_lookup_table(values, sample.folds, sample.is_in_class)
            for values, sample in zip(sampled_categories, samples, strict=True)
        ]
        best = int(np.argmax(scores))
        is_high = scores[best] >= _MIN_SCORE_TO_WARN
        if is_high and _is_significant(scores[best], sampled_categories[best], samples[best]):
            subject = "The classes" if len(class_names) == 2 else f"Class '{class_names[best]}'"
            yield (
                f"{subject} can be told from the {trait} alone, with a balanced accuracy of "
                f"{scores[best]:.0%} where chance is 50%. A model may learn that shortcut "
                "instead of the waveforms."
            )


def _number_events(table: pd.DataFrame) -> np.ndarray:
    """Return an event number per record. A record without an event id is an event by itself."""
    events = pd.factorize(table["event_id"])[0]
    has_no_id = (table["event_id"] == "").to_numpy()
    events[has_no_id] = events.max() + 1 + np.arange(has_no_id.sum())
    return events


def _draw_subsets(
    class_indices: np.ndarray, n_classes: int, events: np.ndarray
) -> list[_OneVsRestSample]:
    """Assign whole events to folds, and draw one sample of records per class to test."""
    rng = np.random.default_rng(0)
    folds = rng.permutation(events.max() + 1)[events] % _N_FOLDS
    n_tests = 1 if n_classes == 2 else n_classes  # With two classes, both tests are the same.
    samples = []
    for class_index in range(n_tests):
        is_in_class = class_indices == class_index
        sides = (np.flatnonzero(is_in_class), np.flatnonzero(~is_in_class))
        rows = np.concatenate(
            [rng.choice(side, min(len(side), _MAX_ROWS_PER_SIDE), replace=False) for side in sides]
        )
        samples.append(_OneVsRestSample(rows, is_in_class[rows], events[rows], folds[rows]))
    return samples


def _categorise(column: pd.Series) -> np.ndarray:
    """Return a category number per record. Numbers with many distinct values are put into bins."""
    if pd.api.types.is_numeric_dtype(column):
        column = column.fillna(-1.0).round(3)
        if column.nunique() > _N_BINS:
            edges = np.unique(np.quantile(column, np.linspace(0, 1, _N_BINS + 1)[1:-1]))
            # Adding both searches gives a value that equals an edge its own bin. This separates a
            # value that many records share, such as a padding of 0.
            return np.searchsorted(edges, column) + np.searchsorted(edges, column, "right")
    return pd.factorize(column)[0]


def _score_lookup_table(
    categories: np.ndarray, folds: np.ndarray, is_in_class: np.ndarray
) -> float:
    """Return the cross-validated balanced accuracy of predicting the side from the category.

    In each fold, a category predicts the side in which it is relatively more frequent in the other
    folds. A tie counts as half correct. All arguments have one value per record.
    """
    # Count the records in an array of shape (folds, sides, categories). Side 1 is the class.
    n_categories = categories.max() + 1
    cells = (2 * folds + is_in_class) * n_categories + categories
    test_counts = np.bincount(cells, minlength=_N_FOLDS * 2 * n_categories)
    test_counts = test_counts.reshape(_N_FOLDS, 2, n_categories)
    train_counts = test_counts.sum(axis=0) - test_counts
    frequencies = train_counts / np.maximum(1, train_counts.sum(axis=2, keepdims=True))

    # The prediction per fold and category: +1 for the class, -1 for the rest, and 0 for a tie.
    votes = np.sign(frequencies[:, 1] - frequencies[:, 0])
    vote_sums = (test_counts * votes[:, None]).sum(axis=(0, 2))
    mean_vote_rest, mean_vote_class = vote_sums / test_counts.sum(axis=(0, 2))
    # This is the mean of the two recalls, (1 + mean_vote_class) / 2 and (1 - mean_vote_rest) / 2.
    return float(0.5 + (mean_vote_class - mean_vote_rest) / 4)


def _is_significant(score: float, categories: np.ndarray, sample: _OneVsRestSample) -> bool:
    """Run a permutation test: whether every shuffle of the labels scores lower than `score`.

    Labels are shuffled between units. A unit is an event's records that are in the class, or its
    records that are not. A perfect score passes without the test, unless events are very few.
    """
    # A unit's key is odd if it is in the class.
    unit_keys, unit_indices = np.unique(2 * sample.events + sample.is_in_class, return_inverse=True)
    unit_is_in_class = unit_keys % 2 == 1

    # With only a few events the test cannot pass, but a perfect shortcut still deserves a warning.
    n_on_smaller_side = min(unit_is_in_class.sum(), (~unit_is_in_class).sum())
    if score == 1 and n_on_smaller_side >= _MIN_EVENTS_PER_SIDE:
        return True

    rng = np.random.default_rng(0)
    shuffles = (rng.permutation(unit_is_in_class)[unit_indices] for _ in range(_N_PERMUTATIONS))
    return all(_score_lookup_table(categories, sample.folds, labels) < score for labels in shuffles)
