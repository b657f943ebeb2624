"""QuakeML and the other event formats that ObsPy reads.

The time, id and type of each event in QuakeML and SeisComP XML.

ObsPy drops a QuakeML event whose type is not in the standard's list, and turns many of SeisComP's
types into "other event". So these three fields are read here.
"""

import io
import logging
import math
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from quakesift.core.errors import DataError
from quakesift.io.decoding import marked_encoding
from quakesift.io.tables.sheets import gunzipped
from quakesift.io.waveforms.seismic import first_format, plugin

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
            events.append(
                ListedEvent(_origin_time(event, origins), event.get("publicID", ""), label)
            )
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


def _origin_time(event: ElementTree.Element, origins: list[ElementTree.Element]) -> float:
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


log = logging.getLogger(__name__)

# Our own reader takes these and keeps their labels; CSZ is a zip archive that ObsPy unpacks freely.
_PLAIN_TABLES = ("CSV", "CSZ", "EVENTTXT")
_RANDOM_ID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
_YEAR_IN_THIRD_COLUMN = re.compile(r"([^\t\n]*\t){2}(1\d|20)\d\d[.\t]")
_XML_FORMATS = ("QUAKEML", "SCML", "SC3ML")
# The line that starts an event, in the formats of which ObsPy may skip some.
_EVENT_START = {
    "GSE2": re.compile(r"^EVENT\b *(\S*)", re.M),
    "IMS10BULLETIN": re.compile(r"^event +(\S+)", re.M | re.I),
    "EVT": re.compile(r"^Event ID *: *(\S+)", re.M | re.I),
    "MCHEDR": re.compile(r"^HY()", re.M),
}
_NDK_LINES_PER_EVENT = 5
# The code for the type: in GSE2 on an origin's second line, in IMS1.0 on its only line.
_GSE2_CODE = re.compile(r"^\d{4}/\d\d/\d\d .*\n(?: {105,}\w+\s*\n)*.{108}(\w\w)", re.M)
_IMS_CODE = re.compile(r"^(\d{4}/\d\d/\d\d .{104})(\w\w)(?=(.*\n(?: *\(.*\n)*))", re.M)
# A code's first letter says how sure the type is: known, suspected, felt or damaging.
_TYPE_OF_CODE = {"ls": "landslide", "uk": ""} | {
    certainty + letter: name
    for certainty in "ksfd"
    for letter, name in {
        "e": "earthquake",
        "r": "rock burst",
        "i": "induced or triggered event",
        "m": "mining explosion",
        "h": "chemical explosion",
        "x": "experimental explosion",
        "n": "nuclear explosion",
    }.items()
}
_LONGEST_EVENT_S = 120


def read_bulletin(path: Path, try_zmap: bool = False) -> dict | None:
    """Give the columns `time`, `event_id`, `label` and `line`, or None for no such format.

    Args:
        path: The file. Whatever is left out of it is counted in a warning.
        try_zmap: ObsPy takes any ten columns of numbers for ZMAP, so that is tried only on request.
    """
    from obspy.core.util.base import ENTRY_POINTS

    with path.open("rb") as file:
        head = file.read(200)
    start = head.decode(marked_encoding(head) or "ascii", "ignore")
    names = [name for name in ENTRY_POINTS["event"] if name not in _PLAIN_TABLES]
    if not (try_zmap and _YEAR_IN_THIRD_COLUMN.match(start)):
        names.remove("ZMAP")
    name = first_format(path, "event", names)
    if name is None:
        if start.lstrip().startswith("<"):
            raise DataError(
                "It is XML or HTML, but not valid QuakeML or SeisComP XML. "
                "Check that it is whole. If it is a spreadsheet, save it as CSV."
            )
        if re.search(r"^DATA_TYPE +BULLETIN", start, re.M | re.I):
            raise DataError(
                "It is a bulletin of a kind that ObsPy does not read. "
                "Export it as IMS1.0:short or QuakeML."
            )
        return None
    events, cautions = read_event_xml(path) if name in _XML_FORMATS else _read_text(path, name)
    for caution in cautions:
        log.warning("%s: %s", path, caution)
    return {
        "time": [event.time for event in events],
        "event_id": _distinct_ids([event.event_id for event in events], name),
        "label": [_standard_spelling(event.label) for event in events],
        "line": range(1, len(events) + 1),
    }


def _read_text(path: Path, name: str) -> tuple[list[ListedEvent], list[str]]:
    """Read a text format with ObsPy, and check its events and their types against the text."""
    text = path.read_text("latin-1")  # It decodes any byte, and the marks that we seek are ASCII.
    source: Any = str(path)
    if name == "IMS10BULLETIN":  # ObsPy stops at a code that it does not know.
        source = io.BytesIO(_IMS_CODE.sub(r"\1uk", text + "\n").encode("latin-1"))
    events = _read_with_obspy(source, name)
    if name == "NORDIC" and any(map(_far_origins, events)):
        # ObsPy takes a compact file, of one line per event, for one event if it has a blank line.
        lines = [line for line in text.split("\n") if line.strip()]
        if all(line[79:80] == "1" for line in lines):
            events = _read_with_obspy(io.StringIO("\n".join(lines)), name)

    blocks = _event_blocks(text, name)
    listed = []
    for event in events:
        event_id = str(event.resource_id)
        block = blocks.get(event_id.rpartition("/")[2], "")
        label = _stated_type(event, block, name) or str(event.event_type or "")
        listed.append(ListedEvent(_time(event), event_id, label))

    cautions = []
    if (expected := _count_events(text, name)) > len(events):
        cautions.append(
            f"Left out {expected - len(events)} of its {expected} events, which ObsPy cannot read "
            f"as {name}. Check each event's id and origin, and that none follows the end mark."
        )
    if name == "NORDIC" and (far := sum(map(_far_origins, events))):
        cautions.append(
            f"Left out {far} of its origins, which lie far from the first one of their event. "
            "If they are other events, put a blank line before each."
        )
    return listed, cautions


def _read_with_obspy(source: Any, name: str) -> Any:
    read = plugin("event", name, "readFormat")
    try:
        # Its warnings are about fields that we do not use, or events that `_count_events` finds.
        with warnings.catch_warnings(action="ignore"):
            return read(source)
    except (OSError, ImportError, MemoryError):
        raise
    except Exception as error:  # Several of ObsPy's readers raise a bare Exception.
        raise DataError(
            f"It looks like the format {name}, but ObsPy cannot read it ({str(error)[:200]}). "
            "Check that it is whole."
        ) from error


def _event_blocks(text: str, name: str) -> dict[str, str]:
    """The text of each event, by its id."""
    blocks: dict[str, str] = {}
    parts = _EVENT_START[name].split(text) if name in _EVENT_START else []
    for event_id, block in zip(parts[1::2], parts[2::2], strict=True):
        blocks[event_id] = blocks.get(event_id, "") + block
    return blocks


def _count_events(text: str, name: str) -> int:
    """How many events the text holds, or 0 for a format that ObsPy reads whole or refuses."""
    if name == "NDK":
        return math.ceil(len(re.findall(r"^.*\S", text, re.M)) / _NDK_LINES_PER_EVENT)
    starts = _EVENT_START[name].findall(text) if name in _EVENT_START else []
    return len(set(starts) if name == "EVT" else starts)  # EVT repeats the id for each pick.


def _stated_type(event: Any, block: str, name: str) -> str:
    """The type in an event's `block` of text, where ObsPy may lose or change it, or else ""."""
    if name == "NORDIC":
        code = event.event_descriptions[0].text[1:]
        if code == "V":  # ObsPy makes it an earthquake.
            return "volcanic event"
        return "" if event.event_type else code
    if name == "EVT":
        stated = re.findall(r"^Event Type *: *(\S.*)", block, re.M | re.I)
        label = stated[-1].strip() if stated else ""
        return re.sub("^(local|regional|teleseismic) quake$", "earthquake", label)
    if name == "GSE2":
        codes = _GSE2_CODE.findall(block)
    elif name == "IMS10BULLETIN":
        # Agencies may disagree. The prime origin counts, or else the last, as the standard has it.
        origins = _IMS_CODE.findall(block + "\n")[::-1]
        origins.sort(key=lambda origin: "#PRIME" not in origin[2].upper())
        codes = [code for _, code, _ in origins]
    else:
        return ""
    types = (_TYPE_OF_CODE.get(code.lower(), code) for code in codes)
    return next(filter(None, types), "")


def _far_origins(event: Any) -> int:
    """How many of an event's origins are too far from its first to be the same event's."""
    times = [origin.time for origin in event.origins]
    return sum(abs(time - times[0]) > _LONGEST_EVENT_S for time in times)


def _time(event: Any) -> float:
    """The origin time, or else the first pick's."""
    for origin in filter(None, (event.preferred_origin(), *event.origins)):
        # ObsPy counts from 1970 where it cannot read a moment tensor's time.
        if origin.time is not None and abs(origin.time.timestamp) > _LONGEST_EVENT_S:
            return float(origin.time.timestamp)
    picks = [pick.time.timestamp for pick in event.picks if pick.time is not None]
    return float(min(picks, default=math.nan))


def _standard_spelling(label: str) -> str:
    """Spell a type of QuakeML's list as the list does, and leave any other as it is."""
    from obspy.core.event.header import EventType

    label = label.strip()
    spaced = label.replace("_", " ").lower()
    if spaced == "null":  # Its name before QuakeML 1.2.
        return "not reported"
    return spaced if spaced in EventType else label


def _distinct_ids(public_ids: list[str], format_name: str) -> list[str]:
    """Shorten the ids, unless two different ones would become the same."""
    short = {public_id: _short_id(public_id, format_name) for public_id in public_ids}
    given = list(filter(None, short.values()))
    return public_ids if len(set(given)) < len(given) else [short[key] for key in public_ids]


def _short_id(public_id: str, format_name: str) -> str:
    if in_a_query := re.search(r"[?&]eventid=([^&]+)", public_id, re.I):
        return in_a_query[1]
    if format_name != "QUAKEML" and not public_id.startswith(("smi:", "quakeml:")):
        public_id = re.sub("[ :]", "_", public_id)  # As SeisComP writes its ids in QuakeML.
    last_part = re.split("[/=]", public_id.removesuffix("/event"))[-1]
    # ObsPy makes up random ids for formats that have none.
    return "" if format_name != "QUAKEML" and _RANDOM_ID.fullmatch(last_part) else last_part
