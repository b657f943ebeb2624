"""Small waveforms and tables for tests."""

import numpy as np
import pandas as pd
from obspy import Stream, Trace, UTCDateTime

START = 1_700_000_000.0


def waveform(kind, rng, rate=200.0, seconds=2.0, onset_s=0.4):
    """White noise, with a decaying 30 Hz burst for "event" and a long 8 Hz one for "blast"."""
    since = np.arange(round(rate * seconds)) / rate - onset_s
    hz, decay_s = {"event": (30, 0.15), "blast": (8, 0.6), "noise": (0, 1)}[kind]
    burst = np.where(
        since > 0, np.exp(-np.abs(since) / decay_s) * np.sin(2 * np.pi * hz * since), 0
    )
    return 15 * burst + rng.standard_normal(len(since))


def trace(samples, rate=200.0, station="A", channel="HHZ", start=START):
    header = {"sampling_rate": rate, "station": station, "channel": channel}
    return Trace(np.asarray(samples, np.float32), header | {"starttime": UTCDateTime(start)})


def write(path, *traces):
    path.parent.mkdir(parents=True, exist_ok=True)
    Stream(list(traces)).write(str(path), format="MSEED")
    return path


def class_folders(root, kinds=("event", "noise"), count=15, names=None):
    rng = np.random.default_rng(0)
    for index, (kind, name) in enumerate(zip(kinds, names or kinds, strict=True)):
        for number in range(count):
            start = START + 100 * (number * len(kinds) + index)
            write(root / name / f"{number:02d}.mseed", trace(waveform(kind, rng), start=start))
    return root


def event_table(events=20, sensors=3, labels=("event", "noise")):
    """A window table in which the labels take turns, and every sensor records every event."""
    rows = [
        (f"e{event}", f"s{sensor}", labels[event % len(labels)], START + 60.0 * event, 2.0, "")
        for event in range(events)
        for sensor in range(sensors)
    ]
    columns = ["event_id", "sensor", "label", "start_time", "duration_s", "split"]
    return pd.DataFrame(rows, columns=columns)


def predictions_from(counts, classes):
    """A predictions table with the confusion matrix `counts`, each record its own event."""
    pairs = [
        (classes[true], classes[called])
        for (true, called), count in np.ndenumerate(np.array(counts))
        for _ in range(count)
    ]
    table = pd.DataFrame(pairs, columns=["label", "predicted"])
    return table.assign(record=table.index, group=table.index)
