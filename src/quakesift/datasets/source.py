"""`RecordSource`, the common form of labelled data before it is cut into windows.

Every data set builder (a `*_source` function) returns one, whether its records come from a folder,
a catalogue, a download or the simulator. `windows.assemble` then turns it into a `WindowSet`.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from quakesift.core.records import Problem, Record, WindowSpec


@dataclass(frozen=True)
class RecordSource:
    """Labelled records that may still differ in length, sampling rate and components.

    Attributes:
        name: The name of the data set in reports.
        records: A function that yields the records, and a `Problem` for each one that is left out.
            It may be called twice: to choose the window shape, and to cut the windows.
        inputs: The files that are read. A change to any of them invalidates the cached windows.
        spec: The window shape that the records were cut for, or None to derive it from the
            records. It may be a function, which is called only if the windows are not cached.
        count: The expected number of records, for the progress bar.
        simulated: Whether the records come from a simulation.
        credit: Whom to cite, and the licence.
        caveat: What a reader must know about the labels before trusting a score on them.
    """

    name: str
    records: Callable[[], Iterable[Record | Problem]]
    inputs: Sequence[Path] = ()
    spec: WindowSpec | Callable[[], WindowSpec] | None = None
    count: int | None = None
    simulated: bool = False
    credit: str = ""
    caveat: str = ""
