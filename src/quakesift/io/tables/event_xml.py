"""The time, id and type of each event in QuakeML and SeisComP XML.

ObsPy drops a QuakeML event whose type is not in the standard's list, and turns many of SeisComP's
types into "other event". So these three fields are read here.
"""

import math
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from quakesift.core.errors import DataError
from quakesift.io.tables.sheets import gunzipped

_DECLARED_ENCODING = re.compile(rb"<\?xml[^>]*encoding=[\"']([\w-]+)")


class ListedEvent(NamedTuple):
    """An event's time in POSIX seconds or NaN, and its id and type, which may be ""."""

    time: float
    event_id: str
    label: str


def read_event_xml(path: Path) -> tuple[list[ListedEvent], list[str]]:
    """Give the events in the file at `path`, and cautions about what is left out."""
    events, unused = [], 0
    for group in _event_lists(path):
        # SeisComP keeps origins beside the events, which refer to them.
        shared = {origin.get("publicID"): origin for origin in group.findall("{*}origin")}
        used = set()
        for event in group.findall("{*}event"):
            preferred = event.findtext("{*}preferredOriginID", "").strip()
            keys = [(own.text or "").strip() for own in event.findall("{*}originReference")]
            keys.append(preferred)
            used.update(keys)
            origins = event.findall("{*}origin") + [shared[key] for key in keys if key in shared]
            origins.sort(key=lambda origin: origin.get("publicID") != preferred)
            # An extension may have a "type" too, in its own namespace.
            label = event.findtext(event.tag.removesuffix("event") + "type", "")
            events.append(ListedEvent(_time(event, origins), event.get("publicID", ""), label))
        unused += len(shared.keys() - used)
    caution = f"Left out {unused} of its origins, which no event refers to."
    return events, [caution] if unused else []


def _event_lists(path: Path) -> list[ElementTree.Element]:
    raw = gunzipped(path.read_bytes())
    # The parser itself knows no code page with several bytes per letter, such as GBK.
    declared = _DECLARED_ENCODING.match(raw)
    try:
        root = ElementTree.fromstring(raw.decode(declared[1].decode()) if declared else raw)
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise DataError(f"Its XML cannot be read ({error}). Check that it is whole.") from error
    groups = [child for child in root if child.tag.lower().endswith("eventparameters")]
    if not groups:
        raise DataError("It is XML with no list of events. Give the file that holds the events.")
    return groups


def _time(event: ElementTree.Element, origins: list[ElementTree.Element]) -> float:
    """The time of the first of `origins` that has one, or else of the event's first pick."""
    if times := _times(origins):
        return times[0]
    return min(_times(event.findall("{*}pick")), default=math.nan)


def _times(elements: list[ElementTree.Element]) -> list[float]:
    from obspy import UTCDateTime

    times = []
    for element in elements:
        with suppress(TypeError, ValueError):  # The caller counts the events that have no time.
            times.append(UTCDateTime(element.findtext("{*}time/{*}value", "").strip()).timestamp)
    return times
