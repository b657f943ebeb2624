"""Building the header of each array in an array file, from the variables near it.

An HDF5 or MATLAB file may state several sampling rates or start times, in different groups. They
are resolved like variable names in a program: the nearest *scope* wins. A scope is the path of an
array, a group or a struct. For the array "event/raw/data", the search order is:

1. the attributes of "event/raw/data" itself;
2. the variables of "event/raw", then of "event", then of the file's root.

A *metadata group*, which has a name such as "header" or "meta", is searched right after its parent.
Values in scopes that no array searches are a *fallback*. They only fill in what is otherwise
missing.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterator

import numpy as np

from quakesift.io import limits
from quakesift.io.options import ReadOptions
from quakesift.io.waveforms.array_files import Variables, base_name, format_value, parent_path
from quakesift.io.waveforms.headers import Header, classify_key, read_header
from quakesift.io.waveforms.time_axis import MIN_TRACE_SAMPLES

_Pair = tuple[str, str]  # A header key and its value.

# "header", "trace_hdr", "metadata", "params"
_METADATA_GROUP = re.compile(
    r"(file|trace|data)?_?(h|hdr|head|headers?|meta(_?data)?|info|stats|attr(ibute)?s|properties"
    r"|param(eter)?s?|config(uration)?|settings|acq|acquisition|data_format)",
    re.I,
)
# Groups that describe a part of the instrument. A rate in them is not that of the waveforms.
_HARDWARE_GROUP = re.compile(
    r"laser|digiti[sz]|adc|clock|gps|gnss|pulse|optic|interrogator|fpga|temperature|aux|filter",
    re.I,
)
# Some facts are alternative ways to state one topic. So a near "dt" must hide a distant "fs".
_TOPIC_BY_FACT = {"interval": "rate", "trigger": "start", "time": "start", "channel": "channels"}


class ArrayHeaders:
    """Finds the header of each array of one file.

    Args:
        variables: All variables of the file, by path.
        array_paths: The paths of the arrays that may hold samples or times. All other variables
            are candidates for header values.
        options: The user's options.
    """

    def __init__(
        self, variables: Variables, array_paths: Collection[str], options: ReadOptions
    ) -> None:
        self._options = options
        self._header_cache: dict[tuple[_Pair, ...], Header] = {}
        self._pairs_by_scope = _collect_pairs(variables, array_paths)
        self._metadata_groups: dict[str, list[str]] = defaultdict(list)
        for scope in self._pairs_by_scope:
            described_scope = _find_described_scope(scope)
            if described_scope != scope:
                self._metadata_groups[described_scope].append(scope)
        trace_paths = [path for path in array_paths if variables[path].size >= MIN_TRACE_SAMPLES]
        self._fallback_pairs = self._collect_fallback_pairs(trace_paths)

    def find(self, path: str) -> Header:
        """Return the header of the array at `path`, with each topic from the nearest scope."""
        pairs: list[_Pair] = []
        settled_topics: set[str | None] = set()
        for scope in self._search_order(path):
            new_pairs = [
                (key, value)
                for key, value in self._pairs_by_scope.get(scope, ())
                if _classify_topic(key) not in settled_topics
            ]
            pairs += new_pairs
            # Each unit belongs to a different key, so one unit does not hide another.
            settled_topics |= {_classify_topic(key) for key, _ in new_pairs} - {"unit"}

        cache_key = tuple(pairs)
        if cache_key not in self._header_cache:
            header = read_header(pairs, self._options, fallback_pairs=self._fallback_pairs)
            self._header_cache[cache_key] = header
        return self._header_cache[cache_key]

    def _search_order(self, path: str) -> Iterator[str]:
        """Yield the scopes that describe the array at `path`, the nearest first."""
        for scope in _walk_to_root(path):
            yield scope
            yield from self._metadata_groups.get(scope, ())

    def _collect_fallback_pairs(self, trace_paths: Collection[str]) -> list[_Pair]:
        """Return the pairs that describe neither these arrays nor a part of the instrument."""
        searched_scopes = {scope for path in trace_paths for scope in self._search_order(path)}
        fallback_pairs = []
        for scope, pairs in self._pairs_by_scope.items():
            if scope not in searched_scopes and not _HARDWARE_GROUP.search(scope):
                fallback_pairs += pairs
        return fallback_pairs


def _collect_pairs(variables: Variables, array_paths: Collection[str]) -> dict[str, list[_Pair]]:
    """Convert the variables that are named like header keys to (key, text) pairs per scope."""
    pairs_by_scope: dict[str, list[_Pair]] = defaultdict(list)
    for path, value in variables.items():
        # A header value has at most one element per channel.
        if path in array_paths or not 0 < value.size <= limits.MAX_CHANNELS:
            continue
        scope = parent_path(path)
        key = base_name(path)
        if key.lower() in ("unit", "units") and classify_key(base_name(scope)):
            # The attribute "fs/units" becomes the key "fs unit", in the same scope as "fs".
            key = f"{base_name(scope)} unit"
            scope = parent_path(scope)
        if classify_key(key):
            pairs_by_scope[scope] += [(key, text) for text in _format_elements(key, value)]
    return pairs_by_scope


def _format_elements(key: str, value: np.ndarray) -> list[str]:
    """Format each element as text, but MATLAB's date vector [2024 3 15 14 5 9.25] as one time."""
    is_date_vector = value.size == 6 and value.dtype.kind in "iuf" and 1900 < value.flat[0] < 2200
    if is_date_vector and _classify_topic(key) in ("start", "date"):
        return ["{:.0f}-{:02.0f}-{:02.0f} {:02.0f}:{:02.0f}:{:09.6f}".format(*value.flat)]
    return [format_value(element) for element in value.flat]


def _walk_to_root(path: str) -> Iterator[str]:
    """Yield "a/b", "a" and "" for the path "a/b"."""
    while path:
        yield path
        path = parent_path(path)
    yield ""


def _find_described_scope(scope: str) -> str:
    """Return the scope that a metadata group describes. Any other scope describes itself."""
    while _METADATA_GROUP.fullmatch(base_name(scope)):
        scope = parent_path(scope)
    return scope


def _classify_topic(key: str) -> str | None:
    fact = classify_key(key)
    return _TOPIC_BY_FACT.get(fact or "", fact)
