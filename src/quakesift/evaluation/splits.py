"""Protocols: which records train and which test."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.errors import ConfigError, DataError, unknown_choice_error
from quakesift.evaluation.grouping import leak_groups, real_start_times

__all__ = ["Split", "check_protocol", "leak_groups", "make_splits", "protocol_cautions"]


class Split(NamedTuple):
    """Row numbers of the training part and the test part."""

    train: np.ndarray
    test: np.ndarray


class _Units:
    """A table's records, bundled into the units that a split deals out."""

    def __init__(self, table: pd.DataFrame, protocol: Mapping[str, Any], seed: int) -> None:
        self.table = table
        self.protocol = protocol
        self.rng = np.random.default_rng(seed)
        grouped = protocol.get("grouped", True)
        self.of_record = leak_groups(table) if grouped else np.arange(len(table))
        classes, self.labels = pd.factorize(table["label"], sort=True)
        self.holds = np.zeros((self.of_record.max() + 1, len(self.labels)), dtype=bool)
        self.holds[self.of_record, classes] = True

    def strata(self, shuffled: bool) -> list[np.ndarray]:
        """List the units of each mix of classes, so that every part gets its share of each."""
        mix = np.unique(self.holds, axis=0, return_inverse=True)[1].ravel()
        strata = [np.flatnonzero(mix == each) for each in range(mix.max() + 1)]
        return [self.rng.permutation(units) for units in strata] if shuffled else strata

    def deal(self, hands: int) -> np.ndarray:
        """Deal the units at random into `hands`, and return each record's hand."""
        hand = np.empty(len(self.holds), dtype=int)
        hand[np.concatenate(self.strata(shuffled=True))] = np.arange(len(hand)) % hands
        return hand[self.of_record]


def _split(train: np.ndarray, test: np.ndarray | None = None) -> Split:
    return Split(np.flatnonzero(train), np.flatnonzero(~train if test is None else test))


def _heads(units: _Units, shuffled: bool, rounding: Callable[[float], int]) -> np.ndarray:
    """Mark the records in the first `train_share` of each stratum."""
    heads = []
    for stratum in units.strata(shuffled):
        count = rounding(round(units.protocol["train_share"] * len(stratum), 9))
        heads.append(stratum[: max(1, min(count, len(stratum) - 1))])
    return np.isin(units.of_record, np.concatenate(heads))


def _ordered(units: _Units) -> list[Split]:
    # Rounding up gives Kim's 80 of 99 events.
    return [_split(_heads(units, shuffled=False, rounding=math.ceil))]


def _random(units: _Units) -> list[Split]:
    return [_split(_heads(units, shuffled=True, rounding=round))]


def _kfold(units: _Units) -> list[Split]:
    folds = units.protocol["folds"]
    for label, count in zip(units.labels, units.holds.sum(axis=0), strict=True):
        if count < folds:
            raise DataError(
                f"Class '{label}' has {count} independent records or events, fewer than the "
                f"{folds} folds. Add records, or lower protocol.folds or protocol.cv_folds."
            )
    hand = units.deal(folds)
    return [_split(hand != fold) for fold in range(folds)]


def _by_time(units: _Units) -> list[Split]:
    times = pd.Series(real_start_times(units.table))
    if times.isna().any():
        raise DataError(
            f"protocol=by_time needs start times, and {times.isna().sum()} of {len(times)} "
            "records have none. Use protocol=ordered, random or kfold."
        )
    order = times.groupby(units.of_record).min().argsort(kind="stable").to_numpy()
    count = max(1, min(round(units.protocol["train_share"] * len(order)), len(order) - 1))
    return [_split(np.isin(units.of_record, order[:count]))]


def _by_sensor(units: _Units) -> list[Split]:
    codes, sensors = pd.factorize(units.table["sensor"], sort=True)
    if len(sensors) < 2:
        raise DataError(
            "protocol=by_sensor needs two sensors or more, and the data has one. "
            "Use protocol=ordered, random, kfold or by_time."
        )
    folds = min(units.protocol["folds"], len(sensors))
    sensor_hand = units.rng.permutation(len(sensors))[codes] % folds
    # An event that reached both sides' sensors goes to one side, and its other records sit out.
    shared = pd.Series(sensor_hand).groupby(units.of_record).transform("nunique").to_numpy() > 1
    hand = np.where(shared, units.deal(folds), sensor_hand)
    return [
        _split((sensor_hand != fold) & (hand != fold), (sensor_hand == fold) & (hand == fold))
        for fold in range(folds)
    ]


def _cross_halves(units: _Units) -> list[Split]:
    """Wei's table 1: each class is halved, and each pairing of halves trains once."""
    first_half = units.deal(2) == 0
    if (units.holds.sum(axis=1) > 1).any():
        # Crossed halves would part an event's two classes, so only tests 1 and 4 remain.
        return [_split(first_half), _split(~first_half)]
    crossed = first_half ^ (units.table["label"] == units.labels[-1]).to_numpy()
    return [_split(train) for train in (first_half, crossed, ~crossed, ~first_half)]


def _given(units: _Units) -> list[Split]:
    part = units.table["split"].to_numpy()
    test = part == "test"
    if not test.any():
        raise DataError(
            "protocol=given needs a `split` column with test records, and the data has none. "
            "Use protocol=ordered, random, kfold or by_time."
        )
    untouched = ~np.isin(units.of_record, units.of_record[test])
    return [_split(np.isin(part, ["train", "dev"]) & untouched, test)]


def _resubstitution(units: _Units) -> list[Split]:
    everything = np.ones(len(units.table), dtype=bool)
    return [_split(everything, everything)]


PROTOCOLS = {
    "ordered": _ordered,
    "random": _random,
    "kfold": _kfold,
    "by_time": _by_time,
    "by_sensor": _by_sensor,
    "cross_halves": _cross_halves,
    "given": _given,
    "resubstitution": _resubstitution,
}


def check_protocol(protocol: Mapping[str, Any]) -> None:
    """Raise `ConfigError` for settings that no data could make work."""
    if protocol["name"] not in PROTOCOLS:
        raise unknown_choice_error("protocol", protocol["name"], PROTOCOLS)
    share = protocol.get("train_share", 0.5)
    if not isinstance(share, int | float) or not 0 < share < 1:
        raise ConfigError(f"protocol.train_share must lie between 0 and 1, not '{share}'.")
    for key, folds in (
        ("folds", protocol.get("folds", 2)),
        ("cv_folds", protocol.get("cv_folds") or 2),
    ):
        if not isinstance(folds, int) or folds < 2:
            raise ConfigError(f"protocol.{key} must be a whole number from 2 up, not '{folds}'.")


def make_splits(table: pd.DataFrame, protocol: Mapping[str, Any], seed: int) -> list[Split]:
    """Split a `WindowSet`'s table as a `conf/protocol` file says."""
    check_protocol(protocol)
    units = _Units(table, protocol, seed)
    if len(units.labels) < 2:
        raise DataError(
            f"Every record is labelled '{units.labels[0]}'. Training needs two classes."
        )
    splits = [split for split in PROTOCOLS[protocol["name"]](units) if len(split.test)]
    if not splits:
        raise DataError(
            f"Nothing is left to test on: the {len(table)} records form only {len(units.holds)} "
            "independent groups, as they share event ids or overlap in time. Add events, or set "
            "protocol.grouped=false for an optimistic score."
        )
    for split in splits:
        if missing := set(units.labels) - set(table["label"].iloc[split.train]):
            raise DataError(
                f"protocol={protocol['name']} leaves class '{min(missing)}' out of the training "
                "part. Add records of it, or use protocol=random."
            )
    return splits


def protocol_cautions(protocol: Mapping[str, Any]) -> list[Diagnostic]:
    """Say in what ways the protocol flatters the scores."""
    loose = {
        "The test records are the training records": protocol["name"] == "resubstitution",
        "Records of one event may lie on both sides of the split": not protocol.get(
            "grouped", True
        ),
        "The best epoch is chosen on the test part": protocol.get("select_on_test", False),
    }
    return [
        Diagnostic("loose_protocol", f"Loose protocol. {how}, so the scores are optimistic.")
        for how, used in loose.items()
        if used
    ]
