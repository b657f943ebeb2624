"""A time limit for a fit. Each stage of the fit may run until some share of it has been spent."""

import math
from time import monotonic


class OutOfTime(Exception):
    """The current work cannot be finished within its share of the budget."""


class Budget:
    """A stopwatch with a limit. It starts when it is created.

    Args:
        seconds: The limit. With None, time never runs out, so no result depends on the clock.

    Attributes:
        seconds: The limit, which is infinite if there is none.
    """

    def __init__(self, seconds: float | None) -> None:
        self.seconds = math.inf if seconds is None else seconds
        self._start_s = monotonic()

    def spent(self) -> float:
        """Return the seconds since the start."""
        return monotonic() - self._start_s

    def left(self, share: float = 1.0) -> float:
        """Return the seconds until `share` of the budget is spent. After that it is negative."""
        return share * self.seconds - self.spent()

    def require(self, seconds: float, share: float) -> None:
        """Raise `OutOfTime` if working for `seconds` more would exceed `share` of the budget."""
        if seconds > self.left(share):
            raise OutOfTime
