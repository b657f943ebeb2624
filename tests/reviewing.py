"""Standing in for an analyst. A file's name starts with its true class."""

from pathlib import Path

from quakesift.core.records import Record
from quakesift.datasets.sources.labelled import labelled_source


def truth(item):
    return Path(item.files[0]).name.partition("_")[0]


def answer(queue, count=None):
    """Give the true label to `count` questions or to all, and return the items."""
    items = []
    while len(items) != count and (item := queue.next()):
        queue.label(item, truth(item))
        items.append(item)
    return items


def find(queue, name):
    """The item of a file, labelled or not."""
    for order in ("learning", "suspect"):
        while item := queue.next(order):
            if any(Path(file).name == name for file in item.files):
                return item
    raise LookupError(name)


def as_fit_reads(source="triggers", table="labels.csv"):
    """The labelled records that `fit --labels` and `import` get."""
    return [item for item in labelled_source(source, table).records() if isinstance(item, Record)]


def labels_by_name(source="triggers", table="labels.csv"):
    return {Path(record.file).name: record.label for record in as_fit_reads(source, table)}
