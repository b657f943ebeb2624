"""An event as it is shown to the person who labels it."""

from dataclasses import dataclass
from typing import NamedTuple

from quakesift.core.records import iso_time
from quakesift.io.index.listing import natural
from quakesift.labelling.review.events import ReviewEvent
from quakesift.labelling.review.model_predictions import EventPrediction, verdict_on
from quakesift.labelling.review.session import ReviewSession

_LONGEST_TRIGGER_S = 600


@dataclass(frozen=True)
class ReviewItem:
    """One event, with all its sensors.

    Attributes:
        id: Its number, for as long as this review is open.
        files: Its waveform files. A trace of a data set is named as `predict` names it.
        start_time: ISO 8601 UTC of its first sample, or "".
        label: The table's label for it, or "".
        guess: The class that the given model chose, or else the quick model, or None.
        chosen_by: Why it is asked: "typical", "learning", "doubt", "suspect", "random" or "list".
        problem: Why it cannot be read or used, or "".
        warnings: What looks wrong with it.
    """

    id: int
    files: tuple[str, ...]
    sensors: tuple[str, ...]
    start_time: str
    label: str
    guess: str | None
    chosen_by: str
    problem: str
    warnings: tuple[str, ...]


class Suggestions(NamedTuple):
    """What the user's model makes of an event, and the quick model without the event's label."""

    verdict: EventPrediction | None
    quick: str | None


def guesses_on(loop: ReviewSession, event: ReviewEvent) -> Suggestions:
    """Call within `loop.transaction`."""
    quick = loop.learner.guesses([event] if event.features is not None else [])
    return Suggestions(
        verdict_on(event, loop.model.saved) if loop.model else None, next(iter(quick), None)
    )


def item_of(event: ReviewEvent, chosen_by: str, guesses: Suggestions) -> ReviewItem:
    """Describe an event as it now stands."""
    is_usable = event.features is not None
    return ReviewItem(
        id=event.id,
        files=event.files,
        sensors=tuple(sorted({e.sensor for e in event.entries if e.sensor}, key=natural)),
        start_time=iso_time(event.start_time),
        label=event.label,
        guess=guesses.verdict.label if guesses.verdict else guesses.quick,
        chosen_by=chosen_by,
        problem="" if is_usable else "; ".join(dict.fromkeys(e.problem for e in event.entries)),
        warnings=tuple(filter(None, [event.standing.remark, *_warnings(event, is_usable)])),
    )


def _warnings(event: ReviewEvent, with_problems: bool) -> list[str]:
    sensors: dict[str, list[str]] = {}
    for entry in event.entries:
        messages = [warning.message for warning in entry.warnings]
        for text in filter(None, (entry.problem if with_problems else "", *messages)):
            sensors.setdefault(text, []).append(entry.sensor)
    if (longest := max(entry.duration for entry in event.entries)) > _LONGEST_TRIGGER_S:
        text = f"{longest / 60:.0f} minutes get one label; `detect` is for continuous records"
        sensors[text] = [""]
    return [
        f"{text} ({', '.join(names)})" if len(names) < len(event.entries) and all(names) else text
        for text, names in sensors.items()
    ]
