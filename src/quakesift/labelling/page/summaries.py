"""The JSON replies that describe a review and its events to the page.

The scripts in `static/` read these keys. Call every function within `session.transaction()`.
"""

import heapq
import math
from dataclasses import asdict
from typing import Any

from quakesift.core.records import iso_time
from quakesift.labelling.review.events import ReviewEvent
from quakesift.labelling.review.items import make_item, suggest_labels
from quakesift.labelling.review.questions import estimate_accuracy
from quakesift.labelling.review.session import ReviewSession

Json = dict[str, Any]

_MAX_SOURCES_NAMED = 3


def describe_review(session: ReviewSession) -> Json:
    """Describe the whole review: its progress, class counts, accuracy and messages.

    `troubles` are problems that are shown for as long as they last. `notices` are messages that
    the user can dismiss.
    """
    accuracy = estimate_accuracy(session.learner)
    source_names = [path.resolve().name for path in session.listing.paths[:_MAX_SOURCES_NAMED]]
    problems = [session.table_file.problem, session.reader.failure]
    return {
        "source": ", ".join(source_names),
        "table": session.table_file.path.name,
        "classes": list(session.class_counts().items()),
        "removable": session.removable_classes(),
        "events": len(session.events.all),
        "unreadable": len(session.events.all) - len(session.events.usable),
        "read": session.reader.progress,
        "has_model": session.model is not None,
        "accuracy": asdict(accuracy) if accuracy else None,
        "troubles": [problem for problem in problems if problem],
        "notices": session.table_file.notices,
    }


def describe_question(session: ReviewSession, event: ReviewEvent, chosen_by: str) -> Json:
    """Describe the event that is to be shown.

    The reply has the fields of a `ReviewItem`, with `files` named as in the label table. It adds
    `quick` (the quick model's guess), `verdict` (the prediction of the user's own model) and
    `own_label` (the event's label in its data set).
    """
    suggestions = suggest_labels(session, event)
    return asdict(make_item(event, chosen_by, suggestions)) | {
        "files": [session.listing.table_names.get(file, file) for file in event.files],
        "quick": suggestions.quick_guess,
        "verdict": suggestions.prediction._asdict() if suggestions.prediction else None,
        "own_label": event.records[0].label,
    }


def describe_list_row(session: ReviewSession, event: ReviewEvent) -> Json:
    """Describe an event briefly, as one row of a list."""
    file = event.records[0].files[0]
    return {
        "id": event.id,
        "label": event.label,
        "file": session.listing.table_names.get(file, file),
        "start_time": iso_time(event.start_time),
        "unreadable": event.features is None,
    }


def list_events(
    session: ReviewSession, show: str, text: str, time_span: tuple[float, float], max_rows: int
) -> Json:
    """List the events that pass the page's filters.

    Args:
        session: The review.
        show: "labelled", "unlabelled", "unreadable", "all", or "=" followed by a label.
        text: A part of a sensor's or a file's name, in any case. "" matches every event.
        time_span: The earliest and the latest start time, in POSIX seconds. Either may be infinite.
        max_rows: How many rows to return at most.

    Returns:
        The `count` of all matching events, and the first of them as `rows`. The latest answers
        come first. The other events follow in order of time.
    """
    events = _select_events(session, show)
    text = text.strip().casefold()
    if text:
        names = session.listing.table_names
        events = [event for event in events if _has_text(event, text, names)]
    if time_span != (-math.inf, math.inf):
        events = [event for event in events if _is_within(event, time_span)]
    shown = heapq.nlargest(max_rows, events, key=_list_priority)
    return {"count": len(events), "rows": [describe_list_row(session, event) for event in shown]}


def _select_events(session: ReviewSession, show: str) -> list[ReviewEvent]:
    events = session.events
    if show == "unreadable":
        return [event for event in events.all if event.features is None]
    if show.startswith("="):
        return list(events.by_label.get(show[1:], ()))
    if show == "labelled":
        return [event for members in events.by_label.values() for event in members]
    if show == "unlabelled":
        return [event for event in events.all if not event.label_state.label]
    return events.all


def _has_text(event: ReviewEvent, text: str, table_names: dict[str, str]) -> bool:
    for record in event.records:
        if text in f"{record.sensor} {table_names.get(record.files[0])}".casefold():
            return True
    return False


def _is_within(event: ReviewEvent, time_span: tuple[float, float]) -> bool:
    start_time = event.start_time
    return start_time is not None and time_span[0] <= start_time <= time_span[1]


def _list_priority(event: ReviewEvent) -> tuple[str, float]:
    """Return a sort key that is largest for the latest answer, and then for the earliest event."""
    return event.label_state.labelled_at, -(event.records[0].start_time or 0)
