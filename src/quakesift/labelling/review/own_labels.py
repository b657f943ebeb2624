"""The labels that a source has itself, in the names of class folders or in a data set."""

from collections.abc import Callable
from pathlib import Path

from quakesift.core.roles import means_no_label
from quakesift.datasets.sources.folder import class_folders
from quakesift.io.waveforms.seisbench import find_chunks
from quakesift.labelling.review.entries import Entry
from quakesift.labelling.review.events import Event
from quakesift.labelling.review.listing import Listing


def own_labels(listing: Listing) -> Callable[[Event], dict[str, list[Entry]]]:
    """Make a function that sorts an event's records by their own labels, as `fit` reads them."""
    roots = [path for path in listing.paths if path.is_dir() and not find_chunks(path)]
    folders = roots if len(listing.paths) > 1 else [f for r in roots for f, _ in class_folders(r)]
    classes = {
        folder: folder.resolve().name if folder.name in ("", "..") else folder.name
        for folder in folders
    }

    def label_of(entry: Entry) -> str:
        if entry.stored:
            return entry.label
        return next((classes[own] for own in Path(entry.files[0]).parents if own in classes), "")

    def by_label(event: Event) -> dict[str, list[Entry]]:
        found: dict[str, list[Entry]] = {}
        for entry in event.entries:
            if entry.duration and (label := label_of(entry)) and not means_no_label(label):
                found.setdefault(label, []).append(entry)
        return found

    return by_label
