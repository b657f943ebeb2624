"""Ranking methods on each data set, with paired tests on the records that all were tested on."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.errors import DataError
from quakesift.evaluation.claims import CHANCE, above_chance
from quakesift.evaluation.intervals import Estimate
from quakesift.evaluation.metrics import pool_runs, score, scores_by_seed
from quakesift.evaluation.paired import holm, paired_difference

BASELINE = "majority"
COLUMNS = [
    "data",
    "method",
    "balanced_accuracy",
    "low",
    "high",
    "accuracy",
    "mcc",
    "seconds_per_record",
    "p_against_best",
    "p_against_majority",
    "runs",
    "spread",
]


@dataclass(frozen=True, eq=False)
class RunEntry:
    """One run of a method on a data set.

    Attributes:
        source: Where it came from, for messages.
        data_hash: Of the data set's windows, or "" where that is not known.
    """

    data: str
    method: str
    predictions: pd.DataFrame
    seconds_per_record: float
    source: str
    data_hash: str = ""
    cautions: Sequence[Diagnostic] = ()
    seed: int = 0


@dataclass(frozen=True, eq=False)
class Leaderboard:
    """A row of `COLUMNS` for each data set and method, and for each set what to know of it."""

    table: pd.DataFrame
    tested: dict[str, str]
    cautions: dict[str, list[Diagnostic]]

    def overview(self, not_counted: Collection[str] = ()) -> pd.DataFrame:
        """Give balanced accuracy with a row a method and a column a set, best first.

        A method that is missing from a set has no mean, and is placed by how far it is behind
        the best on the others. Sets that are `not_counted` come after the mean.
        """
        table = self.table.pivot(index="method", columns="data", values="balanced_accuracy")
        counted = table[[data for data in self.tested if data not in not_counted]]
        order = (counted.max() - counted).mean(axis=1).sort_values(kind="stable").index
        counted = counted.assign(mean=counted.mean(axis=1, skipna=False))
        others = table[[data for data in self.tested if data in not_counted]]
        return counted.join(others).loc[order].reset_index()


def rank(entries: Sequence[RunEntry]) -> Leaderboard:
    """Score and test each method on each set. Its runs, one a seed, are pooled.

    Raises:
        DataError: If the methods on a set share no split.
    """
    rows, tested, cautions = [], {}, {}
    for data in dict.fromkeys(entry.data for entry in entries):
        own = [entry for entry in entries if entry.data == data]
        runs = _on_shared_splits(own)
        pooled = {
            method: pool_runs({run.seed: run.predictions for run in each})
            for method, each in runs.items()
        }
        table = pd.DataFrame(_scores(pooled[method], runs[method]) for method in runs)
        table = table.sort_values("balanced_accuracy", ascending=False, kind="stable")
        for column, rival in (("best", table["method"].iloc[0]), ("majority", BASELINE)):
            table[f"p_against_{column}"] = table["method"].map(_p_values(pooled, rival))
        rows += table.to_dict("records")

        first = next(iter(pooled.values()))
        records, groups = first["record"].nunique(), first["group"].nunique()
        tested[data] = f"{records:,} test records in {groups:,} groups."
        used = [run for each in runs.values() for run in each]
        cautions[data] = _cautions(used, table, first["label"].nunique()) + [
            Diagnostic(
                "other_split",
                f"{entry.source} is left out: not every method was tested on its split.",
            )
            for entry in own
            if entry not in used
        ]
    return Leaderboard(pd.DataFrame(rows, columns=COLUMNS), tested, cautions)


def _cautions(runs: list[RunEntry], table: pd.DataFrame, classes: int) -> list[Diagnostic]:
    """Chance is judged on a method's pooled seeds, in place of each run's own caution."""
    cautions = distinct_cautions(
        (run.method, [each for each in run.cautions if each.code != CHANCE]) for run in runs
    )
    doubtful = [
        method
        for method, *balanced in table[["method", "balanced_accuracy", "low", "high"]].to_numpy()
        if method != BASELINE and not above_chance(Estimate(*balanced), classes)
    ]
    if doubtful and classes > 1:
        message = f"The interval reaches down to {1 / classes:.2f}, which guessing gives."
        cautions.append(Diagnostic(CHANCE, message, subject=", ".join(doubtful)))
    return cautions


def _on_shared_splits(entries: list[RunEntry]) -> dict[str, list[RunEntry]]:
    same_windows = len({entry.data_hash for entry in entries}) == 1 and bool(entries[0].data_hash)
    split_of = {entry: _split(entry, same_windows) for entry in entries}
    runs: dict[str, list[RunEntry]] = defaultdict(list)
    for entry in entries:
        runs[entry.method].append(entry)

    shared = set(split_of.values())
    for own in runs.values():
        if not (still := shared & {split_of[entry] for entry in own}):
            other = next(entry for entry in entries if split_of[entry] in shared)
            raise DataError(
                f"{other.source} and {own[0].source} were not tested on the same records of "
                f"{other.data}, so they cannot be paired. Run both with the same data settings, "
                "protocol and seeds, or compare them apart."
            )
        shared = still
    return {
        method: [entry for entry in own if split_of[entry] in shared]
        for method, own in runs.items()
    }


def _split(entry: RunEntry, same_windows: bool) -> tuple[str, bytes]:
    """Identify a run's test records. Windows cut otherwise are known by the files they are from."""
    table = entry.predictions
    columns, made_up = ["record", "group", "label"], False
    if not same_windows:
        columns += ["file", "sensor", "event_id"]
        # Simulated records and arrays have only a place, which other waveforms may have too.
        made_up = bool(table["file"].str.fullmatch(r"|.*\[\d+\]").any())
    rows = pd.util.hash_pandas_object(table[columns], index=False).to_numpy()
    return entry.data_hash if made_up else "", np.sort(rows).tobytes()


def _scores(pooled: pd.DataFrame, runs: list[RunEntry]) -> dict[str, object]:
    scores = score(pooled[["seed", "group", "label", "predicted"]])
    value, low, high = scores["balanced_accuracy"]
    return {
        "data": runs[0].data,
        "method": runs[0].method,
        "balanced_accuracy": value,
        "low": low,
        "high": high,
        "accuracy": scores["accuracy"].value,
        "mcc": scores["mcc"].value,
        "seconds_per_record": np.mean([run.seconds_per_record for run in runs]),
        "runs": len(runs),
        "spread": scores_by_seed(pooled)["balanced_accuracy"].std(),
    }


def _p_values(pooled: dict[str, pd.DataFrame], rival: str) -> dict[str, float]:
    others = [method for method in pooled if method != rival] if rival in pooled else []
    found = holm([paired_difference(pooled[method], pooled[rival]).p_value for method in others])
    return dict(zip(others, found, strict=True))


def distinct_cautions(runs: Iterable[tuple[str, Sequence[Diagnostic]]]) -> list[Diagnostic]:
    """Merge (method, its run's cautions), naming the methods unless a caution is about them all."""
    # By message, since the same caution has no code in the run of an earlier release.
    merged: dict[str, tuple[Diagnostic, dict[str, None]]] = {}
    everyone = set()
    for method, cautions in runs:
        everyone.add(method)
        for caution in cautions:
            _, methods = merged.setdefault(caution.message, (caution, {}))
            methods[method] = None
    return [
        caution if len(methods) == len(everyone) else replace(caution, subject=", ".join(methods))
        for caution, methods in merged.values()
    ]
