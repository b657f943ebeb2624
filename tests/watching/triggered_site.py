"""A folder of triggered files, for the tests of `watch`."""

import time
from contextlib import contextmanager

import numpy as np
import pandas as pd

from quakesift.watching.settings import WatchSettings
from quakesift.watching.watcher import open_watcher
from tests.synthetic import START, trace, waveform, write


class Site:
    """A recorder's folder, and a watcher on a clock that the test turns."""

    def __init__(self, root, model):
        self.folder, self.out, self.model = root / "in", root / "watch.csv", model
        self.folder.mkdir()
        self.now, self.rng = 0.0, np.random.default_rng(0)

    @contextmanager
    def watch(self, **settings):
        with open_watcher(self.model, WatchSettings(self.folder, self.out, **settings)) as opened:
            self.watcher = opened
            yield

    def drop(self, event, sensor="A", kind="event", channel="HHZ", name=None):
        samples = waveform(kind, self.rng)
        recorded = trace(samples, station=sensor, channel=channel, start=START + 60 * event)
        return write(self.folder / (name or f"{event}{sensor}{channel}.mseed"), recorded)

    def wait(self, seconds):
        for _ in range(round(seconds / 0.1)):
            self.now += 0.1
            self.watcher.step(self.now)
        return self.rows()

    def rows(self, ending=".csv"):
        return pd.read_csv(self.out.with_suffix(ending))

    def text(self, ending):
        return self.out.with_suffix(ending).read_text("utf-8")


def until(condition, each=lambda: None):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        each()
        time.sleep(0.005)
