"""Ranking methods by balanced accuracy on each data set, with paired significance tests.

`build_leaderboard` takes finished runs (`RunEntry`) and returns a `Leaderboard`. For each data set,
it:

1. keeps the runs whose test records all methods share, since the tests are paired;
2. pools each method's runs, one per seed, and scores them;
3. tests each method against the best one and against the majority-class baseline, with Holm's
   correction for multiple comparisons;
4. collects the runs' cautions.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.errors import DataError
from quakesift.evaluation.claims import CHANCE_CODE, is_above_chance
from quakesift.evaluation.intervals import Estimate
from quakesift.evaluation.metrics import pool_runs, score, scores_by_seed
from quakesift.evaluation.paired import holm_correction, paired_difference

BASELINE = "majority"  # The method that always predicts the commonest class.
COLUMNS = [
    "data",
    "method",
    "balanced_accuracy",
    "low",  # The bounds of the balanced accuracy's 95% interval.
    "high",
    "accuracy",
    "mcc",
    "seconds_per_record",
    "p_against_best",
    "p_against_majority",
    "runs",
    "spread",  # The standard deviation of the balanced accuracy over the runs.
]
# The `file` of a record that has no real file: empty, or ending in an index, as in "array[12]".
_NO_REAL_FILE = r"|.*\[\d+\]"


@dataclass(frozen=True, eq=False)
class RunEntry:
    """One run of a method on a data set.

    Attributes:
        data: The data set's name.
        method: The method's name. Runs with the same data set and method are pooled.
        predictions: The run's predictions table, with one row per test record.
        seconds_per_record: The time that classifying one record takes.
        source: Where the run came from, for messages.
        data_hash: The hash of the data set's windows, or "" if it is not known.
        cautions: The warnings that were stored with the run.
        seed: The run's random seed.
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
    """The scores of all methods on all data sets.

    Attributes:
        table: One row per data set and method, with `COLUMNS`. A set's best method comes first.
        test_sizes: For each data set, a sentence that states the size of its test part.
        cautions: For each data set, the warnings about its runs.
    """

    table: pd.DataFrame
    test_sizes: dict[str, str]
    cautions: dict[str, list[Diagnostic]]

    def overview(self, not_counted: Collection[str] = ()) -> pd.DataFrame:
        """Tabulate the balanced accuracy, with one row per method and one column per data set.

        The methods are sorted by their mean distance from each set's best score, best first. So a
        method that is missing from a set is still ranked, although its `mean` is NaN.

        Args:
            not_counted: Data sets that affect neither the order nor the mean.

        Returns:
            The columns `method`, the counted sets, their `mean`, and then the other sets.
        """
        table = self.table.pivot(index="method", columns="data", values="balanced_accuracy")
        counted = table[[data for data in self.test_sizes if data not in not_counted]]
        others = table[[data for data in self.test_sizes if data in not_counted]]
        distance_from_best = (counted.max() - counted).mean(axis=1)
        order = distance_from_best.sort_values(kind="stable").index
        counted = counted.assign(mean=counted.mean(axis=1, skipna=False))
        return counted.join(others).loc[order].reset_index()


def build_leaderboard(entries: Sequence[RunEntry]) -> Leaderboard:
    """Score and test each method on each data set.

    Args:
        entries: The runs, one per data set, method and seed. A run is left out, with a caution, if
            some other method was not tested on its test records.

    Raises:
        DataError: If the methods on a data set have no test part in common.
    """
    rows = []
    test_sizes = {}
    cautions = {}
    for data in dict.fromkeys(entry.data for entry in entries):
        all_runs = [entry for entry in entries if entry.data == data]
        runs_by_method = _select_comparable_runs(all_runs)
        predictions_by_method = {
            method: pool_runs({run.seed: run.predictions for run in runs})
            for method, runs in runs_by_method.items()
        }
        table = _rank_methods(runs_by_method, predictions_by_method)
        rows += table.to_dict("records")

        # All methods have the same test records, so any method's table describes them.
        predictions = next(iter(predictions_by_method.values()))
        n_records = predictions["record"].nunique()
        n_groups = predictions["group"].nunique()
        test_sizes[data] = f"{n_records:,} test records in {n_groups:,} groups."

        used_runs = [run for runs in runs_by_method.values() for run in runs]
        cautions[data] = _collect_cautions(used_runs, table, predictions["label"].nunique())
        for run in all_runs:
            if run not in used_runs:
                message = f"{run.source} is left out: not every method was tested on its split."
                cautions[data].append(Diagnostic("other_split", message))
    return Leaderboard(pd.DataFrame(rows, columns=COLUMNS), test_sizes, cautions)


def distinct_cautions(runs: Iterable[tuple[str, Sequence[Diagnostic]]]) -> list[Diagnostic]:
    """Merge the cautions of several runs, so that each appears once.

    Args:
        runs: For each run, the name of its method and its cautions.

    Returns:
        The cautions in order of first appearance. One that applies to only some of the methods has
        their names as its `subject`.
    """
    # Cautions are compared by message, since those stored by earlier releases have no code.
    caution_by_message: dict[str, Diagnostic] = {}
    methods_by_message: dict[str, list[str]] = defaultdict(list)
    all_methods = set()
    for method, cautions in runs:
        all_methods.add(method)
        for caution in cautions:
            caution_by_message.setdefault(caution.message, caution)
            if method not in methods_by_message[caution.message]:
                methods_by_message[caution.message].append(method)

    merged = []
    for message, caution in caution_by_message.items():
        methods = methods_by_message[message]
        applies_to_all = len(methods) == len(all_methods)
        merged.append(caution if applies_to_all else replace(caution, subject=", ".join(methods)))
    return merged


def _select_comparable_runs(entries: list[RunEntry]) -> dict[str, list[RunEntry]]:
    """Keep the runs on one data set whose test part every method has, and list them by method."""
    data_hashes = {entry.data_hash for entry in entries}
    has_same_windows = len(data_hashes) == 1 and bool(entries[0].data_hash)
    test_key = {entry: _identify_test_part(entry, has_same_windows) for entry in entries}
    runs_by_method: dict[str, list[RunEntry]] = defaultdict(list)
    for entry in entries:
        runs_by_method[entry.method].append(entry)

    shared_keys = set(test_key.values())
    for runs in runs_by_method.values():
        still_shared = shared_keys & {test_key[run] for run in runs}
        if not still_shared:
            other = next(entry for entry in entries if test_key[entry] in shared_keys)
            raise DataError(
                f"{other.source} and {runs[0].source} were not tested on the same records of "
                f"{other.data}, so they cannot be paired. Run both with the same data settings, "
                "protocol and seeds, or compare them apart."
            )
        shared_keys = still_shared
    return {
        method: [run for run in runs if test_key[run] in shared_keys]
        for method, runs in runs_by_method.items()
    }


def _identify_test_part(entry: RunEntry, has_same_windows: bool) -> tuple[str, bytes]:
    """Make a key that is equal for runs with the same test records, in whatever order.

    Args:
        entry: The run.
        has_same_windows: Whether all runs are known to have used identical windows. If not, for
            example because their window lengths differ, a record is also identified by its origin.
    """
    columns = ["record", "group", "label"]
    data_hash = ""
    if not has_same_windows:
        columns += ["file", "sensor", "event_id"]
        # Simulated records and arrays have only an index, which other waveforms may have too.
        if entry.predictions["file"].str.fullmatch(_NO_REAL_FILE).any():
            data_hash = entry.data_hash
    row_hashes = pd.util.hash_pandas_object(entry.predictions[columns], index=False).to_numpy()
    return data_hash, np.sort(row_hashes).tobytes()


def _rank_methods(
    runs_by_method: dict[str, list[RunEntry]], predictions_by_method: dict[str, pd.DataFrame]
) -> pd.DataFrame:
    """Make the leaderboard's rows for one data set, best first."""
    table = pd.DataFrame(
        _score_method(runs, predictions_by_method[method])
        for method, runs in runs_by_method.items()
    )
    table = table.sort_values("balanced_accuracy", ascending=False, kind="stable")
    methods = table["method"]
    table["p_against_best"] = methods.map(_test_against(methods.iloc[0], predictions_by_method))
    table["p_against_majority"] = methods.map(_test_against(BASELINE, predictions_by_method))
    return table


def _score_method(runs: list[RunEntry], predictions: pd.DataFrame) -> dict[str, object]:
    """Make a method's row, without the p-values, from its runs and their pooled predictions."""
    scores = score(predictions[["seed", "group", "label", "predicted"]])
    balanced_accuracy = scores["balanced_accuracy"]
    return {
        "data": runs[0].data,
        "method": runs[0].method,
        "balanced_accuracy": balanced_accuracy.value,
        "low": balanced_accuracy.low,
        "high": balanced_accuracy.high,
        "accuracy": scores["accuracy"].value,
        "mcc": scores["mcc"].value,
        "seconds_per_record": np.mean([run.seconds_per_record for run in runs]),
        "runs": len(runs),
        "spread": scores_by_seed(predictions)["balanced_accuracy"].std(),
    }


def _test_against(reference: str, predictions: dict[str, pd.DataFrame]) -> dict[str, float]:
    """Return each other method's Holm-corrected p-value against `reference`, if that was run."""
    if reference not in predictions:
        return {}
    methods = [method for method in predictions if method != reference]
    p_values = [
        paired_difference(predictions[method], predictions[reference]).p_value for method in methods
    ]
    return dict(zip(methods, holm_correction(p_values), strict=True))


def _collect_cautions(
    runs: list[RunEntry], table: pd.DataFrame, n_classes: int
) -> list[Diagnostic]:
    """Merge the runs' cautions, and warn of the methods in `table` that may be guessing."""
    # Whether a method beats chance is judged on its pooled seeds, and not on each run.
    cautions = distinct_cautions(
        (run.method, [caution for caution in run.cautions if caution.code != CHANCE_CODE])
        for run in runs
    )
    methods_at_chance = [
        row.method
        for row in table.itertuples()
        if row.method != BASELINE
        and not is_above_chance(Estimate(row.balanced_accuracy, row.low, row.high), n_classes)
    ]
    if methods_at_chance and n_classes > 1:
        message = f"The interval reaches down to {1 / n_classes:.2f}, which guessing gives."
        cautions.append(Diagnostic(CHANCE_CODE, message, subject=", ".join(methods_at_chance)))
    return cautions
