"""Simulated sequences, in which events overlap and the catalogue leaves a fifth of them out."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from obspy import Stream

from quakesift.datasets.simulation.sites import get_site
from quakesift.datasets.simulation.synthesizer import Synthesizer, make_rng
from quakesift.detection.scan import detect
from quakesift.detection.training import fit_detectors
from tests.array_records import array_record, seconds, spectral_model
from tests.synthetic import START, trace


def sequence(site, duration_s, events, seed, snr_db=None):
    scene, rng = Synthesizer(get_site(site)), make_rng(seed, site, "sequence")
    samples = scene.simulate_background(round(duration_s * scene.site.rate), rng)
    arrivals = np.sort(rng.uniform(0.02, 0.98, events)) * duration_s
    for time in arrivals:
        scene.add_source(samples, "event", time, snr_db or scene.site.snr_db, rng)
    traces = [
        trace(row, scene.site.rate, f"S{number}", f"HH{component}")
        for number, sensor in enumerate(samples)
        for row, component in zip(sensor, "ZNE", strict=False)
    ]
    return Stream(traces), START + arrivals


def model_of(stream, times):
    fitted = fit_detectors(stream, pd.DataFrame({"time": times}))
    return replace(spectral_model(("event", "noise")), detector=fitted.detectors), fitted.scores


@pytest.mark.parametrize(("site", "length_s"), [("coal_mine", 0.6), ("geothermal", 1.6)])
def test_nine_in_ten_clear_events_are_timed_within_a_tenth_of_their_length(site, length_s):
    stream, arrivals = sequence(site, 400 * length_s, 60, seed=0)
    model, scores = model_of(stream, np.delete(arrivals, np.s_[::5]))
    assert scores["detector_f1"].value > 2 * scores["detector_chance_f1"]

    stream, arrivals = sequence(site, 300 * length_s, 40, seed=1, snr_db=(18, 35))
    detected, gaps = seconds(detect(model, stream, "array")), np.diff(arrivals)
    clear = arrivals[1:-1][np.minimum(gaps[:-1], gaps[1:]) > 2 * length_s]
    assert len(clear) > 15
    assert np.mean(np.abs(detected[:, None] - clear).min(axis=0) < length_s / 10) >= 0.9
    assert len(detected) <= 1.1 * len(arrivals)


def test_a_detector_is_built_and_works_where_a_coda_is_louder_than_any_quiet_event():
    def on_codas(seed, events):
        stream, catalog = array_record(seed, ["event"] * events, spacing_s=6, strays=False)
        for channel in stream:
            channel.data = (channel.data - 500) * np.exp(6 - (channel.times() % 43) / 7)
        return stream, catalog["time"].to_numpy()

    model, _ = model_of(*on_codas(0, 40))
    stream, arrivals = on_codas(1, 20)
    detected = seconds(detect(model, stream))
    assert np.mean(np.abs(detected[:, None] - arrivals).min(axis=0) < 0.1) >= 0.9
    assert len(detected) <= 23
