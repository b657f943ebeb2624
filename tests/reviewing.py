"""Helpers that play the user of a review. Each test file's name starts with its true class."""

from pathlib import Path

from quakesift.core.records import Record
from quakesift.datasets.sources.labelled import labelled_source


def true_label(item):
    return Path(item.files[0]).name.partition("_")[0]


def answer_questions(queue, count=None):
    """Give the true label to `count` questions or to all, and return the items."""
    items = []
    while len(items) != count and (item := queue.next()):
        queue.label(item, true_label(item))
        items.append(item)
    return items


def find_item(queue, name):
    """Go through the queues until the event with this file name comes, labelled or not."""
    for queue_name in ("learning", "suspect"):
        while item := queue.next(queue_name):
            if any(Path(file).name == name for file in item.files):
                return item
    raise LookupError(name)


def records_for_fit(source="triggers", table="labels.csv"):
    """Return the labelled records that `fit --labels` and `import` get."""
    return [item for item in labelled_source(source, table).records() if isinstance(item, Record)]


def labels_by_name(source="triggers", table="labels.csv"):
    """Return the label that `fit` reads for each file name."""
    return {Path(record.file).name: record.label for record in records_for_fit(source, table)}
