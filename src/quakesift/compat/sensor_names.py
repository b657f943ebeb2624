"""What release 0.1 called each sensor. The detectors that it stored know no other names.

It read no station from SEG-2, and made a sensor of each numbered input, such as CH1.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence

from quakesift.core.records import Codes, TraceName
from quakesift.io.index.recording import Recording
from quakesift.io.index.traces import IndexedFile
from quakesift.io.waveforms.channels import Channel
from quakesift.io.waveforms.grouping.axes import orientation
from quakesift.io.waveforms.grouping.codes import sensor_name
from quakesift.io.waveforms.grouping.headings import without_brackets

_INPUT = re.compile(r"CH\d+|\d\d+|.*[04-9]")
_ENDS_IN_A_WORD = re.compile(r"(.*?)[-_. :]+([^-_. :]+)")

# A sensor and a component.
Name = tuple[str, str]


def as_known_to(recording: Recording, sensors: Collection[str]) -> Recording:
    """Give a recording under its old names, if more of those are among a detector's `sensors`."""
    known = set(sensors)
    if known <= recording.rates.keys():
        return recording
    renamed = Recording(under_old_names(recording.files, known), recording.problems, recording.name)
    return max(recording, renamed, key=lambda choice: len(known & choice.rates.keys()))


def under_old_names(files: Sequence[IndexedFile], known: Collection[str]) -> list[IndexedFile]:
    """Give channels their old names, where those are among the `known` sensors."""
    by_path: dict[str, list[Channel]] = defaultdict(list)
    for file in files:
        for head, _ in file.traces:
            by_path[head.file].append(head)
    old_names = {head: name for heads in by_path.values() for head, name in _old_names(heads)}
    renamed = []
    for file in files:
        aliases = {}
        for head, _ in file.traces:
            name = old_names.get(head)
            if name and name[0] != head.sensor and name[0] in known:
                aliases[head.sensor, head.component] = name
        renamed.append(file.with_aliases(aliases))
    return renamed


def _old_names(heads: Iterable[Channel]) -> Iterator[tuple[Channel, Name | None]]:
    """Name the channels of one file. None stands for a name that has not changed."""
    gather = []
    for head in heads:
        if head.trace_name is None:
            yield head, _of_codes(head.codes)
        elif head.trace_name.heading:
            yield head, _of_a_column(head.trace_name)
        else:
            gather.append((head, head.trace_name))
    gather.sort(key=lambda trace: trace[1].position)
    names = _of_a_gather([name for _, name in gather])
    yield from zip([head for head, _ in gather], names, strict=True)


def _of_codes(codes: Codes) -> Name | None:
    """Only channels whose code ends in a digit had another name."""
    code = codes.channel.upper()
    if not code[-1:].isdigit():
        return None
    instrument, component = (code, "") if _INPUT.fullmatch(code) else (code[:-1], code[-1])
    if not codes.station:
        return "" if component else instrument, component
    return sensor_name(codes, instrument.strip(" _-")), component


def _of_a_gather(traces: Sequence[TraceName]) -> list[Name]:
    """Traces were numbered by their place in the file, or among those of the same direction."""
    components = [orientation(trace.axis) or "" for trace in traces]
    counts, seen, names = Counter(components), Counter[str](), []
    for trace, component in zip(traces, components, strict=True):
        seen[component] += 1
        is_alone = counts[component] == 1 if component else len(components) == 1
        number = seen[component] if component else trace.position
        names.append(("" if is_alone else str(number), component))
    return names


def _of_a_column(trace: TraceName) -> Name:
    """A heading was the sensor's name, less a direction at its end."""
    owner, component = without_brackets(trace.heading), ""
    if (parts := _ENDS_IN_A_WORD.fullmatch(owner)) and (last := orientation(parts[2])):
        owner, component = parts[1], last
    elif whole := orientation(owner):
        owner, component = "", whole
    return ".".join(filter(None, (trace.sensor, owner))), component
