"""What a data set builder returns: labelled records, and the facts about them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from quakesift.core.records import Problem, Record, WindowSpec


@dataclass(frozen=True)
class RecordSource:
    """Labelled records, not yet brought to one shape.

    Attributes:
        name: What reports call the data.
        records: Yields the records, and a `Problem` for each one left out. May be called twice.
        inputs: The files read. A change to one makes the cached windows stale.
        spec: The window the records were cut for, or None to take it from the records. A function
            puts off the work of finding it, which cached windows do not need.
        count: How many records to expect, for the progress bar.
        simulated: Whether the records are made up.
        credit: Whom to cite, and the licence.
        caveat: What a reader must know about the labels before trusting any score on them.
    """

    name: str
    records: Callable[[], Iterable[Record | Problem]]
    inputs: Sequence[Path] = ()
    spec: WindowSpec | Callable[[], WindowSpec] | None = None
    count: int | None = None
    simulated: bool = False
    credit: str = ""
    caveat: str = ""
