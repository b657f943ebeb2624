"""The frames that detectors learn from: as much of the records as the budget allows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from quakesift.core.records import Record
from quakesift.core.terminal import progress
from quakesift.detection.event_timing import EventTiming
from quakesift.io.index.recording import Recording

_TILE = 2048
_SAMPLES_A_READ = 2**22

# Gives arrays whose last axis is the frames from one number up to another.
Measure = Callable[[Sequence[Record], int, int], np.ndarray]


@dataclass(frozen=True, eq=False)
class TrainingSample:
    """Stretches of the records laid end to end, each between margins of its own surroundings.

    Attributes:
        measured: What each of the `Measure`s gave.
        weights: For each frame, how many frames of the records it stands for; 0 in the margins.
        events: The frames of this sample at which the catalogued events' spans start.
    """

    measured: list[np.ndarray]
    weights: np.ndarray
    events: np.ndarray


def draw_sample(
    recording: Recording,
    times: np.ndarray,
    period: tuple[float, float],
    timing: EventTiming,
    measures: Sequence[Measure],
    margin: int,
    most_frames: int,
    rng: np.random.Generator,
) -> TrainingSample:
    """Measure all of `period`, or if that is too long, tiles with and without events from it.

    `times` and `period` are POSIX seconds, as the catalogue has them.
    """
    frame_s = timing.frame_s
    starts = np.rint((times + timing.lag_s) / frame_s).astype(np.int64)
    earliest, latest = (np.array(period) + timing.lag_s) / frame_s + [-timing.span, timing.span]
    tiles = np.array(recording.tiles(_TILE * frame_s))
    tiles = tiles[(tiles >= earliest // _TILE) & (tiles <= latest // _TILE)]
    weight_of = _choose(tiles, np.isin(tiles, starts // _TILE), most_frames // _TILE, rng)
    longest = max(1, int(_SAMPLES_A_READ / (recording.samples_per_s * _TILE * frame_s)))

    parts = []
    for run in progress(_runs(sorted(weight_of), longest), "Measuring"):
        first, last = run[0] * _TILE - margin, (run[-1] + 1) * _TILE + margin
        records = recording.read((first - 2) * frame_s, (last + 2) * frame_s)
        frames = np.arange(first, last)
        weights = np.pad(np.repeat([weight_of[tile] for tile in run], _TILE), margin)
        weights *= (frames >= earliest) & (frames <= latest) & recording.covers(frames * frame_s)
        parts.append((frames, weights, *(measure(records, first, last) for measure in measures)))
    frames, weights, *measured = (np.concatenate(p, axis=-1) for p in zip(*parts, strict=True))
    return TrainingSample(
        measured, weights, np.flatnonzero(np.isin(frames, starts) & (weights > 0))
    )


def _choose(
    tiles: np.ndarray, has_event: np.ndarray, most: int, rng: np.random.Generator
) -> dict[int, float]:
    """Draw up to `most` tiles, those with events first, and give each its weight."""
    busy, quiet = tiles[has_event], tiles[~has_event]
    busy_count = min(len(busy), max(2 * most // 3, most - len(quiet)))
    weights: dict[int, float] = {}
    for kind, count in ((busy, busy_count), (quiet, min(len(quiet), most - busy_count))):
        weights |= {int(tile): len(kind) / count for tile in rng.permutation(kind)[:count]}
    return weights


def _runs(tiles: list[int], longest: int) -> list[list[int]]:
    runs: list[list[int]] = []
    for tile in tiles:
        if runs and runs[-1][-1] == tile - 1 and len(runs[-1]) < longest:
            runs[-1].append(tile)
        else:
            runs.append([tile])
    return runs
