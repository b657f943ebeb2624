"""Measure what a limit on misses costs in review work, and whether it holds on new records.

A miss is a record that gets a wrong label and is not marked for review by a person. A user can
limit the share of misses per class (`max_miss`). `MissLimit` keeps to that limit by conformal
prediction: it marks every record that could belong to another class. See docs/misses.md.

Most functions here take two tables of predictions. `records` has one row per record (see
`folds.predictions_table`). `events` has one row per event, and comes from `combine_into_events`.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.records import RecordInfo
from quakesift.core.roles import Role
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.conformal import min_calibration_events
from quakesift.evaluation.grouping import real_start_times
from quakesift.evaluation.voting import TEST_EVENT_COLUMNS, fill_event_ids
from quakesift.io.index.events import assign_event_numbers
from quakesift.models.auto.novelty import UNFAMILIAR, is_unfamiliar_event
from quakesift.prediction.miss_limit import MissLimit
from quakesift.prediction.pooling import SensorPool, combine_sensors

# Every run reports how much these limits would leave to review.
CURVE_LIMITS = (0.01, 0.02, 0.05, 0.1)

# The verdicts on the measured miss rate of one class.
HOLDS = "holds"
WITHIN_CHANCE = "exceeded, within chance"
BROKEN = "broken"

_METRIC_PREFIXES = {"record": "", "event": "by_event_"}


def mark_for_review(limit: MissLimit, predictions: pd.DataFrame) -> pd.DataFrame:
    """Return a copy of `predictions` (records or events) whose `review` column follows `limit`."""
    probabilities = predictions[[f"p_{name}" for name in limit.classes_]].to_numpy(float)
    predicted = predictions["predicted"].to_numpy()
    is_unfamiliar = (predictions["review"] == UNFAMILIAR.code).to_numpy()
    sensor_counts = predictions["sensors"].to_numpy() if "sensors" in predictions else None
    reviews = limit.review_reasons(probabilities, predicted, is_unfamiliar, sensor_counts)
    return predictions.assign(review=[review.code if review else "" for review in reviews])


def review_shares(
    limit: MissLimit, records: pd.DataFrame, events: pd.DataFrame
) -> dict[str, float]:
    """Measure how much `limit` marks for review.

    Returns:
        `review_share`, the marked share of `records`. If some event has several records, also
        `by_event_review_share`, the marked share of `events`.
    """
    return {
        f"{_METRIC_PREFIXES[level]}review_share": float((marked["review"] != "").mean())
        for level, marked in _mark_both_levels(limit, records, events).items()
    }


def review_curve(
    classes: Sequence[str], records: pd.DataFrame, events: pd.DataFrame
) -> list[dict[str, Any]]:
    """Measure how much of the held-out predictions each of `CURVE_LIMITS` would mark for review.

    Returns:
        One dict per limit, with `max_miss`, the `review_shares`, and `too_few_events`: the classes
        that have too few events for so strict a limit.
    """
    curve = []
    for max_miss in CURVE_LIMITS:
        limits = dict.fromkeys(classes, max_miss)
        limit = MissLimit(limits).fit(classes, records, events)
        shares = review_shares(limit, records, events)
        scarce_classes = list(_find_scarce_classes(limits, records))
        curve.append({"max_miss": max_miss, **shares, "too_few_events": scarce_classes})
    return curve


def check_limit(limit: MissLimit, records: pd.DataFrame, events: pd.DataFrame) -> dict[str, Any]:
    """Measure the misses on predictions that had no part in training or in fitting `limit`.

    Returns:
        Entries for metrics.json. `miss_rate_<class>` and `by_event_miss_rate_<class>` are the
        measured rates. `miss_checks` compares each with its limit, and has a `verdict` per class
        and level (record or event). `miss_limit_holds` is False if any verdict is "broken", and
        None if no class could be checked.
    """
    miss_rates = {}
    checks = []
    for level, marked in _mark_both_levels(limit, records, events).items():
        for name, max_miss in (limit.limits or {}).items():
            class_rows = marked[marked["label"] == name]
            if class_rows.empty:
                continue
            check = {"level": level, "class": name} | _check_class(class_rows, max_miss)
            checks.append(check)
            miss_rates[f"{_METRIC_PREFIXES[level]}miss_rate_{name}"] = check["miss_rate"]
    holds = all(check["verdict"] != BROKEN for check in checks) if checks else None
    return miss_rates | {"miss_checks": checks, "miss_limit_holds": holds}


def scarcity_cautions(limits: Mapping[str, float], held_out: pd.DataFrame) -> list[Diagnostic]:
    """Warn of each class that has too few events among the `held_out` records for its limit."""
    return [
        Diagnostic(
            "too_few_for_limit",
            f"A limit of {100 * limits[name]:g}% on misses needs "
            f"{min_calibration_events(limits[name]):,} separate events of '{name}', "
            f"and {count:,} were held out. So every record with "
            "another label is marked for review. Raise the limit, or label more events. All are "
            "held out only under protocol=kfold, which needs two events or more of every class.",
        )
        for name, count in _find_scarce_classes(limits, held_out).items()
    ]


def broken_limit_cautions(checks: Sequence[Mapping[str, Any]]) -> list[Diagnostic]:
    """Warn of each of the `miss_checks` whose miss rate exceeds its limit by more than chance."""
    return [
        Diagnostic(
            "limit_broken",
            f"The limit on misses does not hold: {check['miss_rate']:.1%} of the {check['level']}s "
            f"of '{check['class']}' were missed, against {100 * check['max_miss']:g}%. They differ "
            "from the training records. Fit again, with new records among the old.",
        )
        for check in checks
        if check["verdict"] == BROKEN
    ]


def combine_into_events(
    records: pd.DataFrame, dataset: WindowSet, event_label: str | None, pool: SensorPool | None
) -> pd.DataFrame:
    """Combine predictions for records into one row per event, as `predict --by-event` does.

    A sensor that an event did not reach may be labelled as noise. `predict` cannot know that, so
    such a sensor takes part in the decision here too.

    Args:
        records: Predictions whose `record` column indexes `dataset`.
        dataset: Supplies the times of the records and the roles of the classes.
        event_label: The class of rock events, which the vote favours.
        pool: The learned rule that combines sensors, or None for the vote.
    """
    records = _merge_mixed_label_events(fill_event_ids(records), dataset)
    events = combine_sensors(records, TEST_EVENT_COLUMNS, event_label, pool)

    # An unfamiliar record is one that is unlike all training records.
    event_keys = [records[column] for column in TEST_EVENT_COLUMNS]
    unfamiliar_share = (records["review"] == UNFAMILIAR.code).groupby(event_keys, sort=False).mean()
    is_unfamiliar = unfamiliar_share.map(is_unfamiliar_event)
    return events.assign(review=np.where(is_unfamiliar, UNFAMILIAR.code, ""))


def _merge_mixed_label_events(records: pd.DataFrame, dataset: WindowSet) -> pd.DataFrame:
    """Give one event id and one label to all records of an event whose labels differ.

    `TEST_EVENT_COLUMNS` include the label, so they split such an event into parts. The parts
    are joined again by their times and sensors. The event takes the id and label of the part with
    the most important role (rock event, then other source, then noise). Of parts with the same
    role, the one with the most records wins.
    """
    rows = records["record"].to_numpy()
    timed = records.assign(
        start=real_start_times(dataset.table)[rows],
        duration=dataset.table["duration_s"].to_numpy()[rows],
    ).dropna(subset="start")
    mixed = timed[timed.groupby("group")["label"].transform("nunique") > 1]
    if mixed.empty:
        return records

    records_by_part = mixed.groupby(list(TEST_EVENT_COLUMNS))
    parts = records_by_part.agg(
        sensors=("sensor", set),
        start=("start", "min"),
        duration=("duration", "max"),
        size=("record", "size"),
    ).reset_index()
    role_ranks = {label: list(Role).index(role) for label, role in dataset.roles.items()}
    parts = parts.assign(event=_number_events(parts), rank=parts["label"].map(role_ranks))

    ranked_parts = parts.sort_values(["rank", "size"], ascending=[True, False])
    winner_per_part = ranked_parts.groupby("event")[["event_id", "label"]].transform("first")
    winner_per_record = winner_per_part.loc[records_by_part.ngroup()]
    merged = records.copy()
    merged.loc[mixed.index, ["event_id", "label"]] = winner_per_record.to_numpy()
    return merged


def _number_events(parts: pd.DataFrame) -> list[int]:
    """Return an event number per part, from the grouping that `predict` applies to files."""
    as_files = [
        RecordInfo(
            (str(part.Index),),
            frozenset((sensor, "") for sensor in part.sensors),
            part.start,
            part.duration,
        )
        for part in parts.itertuples()
    ]
    return assign_event_numbers(as_files)


def _mark_both_levels(
    limit: MissLimit, records: pd.DataFrame, events: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    """Mark the records, and the events too unless each of them is a single record."""
    marked = {"record": mark_for_review(limit, records)}
    if len(events) < len(records):
        marked["event"] = mark_for_review(limit, events)
    return marked


def _find_scarce_classes(limits: Mapping[str, float], held_out: pd.DataFrame) -> dict[str, int]:
    """Return the number of held-out groups of each class that has too few for its limit."""
    counts = held_out.groupby("label")["group"].nunique().reindex(limits, fill_value=0)
    return {
        name: int(counts[name])
        for name in limits
        if counts[name] < min_calibration_events(limits[name])
    }


def _check_class(class_rows: pd.DataFrame, max_miss: float) -> dict[str, Any]:
    """Compare the miss rate in the marked predictions of one true class with its limit."""
    is_miss = (class_rows["predicted"] != class_rows["label"]) & (class_rows["review"] == "")
    miss_rate = float(is_miss.mean())
    # The records of a group are not independent, so the groups are the trials. Groups of uneven
    # size count as fewer trials: this is Kish's effective sample size.
    group_sizes = class_rows["group"].value_counts()
    n_trials = group_sizes.sum() ** 2 / (group_sizes**2).sum()
    low, high = _clopper_pearson_interval(miss_rate, n_trials)

    if miss_rate <= max_miss:
        verdict = HOLDS
    elif low <= max_miss:
        verdict = WITHIN_CHANCE
    else:
        verdict = BROKEN
    return {
        "max_miss": max_miss,
        "tested": len(class_rows),
        "misses": int(is_miss.sum()),
        "miss_rate": miss_rate,
        "interval": [low, high],
        "verdict": verdict,
    }


def _clopper_pearson_interval(rate: float, n_trials: float) -> tuple[float, float]:
    """Return the 95% Clopper-Pearson interval of a rate. `n_trials` may be fractional."""
    n_misses = rate * n_trials
    low = float(betaincinv(n_misses, n_trials - n_misses + 1, 0.025)) if rate > 0 else 0.0
    high = float(betaincinv(n_misses + 1, n_trials - n_misses, 0.975)) if rate < 1 else 1.0
    return low, high
