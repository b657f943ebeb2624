"""From one row per sensor record to one row per event."""

from collections import defaultdict

import numpy as np
import pandas as pd

from quakesift.core.diagnostics import Diagnostic, Level, status_text
from quakesift.io.index.events import event_numbers
from quakesift.models.auto.novelty import UNFAMILIAR, is_unfamiliar_event
from quakesift.prediction.miss_limit import MissLimit
from quakesift.prediction.pooling import SensorPool, combine_sensors

# Columns of `Classifier.classify` that are no output: a `RecordInfo`, and a tuple of `Diagnostic`.
INNER_COLUMNS = ["info", "diagnostics"]


def vote_on_records(
    records: pd.DataFrame,
    event_label: str | None,
    pool: SensorPool | None = None,
    limit: MissLimit | None = None,
) -> pd.DataFrame:
    """Group the rows of `Classifier.classify` into events, and combine each event's rows.

    Args:
        records: One row per sensor record.
        event_label: The class that wins a tied vote.
        pool: The model's learned rule, which replaces the vote.
        limit: The model's limit on misses, which decides whether an event is marked for review.

    Returns:
        One row per event: its first `file`, the voting sensors' names in `sensor`, `start_time`,
        `label`, the combined `probability` and `p_<class>`, `status`, the label's `votes`, and the
        number of voting `sensors`. The status carries the voters' warnings. An event with no voter
        keeps the reason as its status.
    """
    probabilities = [column for column in records if column.startswith("p_")]
    columns = ["file", "sensor", "start_time", "label", "probability", *probabilities, "status"]
    numbered = records.assign(event=event_numbers(records["info"].tolist()))
    rows = event_rows(numbered, event_label, pool, limit) if len(records) else []
    return pd.DataFrame(rows, columns=[*columns, "votes", "sensors"])


def event_rows(
    records: pd.DataFrame, event_label: str | None, pool: SensorPool | None, limit: MissLimit | None
) -> list[dict]:
    """Combine the rows that agree in the column `event`. Each result has its `diagnostics`."""
    votes = combine_sensors(records, ["event"], event_label, pool, "label").set_index("event")
    rows = []
    for event, members in records.groupby("event"):
        if event in votes.index:
            rows.append(_event_row(members, votes.loc[event].to_dict(), limit))
        else:
            rows.append(members.iloc[0].to_dict() | {"votes": 0, "sensors": 0})
    return rows


def _event_row(members: pd.DataFrame, vote: dict, limit: MissLimit | None) -> dict:
    voters = members[members["label"] != ""]
    review = _reason_for_review(voters, vote, limit)
    diagnostics = [review] if review else []
    diagnostics += _warnings(voters, members[members["label"] == ""])
    return vote | {
        "file": voters["file"].iloc[0],
        "sensor": " ".join(voters["sensor"]).strip(),
        "start_time": voters["start_time"].min(),
        "probability": vote[f"p_{vote['label']}"],
        "diagnostics": diagnostics,
        "status": status_text(diagnostics),
    }


def _reason_for_review(
    voters: pd.DataFrame, vote: dict, limit: MissLimit | None
) -> Diagnostic | None:
    """Without a limit on misses, an event is for review if half or more of its voters are."""
    doubts = [
        found for row in voters["diagnostics"] for found in row if found.level is Level.REVIEW
    ]
    if limit is None:
        return doubts[0] if 2 * len(doubts) >= len(voters) else None
    probabilities = np.array([[vote[f"p_{name}"] for name in limit.classes_]])
    is_unfamiliar = is_unfamiliar_event(doubts.count(UNFAMILIAR) / len(voters))
    labels, sensors = np.array([vote["label"]]), np.array([len(voters)])
    return limit.reviews(probabilities, labels, [is_unfamiliar], sensors)[0]


def _warnings(voters: pd.DataFrame, silent: pd.DataFrame) -> list[Diagnostic]:
    """Join the voters' warnings, and name the sensors that gave no vote."""
    warned_sensors: dict[Diagnostic, list[str]] = defaultdict(list)
    for name, diagnostics in zip(_names(voters), voters["diagnostics"], strict=True):
        for diagnostic in dict.fromkeys(diagnostics):
            if diagnostic.level is not Level.REVIEW:
                warned_sensors[diagnostic].append(name)
    joined = []
    if len(silent):
        joined.append(Diagnostic("no_vote", f"no vote from {' '.join(_names(silent))}"))
    for warning, names in warned_sensors.items():
        whose = "" if len(names) == len(voters) else f" ({' '.join(names)})"
        joined.append(Diagnostic(warning.code, warning.message + whose))
    return joined


def _names(records: pd.DataFrame) -> pd.Series:
    return records["sensor"].mask(records["sensor"] == "", records["file"])
