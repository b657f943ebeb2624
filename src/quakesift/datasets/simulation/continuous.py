"""Simulated continuous records with known events."""

import numpy as np
import pandas as pd

from quakesift.core.records import Record
from quakesift.datasets.simulation.scene import START_TIME, Scene, stream_of
from quakesift.datasets.simulation.sites import Span, site_named

_SECONDS_PER_DISTURBANCE = 60


def simulate_continuous(
    site: str, duration_s: float, events: int, snr_db: Span | None = None, seed: int = 0
) -> tuple[list[Record], pd.DataFrame]:
    """Simulate `events` rock events in `duration_s` seconds, with drilling or spikes each minute.

    Returns:
        One record a sensor, and a catalogue: `time` (the first arrival, POSIX seconds),
        `event_id` and `label`.
    """
    scene = Scene(site_named(site))
    snr_db = snr_db or scene.site.snr_db
    rng = stream_of(seed, site, "continuous")
    traces = scene.background(round(duration_s * scene.site.rate), rng)
    # One event in the middle part of each equal slot, so that no two run together.
    times = (np.arange(events) + rng.uniform(0.25, 0.75, events)) * duration_s / max(events, 1)
    for time in times:
        scene.add(traces, "event", time, snr_db, rng)
    for time in rng.uniform(0, duration_s, int(duration_s // _SECONDS_PER_DISTURBANCE)):
        scene.add(traces, str(rng.choice(["drilling", "spikes"])), time, snr_db, rng)
    event_ids = [f"simulated-{number:05d}" for number in range(events)]
    catalog = pd.DataFrame({"time": START_TIME + times, "event_id": event_ids, "label": "event"})
    return scene.records(traces, START_TIME), catalog
