"""Keeping a fit to its seconds."""

import math
from time import monotonic


class OutOfTime(Exception):
    """The work in hand cannot be finished within its share of the budget."""


class Budget:
    """Seconds counted from now. None is no limit, and then nothing depends on the clock."""

    def __init__(self, seconds: float | None) -> None:
        self.seconds = math.inf if seconds is None else seconds
        self._started = monotonic()

    def spent(self) -> float:
        """Return the seconds gone."""
        return monotonic() - self._started

    def left(self, share: float = 1.0) -> float:
        """Return the seconds until `share` of the budget is gone."""
        return share * self.seconds - self.spent()

    def require(self, seconds: float, share: float) -> None:
        """Raise `OutOfTime` unless `seconds` more fit within `share` of the budget."""
        if seconds > self.left(share):
            raise OutOfTime
