"""Small synthetic waveforms, files and tables that many tests share."""

import numpy as np
import pandas as pd
from obspy import Stream, Trace, UTCDateTime

START = 1_700_000_000.0  # 2023-11-14 22:13:20 UTC, in POSIX seconds.
# The frequency in Hz and the decay time in seconds of each kind of burst. 0 Hz gives no burst.
_BURSTS = {"event": (30, 0.15), "blast": (8, 0.6), "noise": (0, 1)}


def waveform(kind, rng, rate=200.0, seconds=2.0, onset_s=0.4):
    """Return white noise plus a decaying sine burst that starts at `onset_s`, as a 1-D array.

    An "event" has a short 30 Hz burst, a "blast" has a long 8 Hz burst, and "noise" has none.
    """
    frequency_hz, decay_s = _BURSTS[kind]
    since_onset_s = np.arange(round(rate * seconds)) / rate - onset_s
    envelope = np.exp(-np.abs(since_onset_s) / decay_s)
    carrier = np.sin(2 * np.pi * frequency_hz * since_onset_s)
    burst = np.where(since_onset_s > 0, envelope * carrier, 0)
    return 15 * burst + rng.standard_normal(len(burst))


def trace(samples, rate=200.0, station="A", channel="HHZ", start=START):
    """Wrap samples in an ObsPy trace. `start` is in POSIX seconds."""
    header = {"sampling_rate": rate, "station": station, "channel": channel}
    return Trace(np.asarray(samples, np.float32), header | {"starttime": UTCDateTime(start)})


def write(path, *traces):
    """Write traces to a miniSEED file, creating its folder if needed. Return the path."""
    path.parent.mkdir(parents=True, exist_ok=True)
    Stream(list(traces)).write(str(path), format="MSEED")
    return path


def class_folders(root, kinds=("event", "noise"), count=15, names=None):
    """Write one folder of `count` records per kind of waveform, and return `root`.

    The folders are named after `kinds`, or after `names` if given. The records are 100 s apart,
    so each is a separate event.
    """
    rng = np.random.default_rng(0)
    for class_index, (kind, name) in enumerate(zip(kinds, names or kinds, strict=True)):
        for number in range(count):
            start = START + 100 * (number * len(kinds) + class_index)
            write(root / name / f"{number:02d}.mseed", trace(waveform(kind, rng), start=start))
    return root


def event_table(events=20, sensors=3, labels=("event", "noise")):
    """Return a window table with one event per minute, each recorded by every sensor.

    The events cycle through `labels`.
    """
    rows = [
        (f"e{event}", f"s{sensor}", labels[event % len(labels)], START + 60.0 * event, 2.0, "")
        for event in range(events)
        for sensor in range(sensors)
    ]
    columns = ["event_id", "sensor", "label", "start_time", "duration_s", "split"]
    return pd.DataFrame(rows, columns=columns)


def predictions_from(counts, classes):
    """Return a table of predictions that has the confusion matrix `counts`.

    The rows of `counts` are the true classes. Each record is its own group.
    """
    pairs = []
    for (true_index, predicted_index), count in np.ndenumerate(np.array(counts)):
        pairs += [(classes[true_index], classes[predicted_index])] * count
    table = pd.DataFrame(pairs, columns=["label", "predicted"])
    return table.assign(record=table.index, group=table.index)
