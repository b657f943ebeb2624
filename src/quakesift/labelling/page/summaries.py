"""What the page says about a review, as JSON. Call each within `loop.transaction`."""

import heapq
import math
from dataclasses import asdict
from typing import Any

from quakesift.core.records import iso_time
from quakesift.labelling.review.events import ReviewEvent
from quakesift.labelling.review.items import guesses_on, item_of
from quakesift.labelling.review.questions import accuracy_of
from quakesift.labelling.review.session import ReviewSession

Json = dict[str, Any]


def overview(loop: ReviewSession) -> Json:
    """The counts, the accuracy, and what the user should hear."""
    accuracy = accuracy_of(loop.learner)
    return {
        "source": ", ".join(path.resolve().name for path in loop.listing.paths[:3]),
        "table": loop.file.path.name,
        "classes": list(loop.counts().items()),
        "removable": loop.removable_classes(),
        "events": len(loop.events.all),
        "unreadable": len(loop.events.all) - len(loop.events.usable),
        "read": loop.reader.share_read,
        "has_model": loop.model is not None,
        "accuracy": accuracy and asdict(accuracy),
        "troubles": list(filter(None, [loop.file.trouble, loop.reader.failure])),
        "notices": loop.file.notices,
    }


def question(loop: ReviewSession, event: ReviewEvent, chosen_by: str) -> Json:
    """A `ReviewItem`, with the names that the table uses and each model's own guess."""
    guesses = guesses_on(loop, event)
    return asdict(item_of(event, chosen_by, guesses)) | {
        "files": [loop.listing.names.get(file, file) for file in event.files],
        "quick": guesses.quick,
        "verdict": guesses.verdict and guesses.verdict._asdict(),
        "own_label": event.entries[0].label,
    }


def row_of(loop: ReviewSession, event: ReviewEvent) -> Json:
    """An event as a line of a list."""
    file = event.entries[0].files[0]
    return {
        "id": event.id,
        "label": event.label,
        "file": loop.listing.names.get(file, file),
        "start_time": iso_time(event.start_time),
        "unreadable": event.features is None,
    }


def listed(loop: ReviewSession, show: str, text: str, span: tuple[float, float], most: int) -> Json:
    """Filter the events. The latest answers come first, and then the events in order of time.

    Args:
        show: "labelled", "unlabelled", "unreadable", "all", or "=" and a label.
        text: Part of a sensor's or a file's name.
        span: The earliest and latest start, in POSIX seconds.
    """
    events = loop.events.all
    if show == "unreadable":
        events = [event for event in events if event.features is None]
    elif show.startswith("="):
        events = list(loop.events.by_label.get(show[1:], ()))
    elif show == "labelled":
        events = [event for own in loop.events.by_label.values() for event in own]
    elif show == "unlabelled":
        events = [event for event in events if not event.standing.label]
    if text := text.strip().casefold():
        names = loop.listing.names
        events = [
            event
            for event in events
            if any(text in f"{e.sensor} {names.get(e.files[0])}".casefold() for e in event.entries)
        ]
    if span != (-math.inf, math.inf):
        events = [
            e for e in events if (at := e.start_time) is not None and span[0] <= at <= span[1]
        ]
    first = heapq.nlargest(
        most, events, key=lambda e: (e.standing.labelled_at, -(e.entries[0].start_time or 0))
    )
    return {"count": len(events), "rows": [row_of(loop, event) for event in first]}
