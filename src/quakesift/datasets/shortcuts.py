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
_STANDARD_ERRORS = 3.0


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
    events = pd.factorize(table["event_id"])[0]
    alone = (table["event_id"] == "").to_numpy()
    events[alone] = events.max() + 1 + np.arange(alone.sum())
    folds = np.random.default_rng(0).permutation(events.max() + 1)[events] % _FOLDS
    for column, trait in _TRAITS.items():
        values = _categories(table[column])
        if not values.any():
            continue
        scores = [_score(values, classes == at, folds, events) for at in range(len(names))]
        best = int(np.argmax(scores))
        if scores[best] >= _WORTH_A_WARNING:
            which = "The classes" if len(names) == 2 else f"Class '{names[best]}'"
            yield (
                f"{which} can be told from the {trait} alone, with a balanced accuracy of "
                f"{scores[best]:.0%} where chance is 50%. A model may learn that shortcut "
                "instead of the waveforms."
            )


def _categories(column: pd.Series) -> np.ndarray:
    if pd.api.types.is_numeric_dtype(column):
        column = column.fillna(-1.0).round(3)
        if column.nunique() > 2 * _BINS:
            edges = np.unique(np.quantile(column, np.linspace(0, 1, _BINS + 1)))
            return np.searchsorted(edges, column)
    return pd.factorize(column)[0]


def _score(values: np.ndarray, member: np.ndarray, folds: np.ndarray, events: np.ndarray) -> float:
    """Balanced accuracy of a look-up table on held-out folds, or 0.5 if luck could explain it."""
    counts = np.zeros((_FOLDS, 2, values.max() + 1))
    np.add.at(counts, (folds, member.astype(int), values), 1)
    seen = counts.sum(axis=0) - counts
    shares = seen / np.maximum(1, seen.sum(axis=2, keepdims=True))
    # 1 for "in the class", 0 for "not", and a half where the table cannot say.
    says = ((1 + np.sign(shares[:, 1] - shares[:, 0])) / 2)[folds, values]
    score = 0.5 + (says[member].mean() - says[~member].mean()) / 2
    # Were the trait useless, the score would vary this much; one event's records vary together.
    weights = np.where(member, 1 / member.sum(), -1 / (~member).sum()) / 2
    error = np.sqrt(np.sum(np.bincount(events, weights * (says - says.mean())) ** 2))
    return float(score) if score - 0.5 > _STANDARD_ERRORS * error else 0.5
