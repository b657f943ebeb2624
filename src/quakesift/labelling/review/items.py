"""`ReviewItem`: a read-only snapshot of an event, for the person who labels it.

The Python API returns these items, and the review page receives them as JSON. An item includes a
suggested label. It comes from the user's own model if there is one, and otherwise from the quick
model, which `learner` retrains after every answer.
"""

from dataclasses import dataclass
from typing import NamedTuple

from quakesift.core.records import iso_time
from quakesift.io.index.listing import natural_sort_key
from quakesift.labelling.review.events import ReviewEvent
from quakesift.labelling.review.model_predictions import EventPrediction, predict_event
from quakesift.labelling.review.session import ReviewSession

# A longer record is probably a continuous recording, and not one triggered event.
_MAX_TRIGGER_S = 600


@dataclass(frozen=True)
class ReviewItem:
    """One event to label, with the records of all its sensors.

    `ReviewQueue.next` returns it, and `ReviewQueue.label` takes it back with a label.

    Args:
        id: The event's number. It is valid only while this review is open.
        files: The event's waveform files. A trace of a data set is named as `predict` names it.
        sensors: The names of the sensors that recorded it.
        start_time: The time of its first sample in ISO 8601 (UTC), or `""` if that is unknown.
        label: Its current label in the table, or `""`.
        guess: The class that the `model` given to `review` predicts. Without such a prediction it
            is the quick model's class, or `None` if that model cannot guess either.
        chosen_by: Why this event was chosen.

            - `"typical"`: it is the medoid (most central event) of a cluster.
            - `"learning"`: its label is expected to teach the quick model most.
            - `"doubt"`: the given `model` is unsure of it.
            - `"suspect"`: its label is to be checked.
            - `"random"`: it was drawn at random, to measure accuracy.
            - `"list"`: no model chose it. Unusable events are asked last in this way.
        problem: Why none of its records can be read or used, or `""`.
        warnings: What looks wrong with it, such as a dead component.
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
    """The two models' predictions for one event. Each is None if it is not available.

    Attributes:
        prediction: The prediction of the user's own model.
        quick_guess: The class from the quick model, without use of this event's own label.
    """

    prediction: EventPrediction | None
    quick_guess: str | None


def suggest_labels(session: ReviewSession, event: ReviewEvent) -> Suggestions:
    """Get both models' predictions for an event. Call this within `session.transaction()`."""
    quick_guesses = session.learner.predict([event] if event.features is not None else [])
    return Suggestions(
        prediction=predict_event(event, session.model.saved) if session.model else None,
        quick_guess=quick_guesses[0] if quick_guesses else None,
    )


def make_item(event: ReviewEvent, chosen_by: str, suggestions: Suggestions) -> ReviewItem:
    """Take a snapshot of an event in its current state."""
    is_usable = event.features is not None
    sensors = {record.sensor for record in event.records if record.sensor}
    problems = dict.fromkeys(record.problem for record in event.records)
    warnings = _collect_warnings(event, include_problems=is_usable)
    if event.label_state.remark:
        warnings.insert(0, event.label_state.remark)
    return ReviewItem(
        id=event.id,
        files=event.files,
        sensors=tuple(sorted(sensors, key=natural_sort_key)),
        start_time=iso_time(event.start_time),
        label=event.label,
        guess=suggestions.prediction.label if suggestions.prediction else suggestions.quick_guess,
        chosen_by=chosen_by,
        problem="" if is_usable else "; ".join(problems),
        warnings=tuple(warnings),
    )


def _collect_warnings(event: ReviewEvent, include_problems: bool) -> list[str]:
    """List each distinct warning of the event's records once.

    A warning that applies to only some of the sensors names them. With `include_problems`, the
    reasons why single records are unusable count as warnings too.
    """
    sensors_by_message: dict[str, list[str]] = {}
    for record in event.records:
        messages = [record.problem] if include_problems else []
        messages += [warning.message for warning in record.warnings]
        for message in filter(None, messages):
            sensors_by_message.setdefault(message, []).append(record.sensor)

    warnings = []
    for message, sensors in sensors_by_message.items():
        should_name_sensors = len(sensors) < len(event.records) and all(sensors)
        warnings.append(f"{message} ({', '.join(sensors)})" if should_name_sensors else message)
    longest_s = max(record.duration for record in event.records)
    if longest_s > _MAX_TRIGGER_S:
        warnings.append(
            f"{longest_s / 60:.0f} minutes get one label; `detect` is for continuous records"
        )
    return warnings
