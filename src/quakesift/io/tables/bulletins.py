"""Read the time, id and type of each event in a bulletin.

A *bulletin* is a catalogue in one of the event formats that ObsPy knows, such as QuakeML, Nordic or
GSE2. An event in it may have several *origins*, which are estimates of its time and location, and
several picks. ObsPy detects the format, but its readers can lose information silently:

- They drop a QuakeML event whose type is not in the standard's list, and turn many of SeisComP's
  types into "other event". So the XML formats are parsed here, with ElementTree.
- In some text formats they skip events, or change their types. So the text formats are read with
  ObsPy, and the result is then checked against the text.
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
from quakesift.io.decoding import detect_unicode_encoding
from quakesift.io.tables.sheets import decompress_if_gzip
from quakesift.io.waveforms.seismic import detect_format, load_plugin

log = logging.getLogger(__name__)

# Formats are named as in ObsPy.
_XML_FORMATS = ("QUAKEML", "SCML", "SC3ML")
# These are not given to ObsPy. `sheets` reads plain tables and keeps their labels, and CSZ is a zip
# archive, which ObsPy would unpack without a size limit.
_EXCLUDED_FORMATS = ("CSV", "CSZ", "EVENTTXT")
_FORMAT_CHECK_BYTES = 200
# A ZMAP line has a year in its third column, such as "7.2<tab>46.1<tab>2024.203".
_ZMAP_LINE_START = re.compile(r"([^\t\n]*\t){2}(1\d|20)\d\d[.\t]")
_XML_ENCODING_DECLARATION = re.compile(rb"<\?xml[^>]*encoding=[\"']([\w-]+)")
_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")

# The line that starts an event, for the formats in which ObsPy may skip events. The group captures
# the event's id, if the format has one.
_EVENT_START_PATTERNS = {
    "GSE2": re.compile(r"^EVENT\b *(\S*)", re.M),
    "IMS10BULLETIN": re.compile(r"^event +(\S+)", re.M | re.I),
    "EVT": re.compile(r"^Event ID *: *(\S+)", re.M | re.I),
    "MCHEDR": re.compile(r"^HY()", re.M),
}
_NDK_LINES_PER_EVENT = 5
# Origins that are further apart than this belong to different events.
_MAX_ORIGIN_SPREAD_S = 120

# GSE2 and IMS1.0 give an event's type as a two-letter code. In both, an origin starts with a date
# such as 2024/03/15. In GSE2, the code follows the first 108 characters of its second line.
_GSE2_TYPE_CODE = re.compile(r"^\d{4}/\d\d/\d\d .*\n(?: {105,}\w+\s*\n)*.{108}(\w\w)", re.M)
# In IMS1.0, an origin has one line. The groups are the 115 characters before the code, the code,
# and the rest of the line together with the comment lines below it, such as " (#PRIME)".
_IMS_TYPE_CODE = re.compile(r"^(\d{4}/\d\d/\d\d .{104})(\w\w)(?=(.*\n(?: *\(.*\n)*))", re.M)
# A code's first letter means known, suspected, felt or damaging. Its second letter is the type.
_TYPE_BY_LETTER = {
    "e": "earthquake",
    "r": "rock burst",
    "i": "induced or triggered event",
    "m": "mining explosion",
    "h": "chemical explosion",
    "x": "experimental explosion",
    "n": "nuclear explosion",
}
_TYPE_BY_CODE = {"ls": "landslide", "uk": ""} | {
    certainty + letter: event_type
    for certainty in "ksfd"
    for letter, event_type in _TYPE_BY_LETTER.items()
}


class _BulletinEvent(NamedTuple):
    """An event's time in POSIX seconds or NaN, and its id and type, which may be ""."""

    time: float
    event_id: str
    label: str


def read_bulletin(path: Path, try_zmap: bool = False) -> dict | None:
    """Read a bulletin. Events and origins that are left out are counted in a logged warning.

    Args:
        path: The file.
        try_zmap: Whether to consider the ZMAP format. It is off by default, because ObsPy accepts
            any ten columns of numbers as ZMAP.

    Returns:
        The columns `time` (POSIX seconds or NaN), `event_id`, `label` and `line` (the event's
        position, counted from 1), by name. None if the file is no bulletin.

    Raises:
        DataError: The file looks like a bulletin or like XML, but cannot be read.
    """
    format_name = _detect_format(path, try_zmap)
    if format_name is None:
        return None
    if format_name in _XML_FORMATS:
        events, messages = _read_xml_events(path)
    else:
        events, messages = _read_text_events(path, format_name)
    for message in messages:
        log.warning("%s: %s", path, message)
    return {
        "time": [event.time for event in events],
        "event_id": _shorten_ids([event.event_id for event in events], format_name),
        "label": [_standardise_type(event.label) for event in events],
        "line": range(1, len(events) + 1),
    }


def _detect_format(path: Path, try_zmap: bool) -> str | None:
    from obspy.core.util.base import ENTRY_POINTS

    with path.open("rb") as file:
        first_bytes = file.read(_FORMAT_CHECK_BYTES)
    start = first_bytes.decode(detect_unicode_encoding(first_bytes) or "ascii", "ignore")
    candidates = [name for name in ENTRY_POINTS["event"] if name not in _EXCLUDED_FORMATS]
    if not (try_zmap and _ZMAP_LINE_START.match(start)):
        candidates.remove("ZMAP")
    format_name = detect_format(path, "event", candidates)
    if format_name is not None:
        return format_name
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


# QuakeML and SeisComP XML. In the searches below, "{*}" matches any XML namespace.


def _read_xml_events(path: Path) -> tuple[list[_BulletinEvent], list[str]]:
    """Return the file's events, and warnings about what was left out."""
    events = []
    n_unused_origins = 0
    for event_list in _parse_event_lists(path):
        # SeisComP stores origins beside the events, which refer to them by id.
        shared_origins = {
            origin.get("publicID"): origin for origin in event_list.findall("{*}origin")
        }
        used_ids = set()
        for event in event_list.findall("{*}event"):
            preferred_id = event.findtext("{*}preferredOriginID", "").strip()
            origin_ids = [(link.text or "").strip() for link in event.findall("{*}originReference")]
            origin_ids.append(preferred_id)
            used_ids.update(origin_ids)
            origins = event.findall("{*}origin")
            origins += [shared_origins[key] for key in origin_ids if key in shared_origins]
            origins.sort(key=lambda origin: origin.get("publicID") != preferred_id)
            events.append(_convert_xml_event(event, origins))
        n_unused_origins += len(shared_origins.keys() - used_ids)
    if n_unused_origins:
        return events, [f"Left out {n_unused_origins} of its origins, which no event refers to."]
    return events, []


def _parse_event_lists(path: Path) -> list[ElementTree.Element]:
    """Parse the file, and return its `eventParameters` elements, which hold the events."""
    raw = decompress_if_gzip(path.read_bytes())
    declaration = _XML_ENCODING_DECLARATION.match(raw)
    try:
        # Decode first, because the XML parser supports no multi-byte code page such as GBK.
        document = raw.decode(declaration[1].decode()) if declaration else raw
        root = ElementTree.fromstring(document)
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise DataError(f"Its XML cannot be read ({error}). Check that it is whole.") from error
    event_lists = [child for child in root if child.tag.lower().endswith("eventparameters")]
    if not event_lists:
        raise DataError("It is XML with no list of events. Give the file that holds the events.")
    return event_lists


def _convert_xml_event(
    event: ElementTree.Element, origins: list[ElementTree.Element]
) -> _BulletinEvent:
    """Take the time of the first of `origins` that has one, or else that of the earliest pick."""
    if origin_times := _parse_xml_times(origins):
        time = origin_times[0]
    else:
        time = min(_parse_xml_times(event.findall("{*}pick")), default=math.nan)
    # Search only the event's namespace, because an extension may have a "type" element too.
    namespace = event.tag.removesuffix("event")
    label = event.findtext(namespace + "type", "")
    return _BulletinEvent(time, event.get("publicID", ""), label)


def _parse_xml_times(elements: list[ElementTree.Element]) -> list[float]:
    """Return the POSIX times of those origins or picks that have a valid one."""
    from obspy import UTCDateTime

    times = []
    for element in elements:
        with suppress(TypeError, ValueError):  # `read_catalog` counts the events without a time.
            times.append(UTCDateTime(element.findtext("{*}time/{*}value", "").strip()).timestamp)
    return times


# The text formats. Here, `event` is an ObsPy `Event`.


def _read_text_events(path: Path, format_name: str) -> tuple[list[_BulletinEvent], list[str]]:
    """Return the file's events, and warnings about what ObsPy left out."""
    text = path.read_text("latin-1")  # Latin-1 decodes any byte, and the keywords are all ASCII.
    obspy_events = _load_obspy_events(path, text, format_name)
    blocks = _split_event_blocks(text, format_name)
    events = []
    for event in obspy_events:
        event_id = str(event.resource_id)
        block = blocks.get(event_id.rpartition("/")[2], "")
        label = _find_stated_type(event, block, format_name) or str(event.event_type or "")
        events.append(_BulletinEvent(_find_event_time(event), event_id, label))

    messages = []
    n_expected = _count_events_in_text(text, format_name)
    if n_expected > len(events):
        messages.append(
            f"Left out {n_expected - len(events)} of its {n_expected} events, which ObsPy cannot "
            f"read as {format_name}. Check each event's id and origin, and that none follows the "
            "end mark."
        )
    if format_name == "NORDIC" and (n_distant := sum(map(_count_distant_origins, obspy_events))):
        messages.append(
            f"Left out {n_distant} of its origins, which lie far from the first one of their "
            "event. If they are other events, put a blank line before each."
        )
    return events, messages


def _load_obspy_events(path: Path, text: str, format_name: str) -> Any:
    """Read the file as an ObsPy `Catalog`, and work around two faults of ObsPy's readers."""
    if format_name == "IMS10BULLETIN":
        # ObsPy fails on a type code that it does not know, so all become "uk" (unknown).
        masked_text = _IMS_TYPE_CODE.sub(r"\1uk", text + "\n")
        return _call_obspy_reader(io.BytesIO(masked_text.encode("latin-1")), format_name)

    events = _call_obspy_reader(str(path), format_name)
    if format_name == "NORDIC" and any(map(_count_distant_origins, events)):
        # A compact Nordic file has one line per event, each with a "1" in column 80. If it also
        # has a blank line, ObsPy reads its events as the origins of a single event.
        lines = [line for line in text.split("\n") if line.strip()]
        if all(line[79:80] == "1" for line in lines):
            return _call_obspy_reader(io.StringIO("\n".join(lines)), format_name)
    return events


def _call_obspy_reader(source: str | io.IOBase, format_name: str) -> Any:
    read = load_plugin("event", format_name, "readFormat")
    try:
        # ObsPy warns about fields that are not used here, and about skipped events, which
        # `_read_text_events` reports itself.
        with warnings.catch_warnings(action="ignore"):
            return read(source)
    except (OSError, ImportError, MemoryError):
        raise
    except Exception as error:  # Several of ObsPy's readers raise a bare Exception.
        raise DataError(
            f"It looks like the format {format_name}, but ObsPy cannot read it "
            f"({str(error)[:200]}). Check that it is whole."
        ) from error


def _split_event_blocks(text: str, format_name: str) -> dict[str, str]:
    """Return the text of each event by its id, for the formats of `_EVENT_START_PATTERNS`."""
    if format_name not in _EVENT_START_PATTERNS:
        return {}
    # The split gives the text before the first event, and then ids and blocks in turn.
    parts = _EVENT_START_PATTERNS[format_name].split(text)
    blocks: dict[str, str] = {}
    for event_id, block in zip(parts[1::2], parts[2::2], strict=True):
        blocks[event_id] = blocks.get(event_id, "") + block
    return blocks


def _count_events_in_text(text: str, format_name: str) -> int:
    """Count the events without ObsPy. Return 0 for a format in which ObsPy skips none."""
    if format_name == "NDK":
        n_filled_lines = len(re.findall(r"^.*\S", text, re.M))
        return math.ceil(n_filled_lines / _NDK_LINES_PER_EVENT)
    if format_name not in _EVENT_START_PATTERNS:
        return 0
    event_ids = _EVENT_START_PATTERNS[format_name].findall(text)
    if format_name == "EVT":  # Seismic Handler's format repeats the id for each pick.
        return len(set(event_ids))
    return len(event_ids)


def _find_stated_type(event: Any, block: str, format_name: str) -> str:
    """Return the type that the file states for an event, or "" if ObsPy's type should be used.

    Args:
        event: The event as ObsPy read it.
        block: The event's text in the file.
        format_name: The file's format.
    """
    if format_name == "NORDIC":
        code = event.event_descriptions[0].text[1:]
        if code == "V":  # ObsPy reads this as an earthquake.
            return "volcanic event"
        return "" if event.event_type else code
    if format_name == "EVT":
        stated_types = re.findall(r"^Event Type *: *(\S.*)", block, re.M | re.I)
        label = stated_types[-1].strip() if stated_types else ""
        return re.sub("^(local|regional|teleseismic) quake$", "earthquake", label)
    if format_name == "GSE2":
        return _translate_type_codes(_GSE2_TYPE_CODE.findall(block))
    if format_name == "IMS10BULLETIN":
        return _translate_type_codes(_list_ims_type_codes(block))
    return ""


def _list_ims_type_codes(block: str) -> list[str]:
    """List the type codes of an event's origins, the most authoritative first.

    Agencies may disagree. By the standard, the origin marked #PRIME counts, or else the last one.
    """
    prime_codes = []
    other_codes = []
    for _, code, comments in reversed(_IMS_TYPE_CODE.findall(block + "\n")):
        if "#PRIME" in comments.upper():
            prime_codes.append(code)
        else:
            other_codes.append(code)
    return prime_codes + other_codes


def _translate_type_codes(codes: list[str]) -> str:
    """Return the type of the first code other than "uk". An unlisted code is its own type."""
    for code in codes:
        if event_type := _TYPE_BY_CODE.get(code.lower(), code):
            return event_type
    return ""


def _count_distant_origins(event: Any) -> int:
    """Count the origins that are too far in time from the first one to be of the same event."""
    times = [origin.time for origin in event.origins]
    return sum(abs(time - times[0]) > _MAX_ORIGIN_SPREAD_S for time in times)


def _find_event_time(event: Any) -> float:
    """Return the time of the preferred origin, another origin or the earliest pick, or NaN."""
    for origin in filter(None, (event.preferred_origin(), *event.origins)):
        # If ObsPy cannot read a moment tensor's time, it gives a time near the start of 1970.
        if origin.time is not None and abs(origin.time.timestamp) > _MAX_ORIGIN_SPREAD_S:
            return float(origin.time.timestamp)
    pick_times = [pick.time.timestamp for pick in event.picks if pick.time is not None]
    return float(min(pick_times, default=math.nan))


# The types and ids of all formats.


def _standardise_type(label: str) -> str:
    """Spell a type that QuakeML lists as QuakeML does: "Quarry_Blast" becomes "quarry blast"."""
    from obspy.core.event.header import EventType

    label = label.strip()
    standard_spelling = label.replace("_", " ").lower()
    if standard_spelling == "null":  # The name of "not reported" before QuakeML 1.2.
        return "not reported"
    return standard_spelling if standard_spelling in EventType else label


def _shorten_ids(public_ids: list[str], format_name: str) -> list[str]:
    """Shorten all ids, or none if two different ones would become the same."""
    short_ids = {public_id: _shorten_id(public_id, format_name) for public_id in public_ids}
    non_empty_ids = list(filter(None, short_ids.values()))
    if len(set(non_empty_ids)) < len(non_empty_ids):
        return public_ids
    return [short_ids[public_id] for public_id in public_ids]


def _shorten_id(public_id: str, format_name: str) -> str:
    """Reduce a resource identifier to the event's id: "smi:mine/e17" becomes "e17"."""
    if query_match := re.search(r"[?&]eventid=([^&]+)", public_id, re.I):
        return query_match[1]
    if format_name != "QUAKEML" and not public_id.startswith(("smi:", "quakeml:")):
        public_id = re.sub("[ :]", "_", public_id)  # SeisComP does this when it exports QuakeML.
    last_part = re.split("[/=]", public_id.removesuffix("/event"))[-1]
    # ObsPy generates random ids for the formats that have none.
    is_generated = format_name != "QUAKEML" and _UUID.fullmatch(last_part)
    return "" if is_generated else last_part
