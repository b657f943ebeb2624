"""What the name of a file in a SeisComP Data Structure (SDS) says of its contents."""

import re
from calendar import timegm

_DAY_S = 86_400
# NET.STA.LOC.CHAN.TYPE.YEAR.DAY
_NAME = re.compile(
    r"(?:^|[/\\])(?:[^./\\]*\.){4}(?P<type>[A-Z])\.(?P<year>[12]\d{3})\.(?P<day>[0-3]\d\d)$"
)
# A record that runs over midnight goes whole into one of the two days' files.
_SPILL_S = 600


def may_hold(file: str, start: float, end: float) -> bool:
    """Whether a file can hold samples between two POSIX times. Any but an SDS name can."""
    if not (name := _NAME.search(file)):
        return True
    midnight = timegm((int(name["year"]), 1, int(name["day"]), 0, 0, 0))
    return midnight - _SPILL_S < end and start < midnight + _DAY_S + _SPILL_S


def is_auxiliary(file: str) -> bool:
    """Whether an SDS name marks logs, timing or the like, and not waveforms."""
    name = _NAME.search(file)
    return name is not None and name["type"] != "D"
