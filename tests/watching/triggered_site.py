"""A folder of triggered files, for the tests of `watch`."""

import time
from contextlib import contextmanager

import numpy as np
import pandas as pd

from quakesift.watching.settings import WatchSettings
from quakesift.watching.watcher import open_watcher
from tests.synthetic import START, trace, waveform, write


class Site:
    """A recorder's folder, and a watcher whose clock the test controls."""

    def __init__(self, root, model):
        self.folder = root / "in"
        self.folder.mkdir()
        self.out = root / "watch.csv"
        self.model = model
        self.now = 0.0
        self.rng = np.random.default_rng(0)

    @contextmanager
    def watch(self, **settings):
        """Open a watcher. It does nothing until `wait` is called."""
        with open_watcher(self.model, WatchSettings(self.folder, self.out, **settings)) as watcher:
            self.watcher = watcher
            yield

    def drop(self, minute, sensor="A", kind="event", channel="HHZ", name=None):
        """Write one file of the event that starts `minute` minutes after START. Return its path."""
        samples = waveform(kind, self.rng)
        recorded = trace(samples, station=sensor, channel=channel, start=START + 60 * minute)
        return write(self.folder / (name or f"{minute}{sensor}{channel}.mseed"), recorded)

    def wait(self, seconds):
        """Step the watcher through simulated time, and return all rows of its CSV."""
        for _ in range(round(seconds / 0.1)):
            self.now += 0.1
            self.watcher.step(self.now)
        return self.rows()

    def rows(self, suffix=".csv"):
        return pd.read_csv(self.out.with_suffix(suffix))

    def text(self, suffix):
        return self.out.with_suffix(suffix).read_text("utf-8")


def wait_until(condition, step=lambda: None):
    """Call `step` repeatedly until `condition` is true. Fail after two minutes of real time."""
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        step()
        time.sleep(0.005)
