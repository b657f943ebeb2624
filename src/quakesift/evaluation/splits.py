"""Splitting a data set into training and test parts.

A *protocol* is the rule for the split. It has a name from `PROTOCOLS`, and the settings of its file
in `conf/protocol`. `make_splits` applies it, and returns one `Split` per fold.

Protocols assign whole groups of records (see `grouping`), so that no event lies on both sides. Most
are also stratified: a *stratum* is the set of groups that contain the same combination of classes,
and every part gets its share of each stratum.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.errors import ConfigError, DataError, unknown_choice_error
from quakesift.evaluation.grouping import assign_groups, real_start_times


class Split(NamedTuple):
    """One fold: the row numbers of its training records and of its test records."""

    train: np.ndarray
    test: np.ndarray


def make_splits(table: pd.DataFrame, protocol: Mapping[str, Any], seed: int) -> list[Split]:
    """Split a data set into training and test parts.

    Args:
        table: A `WindowSet`'s table, with one row per record.
        protocol: The settings of a file in `conf/protocol`: the `name`, the `train_share` or
            `folds` that it needs, and optionally `grouped`. If `grouped` is false, each record is
            assigned by itself.
        seed: The seed of the random choices.

    Returns:
        One split per fold. Folds without test records are left out.

    Raises:
        ConfigError: If the protocol's settings are invalid.
        DataError: If the data does not suit the protocol, has only one class, leaves nothing to
            test on, or leaves a training part without one of the classes.
    """
    check_protocol(protocol)
    groups = _RecordGroups(table, protocol, seed)
    if len(groups.classes) < 2:
        raise DataError(
            f"Every record is labelled '{groups.classes[0]}'. Training needs two classes."
        )
    split_groups = PROTOCOLS[protocol["name"]]
    splits = [split for split in split_groups(groups) if len(split.test)]
    if not splits:
        raise DataError(
            f"Nothing is left to test on: the {len(table)} records form only {groups.count} "
            "independent groups, as they share event ids or overlap in time. Add events, or set "
            "protocol.grouped=false for an optimistic score."
        )
    for split in splits:
        missing = set(groups.classes) - set(table["label"].iloc[split.train])
        if missing:
            raise DataError(
                f"protocol={protocol['name']} leaves class '{min(missing)}' out of the training "
                "part. Add records of it, or use protocol=random."
            )
    return splits


def check_protocol(protocol: Mapping[str, Any]) -> None:
    """Check a protocol's settings, which needs no data.

    Raises:
        ConfigError: If the name is unknown, or `train_share`, `folds` or `cv_folds` is invalid.
    """
    if protocol["name"] not in PROTOCOLS:
        raise unknown_choice_error("protocol", protocol["name"], PROTOCOLS)
    # A setting that the protocol does not have gets a valid value here.
    share = protocol.get("train_share", 0.5)
    if not isinstance(share, int | float) or not 0 < share < 1:
        raise ConfigError(f"protocol.train_share must lie between 0 and 1, not '{share}'.")
    fold_counts = {"folds": protocol.get("folds", 2), "cv_folds": protocol.get("cv_folds") or 2}
    for key, n_folds in fold_counts.items():
        if not isinstance(n_folds, int) or n_folds < 2:
            raise ConfigError(f"protocol.{key} must be a whole number from 2 up, not '{n_folds}'.")


def protocol_cautions(protocol: Mapping[str, Any]) -> list[Diagnostic]:
    """Return one `loose_protocol` caution per way in which the protocol leaks test data."""
    leaks = []
    if protocol["name"] == "resubstitution":
        leaks.append("The test records are the training records")
    if not protocol.get("grouped", True):
        leaks.append("Records of one event may lie on both sides of the split")
    if protocol.get("select_on_test", False):
        leaks.append("The best epoch is chosen on the test part")
    return [
        Diagnostic("loose_protocol", f"Loose protocol. {leak}, so the scores are optimistic.")
        for leak in leaks
    ]


class _RecordGroups:
    """The input of a protocol: a table's records in their groups, with the settings to apply.

    Attributes:
        group_of_record: Shape (records,): each record's group number.
        count: The number of groups.
        classes: The sorted class names.
        has_class: Shape (groups, classes): whether the group has a record of the class.
    """

    def __init__(self, table: pd.DataFrame, protocol: Mapping[str, Any], seed: int) -> None:
        self.table = table
        self.protocol = protocol
        self.rng = np.random.default_rng(seed)
        is_grouped = protocol.get("grouped", True)
        self.group_of_record = assign_groups(table) if is_grouped else np.arange(len(table))
        self.count = int(self.group_of_record.max()) + 1
        class_indices, self.classes = pd.factorize(table["label"], sort=True)
        self.has_class = np.zeros((self.count, len(self.classes)), dtype=bool)
        self.has_class[self.group_of_record, class_indices] = True

    def list_strata(self, shuffle: bool) -> list[np.ndarray]:
        """List the group numbers of each stratum, in random order or in the order of the data."""
        stratum_of_group = np.unique(self.has_class, axis=0, return_inverse=True)[1].ravel()
        n_strata = stratum_of_group.max() + 1
        strata = [np.flatnonzero(stratum_of_group == stratum) for stratum in range(n_strata)]
        return [self.rng.permutation(stratum) for stratum in strata] if shuffle else strata

    def assign_folds(self, n_folds: int) -> np.ndarray:
        """Assign the groups to stratified random folds, and return each record's fold number."""
        shuffled_groups = np.concatenate(self.list_strata(shuffle=True))
        fold_of_group = np.empty(self.count, dtype=int)
        fold_of_group[shuffled_groups] = np.arange(self.count) % n_folds
        return fold_of_group[self.group_of_record]


def _split_in_order(groups: _RecordGroups) -> list[Split]:
    """Stratified hold-out: the first groups of each stratum train."""
    # Rounding up gives the 80 training events out of 99 that Kim et al. 2021 use.
    return [_hold_out(groups, shuffle=False, rounding=math.ceil)]


def _split_at_random(groups: _RecordGroups) -> list[Split]:
    """Stratified hold-out: a random share of each stratum trains."""
    return [_hold_out(groups, shuffle=True, rounding=round)]


def _split_kfold(groups: _RecordGroups) -> list[Split]:
    """Stratified group k-fold cross-validation: every record is tested once."""
    n_folds = groups.protocol["folds"]
    for label, n_groups in zip(groups.classes, groups.has_class.sum(axis=0), strict=True):
        if n_groups < n_folds:
            raise DataError(
                f"Class '{label}' has {n_groups} independent records or events, fewer than the "
                f"{n_folds} folds. Add records, or lower protocol.folds or protocol.cv_folds."
            )
    fold_of_record = groups.assign_folds(n_folds)
    return [_split_from_masks(fold_of_record != fold) for fold in range(n_folds)]


def _split_by_time(groups: _RecordGroups) -> list[Split]:
    """Chronological hold-out, not stratified: the earliest groups train."""
    times = pd.Series(real_start_times(groups.table))
    if times.isna().any():
        raise DataError(
            f"protocol=by_time needs start times, and {times.isna().sum()} of {len(times)} "
            "records have none. Use protocol=ordered, random or kfold."
        )
    group_starts = times.groupby(groups.group_of_record).min()
    order = group_starts.argsort(kind="stable").to_numpy()
    n_train = _clip_train_count(round(groups.protocol["train_share"] * len(order)), len(order))
    return [_split_from_masks(np.isin(groups.group_of_record, order[:n_train]))]


def _split_by_sensor(groups: _RecordGroups) -> list[Split]:
    """Cross-validation in which both the test sensors and the test events are new to the model."""
    sensor_indices, sensors = pd.factorize(groups.table["sensor"], sort=True)
    if len(sensors) < 2:
        raise DataError(
            "protocol=by_sensor needs two sensors or more, and the data has one. "
            "Use protocol=ordered, random, kfold or by_time."
        )
    n_folds = min(groups.protocol["folds"], len(sensors))
    # Each record gets two fold numbers: one for its sensor and one for its group.
    sensor_fold = groups.rng.permutation(len(sensors))[sensor_indices] % n_folds
    folds_in_group = pd.Series(sensor_fold).groupby(groups.group_of_record).transform("nunique")
    # A group whose sensors lie in several folds goes to a random fold.
    group_fold = np.where(folds_in_group.to_numpy() > 1, groups.assign_folds(n_folds), sensor_fold)
    # A record whose sensor and group lie on different sides is not used in that fold.
    return [
        _split_from_masks(
            is_train=(sensor_fold != fold) & (group_fold != fold),
            is_test=(sensor_fold == fold) & (group_fold == fold),
        )
        for fold in range(n_folds)
    ]


def _split_cross_halves(groups: _RecordGroups) -> list[Split]:
    """The four tests in table 1 of Wei et al. 2020.

    Each class is halved. Each pairing of the halves trains once, and the rest is tested.
    """
    is_first_half = groups.assign_folds(2) == 0
    has_mixed_groups = (groups.has_class.sum(axis=1) > 1).any()
    if has_mixed_groups:
        # Crossing the halves would separate the classes of a group, so only tests 1 and 4 remain.
        return [_split_from_masks(is_first_half), _split_from_masks(~is_first_half)]
    # The second half of the last class, with the first half of the other classes.
    is_last_class = (groups.table["label"] == groups.classes[-1]).to_numpy()
    is_crossed = is_first_half ^ is_last_class
    training_masks = (is_first_half, is_crossed, ~is_crossed, ~is_first_half)
    return [_split_from_masks(is_train) for is_train in training_masks]


def _split_as_given(groups: _RecordGroups) -> list[Split]:
    """Follow the table's `split` column, but drop training records that share a test group."""
    part = groups.table["split"].to_numpy()
    is_test = part == "test"
    if not is_test.any():
        raise DataError(
            "protocol=given needs a `split` column with test records, and the data has none. "
            "Use protocol=ordered, random, kfold or by_time."
        )
    is_in_test_group = np.isin(groups.group_of_record, groups.group_of_record[is_test])
    is_train = np.isin(part, ["train", "dev"]) & ~is_in_test_group
    return [_split_from_masks(is_train, is_test)]


def _split_resubstitution(groups: _RecordGroups) -> list[Split]:
    """Train on all records and test on the same ones, which gives optimistic scores."""
    all_records = np.ones(len(groups.table), dtype=bool)
    return [_split_from_masks(all_records, all_records)]


PROTOCOLS = {
    "ordered": _split_in_order,
    "random": _split_at_random,
    "kfold": _split_kfold,
    "by_time": _split_by_time,
    "by_sensor": _split_by_sensor,
    "cross_halves": _split_cross_halves,
    "given": _split_as_given,
    "resubstitution": _split_resubstitution,
}


def _hold_out(groups: _RecordGroups, shuffle: bool, rounding: Callable[[float], int]) -> Split:
    """Train on the first `train_share` of each stratum, made a whole number by `rounding`."""
    train_groups = []
    for stratum in groups.list_strata(shuffle):
        # Rounding to 9 decimals removes floating-point error, which `math.ceil` would magnify.
        exact_count = round(groups.protocol["train_share"] * len(stratum), 9)
        n_train = _clip_train_count(rounding(exact_count), len(stratum))
        train_groups.append(stratum[:n_train])
    return _split_from_masks(np.isin(groups.group_of_record, np.concatenate(train_groups)))


def _clip_train_count(n_train: int, n_groups: int) -> int:
    """Keep at least one group for training and, if there are several, at least one for testing."""
    return max(1, min(n_train, n_groups - 1))


def _split_from_masks(is_train: np.ndarray, is_test: np.ndarray | None = None) -> Split:
    """Convert masks over the records. By default, every record that does not train is tested."""
    if is_test is None:
        is_test = ~is_train
    return Split(np.flatnonzero(is_train), np.flatnonzero(is_test))
