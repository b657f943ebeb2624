"""A run's limit on misses: what it leaves to review, and whether it holds on new records."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.records import RecordInfo
from quakesift.core.roles import Role
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.conformal import events_needed
from quakesift.evaluation.grouping import real_start_times
from quakesift.evaluation.voting import TEST_EVENT, with_event_ids
from quakesift.io.index.events import event_numbers
from quakesift.models.auto.novelty import UNFAMILIAR, is_unfamiliar_event
from quakesift.prediction.miss_limit import MissLimit
from quakesift.prediction.pooling import SensorPool, combine_sensors

CURVE_LIMITS = (0.01, 0.02, 0.05, 0.1)
HOLDS, WITHIN_CHANCE, BROKEN = "holds", "exceeded, within chance", "broken"


def events_as_predicted(
    records: pd.DataFrame, dataset: WindowSet, event_label: str | None, pool: SensorPool | None
) -> pd.DataFrame:
    """Combine the predictions for `records` of `dataset` into events, as `predict --by-event` does.

    It cannot know which sensors are labelled noise because the event did not reach them. So those
    vote too, and the event's true label is that of its records with the weightiest role.
    """
    named = _with_whole_events(with_event_ids(records), dataset)
    events = combine_sensors(named, TEST_EVENT, event_label, pool)
    keys = [named[column] for column in TEST_EVENT]
    unfamiliar_share = (named["review"] == UNFAMILIAR.code).groupby(keys, sort=False).mean()
    is_unfamiliar = unfamiliar_share.map(is_unfamiliar_event)
    return events.assign(review=np.where(is_unfamiliar, UNFAMILIAR.code, ""))


def _with_whole_events(records: pd.DataFrame, dataset: WindowSet) -> pd.DataFrame:
    """Give one id and one label to the parts of an event whose sensors have different labels."""
    rows = records["record"].to_numpy()
    timed = records.assign(
        start=real_start_times(dataset.table)[rows],
        duration=dataset.table["duration_s"].to_numpy()[rows],
    ).dropna(subset="start")
    mixed = timed[timed.groupby("group")["label"].transform("nunique") > 1]
    if mixed.empty:
        return records
    by_part = mixed.groupby(list(TEST_EVENT))
    parts = by_part.agg(
        sensors=("sensor", set),
        start=("start", "min"),
        duration=("duration", "max"),
        size=("record", "size"),
    ).reset_index()
    infos = [
        RecordInfo(
            (str(part.Index),),
            frozenset((name, "") for name in part.sensors),
            part.start,
            part.duration,
        )
        for part in parts.itertuples()
    ]
    ranks = {label: list(Role).index(role) for label, role in dataset.roles.items()}
    parts = parts.assign(event=event_numbers(infos), rank=parts["label"].map(ranks))
    weightiest_first = parts.sort_values(["rank", "size"], ascending=[True, False])
    leading = weightiest_first.groupby("event")[["event_id", "label"]].transform("first")
    whole = records.copy()
    whole.loc[mixed.index, ["event_id", "label"]] = leading.loc[by_part.ngroup()].to_numpy()
    return whole


def with_marks(limit: MissLimit, table: pd.DataFrame) -> pd.DataFrame:
    """Return predictions, of records or of events, whose column `review` follows `limit`."""
    probabilities = table[[f"p_{name}" for name in limit.classes_]].to_numpy(float)
    is_unfamiliar = (table["review"] == UNFAMILIAR.code).to_numpy()
    sensors = table["sensors"].to_numpy() if "sensors" in table else None
    reviews = limit.reviews(probabilities, table["predicted"].to_numpy(), is_unfamiliar, sensors)
    return table.assign(review=[review.code if review else "" for review in reviews])


def review_shares(
    limit: MissLimit, records: pd.DataFrame, events: pd.DataFrame
) -> dict[str, float]:
    """Give the share of `records` that `limit` marks, and of `events` if they differ from those."""
    tables = {"review_share": with_marks(limit, records)}
    if len(events) < len(records):
        tables["by_event_review_share"] = with_marks(limit, events)
    return {key: float((table["review"] != "").mean()) for key, table in tables.items()}


def review_curve(
    classes: Sequence[str], records: pd.DataFrame, events: pd.DataFrame
) -> list[dict[str, Any]]:
    """Give the `review_shares` of held-out predictions at each of `CURVE_LIMITS`."""
    curve = []
    for rate in CURVE_LIMITS:
        limits = dict.fromkeys(classes, rate)
        shares = review_shares(MissLimit(limits).fit(classes, records, events), records, events)
        too_few = list(_scarce_classes(limits, records))
        curve.append({"max_miss": rate, **shares, "too_few_events": too_few})
    return curve


def scarcity_cautions(limits: Mapping[str, float], held_out: pd.DataFrame) -> list[Diagnostic]:
    """Warn of each class whose held-out events are too few for its limit."""
    return [
        Diagnostic(
            "too_few_for_limit",
            f"A limit of {100 * limits[name]:g}% on misses needs {events_needed(limits[name]):,} "
            f"separate events of '{name}', and {count:,} were held out. So every record with "
            "another label is marked for review. Raise the limit, or label more events. All are "
            "held out only under protocol=kfold, which needs two events or more of every class.",
        )
        for name, count in _scarce_classes(limits, held_out).items()
    ]


def _scarce_classes(limits: Mapping[str, float], held_out: pd.DataFrame) -> dict[str, int]:
    counts = held_out.groupby("label")["group"].nunique().reindex(limits, fill_value=0)
    return {
        name: int(counts[name]) for name in limits if counts[name] < events_needed(limits[name])
    }


def check_limit(limit: MissLimit, records: pd.DataFrame, events: pd.DataFrame) -> dict[str, Any]:
    """Measure the misses on predictions that had no part in training or in setting `limit`.

    Returns:
        Entries for metrics.json: each class's miss rate, the `miss_checks` that compare those with
        the limits, and whether the limit holds, which is None if no class could be checked.
    """
    tables = {"record": with_marks(limit, records)}
    if len(events) < len(records):
        tables["event"] = with_marks(limit, events)
    checks = [
        {"level": level, "class": name} | _check(table[table["label"] == name], rate)
        for level, table in tables.items()
        for name, rate in (limit.limits or {}).items()
        if (table["label"] == name).any()
    ]
    prefixes = {"record": "", "event": "by_event_"}
    rates = {f"{prefixes[c['level']]}miss_rate_{c['class']}": c["miss_rate"] for c in checks}
    holds = all(check["verdict"] != BROKEN for check in checks) if checks else None
    return rates | {"miss_checks": checks, "miss_limit_holds": holds}


def _check(members: pd.DataFrame, limit: float) -> dict[str, Any]:
    """Judge one class by a Clopper-Pearson interval over Kish's effective number of groups."""
    is_miss = (members["predicted"] != members["label"]) & (members["review"] == "")
    sizes = members["group"].value_counts()
    # Kish's effective number: groups of uneven size are worth fewer trials.
    rate, trials = float(is_miss.mean()), sizes.sum() ** 2 / (sizes**2).sum()
    failures = rate * trials
    low = float(betaincinv(failures, trials - failures + 1, 0.025)) if rate > 0 else 0.0
    high = float(betaincinv(failures + 1, trials - failures, 0.975)) if rate < 1 else 1.0
    return {
        "max_miss": limit,
        "tested": len(members),
        "misses": int(is_miss.sum()),
        "miss_rate": rate,
        "interval": [low, high],
        "verdict": HOLDS if rate <= limit else WITHIN_CHANCE if low <= limit else BROKEN,
    }


def broken_limit_cautions(checks: Sequence[Mapping[str, Any]]) -> list[Diagnostic]:
    """Warn of each class that is missed more often than its limit and chance allow."""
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
