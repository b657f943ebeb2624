"""Continuous records of a small array, with known events, and a model for them."""

import numpy as np
import pandas as pd
from obspy import Stream

from quakesift.core.records import WindowSpec
from quakesift.datasets.windows.conditioning import normalise
from quakesift.models.chain import Chain
from quakesift.models.forest import Forest
from quakesift.prediction.model_file import SavedModel
from quakesift.transforms.fft import FourierAmplitude
from tests.synthetic import START, trace, waveform

RATE = 200.0
DELAYS = {"A": 0.0, "B": 0.1, "C": 0.2, "D": 0.15}


def spectral_model(kinds=("event", "blast", "noise")):
    """A quick model of 2 s windows that does not mind where the onset lies."""
    rng, labels = np.random.default_rng(0), np.repeat(kinds, 40)
    windows = normalise([[waveform(kind, rng, onset_s=rng.uniform(0, 1.4))] for kind in labels])
    chain = Chain([FourierAmplitude()], Forest(40, random_state=0)).fit(windows, labels)
    return SavedModel(chain, WindowSpec(RATE, 400, ("Z",), 0.2, 0.1, 2.0, 2.0), "event")


def array_record(seed, kinds, spacing_s=12.0, sensors="ABCD", start=START, rate=RATE, strays=True):
    """Return a stream and its catalogue of first arrivals, an event for each of `kinds`.

    With `strays`, a burst that one sensor alone feels lies between every third pair of events.
    """
    rng = np.random.default_rng(seed)
    seconds = spacing_s * (len(kinds) + 1)
    times = spacing_s * (np.arange(len(kinds)) + rng.uniform(0.8, 1.2, len(kinds)))
    samples = {name: rng.standard_normal(round(seconds * rate)) for name in sensors}

    def add(name, kind, time):
        first, burst = round(time * rate), waveform(kind, rng, rate, onset_s=0)
        samples[name][first : first + len(burst)] = burst

    for number, (kind, time) in enumerate(zip(kinds, times, strict=True)):
        for name in sensors:
            add(name, kind, time + DELAYS[name])
        if strays and number % 3 == 0 and len(sensors) > 1:
            add(rng.choice(list(sensors)), "event", time + 0.4 * spacing_s)
    stream = Stream([trace(500 + samples[name], rate, name, start=start) for name in sensors])
    return stream, pd.DataFrame({"time": start + times, "event_id": "", "label": list(kinds)})


def seconds(table):
    """Give the POSIX times of a table of detections."""
    return np.array([pd.Timestamp(time).timestamp() for time in table["time"]])
