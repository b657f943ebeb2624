"""Interpreting a file header: the key-value pairs that describe a waveform.

The pairs are the lines above a text export, the variables and attributes of an array file, or the
strings of a SEG-2 file. Every recorder spells its keys differently, so they are matched by pattern.

- `keys` classifies each key by the fact that it states, and splits off its unit.
- `start` works out the time of the first sample.
- `rate` works out the sampling rate.
- `header` has the entry point, `read_header`, which collects all facts in a `Header`.
"""

from quakesift.io.waveforms.headers.header import Header, read_header
from quakesift.io.waveforms.headers.keys import SECONDS_PER_UNIT, classify_key, split_unit

__all__ = ["SECONDS_PER_UNIT", "Header", "classify_key", "read_header", "split_unit"]
