"""`data=gujarat`: real records that a person sorted into earthquakes and blasts."""

from collections.abc import Iterator
from dataclasses import replace

from quakesift.core.records import Problem, Record
from quakesift.datasets.source import Source
from quakesift.datasets.sources.downloads import public_files
from quakesift.datasets.sources.public import public_source
from quakesift.io import read_records

CREDIT = (
    "Records of the Institute of Seismological Research, Gandhinagar, published and labelled "
    "with Waradpande and Jain's GroundMotionClassifier, 2017 (MIT)"
)
CAVEAT = (
    "The labels of gujarat appear to have been given by eye, and most of its 'earthquakes' are "
    "probably blasts too. A score shows how well a method learns one person's sorting. It is no "
    "evidence of physical discrimination."
)
_LABEL_OF_FOLDER = {"SUR_eq": "earthquake", "SUR_bl": "blast"}


def gujarat_source() -> Source:
    """Station SUR in Gujarat: 671 events of 200 s, with P near 20 s, at 50 Hz."""
    files = public_files("gujarat")

    def records() -> Iterator[Record | Problem]:
        for folder, label in _LABEL_OF_FOLDER.items():
            # A file's name starts with its origin time, so each class comes in order of time.
            paths = [files[name] for name in sorted(files) if name.startswith(f"{folder}/")]
            for item in read_records(paths):
                yield item if isinstance(item, Problem) else replace(item, label=label)

    return public_source("gujarat", CREDIT, files, records, caveat=CAVEAT)
