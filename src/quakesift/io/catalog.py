"""Catalogues: when events happened, and what they were."""

import pandas as pd


def read_catalog(path, options=None) -> pd.DataFrame:
    """Read a catalogue as the columns `time` (POSIX seconds), `event_id` and `label`."""
    table = pd.read_csv(path, dtype=str, keep_default_na=False).rename(columns=str.lower)
    table = table.rename(columns={"dt": "time", "eventid": "event_id"})
    since = pd.to_datetime(table["time"], utc=True, format="ISO8601") - pd.Timestamp(0, tz="UTC")
    table = table.reindex(columns=["time", "event_id", "label"], fill_value="")
    return table.assign(time=since.dt.total_seconds()).sort_values("time", ignore_index=True)
