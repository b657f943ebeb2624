"""What the user's own model makes of an event."""

from typing import NamedTuple

import pandas as pd

from quakesift.core.diagnostics import Diagnostic, Level
from quakesift.labelling.review.events import ReviewEvent
from quakesift.models.auto.model import DOUBTFUL_BELOW
from quakesift.models.auto.novelty import UNFAMILIAR
from quakesift.prediction.model_file import SavedModel
from quakesift.prediction.pooling import event_rows


class EventPrediction(NamedTuple):
    """An event's row from `predict --by-event`. `doubt` is why it is for review, or ""."""

    label: str
    probability: float
    doubt: str


def verdict_on(event: ReviewEvent, saved: SavedModel) -> EventPrediction | None:
    """Give None if the model could classify none of the event's records."""
    rows = [entry.verdict for entry in event.entries if entry.verdict]
    if not any(row["label"] for row in rows):
        return None
    row = rows[0]
    if len(rows) > 1 or saved.limit is not None:
        records = pd.DataFrame(rows).assign(event=0)
        (row,) = event_rows(records, saved.event_label, saved.pool, saved.limit)
    doubt = _reason_for_review(row)
    return EventPrediction(row["label"], float(row["probability"]), doubt.message if doubt else "")


def doubt_about(event: ReviewEvent, saved: SavedModel) -> float:
    """Above 0 if the event is for review, and higher the more its sensors are in doubt."""
    rows = [entry.verdict for entry in event.entries if entry.verdict and entry.verdict["label"]]
    if not rows:
        return 0.0
    if saved.limit is not None:
        verdict = verdict_on(event, saved)
        is_doubted = bool(verdict and verdict.doubt)
    else:
        # Only `fit`'s models mark a low probability themselves.
        marked = [_reason_for_review(row) or row["probability"] < DOUBTFUL_BELOW for row in rows]
        is_doubted = 2 * sum(map(bool, marked)) >= len(rows)
    if not is_doubted:
        return 0.0
    # An unfamiliar record may have any probability, and counts as wholly doubted.
    doubts = (1.0 if UNFAMILIAR in row["diagnostics"] else 1 - row["probability"] for row in rows)
    return 1 + sum(doubts) / len(rows)


def _reason_for_review(row: dict) -> Diagnostic | None:
    return next((found for found in row["diagnostics"] if found.level is Level.REVIEW), None)
