"""Continuous records of a small sensor array with known events, and a model that detects them."""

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
# The delay of the arrival at each sensor, after the first arrival.
ARRIVAL_DELAYS_S = {"A": 0.0, "B": 0.1, "C": 0.2, "D": 0.15}
_OFFSET_COUNTS = 500


def spectral_model(kinds=("event", "blast", "noise")):
    """Train a small forest on the spectra of 2 s windows. The onset may be anywhere in a window."""
    rng = np.random.default_rng(0)
    labels = np.repeat(kinds, 40)
    windows = normalise([[waveform(kind, rng, onset_s=rng.uniform(0, 1.4))] for kind in labels])
    chain = Chain([FourierAmplitude()], Forest(40, random_state=0)).fit(windows, labels)
    spec = WindowSpec(
        RATE, 400, ("Z",), lead_s=0.2, sta_s=0.1, from_start_up_to_s=2.0, shortest_s=2.0
    )
    return SavedModel(chain, spec, "event")


def array_record(seed, kinds, spacing_s=12.0, sensors="ABCD", start=START, rate=RATE, strays=True):
    """Simulate a continuous recording with one event per entry of `kinds`.

    Args:
        seed: Determines the noise and the exact times of the events.
        kinds: The kind of each event, as for `waveform`.
        spacing_s: The mean time between events.
        sensors: The sensors, one letter each.
        start: The time of the first sample, in POSIX seconds.
        rate: The sampling rate in Hz.
        strays: Whether every third event is followed by a burst on only one sensor. These bursts
            are not in the catalogue, and need at least two sensors.

    Returns:
        An ObsPy stream with one trace per sensor, and the catalogue of first arrivals.
    """
    rng = np.random.default_rng(seed)
    duration_s = spacing_s * (len(kinds) + 1)
    arrivals_s = spacing_s * (np.arange(len(kinds)) + rng.uniform(0.8, 1.2, len(kinds)))
    samples = {sensor: rng.standard_normal(round(duration_s * rate)) for sensor in sensors}

    def insert_burst(sensor, kind, time_s):
        burst = waveform(kind, rng, rate, onset_s=0)
        first = round(time_s * rate)
        samples[sensor][first : first + len(burst)] = burst

    for number, (kind, arrival_s) in enumerate(zip(kinds, arrivals_s, strict=True)):
        for sensor in sensors:
            insert_burst(sensor, kind, arrival_s + ARRIVAL_DELAYS_S[sensor])
        if strays and number % 3 == 0 and len(sensors) > 1:
            insert_burst(rng.choice(list(sensors)), "event", arrival_s + 0.4 * spacing_s)
    stream = Stream(
        [trace(_OFFSET_COUNTS + samples[sensor], rate, sensor, start=start) for sensor in sensors]
    )
    catalog = pd.DataFrame({"time": start + arrivals_s, "event_id": "", "label": list(kinds)})
    return stream, catalog


def seconds(table):
    """Convert the `time` column of a table of detections to POSIX seconds."""
    return np.array([pd.Timestamp(time).timestamp() for time in table["time"]])
