"""The predictions of the user's own model (`--model`), combined per event.

Each record is classified when it is read, and `RecordDescription.prediction` keeps the result.
`predict_event` combines an event's records for display. `doubt_score` orders the queue "doubt".

A model may have a *limit on misses* (`SavedModel.limit`). It then decides by itself which events
a person must review, so that the share of wrong labels that pass unreviewed stays under the limit.
"""

from typing import NamedTuple

import pandas as pd

from quakesift.core.diagnostics import Diagnostic, Level
from quakesift.labelling.review.events import ReviewEvent
from quakesift.models.auto.model import DEFAULT_REVIEW_BELOW
from quakesift.models.auto.novelty import UNFAMILIAR
from quakesift.prediction.model_file import SavedModel
from quakesift.prediction.pooling import build_event_rows


class EventPrediction(NamedTuple):
    """The prediction for one event, as `predict --by-event` gives it.

    Attributes:
        label: The predicted class.
        probability: The probability of that class.
        doubt: Why the model marks the event for review, or "".
    """

    label: str
    probability: float
    doubt: str


def predict_event(event: ReviewEvent, model: SavedModel) -> EventPrediction | None:
    """Combine the predictions for an event's records. Return None if none could be classified."""
    rows = [record.prediction for record in event.records if record.prediction]
    if not any(row["label"] for row in rows):
        return None
    event_row = rows[0]
    # A limit on misses is applied per event, so it needs this step even for a single record.
    if len(rows) > 1 or model.limit is not None:
        table = pd.DataFrame(rows).assign(event=0)
        (event_row,) = build_event_rows(table, model.event_label, model.pool, model.limit)
    reason = _find_review_reason(event_row)
    return EventPrediction(
        event_row["label"], float(event_row["probability"]), reason.message if reason else ""
    )


def doubt_score(event: ReviewEvent, model: SavedModel) -> float:
    """Rate how unsure the model is of an event.

    Returns:
        0 if the event needs no review. Otherwise a value from 1 to 2: one plus the mean
        uncertainty of its records.
    """
    rows = [
        record.prediction
        for record in event.records
        if record.prediction and record.prediction["label"]
    ]
    if not rows or not _needs_review(event, rows, model):
        return 0.0
    return 1 + sum(map(_uncertainty, rows)) / len(rows)


def _needs_review(event: ReviewEvent, rows: list[dict], model: SavedModel) -> bool:
    """Follow the model's limit on misses. Without one, half the records must be doubtful."""
    if model.limit is not None:
        prediction = predict_event(event, model)
        return bool(prediction and prediction.doubt)
    n_doubtful = sum(map(_is_doubtful, rows))
    return 2 * n_doubtful >= len(rows)


def _is_doubtful(row: dict) -> bool:
    # Only the models that `fit` makes mark a low probability themselves, so check it here too.
    return bool(_find_review_reason(row) or row["probability"] < DEFAULT_REVIEW_BELOW)


def _uncertainty(row: dict) -> float:
    # A record unlike the training data may get any probability, so it counts as fully uncertain.
    return 1.0 if UNFAMILIAR in row["diagnostics"] else 1 - row["probability"]


def _find_review_reason(row: dict) -> Diagnostic | None:
    for diagnostic in row["diagnostics"]:
        if diagnostic.level is Level.REVIEW:
            return diagnostic
    return None
