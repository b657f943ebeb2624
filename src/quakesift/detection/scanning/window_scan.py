"""Scan with a model of single windows, behind an STA/LTA trigger or sliding.

Joining what single windows showed into events, as soon as no later window can change them.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from quakesift.core.errors import DataError
from quakesift.core.records import Problem, Record
from quakesift.core.roles import Role
from quakesift.datasets.windows.onsets import LTA_PER_STA, find_onsets, ground_motion
from quakesift.datasets.windows.windowing import select_components
from quakesift.detection.picks import energy_step
from quakesift.detection.scanning.scanner import (
    ScanEvent,
    Scanner,
    ScanPlan,
    classify_windows,
    likeliest_event,
    window_reach_s,
    windows_at,
)
from quakesift.io.index.recording import Recording, filler_reach_s
from quakesift.io.index.sample_sources import sample_at
from quakesift.prediction.model_file import SavedModel

# Hits that go on without a pause are judged this many windows at a time, and the first half's
# events are kept. That bounds a live scan's delay.
LONGEST_BOUT_WINDOWS = 6


class SensorHit(NamedTuple):
    """A stretch in which the model saw an event on one sensor. Times are POSIX seconds.

    Attributes:
        rise: The peak energy over that before the onset. Without a clear arrival it is 0, and the
            times are those of the window.
        probabilities: One a class.
        live: How many sensors were recording at the onset.
    """

    sensor: str
    onset: float
    end_time: float
    rise: float
    probabilities: list[float]
    live: int = 0

    @property
    def picked(self) -> bool:
        """Whether `onset` is an arrival."""
        return self.rise > 0


def settle_hits(
    hits: Iterable[SensorHit],
    horizon: float,
    is_event: np.ndarray,
    min_sensors: int | None,
    window_s: float,
) -> tuple[list[list[SensorHit]], list[SensorHit]]:
    """Give each finished event's hits, one a sensor, and the hits that must wait for more.

    Args:
        horizon: Every hit with an onset before this POSIX time is among `hits`.
        is_event: Shape (classes,): which are not noise.
        min_sensors: How many must agree. By default half of the live ones.
    """
    waiting = sorted(hits, key=lambda hit: (hit.onset, hit.sensor))
    events: list[list[SensorHit]] = []
    while waiting:
        limit = waiting[0].onset + LONGEST_BOUT_WINDOWS * window_s
        bout, reach = _first_bout(waiting, limit, window_s / 2)
        if min(reach, limit) >= horizon:
            break
        by_sensor = defaultdict(list)
        for hit in bout:
            by_sensor[hit.sensor].append(hit)
        joined = [hit for own in by_sensor.values() for hit in _merge(own, is_event, window_s / 2)]
        found = list(_associate(joined, min_sensors, window_s / 2))
        left: list[SensorHit] = []
        if reach > limit:
            found, left = _first_half(found, bout, (bout[0].onset + limit) / 2)
        events += found
        waiting[: len(bout)] = left
    return events, waiting


def _first_bout(
    hits: list[SensorHit], limit: float, apart_s: float
) -> tuple[list[SensorHit], float]:
    """Give the sorted hits up to the first pause or `limit`, and up to when another would join."""
    reach, count = hits[0].onset, bisect_left(hits, limit, key=lambda hit: hit.onset)
    for at, hit in enumerate(hits[:count]):
        if hit.onset > reach:
            return hits[:at], reach
        reach = max(reach, hit.end_time + apart_s)
    return hits[:count], reach


def _first_half(
    events: list[list[SensorHit]], bout: list[SensorHit], middle: float
) -> tuple[list[list[SensorHit]], list[SensorHit]]:
    """Give the events that start before `middle`, and the later hits that are no part of them."""
    early = [hits for hits in events if min(hit.onset for hit in hits) < middle]
    ends = {hit.sensor: hit.end_time for hits in early for hit in hits}
    return early, [hit for hit in bout if hit.onset >= max(middle, ends.get(hit.sensor, middle))]


def _merge(hits: list[SensorHit], is_event: np.ndarray, apart_s: float) -> list[SensorHit]:
    """Make one hit of each of a sensor's events. Windows without an arrival never join two."""
    clear = list(_joined([hit for hit in hits if hit.picked], is_event, apart_s))
    starts = np.array([hit.onset for hit in clear])
    ends = np.array([hit.end_time for hit in clear])
    vague = _joined([hit for hit in hits if not hit.picked], is_event, apart_s)
    return clear + [
        hit
        for hit in vague
        if np.searchsorted(starts, hit.end_time) == np.searchsorted(ends, hit.onset - apart_s)
    ]


def _joined(hits: list[SensorHit], is_event: np.ndarray, apart_s: float) -> Iterator[SensorHit]:
    """Join hits that overlap, or start within `apart_s`."""
    groups: list[list[SensorHit]] = []
    reach = -math.inf
    for hit in sorted(hits, key=lambda hit: hit.onset):
        if hit.onset > reach:
            groups.append([])
            reach = hit.onset + apart_s
        groups[-1].append(hit)
        reach = max(reach, hit.end_time)
    for group in groups:
        surest = max(group, key=lambda hit: np.dot(hit.probabilities, is_event))
        end_time = max(hit.end_time for hit in group)
        # The earliest may be a flutter of noise whose window reached into the event.
        clearest = max(group, key=lambda hit: hit.rise)
        yield clearest._replace(end_time=end_time, probabilities=surest.probabilities)


def _associate(
    hits: list[SensorHit], min_sensors: int | None, within_s: float
) -> Iterator[list[SensorHit]]:
    """Yield the groups of hits on enough sensors that start within `within_s` of the first."""
    hits = sorted(hits, key=lambda hit: (round(hit.onset, 5), hit.sensor))
    onsets, at = np.array([hit.onset for hit in hits]), 0
    while at < len(hits):
        time = onsets[at]
        after = int(np.searchsorted(onsets, time + within_s, "right"))
        group = {hit.sensor: hit for hit in reversed(hits[at:after])}
        if len(group) < (min_sensors or math.ceil(hits[at].live / 2)):
            at += 1
            continue
        # Sensors that are farther off feel it later, but before it has died away on the rest.
        usual_end = np.median([hit.end_time if hit.picked else time for hit in group.values()])
        after = max(after, int(np.searchsorted(onsets, usual_end)))
        yield list({hit.sensor: hit for hit in reversed(hits[at:after])}.values())
        at = after


_STEPS_A_WINDOW = 8
# With fewer samples in its short average, STA/LTA triggers on noise all the time.
_FEWEST_STA_SAMPLES = 10
# The short averages before a window in which its arrival is sought.
_STAS_BEFORE = LTA_PER_STA // 2
# Ratios of energy: a step that is an arrival, a weaker one before it, and the end of a coda.
_ARRIVAL_RISE, _FORERUNNER_RISE, _CODA_LEVEL = 3.0, 2.0, 3.0
_FAINTEST_FORERUNNER, _CHANCE_RISE = 1e-3, 14.0


class WindowScanner(Scanner):
    """Its findings are single sensors' hits, which make an event if enough agree."""

    def __init__(self, saved: SavedModel, plan: ScanPlan) -> None:
        super().__init__(saved, plan)
        spec, self._sta_s = saved.spec, _sta_s(saved, plan.slowest_hz)
        self.frame_s = spec.duration / _STEPS_A_WINDOW
        # How far a hit's onset can lie before its frame.
        self._lead_s = spec.lead_s + (_STAS_BEFORE + 1) * self._sta_s
        self.settling_s = LONGEST_BOUT_WINDOWS * spec.duration + self._lead_s
        self._is_event = np.array([saved.roles[label] is not Role.NOISE for label in saved.labels])

    @property
    def tolerance_s(self) -> tuple[float, float]:
        return self.saved.spec.duration, self.saved.spec.duration / 2

    def seconds_needed(self, first: int, last: int) -> tuple[float, float]:
        rate = self.plan.slowest_hz
        window_s = window_reach_s(self.saved, rate) + filler_reach_s(rate)
        before_s = 3 * LTA_PER_STA * self._sta_s + window_s
        return first * self.frame_s - before_s, last * self.frame_s + window_s

    def scan(self, recording: Recording, first: int, last: int) -> list[Sequence[Any]]:
        saved, sliding = self.saved, self.plan.method == "sliding"
        records = list(_usable(recording, saved, *self.seconds_needed(first, last)))
        hits = []
        for record in records:
            if sliding:
                firsts = _sliding(saved, record, np.arange(first, last) * self.frame_s)
            else:
                firsts = _triggered(saved, record, first * self.frame_s, last * self.frame_s)
            for at, chances in classify_windows(saved, windows_at(saved, record, firsts)):
                if chances[self._is_event].sum() >= (self.plan.threshold or 0.5):
                    hits.append(_hit(saved, record, at, sliding, chances.tolist()))
        live = _live_at(records, np.array([hit.onset for hit in hits]))
        return [hit._replace(live=count) for hit, count in zip(hits, live.tolist(), strict=True)]

    def settle(
        self, findings: Sequence[Sequence[Any]], scanned_to: float
    ) -> tuple[list[ScanEvent], list[Any]]:
        events, left = settle_hits(
            (SensorHit(*row) for row in findings),
            scanned_to * self.frame_s - self._lead_s,
            self._is_event,
            self.plan.min_sensors,
            self.saved.spec.duration,
        )
        return [self._event(hits) for hits in events], left

    def _event(self, hits: list[SensorHit]) -> ScanEvent:
        label, probability = likeliest_event(self.saved, [hit.probabilities for hit in hits])
        clear = [hit for hit in hits if hit.picked] or hits
        earliest = min(hit.onset for hit in clear)
        onsets = {hit.sensor: max(hit.onset, earliest) for hit in hits}
        return ScanEvent(onsets, max(hit.end_time for hit in clear), label, probability)


def _live_at(records: Sequence[Record], times: np.ndarray) -> np.ndarray:
    """Count the records that have a sample at each POSIX time."""
    counts = np.zeros(len(times), int)
    for record in records:
        places = sample_at(times, record.start_time or 0.0, record.sampling_rate)
        inside = (places >= 0) & (places < record.samples.shape[1])
        counts[inside] += np.isfinite(record.samples[:, places[inside]]).any(axis=0)
    return counts


def _usable(recording: Recording, saved: SavedModel, start: float, end: float) -> Iterator[Record]:
    for record in recording.read(start, end):
        try:
            chosen, _ = select_components(record, saved.spec.components)
        except DataError as error:
            recording.report(Problem(record.file, str(error), record.sensor))
            continue
        alive = np.isfinite(chosen.samples).any(axis=1)
        if alive.any():
            names = tuple(np.array(chosen.components)[alive].tolist())
            yield replace(chosen, samples=chosen.samples[alive], components=names)


def _sta_s(saved: SavedModel, rate: float) -> float:
    return max(saved.spec.sta_s, _FEWEST_STA_SAMPLES / rate)


def _triggered(saved: SavedModel, record: Record, start: float, end: float) -> list[int]:
    rate = record.sampling_rate
    first, last = sample_at(np.array([start, end]), record.start_time or 0.0, rate)
    onsets = find_onsets(record.samples, rate, _sta_s(saved, rate))
    return (onsets[(onsets >= first) & (onsets < last)] - round(saved.spec.lead_s * rate)).tolist()


def _sliding(saved: SavedModel, record: Record, times: np.ndarray) -> list[int]:
    """Start a window at each of the POSIX `times`, leaving out those that touch a gap."""
    firsts = sample_at(times, record.start_time or 0.0, record.sampling_rate)
    count = int(saved.spec.duration * record.sampling_rate)
    firsts = firsts[(firsts >= 0) & (firsts + count <= record.samples.shape[1])]
    missing = np.r_[0, np.isnan(record.samples).all(axis=0).cumsum()]
    return firsts[missing[firsts + count] == missing[firsts]].tolist()


def _hit(
    saved: SavedModel, record: Record, first: int, sliding: bool, probabilities: list[float]
) -> SensorHit:
    """Pick the arrival and the end of the signal in the window that starts at sample `first`."""
    rate, spec = record.sampling_rate, saved.spec
    sta_s = _sta_s(saved, rate)
    short, count = round(sta_s * rate), round(spec.duration * rate)
    begin = max(0, first - _STAS_BEFORE * short)
    part, first = record.cut(begin, first + count - begin), max(first - begin, 0)
    energy = np.square(ground_motion(part.samples, rate, sta_s))
    trigger = first if sliding else min(first + round(spec.lead_s * rate), len(energy) - 1)
    peak = trigger + int(energy[trigger : trigger + (count if sliding else count // 2)].argmax())

    onset = _first_arrival(energy[: peak + short // 2], short)
    start = part.start_time or 0.0
    if onset is None:
        return SensorHit(
            record.sensor, start + trigger / rate, start + part.duration, 0, probabilities
        )
    noise = energy[:onset].mean() + 1e-30
    loud = np.flatnonzero(np.convolve(energy, np.ones(short) / short, "same") > _CODA_LEVEL * noise)
    end_time = start + int(max(peak, onset, *loud[-1:]) + 1) / rate
    rise = float(energy[peak] / noise)
    return SensorHit(record.sensor, start + onset / rate, end_time, rise, probabilities)


def _first_arrival(energy: np.ndarray, short: int) -> int | None:
    """Pick the largest step in energy, or a P wave before it if that step is the S wave."""
    onset = energy_step(energy, _ARRIVAL_RISE)
    earlier = None if onset is None else energy_step(energy[:onset], _FORERUNNER_RISE)
    if onset is None or earlier is None or earlier < short:
        return onset
    # Over few independent samples, noise alone varies more.
    noise = energy[:earlier] - energy[:earlier].mean()
    likeness = max(0.0, noise[1:] @ noise[:-1] / (noise @ noise or 1.0))
    independent = min(earlier, onset - earlier) * (1 - likeness) / (1 + likeness)
    chance = 1 + _CHANCE_RISE / math.sqrt(independent)
    least = max(chance * energy[:earlier].mean(), _FAINTEST_FORERUNNER * energy.max())
    is_wave = onset - earlier >= short // 2 and energy[earlier:onset].mean() > least
    return earlier if is_wave else onset
