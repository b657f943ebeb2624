"""Warnings that a score may come from something other than the waveforms."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

# Column of the table: what to call it.
_TRAITS = {
    "sensor": "sensor",
    "source_rate_hz": "sampling rate",
    "source_duration_s": "length",
    "padding": "padding or dead components",
}
_BINS = 8
_FOLDS = 5
_WORTH_A_WARNING = 0.6  # Balanced accuracy, where chance is 0.5.
_ROWS_A_SIDE = 2000
_SHUFFLES = 1000


def find_shortcuts(
    table: pd.DataFrame, splits: Iterable[tuple[np.ndarray, np.ndarray]] = ()
) -> list[str]:
    """Return a sentence for each way to score well without learning from the waveforms.

    Args:
        table: A row a record, as in `WindowSet.table`.
        splits: Pairs of training and test positions in `table`.
    """
    table = table.reset_index(drop=True)
    return [*_two_labels(table), *_both_sides(table, splits), *_telling_traits(table)]


def _two_labels(table: pd.DataFrame) -> Iterator[str]:
    pairs = table[table["fingerprint"] != ""].drop_duplicates(["fingerprint", "label"])
    clashes = pairs[pairs.duplicated("fingerprint", keep=False)]
    if len(clashes):
        example = clashes[clashes["fingerprint"] == clashes["fingerprint"].iloc[0]].head(2)
        where = " and ".join(
            f"{row.file or 'one'} as '{row.label}'" for row in example.itertuples()
        )
        yield (
            f"The same waveform appears under two labels ({clashes['fingerprint'].nunique()} in "
            f"all), such as {where}. Keep the right one of each."
        )


def _both_sides(
    table: pd.DataFrame, splits: Iterable[tuple[np.ndarray, np.ndarray]]
) -> Iterator[str]:
    waveforms = pd.factorize(table["fingerprint"])[0]
    leaked = np.zeros(len(table), bool)
    for train, test in splits:
        leaked[np.asarray(test)[np.isin(waveforms[test], waveforms[train])]] = True
    leaked &= (table["fingerprint"] != "").to_numpy()
    if leaked.any():
        example = table["file"][leaked].iloc[0]
        yield (
            f"The same waveform is on both sides of the split for {leaked.sum()} of the test "
            f"records{f', such as {example}' if example else ''}. The score is too high."
        )


def _telling_traits(table: pd.DataFrame) -> Iterator[str]:
    """Try to tell each class from the rest by one trait, on events held out in turn."""
    classes, names = pd.factorize(table["label"], sort=True)
    if len(names) < 2:
        return
    rng = np.random.default_rng(0)
    events = pd.factorize(table["event_id"])[0]
    alone = (table["event_id"] == "").to_numpy()
    events[alone] = events.max() + 1 + np.arange(alone.sum())
    folds = rng.permutation(events.max() + 1)[events] % _FOLDS
    members = [classes == at for at in range(1 if len(names) == 2 else len(names))]
    samples = [_some_of_each_side(member, rng) for member in members]
    for column, trait in _TRAITS.items():
        values = _categories(table[column])
        if not values.any():
            continue
        trials = [
            (pd.factorize(values[rows])[0], folds[rows], member[rows])
            for member, rows in zip(members, samples, strict=True)
        ]
        scores = [_score(*trial) for trial in trials]
        best = int(np.argmax(scores))
        if scores[best] >= _WORTH_A_WARNING and _beats_luck(*trials[best], events[samples[best]]):
            which = "The classes" if len(names) == 2 else f"Class '{names[best]}'"
            yield (
                f"{which} can be told from the {trait} alone, with a balanced accuracy of "
                f"{scores[best]:.0%} where chance is 50%. A model may learn that shortcut "
                "instead of the waveforms."
            )


def _some_of_each_side(member: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    sides = (np.flatnonzero(member), np.flatnonzero(~member))
    return np.concatenate([rng.choice(side, min(len(side), _ROWS_A_SIDE), False) for side in sides])


def _categories(column: pd.Series) -> np.ndarray:
    if pd.api.types.is_numeric_dtype(column):
        column = column.fillna(-1.0).round(3)
        if column.nunique() > _BINS:
            # A value that many records share, such as no padding, keeps a bin to itself.
            edges = np.unique(np.quantile(column, np.linspace(0, 1, _BINS + 1)[1:-1]))
            return np.searchsorted(edges, column) + np.searchsorted(edges, column, "right")
    return pd.factorize(column)[0]


def _score(values: np.ndarray, folds: np.ndarray, member: np.ndarray) -> float:
    """Balanced accuracy of a table from value to side, made without the fold it is scored on."""
    kinds = values.max() + 1
    cells = (2 * folds + member) * kinds + values
    counts = np.bincount(cells, minlength=_FOLDS * 2 * kinds).reshape(_FOLDS, 2, kinds)
    seen = counts.sum(axis=0) - counts
    shares = seen / np.maximum(1, seen.sum(axis=2, keepdims=True))
    votes = np.sign(shares[:, 1] - shares[:, 0])
    outside, inside = (counts * votes[:, None]).sum(axis=(0, 2)) / counts.sum(axis=(0, 2))
    return float(0.5 + (inside - outside) / 4)


def _beats_luck(
    values: np.ndarray, folds: np.ndarray, member: np.ndarray, events: np.ndarray
) -> bool:
    """Whether shuffling the labels of whole events next to never scores as well."""
    score, rng = _score(values, folds, member), np.random.default_rng(0)
    units, unit_of = np.unique(2 * events + member, return_inverse=True)
    sides = units % 2 == 1
    # A handful of events cannot pass that test, but a perfect shortcut is worth knowing of.
    if score == 1 and min(sides.sum(), (~sides).sum()) >= 3:
        return True
    shuffled = (rng.permutation(sides)[unit_of] for _ in range(_SHUFFLES))
    return all(_score(values, folds, labels) < score for labels in shuffled)
