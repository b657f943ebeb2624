"""What the named values of a text header or an array file say: rate, start and sensor."""

from quakesift.io.waveforms.headers.header import Header, read_header
from quakesift.io.waveforms.headers.keys import SECONDS_PER, meaning, split_unit

__all__ = ["SECONDS_PER", "Header", "meaning", "read_header", "split_unit"]
