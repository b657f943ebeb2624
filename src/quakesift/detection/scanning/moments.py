"""The start and end of a scan, as users give them."""

from datetime import datetime
from numbers import Real
from typing import Any

from quakesift.core.errors import ConfigError
from quakesift.io.options import ReadOptions


def posix_time(moment: Any, options: ReadOptions | None, default: float) -> float:
    """Turn ISO 8601 text, a date, a datetime of any library or a number into POSIX seconds.

    A time that names no zone is in that of `options`, or else UTC. None gives `default`.
    """
    if moment is None:
        return default
    if isinstance(moment, Real):
        return float(moment)
    try:
        # ObsPy's, NumPy's and pandas's times all print as ISO 8601.
        parsed = datetime.fromisoformat(str(moment).strip())
    except ValueError:
        raise ConfigError(
            f"'{moment}' is no time. Write it as 2024-03-01 or 2024-03-01T08:15:00."
        ) from None
    zone = parsed.tzinfo or (options or ReadOptions()).zone
    return parsed.replace(tzinfo=zone).timestamp()
