"""Choose and measure the frames that the detectors are trained on.

Time is divided into *tiles* of a fixed number of frames. If the records have more tiles than the
budget allows, a stratified sample is drawn: tiles with catalogued events and tiles without are
sampled separately. Each tile is weighted by the inverse of its stratum's sampling fraction, so
weighted counts of events and false alarms estimate those of the whole recording.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from quakesift.core.records import Record
from quakesift.core.terminal import progress
from quakesift.detection.detector import FRAME_MARGIN
from quakesift.detection.event_timing import EventTiming
from quakesift.io.index.recording import Recording

_TILE_FRAMES = 2048
_SAMPLES_PER_READ = 2**22

# Takes (records, start frame, stop frame), and returns features with frames on the last axis.
Measure = Callable[[Sequence[Record], int, int], np.ndarray]


@dataclass(frozen=True, eq=False)
class TrainingSample:
    """The features of some segments of a recording, joined end to end.

    Each segment has a margin of its real surroundings on both sides, so that a detector never
    looks across a join.

    Attributes:
        measured: One array per `Measure`, with frames on the last axis.
        weights: Shape (frames,): how many frames of the recording each frame represents. It is 0
            in the margins, in gaps and outside the catalogue's period.
        events: The index of the frame at which each catalogued event's span starts.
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
    margin_frames: int,
    max_frames: int,
    rng: np.random.Generator,
) -> TrainingSample:
    """Measure the whole catalogued period, or a sample of it if it is too long.

    Args:
        recording: The continuous records.
        times: The catalogue times of the events, in POSIX seconds.
        period: The POSIX (start, end) of the time in which the catalogue is complete.
        timing: The frame length, and the lag and length of the events.
        measures: The functions that compute the features.
        margin_frames: The context to add on both sides of each segment.
        max_frames: The maximum number of frames, not counting the margins.
        rng: Draws the tiles.
    """
    frame_s = timing.frame_s
    event_frames = np.rint((times + timing.lag_s) / frame_s).astype(np.int64)
    period_start, period_end = (np.array(period) + timing.lag_s) / frame_s
    min_frame, max_frame = period_start - timing.span, period_end + timing.span

    tiles = np.array(recording.list_tiles(_TILE_FRAMES * frame_s))
    tiles = tiles[(tiles >= min_frame // _TILE_FRAMES) & (tiles <= max_frame // _TILE_FRAMES)]
    has_event = np.isin(tiles, event_frames // _TILE_FRAMES)
    weight_by_tile = _draw_tiles(tiles, has_event, max_frames // _TILE_FRAMES, rng)
    samples_per_tile = recording.samples_per_s * _TILE_FRAMES * frame_s
    tiles_per_read = max(1, int(_SAMPLES_PER_READ / samples_per_tile))

    segments = []
    for run in progress(_group_consecutive(sorted(weight_by_tile), tiles_per_read), "Measuring"):
        start = run[0] * _TILE_FRAMES - margin_frames
        stop = (run[-1] + 1) * _TILE_FRAMES + margin_frames
        records = recording.read((start - FRAME_MARGIN) * frame_s, (stop + FRAME_MARGIN) * frame_s)
        frames = np.arange(start, stop)
        tile_weights = [weight_by_tile[tile] for tile in run]
        weights = np.pad(np.repeat(tile_weights, _TILE_FRAMES), margin_frames)
        is_in_period = (frames >= min_frame) & (frames <= max_frame)
        weights *= is_in_period & recording.covers(frames * frame_s)
        features = [measure(records, start, stop) for measure in measures]
        segments.append((frames, weights, *features))

    # Join each kind of array over the segments.
    frames, weights, *measured = (
        np.concatenate(arrays, axis=-1) for arrays in zip(*segments, strict=True)
    )
    events = np.flatnonzero(np.isin(frames, event_frames) & (weights > 0))
    return TrainingSample(measured, weights, events)


def _draw_tiles(
    tiles: np.ndarray, has_event: np.ndarray, max_tiles: int, rng: np.random.Generator
) -> dict[int, float]:
    """Draw up to `max_tiles` tiles, and return the weight of each.

    Tiles with events get two thirds of the total, or more if there are few quiet tiles.
    """
    event_tiles, quiet_tiles = tiles[has_event], tiles[~has_event]
    n_event_tiles = min(len(event_tiles), max(2 * max_tiles // 3, max_tiles - len(quiet_tiles)))
    n_quiet_tiles = min(len(quiet_tiles), max_tiles - n_event_tiles)
    weight_by_tile = {}
    for stratum, n_drawn in ((event_tiles, n_event_tiles), (quiet_tiles, n_quiet_tiles)):
        for tile in rng.permutation(stratum)[:n_drawn]:
            weight_by_tile[int(tile)] = len(stratum) / n_drawn
    return weight_by_tile


def _group_consecutive(tiles: list[int], max_length: int) -> list[list[int]]:
    """Split sorted tile numbers into runs of consecutive numbers.

    Examples:
        >>> _group_consecutive([1, 2, 3, 7], max_length=2)
        [[1, 2], [3], [7]]
    """
    runs: list[list[int]] = []
    for tile in tiles:
        if runs and runs[-1][-1] == tile - 1 and len(runs[-1]) < max_length:
            runs[-1].append(tile)
        else:
            runs.append([tile])
    return runs
