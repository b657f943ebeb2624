"""When a catalogue lists events, and which time it speaks for."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from quakesift.core.roles import Role, assign_roles
from quakesift.io.tables.catalog import distinct_events


def event_times(catalog: pd.DataFrame, roles: Mapping[str, Role] | None = None) -> np.ndarray:
    """Give the distinct POSIX times, in order, of a catalogue's rows that are not noise.

    Labels that `roles` lacks have their default role.
    """
    catalog = distinct_events(catalog)
    times = catalog["time"].to_numpy(float)
    if "label" in catalog:
        labels = catalog["label"].astype(str)
        role_of = assign_roles(labels.unique()) | dict(roles or {})
        times = times[np.array([role_of[str(label)] is not Role.NOISE for label in labels], bool)]
    return np.unique(times)


def without_twins(times: np.ndarray, within_s: float) -> np.ndarray:
    """Drop the later of sorted `times` within `within_s` of another, if too many are for chance.

    Merged catalogues list an event twice. In a dense sequence, longer gaps are just as common.
    """
    gaps_s = np.diff(times, prepend=-np.inf)
    is_twin = gaps_s < within_s
    by_chance = np.count_nonzero(~is_twin & (gaps_s < 5 * within_s)) / 4
    return times[~is_twin] if is_twin.sum() >= max(3, 5 * by_chance) else times


def catalog_period(catalog: pd.DataFrame) -> tuple[float, float]:
    """Give the time in which a catalogue's silence means no event: its span, and a usual lull."""
    times = np.unique(distinct_events(catalog)["time"].to_numpy(float))
    lull_s = float(np.median(np.diff(times)))
    return float(times[0] - lull_s), float(times[-1] + lull_s)
