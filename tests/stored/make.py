"""Writes what a user of this release might store: `python -m tests.stored.make NAME`.

Run it once for each new format version, into a new folder. The old folders never change, and git
history has the script that wrote each. All the waveforms are synthetic.
"""

import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
from obspy import Stream

import quakesift
from tests.synthetic import START, trace, waveform, write


def recording():
    rng = np.random.default_rng(0)
    origins = 8.0 + 9 * np.arange(14)
    traces = []
    for delay, station in enumerate("ABC"):
        samples = rng.standard_normal(200 * 140)
        for first in np.rint(origins * 200).astype(int) + 10 * delay:
            samples[first : first + 400] = waveform("event", rng)
        traces.append(trace(np.rint(4 * samples), station=station))
    return Stream(traces), pd.DataFrame({"time": START + origins, "event_id": "", "label": ""})


def write_site(root, events, seed):
    """Faint events of two sensors, at any time in their records."""
    rng = np.random.default_rng(seed)
    for number in range(events):
        kind, size, onset_s = ("event", "noise")[number % 2], *rng.uniform((0.05, 0.3), (0.6, 1))
        start, traces = START + 1e6 * seed + 60 * number, []
        for station in "AB":
            samples = size * waveform(kind, rng, onset_s=onset_s) + waveform("noise", rng)
            traces.append(trace(np.rint(50 * samples), station=station, start=start))
        write(root / kind / f"{number}.mseed", *traces)


def write_limited_model(folder):
    """An auto model with a preparation and a limit on misses, and what it says of a few files."""
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        write_site(Path("old"), 40, 0)
        result = quakesift.run(
            *("data.path=old", "model.candidates=[ppv_kernels_ridge]", "tracking.enabled=false"),
            *("model.span_s=0.8", "model.align=onset", "model.highpass_hz=5", "combine=learned"),
            experiment="auto",
            data="folder",
            protocol="kfold",
            max_miss=0.1,
        )
        shutil.copy(result.model_path, folder / "limited.qsm")
        write_site(folder / "site", 8, 1)
        shutil.copy("old/event/0.mseed", folder / "site" / "event" / "seen.mseed")
    with chdir(folder):
        model = quakesift.load("limited.qsm")
        model.predict("site").to_csv("records.csv", index=False)
        model.predict("site", by_event=True).to_csv("events.csv", index=False)


if __name__ == "__main__":
    target = Path(__file__).parent.absolute() / sys.argv[1]
    target.mkdir()
    write_limited_model(target)
