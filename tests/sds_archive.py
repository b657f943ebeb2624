"""Write an SDS archive (one miniSEED file per channel and day) as the tool slarchive does.

Each miniSEED record is appended to the file of the day on which it starts.
"""

import io
from typing import NamedTuple

import obspy
from obspy.io.mseed.util import get_record_information

MIDNIGHT = obspy.UTCDateTime(2024, 1, 1).timestamp
_RECORD_BYTES = 512


class Packet(NamedTuple):
    """A miniSEED record, the POSIX time at which it ends, and its path within the archive."""

    end: float
    station: str
    name: str
    content: bytes


def packets_of(stream):
    """Split a stream into miniSEED records, in the order in which a recorder completes them."""
    packets = []
    for trace in stream:
        buffer = io.BytesIO()
        trace.write(buffer, format="MSEED", reclen=_RECORD_BYTES)
        content = buffer.getvalue()
        stats = trace.stats
        for first in range(0, len(content), _RECORD_BYTES):
            record = content[first : first + _RECORD_BYTES]
            header = get_record_information(io.BytesIO(record))
            year, day = header["starttime"].year, header["starttime"].julday
            folder = f"{year}/XX/{stats.station}/{stats.channel}.D"
            name = f"{folder}/XX.{stats.station}..{stats.channel}.D.{year}.{day:03}"
            packets.append(Packet(header["endtime"].timestamp, stats.station, name, record))
    return sorted(packets)


def append(root, packets):
    """Append each packet to its file under the folder `root`, and return `root`."""
    for packet in packets:
        path = root / packet.name
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("ab") as file:
            file.write(packet.content)
    return root
